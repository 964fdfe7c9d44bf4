"""Long and wide panels, and advice that does not mix them."""

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

A, B, C = walk(), walk(start=130, seed=1), walk(start=50, seed=2)
TICKS = pd.Timestamp("2022-05-17 15:30") + pd.to_timedelta(np.arange(60) * 731, "ms")


def long(name, labels, values=(A, B), column="price", times=(DAYS, DAYS)):
    parts = zip(labels, times, values, strict=True)
    return pd.concat(pd.DataFrame({name: k, "date": t, column: v}) for k, t, v in parts)


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize(
    ("name", "labels", "values"),
    [
        ("Symbol", ["AAA", "BBB"], (A, B)),
        ("Wertpapier", ["Alpha AG", "Beta SE"], (A, B)),
        ("k", [10107, 14593], (A, B)),
        ("k", [1, 2], (A, B)),
        ("k", ["A", "C"], (A, C)),
        ("k", [11, 12], (A, C)),
        ("cusip", ["45920010", "30303M10"], (A, B)),
        ("tenor", ["0.5", "1.5"], (A, B)),
        ("delivery", ["2021-03-19", "2021-06-18"], (A, A * 1.002)),
    ],
)
def test_a_long_panel_is_known_by_its_rows(saved, refusal, name, labels, values, by_date):
    frame = long(name, labels, values)
    path = saved(frame.sort_values("date") if by_date else frame)
    for options in {}, {"repeated": "last"}:
        message = refusal(path, **options)
        assert all(f"'{word}'" in message for word in (name, *labels))
        assert "instrument=" in message
        assert "repeated=" not in message
    for label, prices in zip(labels, values, strict=True):
        check(read_prices(path, instrument=label), DAYS, prices)


@pytest.mark.parametrize("labels", [["X", "Y"], [7, 8]])
def test_a_panel_of_returns(saved, refusal, labels):
    returns = [np.diff(np.log(p), prepend=np.log(p[0])) for p in (A, B)]
    path = saved(long("k", labels, returns, "logret"))
    for options in {}, {"repeated": "last"}:
        assert f"instrument='{labels[0]}'" in refusal(path, read_returns, **options)
    assert "use read_returns" in refusal(path)
    check(read_returns(path, instrument=labels[1]), DAYS, returns[1])


@pytest.mark.parametrize("burst", [1, 10])
@pytest.mark.parametrize("name", ["RIC", "Wert"])
def test_trades_of_two_instruments_never_share_a_time(saved, refusal, name, burst):
    first = np.arange(60) // burst % 2 == 0
    prices = np.where(first, walk(deviation=2e-4), walk(start=52, deviation=2e-4, seed=1))
    path = saved(pd.DataFrame({name: np.where(first, "A.O", "B.O"), "Time": TICKS, "Last": prices}))
    assert "'A.O', 'B.O'" in refusal(path)
    check(read_prices(path, instrument="A.O"), TICKS[first], prices[first])


def test_labels_that_are_not_instruments(saved):
    rng = np.random.default_rng(0)
    side = rng.choice(["buy", "sell"], 60)
    prices = walk(deviation=1e-5) + 0.02 * (side == "buy")
    trades = {"Time": TICKS, "Price": prices, "side": side, "lot": rng.choice([100, 200], 60)}
    check(read_prices(saved(pd.DataFrame(trades))), TICKS, prices)
    prices = walk(start=900, deviation=0.03)
    days = {"Date": DAYS, "Close": prices, "weekday": DAYS.day_name(), "band": prices // 10}
    days["trend"] = np.where(np.diff(prices, prepend=0) > 0, "up", "down")
    check(read_prices(saved(pd.DataFrame(days))), DAYS, prices)


def test_instruments_that_overlap_a_little_or_follow_one_another(saved, refusal):
    later = DAYS + pd.offsets.BDay(55)
    assert "instrument=" in refusal(saved(long("k", "XY", times=(DAYS, later))))
    later = DAYS + pd.offsets.BDay(60)
    with pytest.warns(UserWarning, match="joined 'X', 'Y' in 'k'"):
        read_prices(saved(long("k", "XY", (A, 1.3 * C), times=(DAYS, later))))


def test_any_label_of_an_instrument_finds_it(saved, refusal):
    frame = long("gvkey", ["001690", "006066"], column="prccd").rename(columns={"date": "datadate"})
    path = saved(frame.assign(iid="01", tic=np.repeat(["AAA", "BBB"], 60), cshtrd=np.arange(120)))
    for label in 6066, "006066", "BBB", "bbb":
        check(read_prices(path, instrument=label), DAYS, B)
    assert "'tic' has 'AAA', 'BBB'" in refusal(path, instrument="CCC")
    assert "not in the file" in refusal(saved(frame[["datadate", "prccd"]][:60]), instrument="AAA")
    for wrong in ["AAA"], True, 1.5:
        with pytest.raises(TypeError, match="instrument"):
            read_prices(path, instrument=wrong)


def test_an_instrument_in_two_columns(saved, refusal):
    first = long("iid", ["01", "02"], (A, B)).assign(gvkey=1690)
    path = saved(pd.concat([first, long("iid", ["01", "02"], (3 * C, 9 * C)).assign(gvkey=6066)]))
    assert "instrument='1690+01'" in refusal(path, instrument=1690)
    check(read_prices(path, instrument="1690+02"), DAYS, B)


def test_labels_written_once_for_a_block(saved):
    frame = long("Ticker", ["AAA", "BBB"])
    frame.loc[frame.index > 0, "Ticker"] = ""
    check(read_prices(saved(frame), instrument="BBB"), DAYS, B)


def test_a_panel_longer_than_the_sample(saved, refusal):
    codes = np.arange(10_000, 10_600)
    rows = [
        (d, k, k / 100 + n / 8) for n, d in enumerate(DAYS[:3].strftime("%Y%m%d")) for k in codes
    ]
    path = saved(pd.DataFrame(rows, columns=["date", "k", "prc"]))
    assert "and 588 more" in refusal(path)
    check(read_prices(path, instrument=10_599), DAYS[:3], 105.99 + np.arange(3) / 8)


def test_wide_panels(saved, refusal):
    path = saved(pd.DataFrame({"Date": DAYS, "BBB.L": A, "BBB": B, "10107": C}))
    check(read_prices(path, instrument="BBB"), DAYS, B)
    for options in {"instrument": 10107}, {"column": 10107}:
        check(read_prices(path, **options), DAYS, C)
    assert "the columns are 'Date', 'BBB.L'" in refusal(path, instrument="BB")
    quantmod = {"Index": DAYS, "A.Close": A, "A.Adjusted": C, "B.Close": A, "B.Adjusted": B}
    check(read_prices(saved(pd.DataFrame(quantmod)), instrument="B"), DAYS, B)
    fields = {("Close", "X"): A, ("Close", "Y"): B, ("Open", "X"): A, ("Open", "Y"): C}
    frame = pd.DataFrame(fields, DAYS.rename("Date")).rename_axis(columns=["Price", "Ticker"])
    for layout in frame, frame.swaplevel(axis=1):
        path = saved(layout, index=True)
        check(read_prices(path, instrument="Y"), DAYS, B)
        check(read_prices(path, instrument="Y", column="Open"), DAYS, C)


def test_tables_side_by_side_under_their_titles(saved):
    later = DAYS + pd.offsets.BDay(3)
    rows = [
        f"{s:%m/%d/%Y},{a},,{t:%m/%d/%Y},{b}" for s, a, t, b in zip(DAYS, A, later, B, strict=True)
    ]
    rows[-1] = rows[-1].partition(",,")[0] + ",,,"
    path = saved("\n".join(["AAA US Equity,,,BBB LN Equity,", "Date,PX_LAST,,Date,PX_LAST", *rows]))
    check(read_prices(path, instrument="AAA US Equity"), DAYS, A)
    check(read_prices(path, instrument="BBB"), later[:-1], B[:-1])


def test_a_ticker_that_is_also_a_heading(saved):
    path = saved(long("k", ["AAA", "LOW"], column="Close").assign(Low=1.5))
    check(read_prices(path, instrument="LOW"), DAYS, B)


def test_a_column_that_completes_the_times_is_named_with_both_remedies(saved, refusal):
    prices = walk(deviation=1e-4)
    path = saved(pd.DataFrame({"date": DAYS[:20].repeat(3), "k": [10, 11, 12] * 20, "p": prices}))
    message = refusal(path, column="p", repeated="last")
    assert all(word in message for word in ("'k'", "instrument=", "time_column="))
    times = DAYS[:20].repeat(3) + pd.to_timedelta([10, 11, 12] * 20, "h")
    check(read_prices(path, column="p", time_column=("date", "k")), times, prices)


def test_stacked_returns_that_never_share_a_time(saved):
    steps = np.diff(np.log(A))[:30]
    path = saved(long("k", "XY", (steps, -steps), "ret", (DAYS[::2], DAYS[1::2])))
    with pytest.warns(UserWarning, match="joined 'X', 'Y' in 'k'"):
        read_returns(path)


def unsafe_files():
    yield long("k", "XY").drop(columns="k")
    yield pd.DataFrame({"date": DAYS.strftime("%Y-%m"), "price": walk(deviation=1e-3)})
    yield pd.DataFrame({"year": DAYS.year, "price": walk(deviation=1e-3)})


@pytest.mark.parametrize("frame", list(unsafe_files()))
def test_one_row_of_each_time_is_advised_for_trades_alone(saved, refusal, frame):
    assert "repeated=" not in refusal(saved(frame))
    with pytest.warns(UserWarning, match="repeat a time"):
        read_prices(saved(frame), repeated="last")


def test_the_advice_for_trades_gives_their_last_prices(saved, refusal):
    prices, seconds = walk(deviation=2e-4), TICKS.floor("3s")
    venues = np.random.default_rng(0).choice(["N", "Q"], 60)
    path = saved(pd.DataFrame({"time": seconds, "id": range(60), "venue": venues, "price": prices}))
    assert "repeated='last'" in refusal(path)
    expected = pd.Series(prices).groupby(seconds).last()
    check(read_prices(path, repeated="last"), expected.index, expected)
