"""Changes in mid-run: other parameters, another state, another future.

Each applies to a `present`. The models are Markov, so a run stays exact if whatever was drawn
ahead under the old rates is thrown away, and no random number is used twice.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._core import checks, seeds
from .._core.driver import Bounds, Stop
from ..models import Model, checked_model, dynamics_of, kind_of, ticks_per_day
from ..trajectory import Trajectory, record_of, revised
from . import _methods, _start, agents


def changed(
    now: Trajectory,
    model: Model | None = None,
    initial: Any = None,
    rng: seeds.RNG = None,
    bounds: Bounds | None = None,
) -> Trajectory:
    """`now` with these arguments of `resume` applied. No change leaves the path alone."""
    record, n_agents, state = record_of(now), now.n_agents, _methods.checked_state(now)
    after = now
    if model is not None:
        check_change(now.model, checked_model(model))
        if n_agents is None:
            dynamics_of(model).require_limit()
        dynamics_of(model).check_rates(n_agents or math.inf, now.dt)
        after = revised(after, model=model)
    if initial is not None:
        start: Any = (
            _start.diffusion_state(now.model, initial, now.seed, n_agents)
            if now.method == "sde"
            else _start.counts(now.model, n_agents or 0, initial, now.seed)
        )
        after = revised(after, rows=start[None], lead=record.lead and Stop(record.lead.time, start))
    if now.method == "lineage" and (model is not None or bounds is not None):
        try:
            _methods.choose(now.method, after.model, n_agents or 0, now.dt, 1, bounds)
        except ValueError as error:
            if record.method_given:
                raise ValueError(f"this run keeps the method that it was given. {error}") from None
            after = revised(after, method="gillespie")

    values = record_of(after).latest
    moved = not np.array_equal(record.latest, values)
    same_rates = model is None or dynamics_of(model) == dynamics_of(now.model)
    if rng is None and same_rates and not moved and after.method == now.method:
        return after
    stream, population = state.stream, record.population
    if rng is not None:
        after = revised(after, seed=seeds.seed_of(rng))
        # The moment is part of the stream, so that a seed used before does not repeat its draws.
        moment = record.first_row, np.float64(record.offset or 0).view(np.uint64).item()
        sequence = np.random.SeedSequence(after.seed, spawn_key=(seeds.Purpose.DYNAMICS, *moment))
        stream = seeds.words(seeds.seed_of(sequence), seeds.Purpose.DYNAMICS)
    if moved and population is not None:
        population = agents.moved_to(population, values, stream)
    kind = _methods.entry_for(after.model, after.method, after.limit).state
    state = state.restarted(stream) if type(state) is kind else kind(stream)
    return revised(after, kernel_state=state, population=population)


def check_change(old: Model, new: Model) -> None:
    """Refuse parameters under which a run cannot go on."""
    if kind_of(old) != kind_of(new):
        raise ValueError(
            f"a run of a {type(old).__name__} cannot go on as a {type(new).__name__}: start a new "
            "one, with initial"
        )
    if old.states != new.states:
        raise ValueError(
            f"the states cannot change in mid-run: model has {checks.show(new.states)}, and the "
            f"run has {checks.show(old.states)}"
        )
    if (tick := ticks_per_day(old)) != ticks_per_day(new):
        raise ValueError(
            f"ticks_per_day cannot change in mid-run, since rows and returns are numbered by the "
            f"tick: keep it at {tick}"
        )
