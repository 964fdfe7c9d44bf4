"""A guess that selects, drops or joins data is said aloud, and its advice gives the right data."""

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

A, B = walk(), walk(start=130, seed=1)
R = np.diff(A, prepend=A[0]) / np.r_[A[0], A[:-1]]


def table(**columns):
    return pd.DataFrame({"date": DAYS} | columns)


@pytest.mark.parametrize(
    ("columns", "instrument", "heading"),
    [
        ({"AAPL": A, "BRK.B": B}, "B", "BRK.B"),
        ({"AAPL.Close": A, "BRK.B.Close": B}, "B", "BRK.B.Close"),
        ({"EUR/USD": B, "GBP/JPY": A}, "usd", "EUR/USD"),
        ({"open": A, "high": A, "low": B, "close": A}, "LOW", "low"),
    ],
)
def test_a_doubtful_heading_warns(saved, columns, instrument, heading):
    with pytest.warns(UserWarning, match=f"heading '{heading}'"):
        series = read_prices(saved(table(**columns)), instrument=instrument)
    check(series, DAYS, B)
    assert heading in series.attrs["description"]


@pytest.mark.parametrize(
    ("columns", "instrument"),
    [
        ({"BRK.B.Close": A, "B.Close": B}, "B"),
        ({"BRK.B": A, "Close_B": B}, "B"),
        ({"7": A, "007": B}, "007"),
        ({"007": A, "7": B}, 7),
        ({"AAPL": A, "LOW": B, "KO": A}, "LOW"),
    ],
)
def test_the_best_heading_is_taken_in_silence(saved, columns, instrument):
    check(read_prices(saved(table(**columns)), instrument=instrument), DAYS, B)


def test_a_row_of_tickers_goes_before_a_row_of_kinds_of_price(saved):
    fields = {("Close", "KO"): A, ("Close", "LOW"): B, ("Low", "KO"): A / 2, ("Low", "LOW"): B / 2}
    frame = pd.DataFrame(fields, DAYS.rename("Date")).rename_axis(columns=["Price", "Ticker"])
    check(read_prices(saved(frame, index=True), instrument="LOW"), DAYS, B)


@pytest.mark.parametrize("others", [{"TICKER": "XYZ", "k": "A"}, {"ShareClass": "A"}])
def test_a_label_in_an_unlikely_column_warns(saved, others):
    with pytest.warns(UserWarning, match=f"'A' in '{list(others)[-1]}', which may not"):
        read_prices(saved(table(**others, prc=A)), instrument="A")


@pytest.mark.parametrize("code", [{"PERMNO": 11}, {}])
@pytest.mark.parametrize("label", ["xyz", ""])
def test_rows_under_another_spelling_or_none_are_dropped_aloud(saved, label, code):
    path = saved(table(**code, TICKER=["XYZ"] * 40 + [label] * 20, prc=A))
    with pytest.warns(UserWarning, match="left out 20 rows .* line 42"):
        check(read_prices(path, instrument="XYZ"), DAYS[:40], A[:40])


@pytest.mark.parametrize("label", ["xyz", ""])
def test_rows_of_another_firm_are_dropped_in_silence(saved, label):
    firms = [table(PERMNO=11, TICKER="XYZ", prc=A), table(PERMNO=12, TICKER=label, prc=B)]
    check(read_prices(saved(pd.concat(firms)), instrument="XYZ"), DAYS, A)


@pytest.mark.parametrize("code", ["PERMNO", "gvkey", "CUSIP", "Company Name"])
def test_a_ticker_that_two_firms_have_had(saved, code):
    path = saved(table(**{code: [11] * 25 + [12] * 35}, TICKER="XYZ", RET=R))
    for options in {}, {"instrument": "XYZ"}:
        with pytest.warns(UserWarning, match=f"joined '11', '12' in '{code}'") as caught:
            read_returns(path, **options)
        advised = str(caught[0].message).split("instrument='")[1].split("'")[0]
        check(read_returns(path, instrument=advised), DAYS[:25], np.log1p(R[:25]))


def test_a_firm_that_changes_its_name_is_one_firm(saved):
    names = ["Old Inc"] * 25 + ["New Inc"] * 35
    path = saved(table(PERMNO=11, COMNAM=names, TICKER="XYZ", RET=R))
    check(read_returns(path, instrument="XYZ"), DAYS, np.log1p(R))


@pytest.mark.parametrize("case", [str, str.lower])
def test_the_current_format_of_crsp(saved, case):
    traded = np.arange(60) % 20 != 7
    frame = pd.DataFrame({"PERMNO": 11, "YYYYMMDD": DAYS.strftime("%Y%m%d"), "DlyCalDt": DAYS})
    frame = frame.assign(DlyPrc=A, DlyPrevDt=DAYS - pd.offsets.BDay(), DlyRet=R)
    path = saved(frame.assign(DlyClose=np.where(traded, A, np.nan)).rename(columns=case))
    check(read_prices(path), DAYS, A)
    check(read_returns(path), DAYS, np.log1p(R))


def test_days_that_only_another_price_has_are_dropped_aloud(saved):
    path = saved(table(Close=np.where(np.arange(60) == 7, np.nan, A), Settle=A))
    with pytest.warns(UserWarning, match="'Settle' has a price in 1 "):
        read_prices(path)
    check(read_prices(path, column="Settle"), DAYS, A)
    assert len(read_prices(path, column="Close")) == 59


def test_dates_that_part_far_down_are_not_the_same(saved, refusal):
    days = pd.bdate_range("2001", periods=600)
    frame = pd.DataFrame({"a": days, "b": [*days[:-1], days[-1] + pd.Timedelta("1D")], "p": 1.5})
    assert "time_column=" in refusal(saved(frame))


def test_a_block_beside_another_counts_its_own_days(saved, refusal):
    later = DAYS + pd.offsets.BDay(3)
    counts = (later - pd.Timestamp("1899-12-30")).days
    rows = [f"{d:%Y-%m-%d},{a},{n},{b}" for d, a, n, b in zip(DAYS, A, counts, B, strict=True)]
    path = saved("\n".join(["X,X,Y,Y", "Timestamp,Close,Timestamp,Close", *rows[::-1]]))
    check(read_prices(path, time_column=0, column=1), DAYS, A)
    check(read_prices(path, instrument="X"), DAYS, A)
    check(read_prices(path, time_column=2, column=3), later, B)
    for options in {"column": 3}, {"instrument": "Y"}:
        assert "time_column=" in refusal(path, **options)


def test_metadata_under_the_header_does_not_name_the_column(saved):
    top = ";QX.D.EUR;QX.D.EUR_FLAGS\n;The rate of Q;\nunit;EUR;\ndigits;4;\n"
    series = read_prices(
        saved(top + "2021-03-12;7,3988;\n2021-03-13;.;no value\n2021-03-15;7,41;\n")
    )
    assert (series.attrs["column"], series.tolist()) == ("QX.D.EUR", [7.3988, 7.41])


def test_initials_are_bars_only_if_they_behave_so(saved, refusal):
    bars = {"v": 100 + np.arange(60) % 7, "o": A + 0.1, "c": A, "h": A + 0.5, "l": A - 0.5}
    seconds = (DAYS - pd.Timestamp(0)).total_seconds().astype("int64")
    check(read_prices(saved(pd.DataFrame(bars | {"t": 1000 * seconds}))), DAYS, A)
    assert "column=" in refusal(saved(table(O=A, H=A / 2, L=B, C=A + 1, T=B)))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%Y-%m-%d 09:30:00-05:00"])
def test_a_live_quote_repeats_the_last_day(saved, layout, step):
    times = [*DAYS.strftime(layout), f"{DAYS[-1]:%Y-%m-%d} 16:00:03-05:00"]
    path = saved(pd.DataFrame({"date": times, "close": [*A, 50.5]})[::step])
    with pytest.warns(UserWarning, match="a day comes twice"):
        series = read_prices(path)
    check(series.set_axis(series.index.normalize()), DAYS, [*A[:-1], 50.5])
    assert read_prices(path, repeated="first").tolist() == A.tolist()
    assert len(read_prices(path, repeated="keep")) == 61


def test_rare_trades_may_share_a_day(saved):
    times = DAYS[[0, 3, 3, 9, 14, 20, 30]] + pd.to_timedelta(600 + 17 * np.arange(7), "min")
    check(read_prices(saved(pd.DataFrame({"time": times, "price": A[:7]}))), times, A[:7])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo"])
def test_local_midnights_in_utc(saved, zone):
    days = pd.bdate_range("2021-03-01", periods=60)
    path = saved(pd.DataFrame({"date": days.tz_localize(zone).tz_convert("UTC"), "close": A}))
    with pytest.warns(UserWarning, match=r"Sunday to Thursday.*ceil\('D'\)"):
        assert read_prices(path).index.ceil("D").tolist() == days.tolist()
    closes = days + pd.Timedelta("21h")
    check(read_prices(saved(pd.DataFrame({"date": closes, "close": A}))), closes, A)
