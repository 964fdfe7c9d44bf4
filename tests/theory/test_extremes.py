"""Any parameters give a valid result or a ValueError of our own."""

import contextlib
import math
import traceback

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from herdabm import Kirman, Market, theory
from herdabm.theory._stationary import quantile
from herdabm.theory._statistics import statistic_names

RATES = st.sampled_from([1.0, 3.0, 0.4, 0.0, 1e-6, 1e6, 50.0, 1e-300, 1e300, 5e-324, 1.7e308])
POSITIVE = RATES.filter(bool)
MARKETS = st.fixed_dictionaries(
    {},
    optional=dict.fromkeys(["eps_cf", "eps_fc", "eps_cc", "H", "a_tau", "alpha"], RATES)
    | {"h": POSITIVE, "min_fundamentalists": POSITIVE.filter(lambda value: value <= 1)},
).map(lambda parameters: Market(**parameters))


@st.composite
def kirman_models(draw):
    k = draw(st.integers(2, 3))
    matrices = st.lists(RATES, min_size=k * k, max_size=k * k).map(lambda v: np.reshape(v, (k, k)))
    return Kirman(draw(matrices), draw(RATES | matrices))


@contextlib.contextmanager
def may_refuse():
    try:
        yield
    except ValueError as error:
        source = traceback.extract_tb(error.__traceback__)[-1]
        assert "herdabm" in source.filename and source.line.startswith("raise"), error


def check(values, high=np.inf, low=0):
    assert np.all((values >= low) & (values <= high) & np.isfinite(values)), values


@settings(max_examples=40)
@given(MARKETS | kirman_models(), st.sampled_from([1, 2, 6, math.inf]), RATES)
def test_extreme_parameters(model, n, point):
    points = np.array([point, -1, 0, -1])[::2]
    points.flags.writeable = False
    with may_refuse():
        pmf = theory.stationary(model, n_agents=n)
        check(pmf, 1)
        assert abs(pmf.sum() - 1) < 1e-12
    with may_refuse():
        assert np.all(theory.stationary_density(model, [0, 1e-300, 0.5, 1]) >= 0)
    with may_refuse():
        check(abs(theory.generator(model, n_agents=n)[0].data))
    with may_refuse():
        initial = [n] + [0] * (len(model.states) - 1)
        check(theory.transient(model, points, n_agents=n, initial=initial)[0], 1)
    with may_refuse():
        check(theory.spectrum(model, points, n_agents=n))
    with may_refuse():
        check(theory.autocorrelation(model, points, n_agents=n), 1, -1)
    for above in (True, False):
        with may_refuse():
            options = {"level": 0.5, "above": above, "min_duration": point}
            check(theory.burst_durations(model, points, n_agents=n, **options))
    for name in statistic_names(model):
        with may_refuse():
            assert theory.statistic(model, name, n_agents=n) >= 0
    if isinstance(model, Market):
        assert not np.isnan(theory.exponents(model)).any()
        with may_refuse():
            check(quantile(model, 0.3, n), n if n < math.inf else 1)
