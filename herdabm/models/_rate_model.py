"""A model whose rates are any formulas."""

from __future__ import annotations

import numbers
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

from .._core.checks import show, warn, whole
from .._core.wording import listed
from ._formula_dynamics import FormulaDynamics, FormulaVolatility
from ._interface import MAX_STATES, state_names
from ._kirman import Kirman
from ._market import Market
from ._parser import check_name

_TICKS_PER_DAY = 390
_MAX_QUANTITIES = 256
_MAX_PARAMETERS = 10_000
_ARROW = re.compile("->|\N{RIGHTWARDS ARROW}")
# A quantity stands beside these in tables and datasets.
_COLUMNS = ("time", "state", "counts", "fractions", "stop_counts", "log_return")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class RateModel:
    """Agents who switch between states at rates that are given as formulas.

    A formula is text of up to 2,000 characters, nested at most 100 deep. It is parsed, and never
    executed. It has numbers, ``+ - * / **``, ``exp log sqrt abs min max tanh sin cos``, ``pi`` and
    ``x if a < b else y``. Its names are the states, which stand for their counts, the number of
    agents ``N``, the time ``t``, the parameters and the quantities. All arithmetic is real.

    Parameters
    ----------
    rates : dict of str
        ``{"source -> target": formula}``: the rate at which one agent makes that switch, per unit
        of time. A switch that is not listed has the rate 0. A rate that is negative, NaN or
        infinite is an error wherever its source has agents.
    parameters : dict of float, optional
        Named numbers.
    quantities : dict of str, optional
        Named formulas, which other formulas may use. Each is a column of `Trajectory.to_pandas`,
        and has statistics in `herdabm.theory.statistic`.
    states : sequence of str, optional
        From 2 to 64 names. By default those in `rates`, in their order of first appearance.
    volatility : str, optional
        A formula for the standard deviation of a tick's return. With one, the model is a market:
        its time is in days, and its runs have `returns`.
    daily_pattern : str, optional
        A formula in ``phase``, the time of day in [0, 1), that multiplies the volatility.
    ticks_per_day : int
        Number of returns in a day.

    Attributes
    ----------
    rates, parameters, quantities, states, volatility, daily_pattern, ticks_per_day
        As given, and read-only.

    Examples
    --------
    >>> voter = RateModel(
    ...     {"down -> up": "a + (up / N)**q", "up -> down": "a + (down / N)**q"},
    ...     parameters={"a": 0.1, "q": 2},
    ... )
    >>> voter.states, voter.replace(a=0.3).parameters["a"]
    (('down', 'up'), 0.3)
    """

    rates: Mapping[str, str]
    parameters: Mapping[str, float]
    quantities: Mapping[str, str]
    states: tuple[str, ...]
    volatility: str | None
    daily_pattern: str | None
    ticks_per_day: int

    _kind: ClassVar[str] = "RateModel"

    def __init__(
        self,
        rates: Mapping[str, str | float],
        parameters: Mapping[str, float] | None = None,
        *,
        quantities: Mapping[str, str] | None = None,
        states: Iterable[str] | None = None,
        volatility: str | None = None,
        daily_pattern: str | None = None,
        ticks_per_day: int = _TICKS_PER_DAY,
    ) -> None:
        self._set(rates, parameters, quantities, states, volatility, daily_pattern, ticks_per_day)
        if unused := [repr(name) for name in self.parameters if name not in self._dynamics().used]:
            warn(f"no formula uses the parameter{'s' * (len(unused) > 1)} {listed(unused[:20])}")

    def __getstate__(self) -> dict[str, Any]:
        return self._keywords()

    def __setstate__(self, keywords: dict[str, Any]) -> None:
        self._set(**keywords)

    def _set(
        self,
        rates: Any,
        parameters: Any = None,
        quantities: Any = None,
        states: Any = None,
        volatility: Any = None,
        daily_pattern: Any = None,
        ticks_per_day: Any = _TICKS_PER_DAY,
    ) -> None:
        switches = _switches(rates)
        states = _states(states, switches)
        parameters = {
            check_name("parameter", name): _number(f"the parameter {name!r}", value)
            for name, value in _items("parameters", parameters, _MAX_PARAMETERS)
        }
        quantities = {
            check_name("quantity", name): _text(f"the quantity {name!r}", value)
            for name, value in _items("quantities", quantities, _MAX_QUANTITIES)
        }
        _check_distinct({"state": states, "parameter": parameters, "quantity": quantities})
        volatility = None if volatility is None else _text("volatility", volatility)
        pattern = None if daily_pattern is None else _text("daily_pattern", daily_pattern)
        ticks = whole("ticks_per_day", ticks_per_day, 1, 10**9)
        if volatility is None and (pattern is not None or ticks != _TICKS_PER_DAY):
            raise ValueError("daily_pattern and ticks_per_day describe returns: give a volatility")

        by_index = {(states.index(i), states.index(j)): text for (i, j), text in switches.items()}
        dynamics = FormulaDynamics(states, by_index, parameters, quantities)
        observation = None
        if volatility is not None:
            observation = FormulaVolatility(dynamics, volatility, pattern, ticks)
        rates = {f"{source} -> {target}": text for (source, target), text in switches.items()}
        unordered = frozenset(rates.items()), frozenset(parameters.items())
        vars(self).update(
            rates=MappingProxyType(rates),
            parameters=MappingProxyType(parameters),
            quantities=MappingProxyType(quantities),
            states=states,
            volatility=volatility,
            daily_pattern=pattern,
            ticks_per_day=ticks,
            _parts=(dynamics, observation),
            _key=(*unordered, tuple(quantities.items()), states, volatility, pattern, ticks),
        )

    def replace(self, /, **parameters: float) -> RateModel:
        """Return the same model with other values for some parameters.

        Parameters
        ----------
        **parameters : float
            New values, under names that the model has.

        Returns
        -------
        RateModel
        """
        if unknown := [name for name in parameters if name not in self.parameters]:
            raise ValueError(
                f"the model has no parameter {show(unknown[0])}, only {show(list(self.parameters))}"
            )
        return self._quietly(self._keywords() | {"parameters": {**self.parameters, **parameters}})

    @classmethod
    def _quietly(cls, keywords: dict[str, Any]) -> RateModel:
        """A model whose unused parameters, if it has any, the user has been told of."""
        model = object.__new__(cls)
        model.__setstate__(keywords)
        return model

    @classmethod
    def from_model(cls, model: Market | Kirman | RateModel) -> RateModel:
        """Write a model as formulas, so that they can be changed.

        Parameters
        ----------
        model : Market or Kirman
            A `Market` keeps the names of its parameters, and gets the quantities ``n_f``, ``x``,
            ``mood``, ``log_price`` and ``tau``. A `Kirman` model gets a parameter ``sigma_i_j`` for
            each switch from a state named i to one named j, and ``h_i_j``, or one ``h`` if all are
            equal.

        Returns
        -------
        RateModel
            With the same rates, in the same unit of time. Its default start is an even split.
        """
        if not isinstance(model, Market | Kirman | RateModel):
            raise TypeError(f"model must be a Market or a Kirman, got {show(model)}")
        formulas = cls._quietly(model._formulas())
        if formulas.states != model.states:
            warn(
                f"formulas cannot use the names {show(model.states)}, so the states become "
                f"{show(formulas.states)}"
            )
        return formulas

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RateModel):
            return NotImplemented
        return bool(vars(self)["_key"] == vars(other)["_key"])

    def __hash__(self) -> int:
        return hash(vars(self)["_key"])

    def __repr__(self) -> str:
        given = self._keywords()
        rates = given.pop("rates")
        if self.volatility is None:
            del given["ticks_per_day"]
        rest = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"RateModel({rates!r}{rest})"

    def _keywords(self) -> dict[str, Any]:
        return {
            "rates": dict(self.rates),
            "parameters": dict(self.parameters),
            "quantities": dict(self.quantities),
            "states": list(self.states),
            "volatility": self.volatility,
            "daily_pattern": self.daily_pattern,
            "ticks_per_day": self.ticks_per_day,
        }

    _formulas = _keywords

    def _dynamics(self) -> FormulaDynamics:
        return vars(self)["_parts"][0]  # type: ignore[no-any-return]

    def _observation(self) -> FormulaVolatility | None:
        return vars(self)["_parts"][1]  # type: ignore[no-any-return]


def _items(name: str, value: Any, most: int) -> Iterable[tuple[Any, Any]]:
    """The items of a dict or a Series."""
    if value is None:
        return []
    if not (hasattr(value, "items") and hasattr(value, "__len__")):
        raise TypeError(f"{name} must be a dict, got {show(value)}")
    if len(value) > most:
        raise ValueError(f"{name} may have at most {most:,} entries, got {len(value):,}")
    items = list(value.items())
    if len(dict(items)) < len(items):
        raise ValueError(f"{name} repeats a name: {show([key for key, _ in items])}")
    return items


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        advice = ": a formula goes in quantities" * isinstance(value, str)
        raise TypeError(f"{name} must be a number, got {show(value)}{advice}")
    size: Any = abs(value)
    if not size <= sys.float_info.max:
        raise ValueError(f"{name} must be finite, got {show(value)}")
    return float(value) + 0.0  # turns -0.0 into 0.0


def _text(name: str, value: Any) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a formula written as a string, got {show(value)}")
    return repr(_number(name, value))


def _switches(rates: Any) -> dict[tuple[str, str], str]:
    """The formula of each source and target."""
    switches: dict[tuple[str, str], str] = {}
    for key, value in _items("rates", rates, MAX_STATES**2):
        names = [name.strip() for name in _ARROW.split(key)] if isinstance(key, str) else []
        if len(names) != 2 or not all(names) or names[0].endswith("<"):
            raise ValueError(
                f"a key of rates must name one switch, as 'source -> target', got {show(key)}"
            )
        source, target = (check_name("state", name) for name in names)
        if source == target:
            raise ValueError(f"the switch {key!r} must lead to another state")
        if (source, target) in switches:
            raise ValueError(f"rates gives '{source} -> {target}' twice: write one sum")
        switches[source, target] = _text(f"the rate of {key!r}", value)
    return switches


def _states(given: Any, switches: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    found = tuple(dict.fromkeys(name for switch in switches for name in switch))
    states = found if given is None else tuple(check_name("state", s) for s in state_names(given))
    if not 2 <= len(set(states)) == len(states) <= MAX_STATES:
        raise ValueError(f"a model needs 2 to {MAX_STATES} distinct states, got {show(states)}")
    if missing := [name for name in found if name not in states]:
        raise ValueError(f"rates has the state {missing[0]!r}, which is not in {show(states)}")
    return states


def _check_distinct(groups: Mapping[str, Iterable[str]]) -> None:
    seen: dict[str, str] = {}
    for what, names in groups.items():
        for name in names:
            if seen.setdefault(name, what) != what:
                raise ValueError(
                    f"{name!r} is both a {seen[name]} and a {what}: give one of them another name"
                )
            if what == "quantity" and name in _COLUMNS:
                raise ValueError(
                    f"a quantity cannot be named {name!r}, as a part of every run is: write "
                    f"{name + '_'!r}"
                )
