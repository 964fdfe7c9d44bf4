"""Changes in mid-run: other parameters, another state, another future.

Each applies to a `present`. The models are Markov, so a run stays exact if whatever was drawn
ahead under the old rates is thrown away, and no random number is used twice.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import checks, seeds
from ..models import Kirman, Market, Model, checked_model, dynamics_of, require_limit
from ..trajectory import Trajectory, record_of, revised
from . import _methods, _start, agents


def changed(
    now: Trajectory,
    model: Model | None = None,
    initial: Any = None,
    rng: seeds.RNG = None,
    bounds: _methods.Bounds | None = None,
) -> Trajectory:
    """`now` with these arguments of `resume` applied. No change leaves the path alone."""
    (state,), row, carry = record_of(now)
    n_agents, after = now.n_agents, now
    if model is not None:
        check_change(now.model, checked_model(model))
        if n_agents is None:
            require_limit(model)
        dynamics_of(model).check_rates(n_agents or math.inf, now.dt)
        after = revised(after, model=model)
    if initial is not None:
        start = (
            _start.diffusion_state(now.model, initial, now.seed)
            if n_agents is None
            else _start.counts(now.model, n_agents, initial, now.seed)
        )
        after = revised(after, rows=start[None])
    if now.method == "lineage" and (model is not None or bounds is not None):
        try:
            _methods.choose(now.method, after.model, n_agents or 0, now.dt, 1, bounds)
        except ValueError as error:
            if "method_given" in carry:
                raise ValueError(f"this run keeps the method that it was given. {error}") from None
            after = revised(after, method="gillespie")

    moved = not np.array_equal(state, record_of(after).rows[0])
    same_rates = model is None or _rates(model) == _rates(now.model)
    if rng is None and same_rates and not moved and after.method == now.method:
        return after
    stream = None
    if rng is not None:
        after = revised(after, seed=seeds.seed_of(rng))
        # The moment is part of the stream, so that a seed used before does not repeat its draws.
        moment = row, *carry.get("lead", np.zeros(1)).view(np.uint64).tolist()
        key = seeds.Purpose.DYNAMICS, *moment
        stream = seeds.seed_of(np.random.SeedSequence(after.seed, spawn_key=key))
    kept = {name: carry[name] for name in carry.keys() & {"lead", "method_given"}}
    carry = _methods.redrawn(now, stream) | kept
    if moved and now.method == "agents":
        carry |= agents.moved_to(carry, record_of(after).rows[0])
    return revised(after, carry=carry)


def check_change(old: Model, new: Model) -> None:
    """Refuse parameters under which a run cannot go on."""
    if isinstance(old, Market) != isinstance(new, Market):
        raise ValueError(
            f"a run of a {type(old).__name__} cannot go on as a {type(new).__name__}: start a new "
            "one, with initial"
        )
    if old.states != new.states:
        raise ValueError(
            f"the states cannot change in mid-run: model has {checks.show(new.states)}, and the "
            f"run has {checks.show(old.states)}"
        )
    if (tick := getattr(old, "ticks_per_day", None)) != getattr(new, "ticks_per_day", None):
        raise ValueError(
            f"ticks_per_day cannot change in mid-run, since rows and returns are numbered by the "
            f"tick: keep it at {tick}"
        )


def _rates(model: Model) -> Model:
    """The model, less what matters to prices alone."""
    return model if isinstance(model, Kirman) else replace(model, r0=1, a0=1, b0=1, w=1)
