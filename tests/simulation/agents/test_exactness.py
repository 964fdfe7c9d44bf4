"""Individual agents against the master equation and the exact covariance."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import linalg, sparse, stats

import herdabm as hb
from herdabm.simulation.agents import _population
from tests.laws import ALPHA, assert_mean, fit, transitions_fit

KIRMAN = hb.Kirman(
    [[0, 0.3, 0.1], [0.6, 0, 0], [0.2, 0.4, 0]], [[0, 1.0, 0.2], [0.5, 0, 1.5], [0, 0.8, 0]]
)
MARKET = hb.Market(H=2, eps_cf=0.8, eps_fc=1.0, eps_cc=0.4, a_tau=0.3, alpha=1.5, h=0.3 / 86400)
# [u, v] is the influence of u on v. It has a self-loop, a one-way edge and a node that sees nobody.
INFLUENCE = np.array([[2, 1, 0.5, 0], [1, 0, 2, 0], [0, 0.3, 0, 0], [1.5, 0, 0.7, 0]])
UNEQUAL = {"independence": [1, 0, 2, 0.5], "susceptibility": [0.5, 1.5, 1, 3]}


@pytest.fixture(params=["thinning", "direct", "changing"])
def method(request, monkeypatch):
    """Hold the kernel to one of its methods, or make it change all the time."""
    original = _population.Agents

    def forced(dynamics, start, state, *others):
        scheduler = np.array([request.param == "direct", 0.0])
        kernel = original(dynamics, start, dataclasses.replace(state, scheduler=scheduler), *others)
        kernel.patience = 1 if request.param == "changing" else 2**53
        return kernel

    monkeypatch.setattr(_population, "Agents", forced)


def agent_rates(model, states, influence, independence, susceptibility):
    """The rate of each agent into each state, from the definition."""
    activity = 1
    if isinstance(model, hb.Market):
        join, leave, flip = model.eps_fc / 2, model.eps_cf, model.H * model.eps_cc
        sigma = np.array([[0, join, join], [leave, 0, flip], [leave, flip, 0]])
        h = np.array([[0, 1, 1], [1, 0, model.H], [1, model.H, 0]])
        x = np.count_nonzero(states) / max(np.sum(states == 0), model.min_fundamentalists)
        activity = (1 + model.a_tau * x) ** model.alpha * model.h * 86400
    else:
        sigma, h = model.sigma, model.h
    seen = influence.T @ np.eye(len(h))[states]
    return activity * (independence * sigma[states].T + susceptibility * (h[states] * seen).T).T


def configuration_path(run):
    """The number of the configuration at each row, from the log."""
    events, place = run.events, len(run.model.states) ** np.arange(run.n_agents)[::-1]
    jumps = (events.target - events.source) * place[events.agent]
    path = run.initial_states @ place + np.r_[0, np.cumsum(jumps)]
    return path[np.searchsorted(events.time, run.time, side="right")]


@pytest.mark.parametrize("model", [KIRMAN, MARKET], ids=["kirman", "market"])
@pytest.mark.parametrize("who", ["graph", "unequal", "alike"])
def test_transitions_between_all_configurations(model, who, method):
    influence = INFLUENCE if who == "graph" else np.ones((4, 4))
    weights = {"independence": [0.7] * 4, "susceptibility": [1.3] * 4}
    weights = weights if who == "alike" else UNEQUAL
    generator = np.zeros((81, 81))
    for row, states in enumerate(itertools.product(range(3), repeat=4)):
        rates = agent_rates(model, np.array(states), influence, **weights)
        for agent, target in zip(*rates.nonzero(), strict=True):
            column = row + (target - states[agent]) * 3 ** (3 - agent)
            generator[row, column] = rates[agent, target]
    generator -= np.diag(generator.sum(axis=1))
    run = hb.simulate_agents(
        model,
        n_agents=4,
        graph=sparse.csr_array(influence) if who == "graph" else None,
        duration=30_000,
        dt=0.2,
        record_events=True,
        rng=1,
        **weights,
    )
    path = configuration_path(run)
    observed = np.bincount(path[:-1] * 81 + path[1:], minlength=81**2).reshape(81, 81)
    assert fit(observed, linalg.expm(generator * run.dt)) > ALPHA


@pytest.mark.parametrize("on_graph", [True, False])
def test_each_agent_switches_at_its_own_rate_in_a_deep_tree(on_graph, method):
    """Switches less the integral of their rate are a martingale, whose variance is the integral."""
    rng, size = np.random.default_rng(2), 110
    influence = rng.random((size, size)) * (rng.random((size, size)) < 0.05)
    influence[0] = influence[:, 0] = 0.3
    influence = influence if on_graph else np.ones((size, size))
    weights = {"independence": rng.exponential(size=size), "susceptibility": rng.random(size)}
    weights["susceptibility"] /= influence.sum() / size
    graph = sparse.csr_array(influence) if on_graph else None
    run = hb.simulate_agents(
        KIRMAN, n_agents=size, graph=graph, duration=70, record_events=True, rng=3, **weights
    )
    states, due, seen, before = run.initial_states, np.zeros((size, 3)), np.zeros((size, 3)), 0
    for time, agent, _, target in run.events.itertuples(index=False):
        due += agent_rates(KIRMAN, states, influence, **weights) * (time - before)
        seen[agent, target] += 1
        states[agent], before = target, time
    for axis in (0, 1):
        statistic = ((seen - due).sum(axis) ** 2 / due.sum(axis)).sum()
        assert stats.chi2.sf(statistic, due.shape[1 - axis]) > ALPHA


@pytest.mark.parametrize("model", [KIRMAN, MARKET], ids=["kirman", "market"])
@pytest.mark.parametrize("graph", [None, nx.complete_graph(7)], ids=["none", "complete"])
def test_counts_have_the_law_of_simulate(model, graph):
    run = hb.simulate_agents(model, n_agents=7, graph=graph, duration=10_000, dt=0.1, rng=4)
    assert transitions_fit(model, run.counts, run.dt) > ALPHA


def test_exact_covariance_on_a_scale_free_graph(method):
    size, a, h = 40, 0.2, 1.0
    graph = nx.barabasi_albert_graph(size, 2, seed=5)
    adjacency, identity = nx.to_scipy_sparse_array(graph), sparse.eye_array(size)
    drift = sparse.diags_array(2 * a + h * adjacency.sum(axis=1)) - h * adjacency
    system = (sparse.kron(drift, identity) + sparse.kron(identity, drift)).tolil()
    diagonal = np.arange(size) * (size + 1)
    system[diagonal] = 0
    system[diagonal, diagonal] = 1
    covariance = sparse.linalg.spsolve(system.tocsr(), np.eye(size).ravel() / 4)

    model, matrix = hb.Kirman([[0, a], [a, 0]], h), adjacency.tocsr()
    runs = [
        hb.simulate_agents(model, graph=matrix, duration=1000, dt=1, rng=seed) for seed in range(24)
    ]
    variances = [np.mean((run.counts[40:, 0] - size / 2) ** 2) for run in runs]
    assert_mean(variances, covariance.sum())
    assert stats.sem(variances) < 0.02 * covariance.sum()
