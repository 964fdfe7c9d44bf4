"""The labels of a Series are read as the times of a file are, by `analysis` and by `fit`."""

import numpy as np
import pandas as pd
import pytest

import herdabm as hb
from herdabm import analysis

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2023-10-02", "2024-03-22")
ZONED = DAYS.tz_localize("America/New_York")
VALUES = 0.01 * np.random.default_rng(0).standard_t(4, len(DAYS))
LAYOUTS = "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%d-%b-%y", "%A %d %B %Y", "%Y/%m/%d"
LABELS = {layout: DAYS.strftime(layout) for layout in LAYOUTS} | {
    "integers": DAYS.strftime("%Y%m%d").astype(int),
    "floats": DAYS.strftime("%Y%m%d").astype(float),
    "six digits": DAYS.strftime("%y%m%d").astype(int),
    "day first in digits": DAYS.strftime("%d%m%Y").astype(int),
    "epoch": (DAYS - pd.Timestamp(0)) // pd.Timedelta("1ms"),
    "serial days": (DAYS - pd.Timestamp("1899-12-30")).days,
    "categories of times": pd.CategoricalIndex(DAYS),
    "categories of text": pd.CategoricalIndex(DAYS.strftime("%d/%m/%Y")),
    "changing offsets": ZONED.astype(str),
    "objects with offsets": pd.Index([pd.Timestamp(str(day)) for day in ZONED], dtype=object),
    "one instrument": pd.MultiIndex.from_product([["IBM"], DAYS.strftime("%b %d, %Y")]),
}


@pytest.fixture(scope="module")
def fit():
    return hb.fit(VALUES, model=hb.Market(a0=0, b0=0), free=())


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_newest_first_is_noticed_and_the_advice_mends_it(fit, labels):
    series = pd.Series(VALUES, labels)
    analysis.normalize(series)
    fit.filter(series)
    with pytest.warns(UserWarning, match="oldest to newest") as warned:
        analysis.normalize(series.iloc[::-1])
    with pytest.raises(ValueError, match="oldest to newest") as refused:
        hb.fit(series.iloc[::-1])
    for message in str(warned[0].message), str(refused.value):
        assert ("sort_index" in message) == series.sort_index().equals(series)
        assert ("sort_index" in message) != ("iloc[::-1]" in message)


@pytest.mark.parametrize("name", ["integers", "%d.%m.%Y", "changing offsets"])
def test_a_forecast_is_for_the_day_after_the_last_label(name):
    fit = hb.fit(pd.Series(VALUES, LABELS[name]), model=hb.Market(a0=0, b0=0), free=())
    assert fit.forecast(1).index[0] == pd.Timestamp("2024-03-25")


def test_text_that_was_sorted_as_text_is_out_of_order():
    series = pd.Series(VALUES, LABELS["%m/%d/%Y"]).sort_index()
    with pytest.raises(ValueError, match="to_datetime"):
        hb.fit(series)


def test_a_few_dates_that_could_have_the_day_or_the_month_first():
    for layout in "%d/%m/%Y", "%m/%d/%Y":
        days = pd.DatetimeIndex(["2024-01-11", "2024-01-12", "2024-02-01"])
        series = pd.Series([1.0, -2, 3], days.strftime(layout))
        analysis.normalize(series)
        with pytest.warns(UserWarning, match="oldest to newest"):
            analysis.normalize(series.iloc[::-1])


@pytest.mark.parametrize("start", [0, 1900, 44_000, 200_000, 1_700_000_000])
def test_numbers_of_rows_are_no_times(fit, start):
    series = pd.Series(VALUES, (start + np.arange(len(VALUES)))[::-1])
    analysis.normalize(series)
    fit.filter(series)


def test_dates_that_cannot_be_read_are_not_passed_over():
    series = pd.Series(VALUES, ["13/01/2023", *LABELS["%m/%d/%Y"][1:]])
    with pytest.warns(UserWarning, match="look like dates"):
        analysis.normalize(series)
    with pytest.raises(ValueError, match="look like dates"):
        hb.fit(series)


def test_the_times_of_a_data_array_or_since_a_start():
    series = pd.Series(VALUES, DAYS).iloc[::-1]
    for returns in series.to_xarray(), series.set_axis(series.index - DAYS[0]):
        with pytest.raises(ValueError, match="oldest to newest"):
            hb.fit(returns)


def test_local_midnights_in_utc_and_a_jitter_around_midnight():
    model, berlin = hb.Market(a0=0, b0=0), DAYS.tz_localize("Europe/Berlin")
    with pytest.warns(UserWarning, match="Sunday to Thursday"):
        hb.fit(pd.Series(VALUES, berlin.tz_convert("UTC")), model=model, free=())
    for days in berlin, DAYS - pd.Timedelta("10us"):
        ahead = hb.fit(pd.Series(VALUES, days), model=model, free=()).forecast(1)
        assert f"{ahead.index[0]:%F}" == "2024-03-25"
