"""Splits, slipped units and bad prices are warned of, and crashes are not."""

import re

import numpy as np
import pandas as pd
import pytest

from herdabm import read_prices, read_returns

from .series import DAYS, check, walk

pytestmark = pytest.mark.filterwarnings("error")

LONG = pd.bdate_range("1987-01-01", periods=400)


def warned(path, reader=read_prices, **options):
    with pytest.warns(UserWarning) as caught:
        series = reader(path, **options)
    (warning,) = caught
    assert series.attrs["warnings"][0] in str(warning.message)
    return series, str(warning.message)


@pytest.mark.parametrize(
    ("rows", "factor", "dates", "words"),
    [
        (slice(200, 201), 0.01, [200], "comes straight back"),
        (slice(200, 201), 1000, [200], "rises by a factor of"),
        (slice(200, 201), 1.25, [200], "bad price"),
        (slice(100, 105), 100, [100, 105], "slipped unit"),
        (slice(0, 1), 10, [1], "slipped unit"),
        (slice(399, None), 0.27, [399], "split"),
        (slice(200, None), 1 / 2, [200], "2-for-1 split"),
        (slice(200, None), 2 / 3, [200], "3-for-2 split"),
        (slice(200, None), 1 / 7, [200], "7-for-1 split"),
        (slice(200, None), 8, [200], "reverse split"),
        (slice(200, None), 1 / 37, [200], "split or a bad price"),
    ],
)
def test_a_false_move_is_kept_and_its_date_named(saved, rows, factor, dates, words):
    prices = walk(400)
    prices[rows] *= factor
    series, message = warned(saved(pd.DataFrame({"Date": LONG, "Close": prices})[::-1]))
    check(series, LONG, prices)
    assert re.findall(r"\d{4}-\d\d-\d\d", message) == [f"{LONG[row]:%Y-%m-%d}" for row in dates]
    assert words in message


@pytest.mark.parametrize(
    "moves",
    [
        [-0.05, -0.23, 0.05, 0.09, -0.08],
        [-0.29, 0.18, 0.12],
        [-0.35],
        [0.41],
        [0.08, -0.08],
        [-0.55],
    ],
)
def test_crashes_and_bids_are_data(saved, moves):
    steps = np.diff(np.log(walk(401, deviation=0.012)))
    steps[207 : 207 + len(moves)] = moves
    prices = 50 * np.exp(steps.cumsum())
    check(read_prices(saved(pd.DataFrame({"Date": LONG, "Close": prices}))), LONG, prices)


def test_moves_are_judged_beside_their_neighbours(saved):
    pennies = 0.01 * np.random.default_rng(0).integers(1, 4, 400)
    storm = walk(400)
    storm[200:] *= np.r_[walk(40, 1, 0.25), np.full(160, walk(40, 1, 0.25)[-1])]
    storm[220:] /= 2
    for prices in pennies, storm:
        assert "warnings" not in read_prices(saved(pd.DataFrame({"Date": LONG, "P": prices}))).attrs


def test_a_small_bad_tick_stands_out_within_a_day_and_a_night_does_not(saved):
    times = pd.date_range("2024-01-02 09:30", periods=400, freq="min").to_series()
    times.iloc[300:] += pd.Timedelta("17h")
    prices = walk(400, deviation=0.0003)
    prices[300:] *= 0.66
    prices[30] *= 1.02
    _, message = warned(saved(pd.DataFrame({"Time": times, "Last": prices})))
    assert "on 2024-01-02 10:00:00 the price rises 2" in message
    prices[300:] *= 0.85 / 0.66
    assert "1 suspect move" in warned(saved(pd.DataFrame({"Time": times, "Last": prices})))[1]


def test_many_suspects_make_a_short_warning(saved):
    prices = walk(400)
    prices[10::20] *= 100
    _, message = warned(saved(pd.DataFrame({"Date": LONG, "Close": prices})))
    assert "kept 20 suspect moves" in message
    assert "and 15 more" in message


def crsp(true, written, scale=1, names=("PRC", "RET")):
    returns = ["C", *(scale * (true[1:] / true[:-1] - 1)).round(6)]
    return pd.DataFrame({"PERMNO": 12345, "date": DAYS, names[0]: written, names[1]: returns})


@pytest.mark.parametrize(("scale", "names"), [(1, ("PRC", "RET")), (100, ("prccm", "trt1m"))])
def test_the_file_s_own_returns_show_even_a_small_split(saved, scale, names):
    written = walk() * np.where(np.arange(60) < 30, 1, 0.8)
    series, message = warned(saved(crsp(walk(), written, scale, names)))
    check(series, DAYS, written)
    assert f"on {DAYS[30]:%Y-%m-%d} the price falls 2" in message
    assert f"use read_returns for '{names[1]}'" in message


def test_only_adjusted_returns_clear_a_halving(saved):
    prices = walk() * np.where(np.arange(60) < 30, 1, 0.5)
    read_prices(saved(crsp(prices, prices)))
    path = saved(crsp(prices, prices, names=("Close", "Return")))
    assert "2-for-1" in warned(path)[1]
    assert "2-for-1" in warned(path, read_returns)[1]


def test_a_minus_marks_a_midpoint_in_crsp_alone(saved):
    signed = walk() * np.where(np.arange(60) % 3, 1, -1)
    series = read_prices(saved(crsp(walk(), signed)))
    check(series, DAYS, walk())
    assert "20 negative prices for the midpoint" in series.attrs["description"]
    series, _ = warned(saved(pd.DataFrame({"Date": DAYS, "Price": signed})))
    check(series, DAYS[signed > 0], signed[signed > 0])
