"""What `statistic`, `spectrum` and `autocorrelation` hand over when the agents are individuals."""

from __future__ import annotations

import functools
import hashlib
from typing import Any

import numpy as np

from ..._core.errors import OutOfReachError
from ..._individuals import Individuals, checked_individuals
from ...models import Model, dynamics_of
from .. import _guards
from ._equations import share
from ._share import Share

_KEPT_BYTES = 10**8  # of a graph and weights whose solution is worth keeping


def population(model: Model, n_agents: Any, *described: Any) -> float | Individuals:
    """The agents, or only their number if that says it all.

    `described` is the graph, the independence, the susceptibility and the initial states.
    """
    if all(value is None for value in described):
        if n_agents is None:
            raise TypeError(
                "give n_agents, graph or initial_states, to say how many agents there are"
            )
        return _guards.size(n_agents)
    agents = checked_individuals(model, n_agents, *described)
    weighted = (agents.independence != 1).any() or (agents.susceptibility != 1).any()
    return agents if weighted or agents.graph is not None else agents.n_agents


def named(model: Model, agents: Individuals, kind: str, series: float) -> float:
    """A statistic, from the two parts of its parsed name."""
    if kind in ("mean_n_f", "var_n_f"):
        kind, series = kind.removesuffix("_n_f"), 0
    attribute = {"mean": "mean", "var": "variance", "correlation_time": "correlation_time"}.get(
        kind
    )
    if attribute is None or series >= len(model.states):
        raise OutOfReachError(
            "with a graph or weights the moments close only for the fraction in a state, which for "
            "a Market means mean_n_f and var_n_f. Use simulate_agents"
        )
    return getattr(_kept(model, agents, int(series)), attribute)


def first_share(model: Model, agents: Individuals) -> Share:
    """The series that has a spectrum and an autocorrelation."""
    if dynamics_of(model).chartists:
        raise OutOfReachError(
            "a Market's spectrum and autocorrelation are those of x, whose moments do not close "
            "with a graph or weights. Without feedback its fundamentalists are the first state of "
            "Kirman([[0, r * eps_fc], [r * eps_cf, 0]], r), where r = 86400 * h"
        )
    return _kept(model, agents, 0)


def _kept(model: Model, agents: Individuals, state: int) -> Share:
    """`share`, which a later call with the same content gets again."""
    parts = agents.states, agents.independence, agents.susceptibility, *(agents.graph or ())
    if 100 * agents.n_agents + sum(np.asarray(part).nbytes for part in parts) > _KEPT_BYTES:
        return share(model, agents, state)
    digests = (None if part is None else hashlib.sha256(part.tobytes()).digest() for part in parts)
    slot = _slot(model, state, agents.n_agents, *digests)
    if not slot:
        slot.append(share(model, agents, state))
    return slot[0]


@functools.lru_cache(maxsize=4)
def _slot(*key: object) -> list[Share]:
    return []
