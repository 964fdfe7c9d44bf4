"""Exact laws and the tests against them, written without any of the package's code."""

import itertools
import math

import numpy as np
from scipy import linalg, stats

# Chance that a correct simulator fails one check, for a seed picked at random.
ALPHA = 1e-4


def switch_rates(model, counts, t=0.0):
    """Population rates, [source][target], per unit of the user's time."""
    if hasattr(model, "rates"):
        # Python itself reads the formulas, which are the tests' own.
        names = vars(math) | dict(model.parameters) | {"N": sum(counts), "t": t}
        names |= dict(zip(model.states, counts, strict=True))
        for name, formula in model.quantities.items():
            names[name] = eval(formula, names)
        rates = np.zeros((len(counts), len(counts)))
        for switch, formula in model.rates.items():
            i, j = map(model.states.index, switch.split(" -> "))
            rates[i, j] = counts[i] and counts[i] * eval(formula, names)
        return rates
    if hasattr(model, "sigma"):
        return np.array(counts)[:, None] * (model.sigma + model.h * np.array(counts))
    f, o, p = counts
    rates = [
        [0, f * (model.eps_fc / 2 + o), f * (model.eps_fc / 2 + p)],
        [o * (model.eps_cf + f), 0, model.H * o * (model.eps_cc + p)],
        [p * (model.eps_cf + f), model.H * p * (model.eps_cc + o), 0],
    ]
    x = (o + p) / max(f, model.min_fundamentalists)
    return np.array(rates) * (1 + model.a_tau * x) ** model.alpha * model.h * 86400


def master_equation(model, n_agents, t=0.0):
    """The generator, and the position of each configuration in it."""
    size = len(model.states)
    every = itertools.product(range(n_agents + 1), repeat=size)
    index = {state: i for i, state in enumerate(s for s in every if sum(s) == n_agents)}
    generator = np.zeros((len(index), len(index)))
    move = np.eye(size, dtype=int)
    for state, row in index.items():
        rates = switch_rates(model, state, t)
        for i, j in zip(*np.nonzero(rates), strict=True):
            generator[row, index[tuple(state - move[i] + move[j])]] = rates[i, j]
    return generator - np.diag(generator.sum(axis=1)), index


def fit(observed, probabilities):
    """Chi-squared p-value of each row of counts against its law, with rare cells merged."""
    statistic, freedom = 0.0, 0
    for counts, law in zip(np.atleast_2d(observed), np.atleast_2d(probabilities), strict=True):
        expected = counts.sum() * law
        common = expected >= 10
        common[np.argmax(expected)] = False  # takes in the rare cells if they are too few
        groups = [common.nonzero()[0][:, None], [[np.argmax(expected)]]]
        rare = expected < 10
        rare[np.argmax(expected)] = False
        if expected[rare].sum() >= 10:
            groups.append([rare.nonzero()[0]])
        else:
            groups[1] = [np.flatnonzero(~common)]
        cells = [cell for group in groups for cell in group]
        if len(cells) > 1:
            seen, due = (np.array([a[cell].sum() for cell in cells]) for a in (counts, expected))
            statistic += ((seen - due) ** 2 / due).sum()
            freedom += len(cells) - 1
    assert freedom > 0
    return stats.chi2.sf(statistic, freedom)


def transitions_fit(model, counts, dt):
    """The p-value of a path's one-step transitions. Given its start, each is a fresh draw."""
    n_agents = int(counts[0].sum())
    generator, index = master_equation(model, n_agents)
    lookup = np.zeros((n_agents + 1,) * counts.shape[1], int)
    lookup[tuple(np.array(list(index)).T)] = range(len(index))
    path = lookup[tuple(counts.T)]
    observed = np.bincount(path[:-1] * len(index) + path[1:], minlength=len(index) ** 2)
    observed, law = observed.reshape(generator.shape), linalg.expm(generator * dt)
    # Over thousands of cells chi-squared is blunt. The size of the steps shows a rate 2% off.
    states, visits = np.array(list(index)), observed.sum(axis=1)
    size = np.abs(states[:, None] - states).sum(axis=2)
    mean = (law * size).sum(axis=1)
    spread = np.sqrt(visits @ ((law * size**2).sum(axis=1) - mean**2))
    z = ((observed * size).sum() - visits @ mean) / spread
    return 2 * min(fit(observed, law), 2 * stats.norm.sf(abs(z)))


def assert_mean(replicas, expected, bias=0.0):
    """Independent values agree with `expected`, within their error and a relative `bias`."""
    replicas = np.asarray(replicas, float)
    error = stats.sem(replicas) * stats.t.isf(ALPHA / 2, len(replicas) - 1)
    difference = replicas.mean(axis=0) - expected
    assert np.all(np.abs(difference) <= error + bias * np.abs(expected)), (difference, error)
