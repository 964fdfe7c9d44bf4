"""The SDE, its returns and the analysis together, against an independent implementation.

Its values come from runs of 100,000 days.
"""

import numpy as np
import pytest
from scipy import stats

import herdabm as hb
from herdabm import analysis
from herdabm.analysis._binning import slope

RUNS, DAYS = 8, 8000


def measure(rng):
    ticks = hb.returns(hb.simulate_sde(hb.Market(), duration=DAYS, rng=rng))
    found = {}
    for name, returns in ("ticks", ticks), ("days", ticks.reshape(-1, 390).sum(axis=1)):
        law = analysis.interval_pdf(returns, 2, bins_per_decade=5)
        memory = analysis.conditional_pdfs(returns, 2)
        found[name, "mean"] = law.mean
        found[name, "slope"] = slope(law.x, law.density, 0.1, 10)
        found[name, "after short"] = memory.after_short
        found[name, "after long"] = memory.after_long
    spectrum = analysis.psd(np.abs(ticks), dt=1 / 390, segment=4096)
    found["ticks", "spectrum"] = slope(spectrum.frequency, spectrum.power, 2, 50)
    return found


@pytest.fixture(scope="module")
def runs():
    return hb.ensemble(measure, replicas=RUNS, rng=1)


@pytest.mark.parametrize(
    ("window", "name", "expected", "known_to"),
    [
        ("ticks", "mean", 22.5, 0.2),
        ("ticks", "slope", -1.8, 0.05),
        ("ticks", "after short", 0.35, 0.005),
        ("ticks", "after long", 2.5, 0.05),
        ("ticks", "spectrum", -0.4, 0.05),
        ("days", "mean", 23.8, 0.1),
        ("days", "slope", -1.5, 0.05),
        ("days", "after short", 0.3, 0.05),
        ("days", "after long", 3.0, 0.05),
    ],
)
def test_the_limit_gives_the_reference_values(runs, window, name, expected, known_to):
    values = [run[window, name] for run in runs]
    allowed = stats.t.isf(0.001, RUNS - 1) * stats.sem(values) + known_to
    assert abs(np.mean(values) - expected) < allowed
