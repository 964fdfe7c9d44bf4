"""The models. Other packages ask `dynamics_of` and `observation_of` what a model can do."""

from __future__ import annotations

import functools
import math
from typing import Any, TypeAlias, get_args, overload

from .._core.checks import choice, show, whole
from ._kirman import Kirman
from ._market import Market
from ._rate_model import RateModel

# isort: split
# For the other packages, and not public.
from ._equations import Equations as Equations
from ._formula_dynamics import MAX_RATE as MAX_RATE
from ._formula_dynamics import FormulaDynamics as FormulaDynamics
from ._interface import SMALLEST_FRACTION as SMALLEST_FRACTION
from ._interface import Activity as Activity
from ._interface import BirthDeath as BirthDeath
from ._interface import Chartists as Chartists
from ._interface import Dynamics as Dynamics
from ._interface import LinearBirthDeath as LinearBirthDeath
from ._interface import LinearHerding as LinearHerding
from ._interface import Observation as Observation
from ._linear import LinearDynamics as LinearDynamics
from ._market import MarketDynamics as MarketDynamics
from ._market import PriceVolatility as PriceVolatility
from ._program import OPERATIONS as OPERATIONS
from ._program import Program as Program

__all__ = ["Kirman", "Market", "RateModel"]

Model: TypeAlias = Market | Kirman | RateModel
_KINDS = {kind._kind: kind for kind in get_args(Model)}

for _kind in _KINDS.values():
    _kind.__module__ = __name__  # pickles name this module, which stays where it is


def checked_model(value: Any) -> Model:
    """Check an argument that must be a model."""
    if not isinstance(value, Model):
        raise TypeError(f"model must be a Market, a Kirman or a RateModel, got {show(value)}")
    return value


@overload
def dynamics_of(model: Market) -> MarketDynamics: ...
@overload
def dynamics_of(model: Model) -> Dynamics: ...
def dynamics_of(model: Model) -> Dynamics:
    """How the agents of `model` switch."""
    return _parts(model)[0]


@overload
def observation_of(model: Market) -> PriceVolatility: ...
@overload
def observation_of(model: Model) -> Observation | None: ...
def observation_of(model: Model) -> Observation | None:
    """What sets the size of the returns of `model`, or None if it has none."""
    return _parts(model)[1]


# Kept beside the model and not on it, so that `vars(model)` and its pickle hold only parameters.
@functools.lru_cache(maxsize=64)
def _parts(model: Model) -> tuple[Dynamics, Observation | None]:
    return model._dynamics(), model._observation()


@functools.lru_cache(maxsize=16)
def _as_formulas(model: Model) -> RateModel:
    return model if isinstance(model, RateModel) else RateModel._quietly(model._formulas())


def formulas_of(model: Model) -> FormulaDynamics:
    """The dynamics of any model as formulas, for code that serves all models alike."""
    return _as_formulas(model)._dynamics()


def equations_of(model: Model, n_agents: float = math.inf) -> Equations:
    """The limit of any model, or with a finite `n_agents` its Langevin equation."""
    return formulas_of(model).equations(n_agents)


def volatility_at(model: Model, fractions: Any, n_agents: float = math.inf, t: Any = 0.0) -> Any:
    """The volatility of a model that has one, in those equations, for each row of `fractions`."""
    observation = _as_formulas(model)._observation()
    assert observation is not None
    return observation.of_fractions(fractions, n_agents, t)


def formula_volatility(model: Model) -> int:
    """The node of the volatility, in the program of `formulas_of`."""
    observation = _as_formulas(model)._observation()
    assert observation is not None
    return observation.node


def chartists_of(model: Any) -> tuple[Chartists, Activity]:
    """The structure of the paper's market, for a result that exists only with it."""
    dynamics = dynamics_of(checked_model(model))
    if dynamics.chartists is None or dynamics.activity is None:
        raise TypeError(f"model must be a Market, got {show(model)}")
    return dynamics.chartists, dynamics.activity


def state_index(model: Model, name: str, state: Any) -> int:
    """Check a state given by its name or its index, and return the index."""
    if isinstance(state, str):
        return model.states.index(choice(name, state, model.states))
    return whole(name, state, 0, len(model.states) - 1)


def ticks_per_day(model: Model) -> int | None:
    """The returns in a day, or None if `model` has no returns and so no days."""
    observation = observation_of(model)
    return None if observation is None else observation.ticks_per_day


def kind_of(model: Model) -> str:
    """The name under which files record the class of `model`."""
    return model._kind


def keywords(model: Model) -> dict[str, Any]:
    """The keywords that make `model` again, as JSON can hold them."""
    return model._keywords()


def from_keywords(kind: Any, keywords: dict[str, Any]) -> Model:
    """Undo `kind_of` and `keywords`."""
    return _KINDS[choice("model", kind, _KINDS)](**keywords)
