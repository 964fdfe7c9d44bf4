"""References that hold at any N, and what the checks share."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.integrate import solve_ivp

import herdabm as hb

# With this h a day is one unit of the time in which a market's rates are written.
UNIT = 1 / 86_400


def seed(name: str) -> int:
    """A seed that follows from a check's name, and that nobody chose."""
    return zlib.crc32(name.encode())


def replicas(name: str, count: int, task: Callable[..., Any]) -> np.ndarray:
    """The results of ``task(rng=...)`` for independent streams, on all cores."""
    return np.array(hb.ensemble(task, replicas=count, rng=seed(name), progress=False))


def moments_after(
    model: hb.Market | hb.Kirman,
    fractions: np.ndarray,
    n_agents: float,
    time: ArrayLike,
    weights: ArrayLike,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of ``fractions @ weights``, a `time` after each row of `fractions`.

    With a symmetric h and no feedback, what a pair of agents copies from the others cancels what
    the others copy from them. A random pair therefore behaves as a population of two, whatever N
    is, and that small master equation gives the first two moments.
    """
    rates, pairs = hb.theory.generator(model, n_agents=2)
    weights = np.asarray(weights, float)
    total, squares = pairs @ weights, pairs @ weights**2
    of_pair = np.stack([total, squares, total**2 - squares], axis=1) / 2
    of_pair = linalg.expm(np.multiply.outer(time, rates.toarray())) @ of_pair

    i, j = np.array([np.repeat(np.arange(weights.size), pair) for pair in pairs]).T
    other = np.where(i == j, fractions[:, j] - 1 / n_agents, 2 * fractions[:, j])
    drawn = fractions[:, i] * other / (1 - 1 / n_agents)
    mean, own, product = np.einsum("...p,...pm->m...", drawn, of_pair)
    return mean, (own - product) / n_agents + product - mean**2


def scores(run: hb.Trajectory, weights: ArrayLike) -> np.ndarray:
    """Each step's surprise in standard deviations: uncorrelated, of mean 0 and variance 1."""
    fractions = run.fractions
    mean, variance = moments_after(
        run.model, fractions[:-1], run.n_agents or math.inf, run.dt, weights
    )
    return (fractions[1:] @ weights - mean) / np.sqrt(variance)


def n_f_moments(market: hb.Market, n_agents: float, start: float, days: np.ndarray) -> np.ndarray:
    """Mean and variance of n_f on `days`, from the backward equation of the fundamentalists."""
    if n_agents == math.inf:
        # The error falls as 1 / N.
        coarse, fine = (n_f_moments(market, n, start, days) for n in (1000, 2000))
        return 2 * fine - coarse
    f = np.arange(n_agents + 1.0)
    c = n_agents - f
    x = c / np.maximum(f, market.min_fundamentalists)
    speed = market.h / UNIT * (1 + market.a_tau * x) ** market.alpha
    up, down = speed * c * (market.eps_cf + f), speed * f * (market.eps_fc + c)
    rates = sparse.diags_array([down[1:], -up - down, up[:-1]], offsets=[-1, 0, 1], format="csc")
    first, second = (
        solve_ivp(
            lambda _, u: rates @ u,
            (0, days[-1]),
            (f / n_agents) ** power,
            method="BDF",
            t_eval=days,
            jac=rates,
            rtol=1e-7,
            atol=1e-9,
        ).y[round(start * n_agents)]
        for power in (1, 2)
    )
    return np.array([first, second - first**2])
