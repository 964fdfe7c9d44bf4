import itertools
import math
import pickle
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats

from herdabm import analysis
from herdabm.analysis import _binning, _intervals, _series, _spectrum

CALLS = {
    "return_intervals": lambda x: analysis.return_intervals(x, 1.0),
    "interval_pdf": lambda x: analysis.interval_pdf(x, 1.0),
    "conditional_pdfs": lambda x: analysis.conditional_pdfs(x, 1.0),
    "log_pdf": analysis.log_pdf,
    "psd": analysis.psd,
    "tail_exponent": analysis.tail_exponent,
    "bursts": lambda x: analysis.bursts(x, 1.0),
    "log_returns": analysis.log_returns,
    "normalize": analysis.normalize,
}


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def spikes(intervals):
    """Returns whose intervals at any small q are these."""
    returns = np.zeros(sum(intervals) + 1)
    returns[np.cumsum([0, *intervals])] = 1.0
    return returns


def test_the_threshold_is_in_deviations_of_signed_returns():
    returns = 0.3 + noise(3 * _series.BLOCK + 5)
    expected = np.diff(np.flatnonzero(np.abs(returns) > 2 * returns.std()))
    intervals = analysis.return_intervals(returns, 2)
    assert intervals.dtype == np.int64
    assert_array_equal(intervals, expected)
    for scale in 2.0**-900, 2.0**900:
        assert_array_equal(analysis.return_intervals(scale * returns, 2), expected)


def test_a_return_at_the_threshold_does_not_cross_it():
    assert analysis.return_intervals([1, -1, 1, -1], 1).size == 0
    assert analysis.return_intervals([1, -1, 1, -1], 0.99).tolist() == [1, 1, 1]


def test_pooled_series_keep_their_deviations_and_share_no_interval():
    pool = [spikes([3, 5]), pd.Series(1e-6 * spikes([7])), [], list(spikes([2, 9]))]
    assert analysis.return_intervals(pool, 1).tolist() == [3, 5, 7, 2, 9]


def test_no_pair_spans_two_series():
    # The quantiles are 1 and 50, and each series but the last ends on one of them.
    pool = [spikes([1, 4, 1]), spikes([50, 6, 50]), spikes([20, 10])]
    laws = analysis.conditional_pdfs(pool, 0.1)
    assert (laws.short.mean, laws.long.mean, laws.mean) == (4, 6, 142 / 8)
    assert (laws.after_short, laws.after_long) == (4 / laws.mean, 6 / laws.mean)


def test_memory_matches_a_plain_count():
    returns = noise(20_000) * np.repeat(np.exp(noise(200, 1)), 100)
    every = analysis.return_intervals(returns, 2).tolist()
    low, high = np.quantile(every, [1 / 8, 7 / 8])
    short = [b for a, b in itertools.pairwise(every) if a <= low]
    long = [b for a, b in itertools.pairwise(every) if a >= high]
    laws = analysis.conditional_pdfs(returns, 2)
    assert laws.after_short == pytest.approx(np.mean(short) / np.mean(every))
    assert laws.after_long == pytest.approx(np.mean(long) / np.mean(every))
    assert laws.after_short < 1 < laws.after_long
    for law, group in (laws.short, short), (laws.long, long):
        assert_array_equal(law.counts, np.histogram(np.array(group) / laws.mean, law.edges)[0])
        assert law.density @ np.diff(law.edges) == pytest.approx(1)


def test_independent_returns_have_geometric_intervals_and_no_memory():
    returns, chance = noise(1_000_000), 2 * stats.norm.sf(2)
    law = analysis.interval_pdf(returns, 2)
    count = law.counts.sum()
    assert abs(law.mean * chance - 1) < 4 / math.sqrt(count)
    bounds = np.round(law.edges * law.mean)
    mass = np.diff(stats.geom.cdf(bounds - 1, 1 / law.mean))
    full = count * mass > 30
    errors = law.density / (law.mean * mass / np.diff(bounds)) - 1
    assert np.all(np.abs(errors[full]) < 4 / np.sqrt(count * mass[full]))
    laws = analysis.conditional_pdfs(returns, 2)
    assert_allclose([laws.after_short, laws.after_long], 1, atol=4 / math.sqrt(count / 8))


@pytest.mark.parametrize("returns", [noise(100), np.zeros(5), [], [1.0], [[], []]])
def test_a_threshold_never_crossed_gives_empty_results(returns):
    assert analysis.return_intervals(returns, 50).shape == (0,)
    laws = analysis.conditional_pdfs(returns, 50)
    for law in analysis.interval_pdf(returns, 50), laws.short, laws.long:
        assert [part.size for part in law[:4]] == [0, 0, 0, 0]
        assert math.isnan(law.mean)
    assert [part.size for part in analysis.bursts(returns, 50)] == [0, 0]


@pytest.mark.parametrize("per_decade", [1, 10, 37, 1000])
def test_bins_lose_nothing_at_edges_below_one_or_at_the_maximum(per_decade):
    edges = _binning.edges(-3 * per_decade, 3 * per_decade, per_decade)
    values = np.concatenate(
        [edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), noise(70_000), [0, -0.0]]
    )
    law = analysis.log_pdf(values, bins_per_decade=per_decade)
    assert (law.counts.sum(), law.zeros) == (values.size - 2, 2)
    assert_array_equal(law.counts, np.histogram(np.abs(values), law.edges)[0])
    assert {0.001, 1.0, 1000.0} <= set(law.edges)
    assert_allclose(np.diff(np.log10(law.edges)), 1 / per_decade, atol=1e-11)
    assert law.density @ np.diff(law.edges) == pytest.approx(1 - 2 / values.size)


def test_a_bin_of_integers_is_as_wide_as_the_integers_in_it():
    law = analysis.log_pdf(np.arange(1, 1000))
    assert_allclose(law.density, 1 / 999)
    assert law.x[:3].tolist() == [1, 2, 3]
    assert law.counts.sum() == 999
    assert np.ptp(analysis.log_pdf(np.arange(1.0, 1000)).density) > 1e-3


def test_the_density_of_a_power_law_has_its_slope():
    values = (1 - (np.arange(400_000) + 0.5) / 400_000) ** (-1 / 1.5)
    law = analysis.log_pdf(values)
    assert _binning.slope(law.x, law.density, 1, 30) == pytest.approx(-2.5, abs=2e-3)
    assert math.isnan(_binning.slope(law.x, law.density, 1, 1.5))


def test_reductions_add_up_to_the_pool():
    pool = [noise(5000), 1e3 * noise(3000, 1), np.zeros(4), np.empty(0)]

    def total(reduce):
        sent = [pickle.loads(pickle.dumps(reduce(series))) for series in pool]
        return sum(_binning.Binned.unpack(part.pack()) for part in sent)

    np.testing.assert_equal(_binning.density(total(_binning.histogram)), analysis.log_pdf(pool))
    power = total(lambda x: _spectrum.periodogram(x, dt=0.5, absolute=True, unit=4))
    expected = analysis.psd([np.abs(x) / 4 for x in pool], dt=0.5)
    assert_allclose(_spectrum.spectrum(power), expected)
    sums = sum(_intervals.reduce_intervals([analysis.return_intervals(x, 2)]) for x in pool)
    np.testing.assert_equal(_intervals.interval_law(sums.every), analysis.interval_pdf(pool, 2))
    with pytest.raises(ValueError, match="one grid"):
        _binning.histogram(pool[0]) + _binning.histogram(pool[0], per_decade=5)


@pytest.mark.parametrize("segment", [64, 4096, 2**16, 65 * 1024])
def test_the_spectrum_is_welchs(segment):
    values = (7 + np.cumsum(noise(max(2 * segment, 5 * 4096))))[::-1]
    frequency, power = signal.welch(values, fs=390, nperseg=segment)
    power[-1] *= 2
    result = analysis.psd(values, dt=1 / 390, segment=segment)
    bins = np.floor(10 * np.log10(frequency[2:]))
    assert_allclose(result.power, pd.Series(power[2:]).groupby(bins).mean(), rtol=1e-8)
    assert_allclose(np.log(result.frequency), pd.Series(np.log(frequency[2:])).groupby(bins).mean())
    fine = analysis.psd(values, dt=1 / 390, segment=segment, bins_per_decade=1000)
    assert_allclose(fine.power[:30], power[2:32], rtol=1e-8)


def test_the_spectrum_of_an_autoregression_is_its_closed_form():
    runs = [
        analysis.psd(signal.lfilter([1], [1, -0.5], noise(20_001, k)), dt=0.1, segment=500)
        for k in range(40)
    ]
    exact = 2 * 0.1 / (1.25 - np.cos(2 * np.pi * 0.1 * runs[0].frequency))
    ratios = np.array([run.power / exact for run in runs])
    # The 1% allows for the curvature within a bin.
    assert np.all(np.abs(ratios.mean(axis=0) - 1) < 4 * stats.sem(ratios) + 0.01)


def test_the_spectrum_sees_the_end_of_any_series():
    values = np.zeros(1300)
    values[-20:] = noise(20)
    assert analysis.psd(values).power.min() > 0


@pytest.mark.parametrize(("exponent", "high"), [(4, math.inf), (4, 3), (1, 50), (0.2, 9)])
def test_tail_exponents_and_their_errors_are_right(exponent, high):
    fits = []
    for uniform in np.random.default_rng(3).random((200, 1000)):
        power = 1 - exponent
        sizes = (1 + uniform * ((high / 2) ** power - 1)) ** (1 / power) if power else 25**uniform
        fits.append(analysis.tail_exponent([-2 * sizes, [0.5, 1]], low=2, high=high))
    exponents = np.array([fit.exponent for fit in fits])
    assert abs(exponents.mean() - exponent) < 4 * stats.sem(exponents)
    assert fits[0].stderr == pytest.approx(exponents.std(), rel=4 / math.sqrt(400))
    assert fits[0].n_values == 1000


@pytest.mark.parametrize("dtype", [int, float])
def test_whole_numbers_get_the_discrete_law(dtype):
    values = stats.zipf.rvs(2.5, size=200_000, random_state=1).astype(dtype)
    for low in 0.5, 1, 2.5, None:
        fit = analysis.tail_exponent(values, low=low)
        assert abs(fit.exponent - 2.5) < 4 * fit.stderr < 0.15
        assert fit.n_values == np.count_nonzero(values > fit.low)


@pytest.mark.parametrize(
    ("exponent", "first", "last"),
    [
        (1.05, 1, math.inf),
        (2.5, 2, math.inf),
        (4, 10**6, math.inf),
        (12, 3, math.inf),
        (1.5, 3, 200),
        (0.3, 1, 2),
        (1, 5, 4101),
        (0.5, 1, 10**5),
        (-2, 7, 10**5),
    ],
)
def test_the_discrete_fit_inverts_the_exact_moments(exponent, first, last):
    if last < math.inf:
        logs = np.log(np.arange(first, last + 1) / first)
        mean = np.average(logs, weights=np.exp(-exponent * logs))
        variance = np.average((logs - mean) ** 2, weights=np.exp(-exponent * logs))
    else:
        near = exponent + 2e-3 * (exponent - 1) * np.arange(-2, 3)
        cumulant, step = np.log(special.zeta(near, first) * first**near), near[1] - near[0]
        mean = cumulant @ [-1, 8, 0, -8, 1] / (12 * step)
        variance = cumulant @ [-1, 16, -30, 16, -1] / (12 * step**2)
    fitted, error = analysis.discrete_exponent(mean, first, last)
    assert (fitted, error) == (pytest.approx(exponent, 1e-7), pytest.approx(variance**-0.5, 1e-5))


def test_the_default_tail_is_the_largest_hundredth():
    pool = [noise(150_000), noise(50_000, 1)]
    largest = np.sort(np.abs(np.concatenate(pool)))[-2001:]
    fit = analysis.tail_exponent(pool)
    assert (fit.low, fit.n_values) == (largest[0], 2000)
    assert fit.exponent == pytest.approx(1 + 1 / np.log(largest[1:] / largest[0]).mean())


@given(st.lists(st.lists(st.integers(-2, 1), max_size=30), min_size=1, max_size=3))
def test_bursts_are_the_whole_runs(pool):
    runs = [
        run
        for series in pool
        for run in [(k, len(list(g))) for k, g in itertools.groupby(series, lambda v: v > -1)][1:-1]
    ]
    result = analysis.bursts(pool, -1)
    assert result.durations.tolist() == [length for above, length in runs if above]
    assert result.gaps.tolist() == [length for above, length in runs if not above]


def test_log_returns_keep_the_form_of_the_prices():
    prices = np.exp([0.0, 1, 3, 6, 10, 15])
    assert_allclose(analysis.log_returns(prices), [1, 2, 3, 4, 5])
    series = pd.Series(prices, pd.period_range("2020-01", periods=6, freq="M"), name="a")
    first, second = analysis.log_returns([prices, series], window=2)
    assert_allclose(first, [3, 7])
    pd.testing.assert_series_equal(second, pd.Series([3.0, 7], series.index[[2, 4]], name="a"))
    assert analysis.log_returns(series, window=2**53).empty


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_returns_across_gaps_are_left_out(zone):
    minutes = [0, 1, 2, 1440, 1441, 1446, 5760, 5761]
    times = pd.Timestamp("2020-01-02", tz=zone) + pd.to_timedelta(minutes, unit="min")
    prices = pd.Series(np.exp(np.cumsum(np.arange(8.0))), times)
    kept = analysis.log_returns(prices, max_gap="5min")
    assert_allclose(kept, [1, 2, 4, 5, 7])
    assert kept.index.equals(times[[1, 2, 4, 5, 7]])
    summed = analysis.log_returns(prices.set_axis(minutes), max_gap=5, window=2)
    assert summed.to_dict() == pytest.approx({2: 3, 1446: 9})


@pytest.mark.parametrize(
    ("size", "window"), [(70_000, 5000), (40_000, 7), (30, 8), (30, 58), (30, 59), (30, 60)]
)
def test_normalize_divides_by_the_centred_deviation(size, window):
    returns = pd.Series(0.2 + noise(size) * np.linspace(1, 9, size), np.arange(size) * 2)
    expected = returns / returns.rolling(window, center=True, min_periods=1).std(ddof=0)
    pd.testing.assert_series_equal(analysis.normalize(returns, window=window), expected, rtol=1e-8)
    assert_allclose(analysis.normalize([returns.values], window=None)[0], returns / np.std(returns))


def test_an_outlier_does_not_spoil_later_windows():
    returns = noise(1000)
    clean = analysis.normalize(returns, window=50)
    returns[3] = 1e14
    assert_allclose(analysis.normalize(returns, window=50)[40:], clean[40:], rtol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_nan_is_refused_with_its_place(name):
    series = pd.Series([1.0, 2.0, np.nan], pd.date_range("2020-03-01", periods=3))
    with pytest.raises(ValueError, match=r"\[1\] has NaN at position 2 \(label 2020-03-03"):
        CALLS[name]([[1, 2, 3], series])
    with pytest.raises(ValueError, match="masked value at position 1"):
        CALLS[name](np.ma.array([1.0, 2.0], mask=[False, True]))
    with pytest.raises(ValueError, match="pass a list"):
        CALLS[name](pd.DataFrame({"a": [1.0], "b": [2.0]}))
    with pytest.raises(TypeError, match="real numbers"):
        CALLS[name](["a", "b"])


DAILY = pd.Series([1.0, 2, 3], pd.date_range("2020-01-01", periods=3))
DAYS = pd.date_range("2020-01-01", periods=40)
LABELS = {
    "times": DAYS,
    "periods": DAYS.to_period(),
    "dates": pd.Index(DAYS.date),
    "text": DAYS.strftime("%Y-%m-%d"),
    "one instrument": pd.MultiIndex.from_product([["IBM"], DAYS]),
    "days and minutes": pd.MultiIndex.from_product([DAYS[:20], ["09:30", "09:31"]]),
}
IN_ORDER = [name for name in CALLS if name not in ("log_pdf", "tail_exponent")]


@pytest.mark.parametrize("labels", LABELS)
def test_times_that_go_back_are_not_ignored(labels, recwarn):
    series = pd.Series(np.exp(noise(40)), LABELS[labels])
    for name, call in CALLS.items():
        call(series if name in IN_ORDER else series[::-1])
        call(series.reset_index(drop=True)[::-1])
    assert not recwarn
    for name in IN_ORDER:
        refused = name == "log_returns" and labels in ("times", "periods")
        expect = pytest.raises(ValueError) if refused else pytest.warns(UserWarning)
        with expect as caught:
            CALLS[name]([series, series[::-1]])
        message = str(caught.value if refused else caught[0].message)
        assert re.search(r"\[1\] .*oldest to newest.*at position [12] .*sort_index", message)


@pytest.mark.parametrize("name", IN_ORDER)
def test_a_panel_of_instruments_is_not_taken_for_one_series(name):
    table = pd.DataFrame({"IBM": np.exp(noise(40)), "KO": np.exp(noise(40, 1))}, DAYS)
    for panel in table.stack(), table.unstack():
        with pytest.warns(UserWarning, match="'IBM' and 'KO'.*list"):
            CALLS[name](panel)


def test_the_times_of_a_data_array_count_too():
    with pytest.warns(UserWarning, match="oldest to newest"):
        analysis.log_returns(DAILY[::-1].to_xarray())


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: analysis.return_intervals([1], -1), ValueError, "q must"),
        (lambda: analysis.interval_pdf([1], "2"), TypeError, "q must"),
        (lambda: analysis.conditional_pdfs([1], 2, quantile=0.9), ValueError, "quantile"),
        (lambda: analysis.log_pdf([1], bins_per_decade=0), ValueError, "bins_per_decade"),
        (lambda: analysis.log_pdf([1e-310]), ValueError, "change the unit"),
        (lambda: analysis.psd([1], dt=0), ValueError, "dt"),
        (lambda: analysis.psd([1], segment=3), ValueError, "segment"),
        (lambda: analysis.psd(1e200 * noise(9)), ValueError, "overflows"),
        (lambda: analysis.tail_exponent([1, 2]), ValueError, "give low"),
        (lambda: analysis.tail_exponent([1, 2], low=5), ValueError, "widen"),
        (lambda: analysis.tail_exponent([1, 2], low=5, high=4), ValueError, "below high"),
        (lambda: analysis.bursts([1], math.nan), ValueError, "level"),
        (lambda: analysis.log_returns([1, 0]), ValueError, "positive, got 0.0 at position 1"),
        (lambda: analysis.log_returns(DAILY[::-1]), ValueError, "oldest to newest"),
        (lambda: analysis.log_returns([1, 2], max_gap="1D"), TypeError, "Series"),
        (lambda: analysis.log_returns(DAILY, max_gap=5), TypeError, "duration"),
        (lambda: analysis.log_returns(DAILY, max_gap="5"), ValueError, "duration"),
        (lambda: analysis.log_returns(DAILY, max_gap="night"), ValueError, "duration"),
        (lambda: analysis.normalize([0.1] * 7), ValueError, "does not vary"),
        (lambda: analysis.normalize([1, 2, 3, 3, 3, 4], window=3), ValueError, "position 3"),
    ],
)
def test_bad_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()


def arrays_in(result):
    if isinstance(result, tuple):
        return [array for part in result for array in arrays_in(part)]
    return [result] if isinstance(result, np.ndarray) else []


@pytest.mark.parametrize("name", CALLS)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.floats(0.5, 9), max_size=40))
def test_extreme_values_give_a_result_or_an_error(name, values):
    strided = np.repeat(values, 2)[::2]
    strided.flags.writeable = False
    try:
        result = CALLS[name](strided)
    except ValueError as error:
        assert any(word in str(error) for word in ("unit", "low", "positive", "vary"))
    else:
        assert all(np.isfinite(array).all() for array in arrays_in(result))
        np.testing.assert_equal(result, CALLS[name](values))


@pytest.mark.parametrize("name", ["conditional_pdfs", "log_pdf", "psd", "tail_exponent"])
def test_a_long_series_is_not_copied(name):
    returns = np.random.default_rng(0).standard_t(3, 2_000_000)
    options = {"conditional_pdfs": {"q": 2}, "psd": {"segment": 4096}}.get(name, {})
    tracemalloc.start()
    try:
        getattr(analysis, name)(returns, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < returns.nbytes / 3


def test_the_analysis_loads_numpy_alone():
    code = (
        "import sys, herdabm; herdabm.analysis.psd(herdabm.analysis.log_returns([1, 2, 3, 5, 4]));"
        "sys.exit(bool({'scipy', 'pandas', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
