"""The simulators of counts and of the limit: check the arguments, pick a kernel and run it."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import NDArray

from .._core import checks, driver, seeds
from ..models import Labelled, Model, require_limit
from ..trajectory import Record, Trajectory, from_record, record_of, revised
from . import _methods, _start


def simulate(
    model: Model,
    *,
    n_agents: int,
    duration: float,
    dt: float | None = None,
    initial: Labelled | None = None,
    method: str = "auto",
    rng: seeds.RNG = None,
    progress: bool | None = None,
) -> Trajectory:
    """Simulate a finite population exactly.

    Parameters
    ----------
    model : Market or Kirman
        The rates. Time is in days for a `Market`, and in the unit of the rates for a `Kirman`.
    n_agents : int
        Size of the population, from 1 to 10**9.
    duration : float
        Time to simulate. The last row is at the last multiple of `dt` within it.
    dt : float, optional
        Time between rows. By default one tick for a `Market`, else ``duration / 1000``.
    initial : array_like of int, optional
        Agents in each of ``model.states`` at time 0: in that order, or labelled as in a dict or a
        Series. By default a `Market` starts from its stationary law and a `Kirman` model from an
        even split.
    method : {"auto", "gillespie", "lineage"}
        Both are exact. "gillespie" visits every switch, and a seed gives the same path whatever
        `dt` is. "lineage", for a `Market` only, skips the switches between optimists and
        pessimists, and its path depends on `dt`. "auto" takes the one likely to be faster, judged
        from `model`, `n_agents` and `dt`.
    rng : None, int, SeedSequence or Generator
        Source of randomness. The result's `seed` replays it.
    progress : bool, optional
        Whether to show a bar. By default, on a terminal or in a notebook once the run is slow.

    Returns
    -------
    Trajectory

    Examples
    --------
    >>> simulate(Market(), n_agents=100, duration=2, rng=1).counts.shape
    (781, 3)
    """
    model, n_agents = checks.model(model), checks.n_agents(n_agents)
    dt, steps = driver.grid(model, duration, dt)
    checks.rates(model, n_agents, dt)
    method = _methods.choose(method, model, n_agents, dt, steps)
    seed = seeds.seed_of(rng)
    start = _start.counts(model, n_agents, initial, seed)
    return extend(first_row(model, method, None, seed, dt, start), steps, progress)


def simulate_sde(
    model: Model,
    *,
    duration: float,
    dt: float | None = None,
    initial: Labelled | None = None,
    limit: str = "adiabatic",
    rng: seeds.RNG = None,
    progress: bool | None = None,
) -> Trajectory:
    """Integrate the limit of infinitely many agents.

    The integrator chooses its own steps, so `dt` sets the output and not the accuracy.

    Parameters
    ----------
    model : Market or Kirman
        The rates. A `Kirman` model needs a symmetric `h`: any asymmetry drives the fractions at
        a speed proportional to the number of agents, which has no limit.
    duration, dt : float
        As in `simulate`.
    initial : array_like of float, optional
        Fraction in each of ``model.states`` at time 0. The default is as in `simulate`.
    limit : {"adiabatic", "full"}
        For a `Market`: the paper's equations, which also assume a large `H`, or the limit at any
        `H`. They are the same for a `Kirman` model.
    rng, progress
        As in `simulate`.

    Returns
    -------
    Trajectory
    """
    model = checks.model(model)
    require_limit(model)
    dt, steps = driver.grid(model, duration, dt)
    checks.rates(model, math.inf, dt)
    limit = checks.choice("limit", limit, ("adiabatic", "full"))
    seed = seeds.seed_of(rng)
    start = _start.diffusion_state(model, initial, seed)
    return extend(first_row(model, "sde", limit, seed, dt, start), steps, progress)


def resume(trajectory: Trajectory, *, duration: float, progress: bool | None = None) -> Trajectory:
    """Continue a run, exactly as if it had never stopped.

    Parameters
    ----------
    trajectory : Trajectory
        The run so far, or just its latest piece. It is not changed.
    duration : float
        Further time to simulate, in the unit of ``trajectory.dt``.
    progress : bool, optional
        As in `simulate`.

    Returns
    -------
    Trajectory
        The next piece. Its first row repeats the last row of `trajectory`.
    """
    if not isinstance(trajectory, Trajectory):
        raise TypeError(f"trajectory must be a Trajectory, got {checks.show(trajectory)}")
    steps = driver.count_steps(checks.real("duration", duration), trajectory.dt)
    return extend(trajectory, steps, progress)


def first_row(
    model: Model, method: str, limit: str | None, seed: int, dt: float, start: NDArray[Any]
) -> Trajectory:
    """A run of one row. Every run is a continuation of this, so resuming cannot differ."""
    return from_record(
        Record(start[None], 0, driver.first_carry(seed)),
        model=model,
        method=method,
        limit=limit,
        seed=seed,
        dt=dt,
        n_events=None,
    )


def extend(past: Trajectory, steps: int, progress: bool | None) -> Trajectory:
    """The `steps` rows after `past`."""
    kernel, record = _methods.kernel_after(past), record_of(past)
    rows = driver.run(kernel, record.rows[-1], steps, progress)
    return revised(
        past, n_events=kernel.n_events, rows=rows, first_row=record.last_row, carry=kernel.carry()
    )
