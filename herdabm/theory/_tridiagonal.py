"""Linear systems of a birth-death chain that is killed at some rate.

LAPACK forms the diagonal ``left + right + kill`` and subtracts from it, which loses a kill rate
that is N**2 times smaller than the others. Cyclic reduction on the three rates only ever adds, so
it keeps every digit whatever the stiffness, and it runs on whole arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._guards import Floats

Array = NDArray[Any]

_BATCH_ELEMENTS = 2**16


def solve(left: Floats, right: Floats, kill: Any, source: Any, *, transpose: bool = False) -> Array:
    """Solve ``(left + right + kill) v[k] - left v[k - 1] - right v[k + 1] = source``.

    v is 0 beyond both ends. `kill` may be complex, and may have leading axes for many systems.
    """
    shape = np.broadcast_shapes(left.shape, np.shape(kill), np.shape(source))
    kill = np.array(np.broadcast_to(kill, shape), dtype=np.result_type(kill, float))
    kill[..., 0] += left[0]
    kill[..., -1] += right[-1]
    left, right = left.copy(), right.copy()
    left[0] = right[-1] = 0
    return _reduce(left, right, kill, np.broadcast_to(source, shape), transpose)


def _reduce(left: Array, right: Array, kill: Array, source: Array, transpose: bool) -> Array:
    """Eliminate the odd states, solve for the even ones, and substitute back."""
    if kill.shape[-1] == 1:
        return source / kill
    n_odd, n_inner = kill.shape[-1] // 2, (kill.shape[-1] - 1) // 2
    stay = 1 / (left[..., 1::2] + right[..., 1::2] + kill[..., 1::2])
    to_left, to_right, to_death = (rate[..., 1::2] * stay for rate in (left, right, kill))
    from_left, from_right = right[..., :-1:2], left[..., 2::2]
    odd_source = source[..., 1::2]

    new_kill = kill[..., ::2].copy()
    new_kill[..., :n_odd] += from_left * to_death
    new_kill[..., 1:] += from_right * to_death[..., :n_inner]
    new_left, new_right = np.zeros_like(new_kill), np.zeros_like(new_kill)
    new_left[..., 1:] = from_right * to_left[..., :n_inner]
    new_right[..., :n_odd] = from_left * to_right

    gather = (from_left * stay, from_right * stay[..., :n_inner])
    spread = (to_left, to_right[..., :n_inner])
    if transpose:
        gather, spread = spread, gather
    new_source = source[..., ::2].astype(kill.dtype)
    new_source[..., :n_odd] += gather[0] * odd_source
    new_source[..., 1:] += gather[1] * odd_source[..., :n_inner]

    even = _reduce(new_left, new_right, new_kill, new_source, transpose)
    result = np.empty_like(kill)
    result[..., ::2] = even
    result[..., 1::2] = odd_source * stay + spread[0] * even[..., :n_odd]
    result[..., 1:-1:2] += spread[1] * even[..., 1:]
    return result


def batched(function: Callable[[Array], Array], shifts: Array, n_states: int) -> Array:
    """Apply `function` to columns of `shifts` that are short enough to stay in the cache."""
    step = max(1, _BATCH_ELEMENTS // n_states)
    starts = range(0, max(shifts.size, 1), step)
    return np.concatenate([function(shifts[i : i + step, None]) for i in starts])


def slowest_rate(left: Floats, right: Floats) -> float:
    """A close lower bound on the slowest rate at which the chain leaves through its ends.

    Each step of this inverse iteration gives a bound from both sides (Collatz and Wielandt).
    """
    low, vector = 0.0, np.ones_like(left)
    for _ in range(30):
        # Stopping short of the bound keeps the system away from singular.
        shift = 0.999 * low
        image = solve(left, right, -shift, vector)
        ratios = vector / image
        low, high = shift + ratios.min(), shift + ratios.max()
        if high - low < 1e-3 * low:
            break
        vector = np.maximum(image / image.max(), 1e-100)
    return 0.999 * float(low)
