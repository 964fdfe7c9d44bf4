"""The fixed points of a drift on the simplex, their stability, and the fluctuations about them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from .._core.errors import OutOfReachError, UndefinedError
from ..models import OPERATIONS, Equations

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

_ITERATIONS = 120
_WORK = 3e8  # nodes times states times starts, in one iteration
_EDGE = 1e-12  # a fraction below this is 0, if the drift is 0 there too
_ROUNDING = 1e-13


def _slope(kind: str, value: Any, given: Sequence[Any], slopes: Sequence[Any]) -> Any:
    """The chain rule for one operation."""
    a, b, da, db = given[0], given[-1], slopes[0], slopes[-1]

    def times(factor: Any, slope: Any) -> Any:
        return np.where(slope == 0, 0.0, factor * slope)  # a constant's factor may be infinite

    match kind:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "multiply":
            return times(b, da) + times(a, db)
        case "divide":
            return (da - times(value, db)) / b
        case "power":
            return times(b * a ** (b - 1), da) + times(special.xlogy(value, a), db)
        case "min" | "max":
            return np.where(value == a, da, db)
        case "where_less":
            return np.where(a < given[1], slopes[2], slopes[3])
        case "negative":
            return -da
        case "abs":
            return np.where(a < 0, -da, da)
        case "exp":
            return times(value, da)
        case "log":
            return times(1 / a, da)
        case "sqrt":
            return times(0.5 / value, da)
        case "tanh":
            return (1 - value**2) * da
    return (np.cos(a) if kind == "sin" else -np.sin(a)) * da


class _Drift:
    """The drift with its Jacobian, by forward differentiation of the nodes."""

    def __init__(self, equations: Equations) -> None:
        self._program, self._results = equations.program, equations.drifts
        self._steps = self._program.needed(*self._results)
        nodes = self._program.nodes
        self._last_use = {i: step for step in self._steps for i in nodes[step].arguments}
        self.may_jump = any(nodes[step].kind == "where_less" for step in self._steps)
        self.cost = len(self._steps) * len(self._results)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The drift, and its derivatives along e_j - e_last, without the last state's row."""
        count, size = points.shape
        directions = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
        known: dict[int, tuple[Any, Any]] = {}
        with np.errstate(all="ignore"):
            for step in self._steps:
                kind, arguments, value = self._program.nodes[step]
                if arguments:
                    given, slopes = zip(*(known[i] for i in arguments), strict=True)
                    value = OPERATIONS[kind](*given)
                    known[step] = value, _slope(kind, value, given, slopes)
                elif kind == "count":
                    known[step] = points[:, [value]], directions[value]
                else:
                    number = self._program.parameters[value] if kind == "parameter" else value
                    known[step] = np.float64(number or 0.0), np.float64(0)
                for i in set(arguments).difference(self._results):
                    if self._last_use[i] == step:
                        del known[i]
        drift = np.hstack([np.broadcast_to(known[i][0], (count, 1)) for i in self._results])
        rows = [np.broadcast_to(known[i][1], (count, size - 1)) for i in self._results[:-1]]
        return drift, np.stack(rows, axis=1)


def _starts(size: int, count: int) -> Floats:
    corners = np.vstack([np.full(size, 1 / size), np.eye(size)])
    if size == 2:
        logits = np.concatenate([np.linspace(-6, 6, 2000), np.linspace(-30, 30, 240)])
        return np.vstack([corners, special.expit(np.column_stack([logits, -logits]))])
    rng = np.random.default_rng(0)
    inside = [rng.dirichlet(np.full(size, shape), count // 3) for shape in (0.2, 1, 5)]
    return np.vstack([corners[:count], *inside])


def _newton(drift: _Drift, points: Floats) -> Floats:
    """The points at which Newton's steps end. A step that would leave the simplex is cut short."""
    points, moving = points.copy(), np.arange(len(points))
    for _ in range(_ITERATIONS):
        values, jacobians = drift(points[moving])
        fine = np.isfinite(values).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        moving, values, jacobians = moving[fine], values[fine], jacobians[fine]
        if not moving.size:
            break
        with np.errstate(all="ignore"):
            step = -(np.linalg.pinv(jacobians, rcond=1e-14) @ values[:, :-1, None])[..., 0]
            step = np.nan_to_num(np.column_stack([step, -step.sum(axis=1)]), posinf=1, neginf=-1)
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / 0.25, 1)
        old = points[moving]
        new = np.maximum(old + step, old / 100)
        new /= new.sum(axis=1, keepdims=True)
        points[moving] = new
        moving = moving[(np.abs(new - old) > 1e-14 * np.maximum(old, 1e-20)).any(axis=1)]
        if not moving.size:
            break
    return points


def _distinct(points: Floats, is_fixed: Any) -> Floats:
    """One of each cluster. Rounding spreads a multiple root over a range in which all is fixed."""
    found = []
    while len(points):
        distance = np.abs(points - points[0]).max(axis=1)
        same, near = distance < 1e-9, distance < 2e-2
        same[near] |= is_fixed((2 * points[near] + 3 * points[0]) / 5)
        cluster = points[same]
        # Exact starts come first: the centre and the corners.
        found.append(cluster[0] if is_fixed(cluster[:1], 0)[0] else np.median(cluster, axis=0))
        points = points[~same]
    return np.array(found).reshape(len(found), points.shape[1])


def fixed_points(equations: Equations, states: Sequence[str]) -> pd.DataFrame:
    """The table of `Limit.fixed_points`."""
    import pandas as pd

    if equations.depends_on_time:
        raise UndefinedError("equations that depend on the time t have no fixed points")
    size, drift = len(states), _Drift(equations)
    if drift.cost > 1e7:
        raise OutOfReachError("the drift is too large a formula to search for its fixed points")
    starts = _starts(size, int(np.clip(_WORK / 20 / drift.cost, 6, 900)))
    typical = np.abs(drift(starts)[0]).max(axis=1)
    typical = np.quantile(typical[np.isfinite(typical)], 0.25) if np.isfinite(typical).any() else 0

    def is_fixed(points: Floats, tolerance: float = _ROUNDING) -> NDArray[np.bool_]:
        values, jacobians = drift(points)
        steepness = np.nan_to_num(np.abs(jacobians), posinf=0).max(axis=(1, 2), initial=0)
        return np.abs(values).max(axis=1) <= tolerance * np.maximum(steepness, typical)  # type: ignore[no-any-return]

    ends = _newton(drift, starts)
    on_edge = np.where(ends < _EDGE, 0, ends)
    on_edge /= on_edge.sum(axis=1, keepdims=True)
    exact = (on_edge != ends).any(axis=1) & is_fixed(on_edge, 0)
    ends[exact] = on_edge[exact]
    points = _distinct(ends[is_fixed(ends)], is_fixed)
    points = points[np.lexsort(np.round(points, 9).T[::-1])]

    stable, variances = np.zeros(len(points), bool), np.full(points.shape, np.nan)
    for row, point in enumerate(points):
        stable[row], variances[row] = _fluctuations(equations, drift, point, typical, is_fixed)
    columns = [*states, "stable", *(f"var_{state}" for state in states)]
    table = pd.DataFrame(dict(enumerate([*points.T, stable, *variances.T])))
    return table.set_axis(columns, axis="columns")


def _fluctuations(
    equations: Equations, drift: _Drift, point: Floats, typical: float, is_fixed: Any
) -> tuple[bool, Any]:
    """Whether a fixed point is stable, and the variances that solve Lyapunov's equation."""
    jacobian = drift(point[None])[1][0]
    if not np.isfinite(jacobian).all():  # as that of sqrt(n) is at 0
        jacobian = drift(np.maximum(point, _EDGE)[None])[1][0]
    rates, vectors = np.linalg.eig(np.nan_to_num(jacobian))
    neutral = np.abs(rates.real) <= max(1e-7 * typical, 1e-13 * np.abs(rates).max())
    stable = not np.any(rates.real[~neutral] > 0)
    if drift.may_jump:
        # On a jump of the drift the derivative is that of one side, and says nothing of the jump.
        sides = np.vstack([np.eye(len(point)) - point, point - np.eye(len(point))])
        sides = sides[(point + 1e-9 * sides).min(axis=1) >= 0]
        pushes = np.sum(drift(point + 1e-9 * sides)[0] * sides, axis=1)
        stable &= not np.any(pushes > 1e-6 * max(typical, np.abs(jacobian).max()))
    for rate, vector in zip(rates[neutral], vectors.T[neutral], strict=True):
        if rate.imag:  # a centre, which orbits circle for ever
            stable = False
            continue
        # The linear terms do not decide, so the drift is looked at a little way off.
        direction = np.append(vector.real, -vector.real.sum())
        for side in direction, -direction:
            probe = point + 0.03 * side
            if probe.min() < -_EDGE:
                continue
            probe = np.maximum(probe, 0)[None]
            settled = _newton(drift, probe)
            if is_fixed(settled)[0] and np.abs(settled - probe).max() < 0.01:
                raise UndefinedError(
                    "the fixed points are not isolated: the drift is 0 along a whole line, as in "
                    "pure imitation, or where the agents of some states never mix with the others"
                )
            stable &= bool(drift(np.maximum(point + 1e-3 * side, 0)[None])[0][0] @ side < 0)
    if not stable:
        return False, np.nan
    noise = equations.covariance(point)[:-1, :-1]
    if neutral.any() or not noise.any():
        return True, np.inf if noise.any() else 0.0
    covariance = linalg.solve_continuous_lyapunov(jacobian, -noise)
    return True, np.maximum(np.append(np.diag(covariance), covariance.sum()), 0)
