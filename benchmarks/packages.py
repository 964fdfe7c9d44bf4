"""The market in three Gillespie packages, and Kirman models in one.

Each function compiles a model for one N and returns a simulator, so that set-up is never timed.
"""

import itertools
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import antimony
import gillespy2
import numpy as np
import rebop
import roadrunner
from numpy.typing import NDArray

import herdabm as hb

# (counts at the start, ticks, seed) -> counts at every tick
Simulator = Callable[[NDArray, int, int], NDArray]
SPECIES = ("F", "O", "P")
# F, or a number below 1 in place of 0. Neither package has max, but 0 ^ F is 1 exactly when F is 0.
REBOP_FLOOR = "(F + {} * 0 ^ F)"
GILLESPY2_FLOOR = "((F + {0} + abs(F - {0})) / 2)"


def _switches(market: hb.Market) -> list[tuple[str, str, float, float]]:
    """Source, target, and the unprompted and herding rates per tick. The likeliest come first."""
    tick = 86_400 * market.h / market.ticks_per_day
    fast = (tick * market.H * market.eps_cc, tick * market.H)
    return [
        ("O", "P", *fast),
        ("P", "O", *fast),
        *(("F", side, tick * market.eps_fc / 2, tick) for side in "OP"),
        *((side, "F", tick * market.eps_cf, tick) for side in "OP"),
    ]


def _laws(market: hb.Market, n_agents: int, floor: str, power: str) -> list[tuple[str, str, str]]:
    """The six rate laws, with every constant folded in."""
    activity = power.format(f"(1 + {market.a_tau} * ({n_agents} - F) / {floor})")
    return [
        (source, target, f"{source} * ({alone:.20f} + {herd:.20f} * {target}) * {activity}")
        for source, target, alone, herd in _switches(market)
    ]


def run_rebop(
    system: rebop.Gillespie, species: tuple[str, ...] = SPECIES, sparse: bool | None = None
) -> Simulator:
    def run(start: NDArray, ticks: int, seed: int) -> NDArray:
        counts = dict(zip(species, start.tolist(), strict=True))
        result = system.run(counts, ticks, ticks, rng=seed, sparse=sparse)
        return np.stack([result[name].values for name in species], axis=1)

    return run


def with_rebop(market: hb.Market, n_agents: int) -> Simulator:
    system = rebop.Gillespie()
    floor = REBOP_FLOOR.format(market.min_fundamentalists)
    for source, target, law in _laws(market, n_agents, floor, f"{{}} ^ {market.alpha}"):
        system.add_reaction(law, [source], [target])
    return run_rebop(system)


def with_rebop_mass_action(market: hb.Market, n_agents: int) -> Simulator:
    """Without the feedback the market is mass action, which spares rebop its expressions."""
    assert market.a_tau == 0
    system = rebop.Gillespie()
    for source, target, alone, herd in _switches(market):
        system.add_reaction(herd, [source, target], [target, target])
        system.add_reaction(alone, [source], [target])
    return run_rebop(system)


def kirman_with_rebop(model: hb.Kirman, dt: float) -> Simulator:
    """As mass action, with the herding first. A tick is `dt`."""
    system, names = rebop.Gillespie(), model.states
    pairs = list(itertools.permutations(range(len(names)), 2))
    for i, j in pairs:
        system.add_reaction(dt * model.h[i, j], [names[i], names[j]], [names[j], names[j]])
    for i, j in pairs:
        system.add_reaction(dt * model.sigma[i, j], [names[i]], [names[j]])
    # Left to choose, it keeps 64 states dense, and is over ten times slower.
    return run_rebop(system, names, sparse=len(names) > 5)


def with_gillespy2(market: hb.Market, n_agents: int, flags: str = "-O3") -> Simulator:
    floor = GILLESPY2_FLOOR.format(market.min_fundamentalists)
    laws = _laws(market, n_agents, floor, f"pow({{}}, {market.alpha})")
    return run_gillespy2(laws, SPECIES, flags)


def run_gillespy2(
    laws: list[tuple[str, str, str]], species: tuple[str, ...], flags: str = "-O3"
) -> Simulator:
    model = gillespy2.Model(name="market")
    for name in species:
        model.add_species(gillespy2.Species(name=name, initial_value=1, mode="discrete"))
    for source, target, law in laws:
        model.add_reaction(
            gillespy2.Reaction(
                name=f"{source}_to_{target}",
                reactants={source: 1},
                products={target: 1},
                propensity_function=law,
            )
        )
    model.timespan(np.arange(2))
    # Left alone, it compiles its solver with no optimisation at all.
    with tempfile.TemporaryDirectory() as folder:
        compiler = Path(folder, "g++")
        # With this folder still on the path, ccache would call the script back for ever.
        compiler.write_text(f'#!/bin/sh\nPATH="{os.environ["PATH"]}"\nexec g++ {flags} "$@"\n')
        compiler.chmod(0o700)
        path = os.pathsep.join([folder, str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, PATH=path):
            solver = gillespy2.SSACSolver(model=model, variable=True)

    def run(start: NDArray, ticks: int, seed: int) -> NDArray:
        solver.model.timespan(np.arange(ticks + 1))
        result = solver.run(
            t=ticks, seed=seed + 1, variables=dict(zip(species, start.tolist(), strict=True))
        )
        return np.stack([result[name] for name in species], axis=1)

    return run


def with_roadrunner(market: hb.Market, n_agents: int) -> Simulator:
    floor = f"max(F, {market.min_fundamentalists})"
    laws = _laws(market, n_agents, floor, f"{{}} ^ {market.alpha}")
    text = "\n".join(f"{source} -> {target}; {law}" for source, target, law in laws)
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(f"{text}\nF = 1; O = 1; P = 1")
    runner = roadrunner.RoadRunner(antimony.getSBMLString())
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(SPECIES)

    def run(start: NDArray, ticks: int, seed: int) -> NDArray:
        runner.reset()
        runner.integrator.seed = seed + 1
        for name, count in zip(SPECIES, start.tolist(), strict=True):
            runner[name] = count
        return np.array(runner.simulate(0, ticks, ticks + 1))

    return run
