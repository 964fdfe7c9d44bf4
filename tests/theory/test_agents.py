"""The moments of unequal agents and graphs, against the master equation of every configuration."""

import itertools
import math
import threading

import mpmath
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

import herdabm as hb
from herdabm import theory
from herdabm._core import progress
from herdabm._individuals import checked_individuals
from herdabm.theory import OutOfReachError, UndefinedError
from herdabm.theory._agents import _network, _pairs
from tests.simulation.agents.test_exactness import agent_rates

THREE = hb.Kirman(np.tile([0.2, 0.05, 0.4], (3, 1)), 0.7)
# The first state's moments close, although the others' do not.
LUMPED = hb.Kirman([[0, 0.1, 0.3], [0.2, 0, 1], [0.2, 0, 0]], [[0, 1, 1], [1, 0, 3], [1, 0.5, 0]])
MARKET = hb.Market(H=2, eps_cf=0.8, eps_fc=0.3, a_tau=0, h=0.3 / 86400)
# [u, v] is the influence of u on v.
DIRECTED = np.array(
    [[2, 1, 0.5, 0, 0], [1, 0, 2, 0, 0], [0, 0.3, 0, 0, 4], [1.5, 0, 0.7, 0, 0], [0, 1, 0, 0, 0]]
)
GRAPHS = {"directed": DIRECTED, "mutual": DIRECTED + DIRECTED.T, "everyone": None}
WEIGHTS = {
    "alike": ([0.7] * 5, [1.3] * 5),
    "unequal": ([1, 0, 2, 0.5, 0], [0.5, 1.5, 1, 3, 0.1]),
    "deaf": ([1, 0.1, 2, 0.5, 3], [0.5, 0, 1, 3, 0.1]),
    "committed": ([0, 1, 2, 0, 0], [0, 1.5, 1, 0, 2]),
}
STATES = [0, 2, 1, 1, 0]
LAGS, FREQUENCIES = np.array([0, 0.01, 0.5, 3, 20]), np.array([0, 0.02, 1, 300])


def voters(sigma, h=1.0):
    return hb.Kirman([[0, sigma], [2 * sigma, 0]], h)


def arguments(influence, independence, susceptibility, states=None):
    return {
        "graph": None if influence is None else sparse.csr_array(influence),
        "independence": independence,
        "susceptibility": susceptibility,
        "initial_states": states,
    }


def every_configuration(model, influence, independence, susceptibility, states):
    """The rates between the configurations in which the committed keep their states."""
    n, k = len(states), len(model.states)
    influence = np.ones((n, n)) if influence is None else influence
    options = [range(k) if independence[a] or susceptibility[a] else [states[a]] for a in range(n)]
    index = {row: number for number, row in enumerate(itertools.product(*options))}
    jumps = np.zeros((len(index), len(index)))
    for row, number in index.items():
        rates = agent_rates(model, np.array(row), influence, independence, susceptibility)
        for a, target in zip(*rates.nonzero(), strict=True):
            jumps[number, index[(*row[:a], target, *row[a + 1 :])]] = rates[a, target]
    return jumps, np.array(list(index))


def moments(jumps, values):
    """Mean, variance, autocorrelation at `LAGS` and spectrum at `FREQUENCIES`."""
    generator, eye = jumps - np.diag(jumps.sum(axis=1)), np.eye(len(values))
    pmf = linalg.solve(1 - generator.T, np.ones(len(values)))
    centred = values - pmf @ values
    left, variance = pmf * centred, pmf @ centred**2
    lagged = [left @ linalg.expm(generator * lag) @ centred / variance for lag in LAGS]
    power = [
        4 * (left @ linalg.solve(2j * np.pi * f * eye - generator + pmf, centred)).real
        for f in FREQUENCIES
    ]
    return pmf @ values, variance, lagged, power


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("graph", GRAPHS)
def test_every_configuration_of_five_agents(graph, weights):
    model = LUMPED if weights == "deaf" else THREE
    who = GRAPHS[graph], *WEIGHTS[weights], STATES
    jumps, rows = every_configuration(model, *who)
    mean, variance, lagged, power = moments(jumps, (rows == 0).mean(axis=1))
    given = arguments(*who)
    expected = {"mean": mean, "var": variance, "correlation_time": power[0] / (4 * variance)}
    for kind, value in expected.items():
        assert theory.statistic(model, f"{kind}_state_0", **given) == pytest.approx(value, 1e-8)
    np.testing.assert_allclose(theory.autocorrelation(model, LAGS, **given), lagged, 0, 1e-8)
    np.testing.assert_allclose(theory.spectrum(model, FREQUENCIES, **given), power, 1e-8)


@pytest.mark.parametrize(
    ("model", "name", "state"), [(THREE, "state_1", 1), (THREE, "state_2", 2), (MARKET, "n_f", 0)]
)
def test_other_states_and_a_markets_fundamentalists(model, name, state):
    who = DIRECTED, *WEIGHTS["committed"], STATES
    jumps, rows = every_configuration(model, *who)
    expected = moments(jumps, (rows == state).mean(axis=1))[:2]
    found = [
        theory.statistic(model, f"{kind}_{name}", **arguments(*who)) for kind in ("mean", "var")
    ]
    assert found == pytest.approx(expected, 1e-8)


TWO_SOURCES = np.array([[0, 1, 0.5, 0], [2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0.7, 0]])
TWO_PARTS = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 3], [0, 0, 3, 0]])


@pytest.mark.parametrize(
    ("influence", "independence", "susceptibility"),
    [
        (GRAPHS["mutual"][:4, :4], [1, 3, 2, 0.5], [0.5, 1.5, 1, 3]),
        (TWO_SOURCES, [1, 0, 0, 0.5], [0.5, 1.5, 1, 3]),
        (TWO_PARTS, [1, 3, 2, 0.5], [0.5, 1.5, 1, 3]),
        (DIRECTED[:4, :4], [1, 3, 2, 0], [0.5, 1.5, 1, 0]),
        (None, [1, 0, 2, 0.5], [0.5, 1.5, 1, 3]),
        (None, [2.7, 1.9, 3, 1], [0, 5.3, 5.9, 1]),
    ],
)
def test_a_tiny_sigma_loses_no_digits(influence, independence, susceptibility):
    model, who = voters(1e-12), (influence, independence, susceptibility, [0] * 4)
    jumps, rows = every_configuration(model, *who)
    given, n = arguments(*who), len(rows)
    with mpmath.workdps(50):
        generator, ones = mpmath.matrix(jumps), mpmath.ones(n, 1)
        generator -= mpmath.diag(generator * ones)
        pmf = mpmath.lu_solve(mpmath.ones(n) - generator.T, ones)
        values = mpmath.matrix((rows == 0).mean(axis=1))
        values -= ones * (pmf.T * values)
        left = pmf.T * mpmath.diag(values)
        variance = float((left * values)[0])
        assert theory.statistic(model, "var_state_0", **given) == pytest.approx(variance, 1e-8, 0)
        for f in 1e-13, 1:
            system = 2j * mpmath.pi * f * mpmath.eye(n) - generator
            power = 4 * float((left * mpmath.lu_solve(system, values))[0].real)
            assert theory.spectrum(model, f, **given) == pytest.approx(power, 1e-8, 0)
        if influence is TWO_SOURCES:
            lagged = float((left * mpmath.expm(generator * 2e11) * values)[0]) / variance
            assert theory.autocorrelation(model, 2e11, **given) == pytest.approx(lagged, abs=1e-8)


def test_the_karate_club():
    model = hb.Kirman([[0, 0.05], [0.05, 0]], 1)
    graph = nx.Graph(nx.karate_club_graph().edges)
    divided = {node: 1 / degree for node, degree in graph.degree}
    for weights, expected in (None, (0.1328104, 10)), (divided, (0.0755415, 10.26589)):
        found = [
            theory.statistic(model, f"{kind}_state_0", graph=graph, susceptibility=weights)
            for kind in ("var", "correlation_time")
        ]
        assert found == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize("sigma", [1e-10, 0.3, 1e7])
@pytest.mark.parametrize("n", [1, 2, 37, 20_000])
def test_equal_agents_have_the_moments_of_their_counts(sigma, n):
    same, model = voters(2 * sigma, 0.5), voters(sigma)
    for graph in (None, nx.complete_graph(n)) if n < 100 else (None,):
        given = {"n_agents": n, "graph": graph, "independence": 2, "susceptibility": 0.5}
        found = theory.spectrum(model, FREQUENCIES, **given)
        np.testing.assert_allclose(found, theory.spectrum(same, FREQUENCIES, n_agents=n), 1e-8)
        expected = theory.statistic(same, "var_state_1", n_agents=n)
        assert theory.statistic(model, "var_state_1", **given) == pytest.approx(expected, 1e-8, 0)


def dense(model, graph, independence):
    """M and the variance, from the N x N Lyapunov equation for each entry of the diagonal."""
    copying = nx.to_numpy_array(graph).T
    matrix = np.diag(independence * model.sigma.sum() + copying.sum(axis=1)) - copying
    units = [linalg.solve_continuous_lyapunov(matrix, np.diag(e)) for e in np.eye(len(graph))]
    parts = linalg.solve(
        np.array([unit.diagonal() for unit in units]).T, np.full(len(graph), 2 / 9)
    )
    return matrix, parts @ [unit.mean() for unit in units]


@pytest.mark.parametrize(
    "graph",
    [
        nx.barabasi_albert_graph(65, 2, seed=1),
        nx.gnp_random_graph(40, 0.04, seed=1),
        nx.gnp_random_graph(35, 0.07, seed=1, directed=True),
        nx.path_graph(36, nx.DiGraph),
        nx.cycle_graph(36, nx.DiGraph),
    ],
    ids=["hubs", "parts", "directed", "chain", "cycle"],
)
def test_graphs_of_several_strips_by_iteration(graph, monkeypatch):
    monkeypatch.setattr(_network, "_ALWAYS_ELIMINATE", 0)
    model, independence = voters(0.01), np.linspace(0.2, 2, len(graph))
    matrix, variance = dense(model, graph, independence)
    agents = checked_individuals(model, graph=graph, independence=independence)
    assert theory.share(model, agents).variance == pytest.approx(variance, 1e-8)
    slowest = 1 / linalg.eigvals(matrix).real.min()
    assert 1 - 1e-9 < theory.relaxation_time(model, agents) / slowest < 1.1


def test_a_markets_relaxation_time_is_in_days_at_its_least_activity():
    market = hb.Market()
    agents = checked_individuals(market, graph=nx.path_graph(5))
    rate = 86400 * market.h * (market.eps_cf + market.eps_fc)
    assert theory.relaxation_time(market, agents) == pytest.approx(1 / rate)


def test_labels_decide():
    graph = nx.relabel_nodes(nx.DiGraph(DIRECTED), dict(enumerate("edcba")))
    weights = WEIGHTS["committed"]
    labelled = [pd.Series(values, list("edcba")).sort_index() for values in weights]
    named = {node: THREE.states[state] for node, state in sorted(zip("edcba", STATES, strict=True))}
    found = theory.statistic(
        THREE, "var_state_0", **arguments(None, *labelled, named) | {"graph": graph}
    )
    assert found == theory.statistic(THREE, "var_state_0", **arguments(DIRECTED, *weights, STATES))


def test_without_sigma_the_committed_decide():
    ends = np.r_[0, np.ones(9), 0]
    given = {"graph": nx.path_graph(11), "independence": ends, "susceptibility": ends}
    opposed = given | {"initial_states": [0] + [1] * 10}
    # One boundary wanders evenly over the ten edges.
    assert theory.statistic(voters(0), "mean_state_0", **opposed) == pytest.approx(0.5)
    assert theory.statistic(voters(0), "var_state_0", **opposed) == pytest.approx(
        99 / 12 / 121, 1e-8
    )
    agreed = given | {"initial_states": ends}
    assert theory.statistic(voters(0), "mean_state_0", **agreed) == pytest.approx(1)
    assert theory.statistic(voters(0), "var_state_0", **agreed) == 0
    assert theory.spectrum(voters(0), 1, **agreed) == 0
    with pytest.raises(UndefinedError, match="variance is 0"):
        theory.autocorrelation(voters(0), 1, **agreed)
    frozen = {"independence": 0, "susceptibility": 0, "initial_states": [0, 1, 1, 1]}
    assert theory.statistic(voters(1), "mean_state_0", **frozen) == 0.25
    assert theory.statistic(voters(1), "var_state_0", **frozen) == 0


@pytest.mark.parametrize("graph", [None, nx.path_graph(3)])
def test_agents_who_copy_nobody_are_independent(graph):
    given = {"n_agents": 3, "graph": graph, "independence": [1, 2, 1e-9], "susceptibility": 0}
    assert theory.statistic(voters(1), "var_state_0", **given) == pytest.approx(2 / 9 / 3, 1e-8)


def test_states_alone_give_only_the_number_of_agents():
    found = theory.statistic(hb.Market(), "var_x", initial_states=[0, 1, 2])
    assert found == theory.statistic(hb.Market(), "var_x", n_agents=3)


PATH = {"graph": nx.path_graph(4)}


@pytest.mark.parametrize(
    ("model", "name", "given", "error", "message"),
    [
        (hb.Market(), "var_n_f", PATH, OutOfReachError, "feedback"),
        (MARKET, "var_x", PATH, OutOfReachError, "mean_n_f"),
        (MARKET, "tail_r5", PATH, OutOfReachError, "mean_n_f"),
        (LUMPED, "var_state_1", PATH, OutOfReachError, "do not close"),
        (
            hb.Kirman(np.ones((2, 2)), [[0, 1], [2, 0]]),
            "var_state_0",
            PATH,
            OutOfReachError,
            "close",
        ),
        (voters(0), "mean_state_0", PATH, UndefinedError, "not unique"),
        (voters(0), "mean_state_0", {"susceptibility": 2, "n_agents": 3}, UndefinedError, "unique"),
        (
            voters(1),
            "mean_state_0",
            {"graph": sparse.csr_array(TWO_PARTS), "independence": [1, 1, 0, 0]},
            UndefinedError,
            "2 agents, from number 2 on",
        ),
        (
            voters(1),
            "mean_state_0",
            {"graph": nx.empty_graph(2), "independence": [1, 0]},
            UndefinedError,
            "agent 1 never switches.*initial_states",
        ),
        (THREE, "var_state_0", PATH | {"n_agents": 5}, ValueError, "n_agents is 5, but"),
        (THREE, "var_state_0", PATH | {"n_agents": math.inf}, ValueError, "n_agents"),
        (THREE, "var_state_0", PATH | {"independence": -1}, ValueError, "independence"),
        (THREE, "var_state_0", {}, TypeError, "n_agents"),
    ],
)
def test_refusals(model, name, given, error, message):
    with pytest.raises(error, match=message):
        theory.statistic(model, name, **given)


@pytest.mark.parametrize("function", [theory.spectrum, theory.autocorrelation])
def test_a_markets_ratio_is_not_replaced_by_its_fundamentalists(function):
    with pytest.raises(OutOfReachError, match=r"Kirman\("):
        function(MARKET, 1, **PATH)


def test_a_large_graph_has_a_mean_and_no_variance():
    graph = sparse.eye_array(10_001, k=1)
    assert theory.statistic(voters(1), "mean_state_0", graph=graph) == pytest.approx(2 / 3)
    with pytest.raises(OutOfReachError, match="10,000 agents"):
        theory.statistic(voters(1), "var_state_0", graph=graph)


def test_a_solution_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(_pairs, "_MAX_WORK", 1e5)
    with pytest.raises(OutOfReachError, match="do not converge"):
        theory.statistic(voters(1e-3), "var_state_0", graph=nx.path_graph(40))


def test_one_solution_serves_every_statistic_and_can_be_cancelled(monkeypatch):
    given, stop = {"graph": nx.wheel_graph(21)}, threading.Event()
    stop.set()
    with progress.worker(stop), pytest.raises(progress.CancelledError):
        theory.statistic(THREE, "var_state_0", **given)
    theory.statistic(THREE, "var_state_0", **given)
    monkeypatch.delattr(_network, "Pairs")
    assert theory.statistic(THREE, "correlation_time_state_0", **given) == pytest.approx(1 / 0.65)
    assert theory.autocorrelation(THREE, [[1, 1e300]], **given)[0] == pytest.approx(
        [math.exp(-0.65), 0]
    )
