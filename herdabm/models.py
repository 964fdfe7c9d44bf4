"""Parameters and rates of the herding models.

The functions here are for the other packages, and are not public.
"""

from __future__ import annotations

import math
import numbers
import operator
import reprlib
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["Kirman", "Market"]

_SECONDS_PER_DAY = 86_400
_MAX_STATES = 64
# In the limit n_f counts as at least this in x, which would otherwise be infinite at n_f = 0.
SMALLEST_FRACTION = 1e-100

# Values in order, or under labels as in a dict or a pandas Series.
Labelled: TypeAlias = ArrayLike | Mapping[Any, Any]


def warn(message: str) -> None:
    """Warn, at the line of the user's program that called into herdabm."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "herdabm":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def show(value: object) -> str:
    """A repr short enough for an error message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def real(name: str, value: Any, *, positive: bool = False) -> float:
    """Check a finite number that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {show(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        kind = "positive" if positive else "not negative"
        raise ValueError(f"{name} must be finite and {kind}, got {show(value)}")
    return number + 0.0  # turns -0.0 into 0.0


def whole(name: str, value: Any, low: int = 1, high: int = 2**53) -> int:
    """Check a whole number; a float such as 1e4 is one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {show(value)}")
    number: Any = value
    if not low <= number <= high or number != int(number):
        span = (
            f"of at least {low}" if high == 2**53 and number < high else f"from {low} to {high:,}"
        )
        raise ValueError(f"{name} must be a whole number {span}, got {show(value)}")
    return int(number)


def float_array(name: str, value: Any) -> NDArray[np.float64]:
    """Convert to a float array, which may share memory with `value`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {show(value)}") from None
    if array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat):
        try:
            return array.astype(float)
        except OverflowError:
            raise ValueError(f"{name} holds a number too large for a float") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {show(value)}")
    return array.astype(float, copy=False)


def aligned(name: str, value: Any, wanted: Sequence[Any], kind: str = "states") -> Any:
    """One value for each of `wanted`, in that order. What has no labels is returned as it is."""
    axes = _axes(value)
    if axes is None:
        return value
    values: Any
    if len(axes) == 2 and 1 in value.shape:  # a table of one column, or of one row
        labels, values = axes[value.shape[1] != 1], np.asarray(value).ravel()
    elif len(axes) != 1:
        return np.asarray(value)
    elif isinstance(value, Mapping):
        labels, values = axes[0], list(value.values())
        if set(labels) == set(range(len(wanted))) and set(labels).isdisjoint(wanted):
            wanted = range(len(wanted))  # nobody means the order of a dict over its numbers
    else:
        labels, values = axes[0], value if isinstance(value, tuple) else np.asarray(value)
    order = _order(name, labels, wanted, kind)
    if order is None:
        return values
    return values[order] if isinstance(values, np.ndarray) else [values[i] for i in order]


def _axes(value: Any) -> list[Sequence[Any]] | None:
    """The labels along each axis of a mapping, a named tuple, or a pandas or xarray object.

    A default index is a range.
    """
    if isinstance(value, Mapping):
        return [list(value)]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return [value._fields]
    if hasattr(value, "iloc"):
        indexes = value.axes
    elif hasattr(value, "get_index") and hasattr(value, "ndim"):
        indexes = map(value.get_index, value.dims)
    else:
        return None
    return [
        range(len(index))
        if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
        else index.tolist()
        for index in indexes
    ]


def _order(name: str, labels: Sequence[Any], wanted: Sequence[Any], kind: str) -> list[int] | None:
    """Where each of `wanted` is among `labels`, or None to go by position."""
    if len(labels) == len(wanted) and all(map(operator.eq, labels, wanted)):
        return None
    places = {label: place for place, label in enumerate(labels)}
    missing = [label for label in wanted if label not in places]
    if not missing and len(labels) == len(wanted):
        return [places[label] for label in wanted]
    if isinstance(labels, range):
        return None
    if len(missing) == len(wanted) == len(labels):
        warn(
            f"{name} is read by position, since its labels {show(labels)} are not the {kind} "
            f"{show(wanted)}"
        )
        return None
    known = set(wanted)
    faults = {
        "lacks": missing,
        "has the unknown": [label for label in places if label not in known],
        "repeats": [label for place, label in enumerate(labels) if places[label] != place],
    }
    found = " and ".join(f"{fault} {show(which)}" for fault, which in faults.items() if which)
    raise ValueError(f"{name} must have one value for each of the {kind}, but it {found}")


@dataclass(frozen=True)
class Market:
    """Fundamentalists, optimists and pessimists who switch by herding.

    The defaults are those of Gontis, Havlin, Kononovicius, Podobnik and Stanley, "Stochastic
    Model of Financial Markets Reproducing Scaling and Memory in Volatility Return Intervals",
    except `r0`, `b0`, `w` and `min_fundamentalists`, which that paper leaves open.
    Time is counted in trading days.

    Parameters
    ----------
    eps_cf, eps_fc : float
        Rates at which a chartist turns fundamentalist unprompted, and the reverse, in units
        of `h`.
    eps_cc : float
        Rate at which a chartist changes side unprompted, in units of ``H * h``.
    H : float
        How many times faster chartists herd among themselves than with fundamentalists.
    a_tau, alpha : float
        Feedback: all rates are multiplied by the activity ``(1 + a_tau * x) ** alpha``, where x
        is the number of chartists per fundamentalist. Either at 0 turns the feedback off.
    h : float
        Herding rate per pair of agents, in 1/s. A day has 86,400 s.
    r0 : float
        Scale of the log price ``p = r0 * x * mood``.
    a0 : float
        Weight of ``abs(p)`` in the volatility.
    b0 : float
        Height of the daily peak in volatility.
    w : float
        Width of that peak, in days.
    ticks_per_day : int
        Number of returns in a day.
    min_fundamentalists : float
        Stands in for the number of fundamentalists in x when none is left. In (0, 1].

    Attributes
    ----------
    states : tuple of str
        ``("fundamentalist", "optimist", "pessimist")``.
    """

    eps_cf: float = 1.1
    eps_fc: float = 3.0
    eps_cc: float = 3.0
    H: float = 1000.0
    a_tau: float = 0.7
    alpha: float = 2.0
    h: float = 0.3e-8
    r0: float = 1.0
    a0: float = 1.0
    b0: float = 1.0
    w: float = 0.25
    ticks_per_day: int = 390
    min_fundamentalists: float = 0.5

    states: ClassVar[tuple[str, ...]] = ("fundamentalist", "optimist", "pessimist")

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "ticks_per_day":
                value = whole(name, value, 1, 10**9)
            else:
                value = real(name, value, positive=name in ("h", "w", "min_fundamentalists"))
            object.__setattr__(self, name, value)
        if self.min_fundamentalists > 1:
            raise ValueError(
                f"min_fundamentalists must be in (0, 1], got {self.min_fundamentalists!r}"
            )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Kirman:
    """Kirman's herding among K states.

    An agent in state i switches to j at rate ``sigma[i][j] + h[i][j] * X_j``, where X_j counts the
    agents in j. Herding is not divided by the number of agents N; pass ``h / N`` for that.
    Time is counted in the unit of the rates.

    Parameters
    ----------
    sigma : array_like, shape (K, K)
        Unprompted rates, per unit time. K is from 2 to 64, and the diagonal is ignored. A
        DataFrame, or a dict of dicts, is read by its labels.
    h : float or array_like, shape (K, K)
        Herding rates, per unit time and per agent in the target state.
    states : sequence of str, optional
        Distinct names for the states. By default the labels of `sigma` or `h` if they are
        strings, and otherwise ``"state_0"``, ``"state_1"`` and so on.
    """

    sigma: NDArray[np.float64]
    h: NDArray[np.float64]
    states: tuple[str, ...]

    def __init__(
        self, sigma: Labelled, h: Labelled, *, states: Iterable[str] | None = None
    ) -> None:
        names = None if states is None else _state_names(states)
        labels = names or _own_labels(sigma) or _own_labels(h)
        unprompted, herding = _matrix("sigma", sigma, labels), _matrix("h", h, labels)
        shape = unprompted.shape
        if len(shape) != 2 or shape[0] != shape[1] or not 2 <= shape[0] <= _MAX_STATES:
            raise ValueError(
                f"sigma must be K x K with K from 2 to {_MAX_STATES}, got shape {shape}"
            )
        if herding.ndim == 0:
            herding = np.full(shape, real("h", float(herding)))
        elif herding.shape != shape:
            raise ValueError(f"h must be a number or have shape {shape}, got {herding.shape}")
        if names is None and labels and all(isinstance(label, str) for label in labels):
            names = _state_names(labels)
        elif names is None:
            names = tuple(f"state_{i}" for i in range(shape[0]))
        if len(set(names)) != shape[0] or len(names) != shape[0]:
            raise ValueError(f"states must be {shape[0]} distinct names, got {show(names)}")
        object.__setattr__(self, "sigma", _rate_matrix("sigma", unprompted))
        object.__setattr__(self, "h", _rate_matrix("h", herding))
        object.__setattr__(self, "states", names)

    def _key(self) -> tuple[bytes, bytes, tuple[str, ...]]:
        return self.sigma.tobytes(), self.h.tobytes(), self.states

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Kirman) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable.
        Kirman.__init__(self, state["sigma"], state["h"], states=state["states"])

    def __repr__(self) -> str:
        return f"Kirman(sigma={self.sigma.tolist()}, h={self.h.tolist()}, states={self.states})"


def _own_labels(rates: Any) -> Sequence[Any] | None:
    """The states as a matrix of rates labels them, unless that is with their numbers."""
    axes = _axes(rates) or []
    if isinstance(rates, list | tuple) and rates:
        axes += _axes(rates[0]) or []
    for axis in axes:
        if len(set(axis)) == len(axis) and set(axis) != set(range(len(axis))):
            return axis
    return None


def _matrix(name: str, rates: Any, states: Sequence[Any] | None) -> NDArray[np.float64]:
    """Rates with their rows and columns in the order of `states`."""
    axes = _axes(rates) or []
    if not axes and not isinstance(rates, list | tuple):
        return float_array(name, rates)
    states = states or range(len(rates))
    if len(axes) == 2:
        rows, columns = (_order(name, labels, states, "states") for labels in axes)
        unnamed = [isinstance(labels, range) and labels != states for labels in axes]
        if (rows or columns) and any(unnamed) and len(axes[0]) == len(axes[1]):
            # Moving one side alone would take the diagonal apart.
            warn(f"{name} has labels on one side only: the other is read in the same order")
            rows = columns = rows or columns
        return float_array(name, rates)[rows or slice(None)][:, columns or slice(None)]
    if isinstance(rates, Mapping):  # whose rows may leave out the diagonal
        rates = {
            state: row if not isinstance(row, Mapping) or state in row else {state: 0, **row}
            for state, row in rates.items()
        }
    rows = aligned(name, rates, states)
    return float_array(name, [aligned(f"a row of {name}", row, states) for row in rows])


def _rate_matrix(name: str, rates: NDArray[np.float64]) -> NDArray[np.float64]:
    rates = np.array(rates, order="C")
    np.fill_diagonal(rates, 0.0)
    for i, j in np.argwhere(~(np.isfinite(rates) & (rates >= 0))):
        real(f"{name}[{i}][{j}]", rates[i, j])
    rates += 0.0  # -0.0 would compare unequal as bytes
    rates.flags.writeable = False
    return rates


def _state_names(states: Iterable[str]) -> tuple[str, ...]:
    if isinstance(states, str | set | frozenset) or not isinstance(states, Iterable):
        raise TypeError(f"states must be a sequence of names, got {show(states)}")
    names = tuple(name for name, _ in zip(states, range(_MAX_STATES + 1), strict=False))
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"states must be strings, got {show(names)}")
    return tuple(str(name) for name in names)


Model = Market | Kirman


def keywords(model: Model) -> dict[str, Any]:
    """The keywords that make `model` again, as JSON can hold them."""
    if isinstance(model, Market):
        return asdict(model)
    return {"sigma": model.sigma.tolist(), "h": model.h.tolist(), "states": list(model.states)}


def scaled_day(market: Market) -> float:
    """One day in the scaled time that the rates are written in."""
    return _SECONDS_PER_DAY * market.h


def chartist_ratio(market: Market, fundamentalists: Any, n_agents: int) -> Any:
    """The x of a finite population."""
    return (n_agents - fundamentalists) / np.maximum(fundamentalists, market.min_fundamentalists)


def log_activity_at(market: Market, x: Any) -> Any:
    """log(1 / tau), which cannot overflow where the activity would."""
    return market.alpha * np.log1p(market.a_tau * x)


def daily_pattern(market: Market, ticks: Any) -> NDArray[np.float64]:
    """The factor b of the volatility at these ticks, counted from time 0."""
    phase = ticks % market.ticks_per_day / market.ticks_per_day
    with np.errstate(over="ignore"):
        return market.b0 * np.exp(-(((phase - 0.5) / market.w) ** 2)) + 0.5


def as_kirman(model: Model) -> Kirman:
    """A model's switches: a market's six in scaled time, before the activity multiplies them."""
    if isinstance(model, Kirman):
        return model
    join, leave, flip = model.eps_fc / 2, model.eps_cf, model.H * model.eps_cc
    return Kirman(
        [[0, join, join], [leave, 0, flip], [leave, flip, 0]],
        np.array([[0, 1, 1], [1, 0, model.H], [1, model.H, 0]]),
        states=model.states,
    )


def require_limit(model: Model) -> None:
    """Refuse a model that has no diffusion limit."""
    if isinstance(model, Kirman) and not np.array_equal(model.h, model.h.T):
        i, j = np.argwhere(model.h != model.h.T)[0]
        raise ValueError(
            f"h must be symmetric to have a limit, but h[{i}][{j}] = {model.h[i, j]} and "
            f"h[{j}][{i}] = {model.h[j, i]}: their difference drives the fractions at a speed "
            "proportional to N, which diverges. Use a finite number of agents"
        )
