"""Files of returns: their column and unit, and that they never pass for prices."""

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

R = (0.012 * np.random.default_rng(1).standard_normal(60)).round(4)
PERCENT = (100 * R).round(2)
MONTHS = pd.date_range("1926-07", periods=60, freq="MS")
LOG = np.log1p(R)


def table(**columns):
    return pd.DataFrame({"date": DAYS} | columns)


def french(times, layout, separator=",", title=""):
    rows = zip(times.strftime(layout), 4 * PERCENT, PERCENT[::-1], strict=False)
    lines = [separator.join([time, f"{a:8.2f}", f"{b:8.2f}", "    0.21"]) for time, a, b in rows]
    return "\r\n".join([title, separator.join(["", "Mkt-RF", "SMB", "RF"]), *lines, "", ""])


FILES = {
    "named": (table(ret=R), {}),
    "unnamed": (table(IBM=R), {}),
    "beside a price": (table(Close=walk(), Change=50 * R, Return=R), {}),
    "beside a volume": (table(volume=1000, XYZ=R), {}),
    "crsp": (table(PERMNO=10107, RETX=R / 2, RET=R, vwretd=R / 3), {}),
    "crsp 2": (table(PERMNO=10107, DlyRetx=R / 2, DlyRet=R), {}),
    "unknown code": (table(firm=17, ret=R), {}),
    "compustat": (table(gvkey="001690", trt1m=PERCENT), {"unit": "percent"}),
    "percent signs": (table(x=[f"{r}%" for r in PERCENT]), {}),
    "german": (table(Rendite=[f"{r} %".replace(".", ",") for r in PERCENT]), {}),
    "percent in the name": (table(**{"Return (%)": PERCENT}), {}),
    "pandas": (table(pct_change=R), {}),
    "log by name": (table(log_return=LOG), {}),
    "log by unit": (table(x=LOG), {"unit": "log"}),
    "100 times log": (table(logret=100 * LOG), {"unit": "percent"}),
    "log percent": (table(x=100 * LOG), {"unit": "log_percent"}),
    "wide": (table(AAA=R[::-1], BBB=R), {"instrument": "bbb"}),
    "newest first": (table(r=R)[::-1], {}),
}


@pytest.mark.parametrize(("frame", "options"), FILES.values(), ids=FILES)
def test_log_returns_come_out_and_prices_do_not(saved, refusal, frame, options):
    path = saved(frame)
    series = read_returns(path, **options)
    check(series, DAYS, LOG)
    assert "are returns, not prices" in refusal(path, column=series.attrs["column"])
    if "Close" not in frame:
        assert "use read_returns" in refusal(path)


@pytest.mark.parametrize("values", [R[:5], np.where(np.arange(60) % 5, 0, R)])
def test_returns_with_few_losses_are_not_prices(saved, refusal, values):
    assert "are returns" in refusal(saved(pd.DataFrame({"date": DAYS[: len(values)], "x": values})))


SIZES = {
    "rv5": R**2 + 1e-6,
    "abs_ret": np.abs(R),
    "with_zeros": np.maximum(R, 0),
    "bullish": [f"{p:.1f}%" for p in walk(start=0.5)],
}


@pytest.mark.parametrize("name", SIZES)
def test_what_is_never_negative_does_not_pass_for_returns(saved, refusal, name):
    path = saved(table(**{name: SIZES[name]}))
    assert "return" not in refusal(path, column=name)
    with pytest.warns(UserWarning, match="no value .* is negative"):
        read_returns(path)


def test_advice_names_the_returns_and_not_the_variances_beside_them(saved, refusal):
    path = saved(table(x=R, rv5=SIZES["rv5"]))
    assert "values in 1 'x' are returns" in refusal(path)
    check(read_returns(path), DAYS, LOG)


def test_percent_signs_on_some_rows_only(saved, refusal):
    path = saved(table(ret=[*(f"{r}%" for r in PERCENT[:30]), *R[30:]]))
    assert "line 32 may not be" in refusal(path, read_returns)


def test_returns_without_a_header(saved, refusal):
    path = saved(table(x=R), header=False)
    check(read_returns(path), DAYS, LOG)
    assert "are returns" in refusal(path)


@pytest.mark.parametrize("name", ["Close", "value", "price"])
def test_the_name_of_a_price_does_not_hide_returns(saved, refusal, name):
    assert "are returns" in refusal(saved(table(**{name: R})))


def test_gross_returns_and_neighbours_of_returns_are_not_taken_in_silence(saved, refusal):
    assert "are returns" in refusal(saved(table(ret=1 + R)))
    for name in "ret", "x":
        assert "subtract 1" in refusal(saved(table(**{name: 1 + R})), read_returns)
    with pytest.warns(UserWarning, match="gross returns"):
        read_prices(saved(table(x=1 + R)))
    with pytest.warns(UserWarning, match="'return' does not follow it"):
        read_prices(saved(table(**{"return": R, "mktcap": walk()})))


def test_prices_that_are_called_returns_or_dip_below_zero_are_prices(saved):
    for name in "Total Return Index", "Return", "RF":
        check(read_prices(saved(table(**{name: walk()})), column=name), DAYS, walk())
    with pytest.warns(UserWarning, match="20 zero or negative"):
        read_prices(saved(table(Price=np.linspace(-10, 20, 60))))


@pytest.mark.parametrize("options", [{}, {"unit": "percent"}, {"unit": "log"}])
@pytest.mark.parametrize("name", ["Close", "IBM"])
def test_prices_are_not_taken_for_returns(saved, refusal, name, options):
    assert "use read_prices" in refusal(saved(table(**{name: walk()})), read_returns, **options)
    path = saved(table(**{name: walk(), "Change": R, "Volume": 7}))
    assert "use read_prices" in refusal(path, read_returns, **options)


@pytest.mark.parametrize(
    "frame",
    [
        table(ret=PERCENT),
        table(ret=PERCENT / 4),
        table(**{"ret %": R}),
        pd.DataFrame({"time": pd.date_range("2024", periods=60, freq="min"), "ret": 3 * R}),
    ],
)
def test_a_doubtful_unit_must_be_given(saved, refusal, frame):
    assert "unit='percent'" in refusal(saved(frame), read_returns)


def test_a_unit_that_does_not_suit_the_values(saved, refusal):
    assert "more than everything" in refusal(saved(table(r=PERCENT)), read_returns, unit="fraction")
    signed = table(r=[f"{r}%" for r in PERCENT])
    assert "is a percentage" in refusal(saved(signed), read_returns, unit="log")
    assert "unit must be" in refusal(saved(signed), read_returns, unit="%")
    with pytest.warns(UserWarning, match="as small as fractions"):
        check(read_returns(saved(table(r=R)), unit="percent"), DAYS, np.log1p(R / 100))
    with pytest.warns(UserWarning, match="as large as percentages"):
        read_returns(saved(table(r=PERCENT / 5)), unit="log")


@pytest.mark.parametrize(
    ("unit", "marks"), [(None, ["C", "B", -66, -99, ""]), ("percent", [-99.99, -999, ".", "NA"])]
)
def test_codes_for_missing_returns(saved, unit, marks):
    values = [*marks, *(PERCENT if unit else R)[len(marks) :]]
    series = read_returns(saved(table(ret=values)), unit=unit)
    check(series, DAYS[len(marks) :], LOG[len(marks) :])
    assert (series.attrs["n_missing"], series.attrs["unit"]) == (len(marks), unit or "fraction")


def test_a_total_loss_is_dropped_aloud(saved):
    with pytest.warns(UserWarning, match="'-1.0' on line 61"):
        check(read_returns(saved(table(ret=[*R[:-1], -1]))), DAYS[:-1], LOG[:-1])


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(("times", "layout"), [(MONTHS, "%Y%m"), (DAYS, "%Y%m%d")])
def test_factors_with_a_yearly_table_below(saved, refusal, times, layout, separator):
    years = pd.date_range("1927", periods=4, freq="YS")
    path = saved(
        "Made up from the 202401 database.\r\nMissing data are -99.99 or -999.\r\n"
        + french(times, layout, separator)
        + french(years, "  %Y", separator, " Annual Factors: January-December ")
        + "Copyright 2024 nobody\r\n"
    )
    series = read_returns(path, column="Mkt-RF", unit="percent")
    check(series, times, np.log1p(4 * R))
    assert "second table that starts on line 66" in series.attrs["description"]
    check(read_returns(path, column="RF", unit="percent"), times, np.full(60, np.log1p(0.0021)))
    assert "column=" in refusal(path, read_returns, unit="percent")
    for options in {}, {"column": "RF"}:
        assert "are returns" in refusal(path, **options)


def test_a_second_table_of_the_same_times_warns(saved):
    first = french(MONTHS, "%Y%m", title="Value Weighted")
    second = french(MONTHS, "%Y%m", title="Equal Weighted").replace(".", "1.")
    with pytest.warns(UserWarning, match="second table .*'Equal Weighted'"):
        series = read_returns(saved(first + second), column="Mkt-RF", unit="percent")
    check(series, MONTHS, np.log1p(4 * R))
