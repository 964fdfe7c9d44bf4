"""Quadrature over the hidden state: the number of fundamentalists, and the size of the mood.

A sum over a million counts is smooth, so a few hundred of them stand for all. The rules are Gauss's
for the integers of a panel. They become the plain sum where a panel is short, and Gauss-Legendre in
the limit.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaln, expit, gammaln

from ...models import Market, dynamics_of, observation_of
from .._chain import market_chain
from .._diffusion import Diffusion, absorbed_at, diffusion
from .._guards import Floats

_ORDER = 8
_EVERY_COUNT = 200  # a population up to this size is summed count by count
_NEGLIGIBLE = 50.0  # as a natural logarithm
_STEP = 1e-7  # in log x: the limit's derivatives are differences over this step
_LEGENDRE = np.polynomial.legendre.leggauss(_ORDER)
_chain = functools.lru_cache(maxsize=2)(market_chain)


class Counts(NamedTuple):
    """Points in the number of fundamentalists, and steps from a point to the next count.

    Rates are per unit of scaled time. docs/galerkin.md has their symbols.
    """

    x: Floats
    smooth_x: Floats  # x with half an agent added to the fundamentalists, so that it has no kink
    chartists: Floats  # infinite in the limit
    mass: Floats
    active_mass: Floats  # the mass times the activity
    lower: NDArray[np.intp]  # the two ends of each step
    upper: NDArray[np.intp]
    flux: Floats  # of probability along a step, in either direction
    resampling: Floats  # the flux of arrivals that copy one given chartist, per chartist


def typical_ratio(market: Market) -> float:
    """The x around which most of the limit's volatility arises."""
    if absorbed_at(market) is not None:
        return 1.0
    law = diffusion(market)
    return math.exp(-replace(law, b=law.b + 1).peak)


def counts(market: Market, n_agents: float, width: float) -> Counts:
    """A rule whose panels are at most `width` wide in log x, where x is typical."""
    if n_agents == math.inf:
        return _in_limit(market, width)
    n, chain = int(n_agents), _chain(market, int(n_agents))
    size, dynamics = chain.up.size, dynamics_of(market)
    steps, weights = np.arange(size - 1), np.ones(size - 1)
    if size > _EVERY_COUNT:
        z = _panel_edges(market, width, -math.log(n), math.log(n))
        # Even and odd steps are each smooth, so they are taken in pairs. The last may be single.
        edges = np.unique([0, *np.floor(n // 2 * expit(z)), n // 2]).astype(int)
        pairs, weights = _integer_rule(edges)
        steps = np.append(2 * pairs[:, None] + [0, 1], np.arange(n - n % 2, n))
        weights = np.append(np.repeat(weights, 2), np.ones(n % 2))
    points = np.unique(np.concatenate([steps, steps + 1, [0, size - 1]]))
    lower, upper = np.searchsorted(points, [steps, steps + 1])
    # Each step gives half its weight to either end.
    share = np.zeros(points.size)
    np.add.at(share, np.concatenate([lower, upper]), np.tile(weights / 2, 2))
    np.add.at(share, [0, -1], 0.5)
    log_active = chain.log_pmf + chain.log_speed - math.log(dynamics.activity.day)
    flux = weights * np.exp(log_active[steps]) * chain.up[steps]
    mass = share * np.exp(chain.log_pmf[points])
    chartists = n - (chain.first + points).astype(float)
    return Counts(
        chain.values[points],
        chartists / (n - chartists + 0.5),
        chartists,
        mass / mass.sum(),
        share * np.exp(log_active[points]),
        lower,
        upper,
        flux,
        flux / (chartists[lower] * (chartists[lower] - 1 + dynamics.chartists.eps_fc)),
    )


def _in_limit(market: Market, width: float) -> Counts:
    law = diffusion(market)
    internal = replace(law, alpha=0.0)
    centre = -math.log(typical_ratio(market))
    smallest = 1e-7 / max(observation_of(market).gain, 1)  # an x too small to change a return
    edges = _panel_edges(market, width, min(centre, 0) - 22, max(centre, 0) - math.log(smallest))
    edges = _significant(edges, law, internal)
    half = np.diff(edges)[:, None] / 2
    inner, weights = edges[:-1, None] + half * (1 + _LEGENDRE[0]), half * _LEGENDRE[1]
    z = np.concatenate([edges[:1], inner.ravel(), edges[-1:]])

    def masses(measure: Diffusion) -> Floats:
        """The two end points hold all that lies beyond them."""
        logs = measure.log_weight(z[1:-1]) + np.log(weights.ravel())
        ends = measure.log_integral(high=z[0]), measure.log_integral(low=z[-1])
        return np.exp(np.concatenate([ends[:1], logs, ends[1:]]) - law.log_total)

    mass, active, x = masses(law), masses(internal), np.exp(-z)
    flux = active / (expit(z) * expit(-z) * _STEP**2)
    flux[[0, -1]] = 0
    smooth_x = np.concatenate([x, x * math.exp(-_STEP)])
    resampling = active / x
    x[0] = math.exp((law.log_integral(high=z[0], power=2) - law.log_integral(high=z[0])) / 2)
    x, mass, active = (np.pad(array, (0, z.size)) for array in (x, mass / mass.sum(), active))
    steps = np.arange(z.size)
    return Counts(x, smooth_x, x + math.inf, mass, active, steps, steps + z.size, flux, resampling)


def _significant(edges: Floats, law: Diffusion, internal: Diffusion) -> Floats:
    """The panels that matter to the mass, to the variance of x, or to the internal clock."""
    shares = np.array([law.log_weight(edges) - k * edges for k in (0, 2)])
    shares = np.vstack([shares, internal.log_weight(edges)])
    (kept,) = np.nonzero((shares > shares.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0))
    return edges[max(kept[0] - 1, 0) : kept[-1] + 2]


def _panel_edges(market: Market, width: float, low: float, high: float) -> Floats:
    """Edges in -log x that resolve the peak of the law, and spread out far from it."""
    law = diffusion(market)
    spread = math.sqrt(1 / (law.a + law.alpha) + 1 / (law.b + 1))
    centre = min(max(-math.log(typical_ratio(market)), low), high)
    sides = []
    for reach in centre - low, high - centre:
        distances = [0.0]
        while (distance := distances[-1]) < reach:
            narrow = 1.5 * spread + distance / 8
            distances.append(distance + width * min(narrow, 1 + max(distance - 5, 0) / 3, 3))
        sides.append(np.array(distances))
    return np.concatenate([centre - sides[0][:0:-1], centre + sides[1]])


def _gauss(lengths: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Nodes and weights for sums from 0 to each length less 1. Spare nodes have no weight."""
    distinct, index = np.unique(lengths, return_inverse=True)
    k, n = np.arange(1, _ORDER), distinct[:, None].astype(float)
    jacobi = np.zeros((distinct.size, _ORDER, _ORDER))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt(np.maximum(n**2 - k**2, 0) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    index = index.reshape(lengths.shape)
    return (nodes + np.maximum(n - 1, 0) / 2)[index], (n * vectors[:, 0] ** 2)[index]


def _integer_rule(edges: NDArray[np.int64]) -> tuple[NDArray[np.int64], Floats]:
    """Whole nodes and their weights, for a sum from the first edge to just before the last."""
    rules = []
    lengths = np.diff(edges)
    for start, length, nodes, weights in zip(edges, lengths, *_gauss(lengths), strict=False):
        whole, own = np.arange(length), np.ones(length)
        if length > 2 * _ORDER:
            whole = np.round(nodes).astype(int)
            at_nodes, at_whole = (
                np.polynomial.legendre.legvander(2 * points / length - 1, _ORDER - 1).T
                for points in (nodes, whole)
            )
            own = np.linalg.solve(at_whole, at_nodes @ weights)
        rules.append((start + whole, own))
    steps, weights = map(np.concatenate, zip(*rules, strict=True))
    return steps, weights


def moods(chartists: Floats, gain: Floats, theta: float, modes: int) -> tuple[Floats, Floats]:
    """Nodes in the size of the mood and their probabilities, a row for each number of chartists.

    The law is the beta-binomial with both parameters ``theta / 2``. The rule serves products of
    `modes` even polynomials with a smooth function of ``1 + gain * size``.
    """
    if chartists.max() <= _EVERY_COUNT:
        minority = np.tile(np.arange(chartists.max() // 2 + 1), (chartists.size, 1))
        return _lattice(chartists, minority, 2 * minority <= chartists[:, None], theta)
    widest = min(math.pi / 2, (7 + 3 * math.sqrt(modes)) / math.sqrt(theta))
    even = np.sin(np.linspace(0, widest, 3 + 2 * modes // 3))
    # The law may be singular at 1, and a large gain puts all of a function's change next to 0.
    ends = math.ceil(min(11, 22 / theta, math.log(chartists.max(), 4)))
    top = 1 - (1 - even[-2]) / 4.0 ** np.arange(1, ends + 1) if even[-1] == 1 else []
    first = np.clip(1 / np.maximum(gain, 1e-9), 1e-4 * even[1], even[1] / 2)[:, None]
    bottom = first * (even[1] / first) ** (np.arange(3) / 3)
    shared = np.tile(np.concatenate([even[:-1], top, even[-1:]]), (gain.size, 1))
    edges = np.sort(np.hstack([bottom, shared]))
    if chartists[0] == math.inf:
        return _continuum(edges, theta)
    # Counted by the smaller side, from a mood of 1 down to a tie, which has a panel to itself.
    m = chartists[:, None]
    cuts = np.minimum(np.round(m * (1 - edges[:, ::-1]) / 2), m // 2)
    cuts = np.hstack([cuts[:, :-1], m // 2, m // 2 + 1]).astype(np.int64)
    nodes, weights = _gauss(np.diff(cuts))
    minority = (cuts[:, :-1, None] + nodes).reshape(gain.size, -1)
    return _lattice(chartists, minority, weights.reshape(minority.shape), theta)


def _lattice(
    chartists: Floats, minority: Floats, weights: NDArray[np.generic], theta: float
) -> tuple[Floats, Floats]:
    m = chartists[:, None]
    minority = np.clip(minority, 0, m // 2)
    sides = np.stack([minority, m - minority])
    logs = (gammaln(sides + theta / 2) - gammaln(sides + 1)).sum(axis=0)
    logs = np.where(np.greater(weights, 0), logs, -np.inf)
    mass = np.exp(logs - logs.max(axis=1, keepdims=True)) * weights
    mass[m - 2 * minority < 1e-6] /= 2  # a tie has no mirror image
    return (m - 2 * minority) / np.maximum(m, 1), mass / mass.sum(axis=1, keepdims=True)


def _continuum(edges: Floats, theta: float) -> tuple[Floats, Floats]:
    half = np.diff(edges)[..., None] / 2
    size = edges[:, :-1, None] + half * (1 + _LEGENDRE[0])
    logs = (theta / 2 - 1) * np.log1p(-(size**2)) - betaln(0.5, theta / 2)
    mass = 2 * half * _LEGENDRE[1] * np.exp(logs)
    last = betainc(theta / 2, 0.5, 1 - edges[:, -2:-1] ** 2)
    mass[:, -1] *= last / np.maximum(mass[:, -1].sum(axis=1, keepdims=True), 1e-300)
    size, mass = size.reshape(len(edges), -1), mass.reshape(len(edges), -1)
    return size, mass / mass.sum(axis=1, keepdims=True)
