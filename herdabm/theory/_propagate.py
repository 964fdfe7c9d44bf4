"""The evolution of a law under a constant generator."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from .._core import checks
from .._core.errors import OutOfReachError
from ._generator import Counts, links_of
from ._guards import Floats
from ._krylov import evolve
from ._sparse import System

# Costs are in multiply-adds of a sparse product, about a nanosecond each.
_MAX_COST = 2e10
_CALL_COST = 1e4
_DENSE_COST = 0.05
_LONG_CHAIN = 20_000
_MARGIN = 500  # counts, at least, to each side of a law
_LOST = 1e-11  # the probability that may leave a window in one step
_MAX_WINDOWS = 2e7  # their summed lengths
_MAX_JUMPS = 1e100
_FLUSH = 1e-150  # products of smaller entries are subnormal, and slow
_SERIES_TERMS = 20  # enough for one expected jump


def propagate(
    matrix: sparse.csr_array,
    start: Floats,
    times: Floats,
    states: Counts | None = None,
    read: Floats | None = None,
    budget: float = _MAX_COST,
) -> Floats:
    """``start @ expm(matrix * t)`` with a row for each time, or its product with `read`.

    Powers of the transition matrix keep the most digits. If they cost more than `budget`, Arnoldi's
    method takes over, which needs the `states`.
    """
    try:
        laws = _by_powers(matrix, start, times, budget)
    except OutOfReachError:
        if states is None:
            raise
        if read is None and states.shape[1] == 2 and start.size > _LONG_CHAIN:
            return _by_windows(links_of(matrix), states, start, times)
        try:
            return evolve(System(links_of(matrix), states), 0.0, start, times, read, transpose=True)
        except OutOfReachError:
            if budget == _MAX_COST:
                raise
        laws = _by_powers(matrix, start, times, _MAX_COST)
    return laws if read is None else laws @ read


def _by_windows(links: sparse.csr_array, states: Counts, law: Floats, times: Floats) -> Floats:
    """Follow a narrow law along a long chain, in steps that keep it within a window of counts.

    This is finite state projection: the probability that leaves the window bounds the error.
    """
    result = np.tile(law, (times.size, 1))
    now, work, longest = 0.0, 0, times.max()
    step = _MARGIN / max(law @ links.sum(axis=1), _MARGIN / longest)
    while now < longest:
        support = law > 1e-12 * law.max()
        margin = max(int(support.sum()), _MARGIN)
        near = maximum_filter1d(support, 2 * margin + 1)
        window, stop = np.flatnonzero(near), min(now + step, longest)
        if (work := work + window.size + 2000) > _MAX_WINDOWS:
            raise _too_long(law.size, longest * links.sum(axis=1).max())
        rows, due = links[window], (times > now) & (times <= stop)
        system, spans = System(rows[:, window], states[window]), np.append(times[due], stop) - now
        laws = evolve(system, rows @ (1.0 * ~near), law[window], spans, transpose=True)
        lost = law[window].sum() - laws[-1].sum()
        if lost > _LOST:
            step /= 2
            continue
        result[due], law = 0, np.zeros(law.size)
        result[np.ix_(due, window)], law[window] = laws[:-1], laws[-1]
        close = law[~maximum_filter1d(support, margin + 1)].sum() < _LOST
        now, step = stop, step * (100 if near.all() else 2 if close else 1)
    return result


def _by_powers(matrix: sparse.csr_array, start: Floats, times: Floats, budget: float) -> Floats:
    """``start @ expm(matrix * t)`` for a vector of times, one row each.

    Both methods add up powers of the stochastic matrix ``1 + matrix / fastest``. SciPy's `expm`
    and `expm_multiply` subtract: they give negative probabilities, and lose them over long times.
    """
    total, fastest = start.size, float(-matrix.diagonal().min())
    if fastest == 0 or times.size == 0:
        return np.tile(start, (times.size, 1))
    jumps = times * fastest
    longest = float(jumps.max())
    step = sparse.csr_array(matrix.T, copy=True)
    step.data /= fastest  # sparse division multiplies by the reciprocal, which can overflow
    step += sparse.eye_array(total, format="csr")

    terms = longest + 10 * math.sqrt(longest * times.size) + _SERIES_TERMS * times.size
    stepping = terms * (step.nnz + 2 * total + _CALL_COST)
    squaring = _SERIES_TERMS * (total + times.size) * (step.nnz + 3 * total)
    squaring += min(math.log2(longest + 1), 50) * _squaring_cost(total, times.size)
    if min(stepping, squaring) > budget or longest > _MAX_JUMPS:
        raise _too_long(total, longest)
    return _by_steps(step, start, jumps) if stepping < squaring else _by_squares(step, start, jumps)


def _too_long(total: int, jumps: float) -> OutOfReachError:
    return OutOfReachError(
        f"following {total:,} configurations through up to {jumps:.3g} events would take too "
        "long: lower n_agents, or use fewer or shorter times"
    )


def _squaring_cost(total: int, n_times: int) -> float:
    return total**2 * (_DENSE_COST * (total + n_times) + 10)


def _by_steps(step: sparse.csr_array, start: Floats, jumps: Floats) -> Floats:
    """Uniformisation: a Poisson mixture of the powers of `step`, from each time to the next."""
    result = np.zeros((jumps.size, start.size))
    vector, reached = start, 0.0
    for row in np.argsort(jumps):
        for power, weight in enumerate(_poisson(jumps[row] - reached)):
            if power:
                vector = step @ vector
            if power % 64 == 63:
                vector[np.abs(vector) < _FLUSH * np.abs(vector).max()] = 0
            if weight:
                result[row] += weight * vector
        vector, reached = result[row], jumps[row]
    return result


def _poisson(mean: float) -> Floats:
    """Poisson weights from the ratios of neighbours, which keep their digits at a large mean."""
    mode = int(mean)
    above = np.cumprod(mean / np.arange(mode + 1, mean + 10 * math.sqrt(mean) + _SERIES_TERMS))
    below = np.cumprod(np.arange(mode, 0, -1) / max(mean, 1))
    weights = np.concatenate([below[::-1], [1], above])
    weights[weights < 1e-25] = 0
    return np.trim_zeros(weights, "b") / weights.sum()


def _by_squares(step: sparse.csr_array, start: Floats, jumps: Floats) -> Floats:
    """Square the transition matrix repeatedly, and apply it at each binary digit of a time."""
    total = start.size
    checks.memory(40 * total**2, "the transition matrix", "lower n_agents")
    remaining = np.floor(jumps)
    vectors = _series(step, np.tile(start[:, None], jumps.size), jumps - remaining)
    power = _series(step, np.eye(total), np.ones(total))
    spent = 0.0
    while remaining.any():
        power[power < _FLUSH] = 0
        power /= power.sum(axis=0)  # or each squaring would double the rounding error
        odd = remaining % 2 == 1
        vectors[:, odd] = power @ vectors[:, odd]
        remaining //= 2
        previous, power = power, power @ power
        if np.allclose(power, previous, rtol=1e-13, atol=_FLUSH):
            vectors[:, remaining > 0] = power @ vectors[:, remaining > 0]
            break
        spent += _squaring_cost(total, jumps.size)
        if spent > 2 * _MAX_COST:
            raise _too_long(total, jumps.max())
    return np.ascontiguousarray(vectors.T)


def _series(step: sparse.csr_array, columns: Floats, jumps: Floats) -> Floats:
    """Advance each column by its own time, of at most one expected jump."""
    term, result = columns, columns.copy()
    for order in range(1, _SERIES_TERMS):
        term = step @ term
        term *= jumps / order
        result += term
    return result * np.exp(-jumps)
