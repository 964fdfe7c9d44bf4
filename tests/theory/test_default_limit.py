"""The simulators and theory default to different limits, and say so where it matters."""

import functools
import math

import pytest

import herdabm as hb
from herdabm import theory
from herdabm.theory import _default_limit

pytestmark = pytest.mark.filterwarnings("error")

SLOW_MOOD = hb.Market(H=1, a0=0, b0=0, ticks_per_day=2)
CALLS = {
    "simulate_sde": functools.partial(hb.simulate_sde, duration=0, rng=1),
    "compare": functools.partial(hb.compare, n_agents=2, replicas=0),
    "statistic": functools.partial(theory.statistic, name="var_mood", n_agents=[3, math.inf]),
    "required_agents": functools.partial(
        theory.required_agents, statistic="var_mood", tolerance=0.5
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_default_that_moves_the_result_warns_once(name):
    default = "adiabatic" if name in ("simulate_sde", "compare") else "full"
    with pytest.warns(UserWarning, match=f"its default, '{default}'") as caught:
        CALLS[name](SLOW_MOOD)
    assert [warning.filename for warning in caught] == [__file__]
    CALLS[name](SLOW_MOOD, limit=default)


def test_the_warning_gives_the_difference():
    with pytest.warns(UserWarning, match=r"this result by 26\.0%"):  # 0.180 against 1/7
        theory.statistic(hb.Market(H=1), "var_mood", n_agents=math.inf)
    with pytest.warns(UserWarning, match="this result"):
        theory.return_spectrum(hb.Market(H=0.1, ticks_per_day=2), 0.5, n_agents=math.inf, rtol=1e-2)


def test_a_default_that_does_not_matter_is_silent():
    hb.simulate_sde(hb.Market(H=100), duration=0)
    hb.simulate_sde(hb.Kirman([[0, 1], [1, 0]], 1), duration=0)
    theory.statistic(SLOW_MOOD, "var_mood", n_agents=10)
    theory.statistic(SLOW_MOOD, "mean_x", n_agents=math.inf)
    theory.required_agents(SLOW_MOOD, "var_n_f", tolerance=0.5)
    theory.return_intervals(SLOW_MOOD, 2, n_agents=math.inf)
    theory.return_density(SLOW_MOOD, [1, 2], n_agents=math.inf)


@pytest.mark.parametrize("changes", [{}, {"eps_fc": 1.2}, {"eps_cc": 0.1}, {"eps_cf": 20}])
def test_the_shortcut_for_a_large_h_hides_no_difference(changes):
    markets = (hb.Market(H=2**n, **changes) for n in range(6, 20))
    first = next(market for market in markets if not _default_limit._mood_gap(market))
    assert 0 < _default_limit._exact_mood_gap(first) < 0.01
