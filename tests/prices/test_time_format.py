"""Times that the caller describes, counts that could be days or seconds, and named zones."""

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

A = walk()
HOURS = pd.date_range("2019-12-30 20:00", periods=60, freq="h")
YEARS = pd.date_range("1961-03-04", periods=60, freq=pd.DateOffset(years=1))


def text(header, layout, times):
    return "\n".join([header, *map(str.format, times.strftime(layout), A)])


@pytest.mark.parametrize(
    ("header", "row", "layout", "times"),
    [
        ("when,x", "%Y/%j,{}", "%Y/%j", DAYS),
        ("", "%G-W%V-%u;{}", "%G-W%V-%u", DAYS),
        ("Prices\nx,when", "{},day %d of %b '%y", "day %d of %b '%y", DAYS),
        ("date,x", "%Y-%d-%m,{}", "%Y-%d-%m", DAYS),
        ("date,x", "%d/%m/%y,{}", "%d/%m/%y", YEARS),
        ("date,x", "%Y%j,{}", "%Y%j", DAYS),
        ("date,x", "%a %b %d %H:%M:%S +0000 %Y,{}", "%a %b %d %H:%M:%S %z %Y", HOURS),
        ("date,time,x", "%Y/%j,%H:%M,{}", "%Y/%j", HOURS),
        ("date,time,x", "%Y/%j,%H:%M,{}", "%Y/%j %H:%M", HOURS),
        ("day,month,year,x", "%d,%m,%Y,{}", "%d %m %Y", DAYS),
    ],
)
def test_a_layout_is_read_as_strptime_reads_it(saved, header, row, layout, times):
    series = read_prices(saved(text(header, row, times)), time_format=layout)
    check(series, times, A)
    assert repr(layout) in series.attrs["description"]


def test_a_clock_without_a_date(saved, refusal):
    times = pd.date_range("1900-01-01 09:30", periods=60, freq="min")
    path = saved(text("time,x", "%H:%M,{}", times))
    assert "time_format=" in refusal(path)
    check(read_prices(path, time_format="%H:%M"), times, A)


def test_digits_that_have_lost_a_leading_zero(saved):
    frame = pd.DataFrame({"date": DAYS.strftime("%d%m%y").astype(int), "ret": A / 5000 - 0.01})
    assert read_returns(saved(frame), time_format="%d%m%y").index.tolist() == DAYS.tolist()


def test_a_layout_is_never_set_aside(saved, refusal):
    path = saved("date,x\n2021/071,1.5\n2021-03-15,1.5\n2021/075,1.5")
    assert "'2021-03-15' on line 3" in refusal(path, time_format="%Y/%j")
    assert "leave out dayfirst" in refusal(path, time_format="%Y/%j", dayfirst=True)


@pytest.mark.parametrize("start", [9_000, 35_100, 82_000])
@pytest.mark.parametrize("step", [0.75, 60])
def test_seconds_after_midnight(saved, refusal, start, step):
    seconds = start + step * np.arange(60)
    path = saved(pd.DataFrame({"time": seconds, "price": A}))
    assert "seconds after midnight, pass time_format='%s'" in refusal(path)
    check(read_prices(path, time_format="%s"), pd.to_datetime(seconds, unit="s"), A)
    if start == 35_100:
        with pytest.warns(UserWarning, match="seconds after midnight"):
            read_prices(path, time_column=0)


def test_seconds_beside_a_date(saved):
    days = HOURS.normalize()
    path = saved(pd.DataFrame({"date": days, "sec": (HOURS - days).total_seconds(), "price": A}))
    check(read_prices(path, time_column=(0, 1), time_format="%Y-%m-%d %s"), HOURS, A)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("zone", "start", "layout"),
    [
        ("US/Eastern", "2021-03-13", "%Y%m%d %H:%M:%S US/Eastern,{}"),
        ("US/Eastern", "2021-11-06", "%Y%m%d,%H:%M:%S America/New_York,{}"),
        ("Europe/Paris", "2021-10-30", "%Y-%m-%dT%H:%M%z[Europe/Paris],{}"),
        ("Asia/Tokyo", "2021-10-30", "%Y%m%d  %H:%M:%S Japan,{}"),
        ("US/Pacific", "2021-11-06", "%Y-%m-%d %H:%M %Z,{}"),
    ],
)
def test_a_named_zone_gives_utc(saved, zone, start, layout, step):
    times = pd.date_range(start, periods=60, freq="h")[::step]
    series = read_prices(saved(text("", layout, times.tz_localize("UTC").tz_convert(zone))))
    check(series, times[::step], A[::step])
    assert series.attrs["utc"]


def test_daily_rows_in_a_named_zone_keep_their_dates(saved, refusal):
    check(read_prices(saved(text("", "%Y-%m-%d 00:00 Asia/Tokyo,{}", DAYS))), DAYS, A)
    assert "UTC offsets" in refusal(saved(text("", "%Y-%m-%d 00:00 Mars/Olympus,{}", DAYS)))
    assert "UTC offsets" in refusal(saved("2021-11-07 01:30 US/Eastern,1.5"))
