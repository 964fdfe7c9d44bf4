"""Ordinary parameters give valid results, and any others those or a ValueError of our own."""

import contextlib
import functools
import math
import traceback

import numpy as np
import pytest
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
    ask_everything(model, n, point, may_refuse)


@pytest.mark.parametrize("n", [2, 6, math.inf])
@pytest.mark.parametrize(
    "model",
    [
        Market(),
        Market(eps_cf=3, eps_fc=0.4, eps_cc=1, H=50, a_tau=3, alpha=1),
        Kirman([[0, 0.4], [3, 0]], 1),
        Kirman([[0, 1, 3], [0.4, 0, 3], [0.4, 1, 0]], 3),
    ],
)
def test_ordinary_parameters_are_answered(model, n):
    ask_everything(model, n, 0.4, contextlib.nullcontext)


def ask_everything(model, n, point, may_refuse):
    points = np.array([point, -1, 0, -1])[::2]
    points.flags.writeable = False
    with may_refuse():
        assert np.all(theory.stationary_density(model, [0, 1e-300, 0.5, 1]) >= 0)
    # These three are of finite populations alone.
    if_finite = may_refuse if n < math.inf else functools.partial(pytest.raises, ValueError)
    with if_finite():
        pmf = theory.stationary(model, n_agents=n)
        check(pmf, 1)
        assert abs(pmf.sum() - 1) < 1e-12
    with if_finite():
        check(abs(theory.generator(model, n_agents=n)[0].data))
    with if_finite():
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
            assert theory.statistic(model, name, n_agents=n, limit="full") >= 0
    if isinstance(model, Market):
        assert not np.isnan(theory.exponents(model)).any()
        with may_refuse():
            check(quantile(model, 0.3, n), n if n < math.inf else 1)
