"""Cost per event of rates that are formulas, beside the same formulas in Numba and two packages.

Each time is divided by its own events. The packages do not count them, so theirs are those that the
rows imply. The contenders take turns.
"""

import math
import tomllib
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import rebop
from numpy.typing import NDArray

import herdabm as hb
from herdabm.models import Model, dynamics_of

from . import packages
from .measure import agreement, print_table, timed

ROUNDS, ROWS = 5, 200
# (counts at the start, rows, seed) -> counts in every row, and the events
Simulator = Callable[[NDArray, int, int], tuple[NDArray, float]]


def example(name: str) -> hb.RateModel:
    path = Path(__file__).parents[1] / "examples" / "models" / f"{name}.toml"
    return hb.RateModel(**tomllib.loads(path.read_text()))


VOTER, MARKET = example("nonlinear_voter"), example("market_2015")
# Constants, so that Numba can fold them.
A = VOTER.parameters["a"]
EPS_CF, EPS_FC, EPS_CC, H, PER_DAY = MARKET.parameters.values()


@numba.njit(error_model="numpy")
def voter_loop(q: float, start: NDArray, dt: float, rows: int, rng: np.random.Generator) -> tuple:
    down, up = start
    n = down + up
    out = np.empty((rows + 1, 2), np.int64)
    t, row, events = 0.0, 0, 0
    while True:
        rise = down * (A + (up / n) ** q)
        total = rise + up * (A + (down / n) ** q)
        t += rng.standard_exponential() / total
        while t > row * dt:
            out[row, 0], out[row, 1] = down, up
            row += 1
            if row > rows:
                return out, events
        events += 1
        step = 1 if rng.random() * total < rise else -1
        down, up = down - step, up + step


@numba.njit(error_model="numpy")
def market_loop(start: NDArray, dt: float, rows: int, rng: np.random.Generator) -> tuple:
    f, o, p = start
    out = np.empty((rows + 1, 3), np.int64)
    t, row, events = 0.0, 0, 0
    while True:
        activity = 1 + ((o - p) / max(f, 0.5)) ** 2 / 2
        # The likeliest switches come first, which shortens the search.
        to_p = o * H * (EPS_CC + p) * activity
        to_o = to_p + p * H * (EPS_CC + o) * activity
        f_to_o = to_o + f * (EPS_FC / 2 + o * activity)
        f_to_p = f_to_o + f * (EPS_FC / 2 + p * activity)
        o_to_f = f_to_p + o * (EPS_CF + f) * activity
        total = o_to_f + p * (EPS_CF + f) * activity
        t += rng.standard_exponential() / (PER_DAY * total)
        while t > row * dt:
            out[row, 0], out[row, 1], out[row, 2] = f, o, p
            row += 1
            if row > rows:
                return out, events
        events += 1
        u = rng.random() * total
        if u < to_p:
            o, p = o - 1, p + 1
        elif u < to_o:
            o, p = o + 1, p - 1
        elif u < f_to_o:
            f, o = f - 1, o + 1
        elif u < f_to_p:
            f, p = f - 1, p + 1
        elif u < o_to_f:
            f, o = f + 1, o - 1
        else:
            f, p = f + 1, p - 1


def ours(model: Model, n_agents: int, dt: float) -> Simulator:
    def run(start: NDArray, rows: int, seed: int) -> tuple[NDArray, float]:
        options = {"initial": start, "rng": seed, "progress": False}
        path = hb.simulate(model, n_agents=n_agents, duration=rows * dt, dt=dt, **options)
        return path.counts, path.n_events

    return run


def with_numba(q: float) -> Callable[..., Simulator]:
    """A real exponent costs a call to pow, as it does in our formula. A whole one costs less."""

    def build(model: hb.RateModel, n_agents: int, dt: float) -> Simulator:
        def run(start: NDArray, rows: int, seed: int) -> tuple[NDArray, float]:
            arguments = start, dt, rows, np.random.Generator(np.random.SFC64(seed))
            return voter_loop(q, *arguments) if model is VOTER else market_loop(*arguments)

        return run

    return build


def laws(model: hb.RateModel, n_agents: int, dt: float, floor: str) -> list[tuple[str, str, str]]:
    """The population's rates in a row's time, with the constants folded in."""
    if model is VOTER:
        alone, herd = f"{dt * A:.25f}", f"{dt / n_agents**2:.25f}"
        return [(i, j, f"{i} * ({alone} + {herd} * {j} * {j})") for i, j in ("DU", "UD")]
    # GillesPy2 would subtract two counts as unsigned integers.
    activity, h = f"(1 + 0.5 * (1.0 * O - P) * (1.0 * O - P) / ({floor} * {floor}))", dt * PER_DAY
    return [
        *((i, j, f"{h * H:.25f} * {i} * ({EPS_CC} + {j}) * {activity}") for i, j in ("OP", "PO")),
        *(("F", j, f"{h:.25f} * F * ({EPS_FC / 2} + {j} * {activity})") for j in "OP"),
        *((i, "F", f"{h:.25f} * {i} * ({EPS_CF} + F) * {activity}") for i in "OP"),
    ]


def species(model: hb.RateModel) -> tuple[str, ...]:
    return tuple(state[0].upper() for state in model.states)


def with_events(package: packages.Simulator, model: hb.RateModel, dt: float) -> Simulator:
    def run(start: NDArray, rows: int, seed: int) -> tuple[NDArray, float]:
        counts = package(start, rows, seed)
        return counts, dt * total_rates(model, counts[1:]).sum()

    return run


def with_rebop(model: hb.RateModel, n_agents: int, dt: float) -> Simulator:
    system = rebop.Gillespie()
    for source, target, law in laws(model, n_agents, dt, packages.REBOP_FLOOR.format(0.5)):
        system.add_reaction(law, [source], [target])
    return with_events(packages.run_rebop(system, species(model)), model, dt)


def with_gillespy2(model: hb.RateModel, n_agents: int, dt: float) -> Simulator:
    reactions = laws(model, n_agents, dt, packages.GILLESPY2_FLOOR.format(0.5))
    return with_events(packages.run_gillespy2(reactions, species(model)), model, dt)


# name: how to build it, and the events of a run
CONTENDERS = {
    "herdabm": (ours, 1e7),
    "Numba": (with_numba(2.0), 3e6),
    "Numba, a whole exponent": (with_numba(2), 3e6),
    "rebop": (with_rebop, 3e5),
    "GillesPy2, -O3": (with_gillespy2, 2e6),
}


def total_rates(model: Model, counts: NDArray) -> NDArray:
    dynamics = dynamics_of(model)
    return sum(counts[..., i] * dynamics.rate(i, j, counts) for i, j in dynamics.switches())


def even_split(model: Model, n_agents: int) -> NDArray:
    return hb.simulate(model, n_agents=n_agents, duration=0).counts[0].copy()


def check(build: Callable[..., Simulator], model: hb.RateModel) -> str:
    """Two moments of the counts of six agents after a few events, against the master equation."""
    start = np.array([2, 4] if model is VOTER else [1, 3, 2])
    dt = 5 / total_rates(model, start)
    law, counts = hb.theory.transient(model, dt, n_agents=6, initial=start)
    run = build(model, 6, dt)
    ends = np.array([run(start, 1, seed)[0][1, 1:] for seed in range(300)])
    return agreement(
        np.hstack([ends, ends**2]), law @ np.hstack([counts[:, 1:], counts[:, 1:] ** 2])
    )


def events(name: str, model: hb.RateModel, n_agents: int) -> list[list[str]]:
    start, runs, costs = even_split(model, n_agents), {}, {}
    for contender, (build, length) in CONTENDERS.items():
        if model is VOTER or "exponent" not in contender:
            dt = length / ROWS / total_rates(model, start)
            runs[contender], costs[contender] = build(model, n_agents, dt), []
            runs[contender](start, 1, 0)
    for seed in range(ROUNDS):
        for contender, run in runs.items():
            (_, many), seconds = timed(run, start, ROWS, seed)
            # Taking off a run of one row takes off the set-up.
            (_, few), set_up = timed(run, start, 1, seed)
            costs[contender].append(1e9 * (seconds - set_up) / (many - few))
    cost = {contender: np.median(values) for contender, values in costs.items()}
    return [
        [
            *(name, f"{n_agents:,}", contender, f"{ns:,.1f}", f"{ns / cost['herdabm']:.1f}"),
            check(CONTENDERS[contender][0], model) if n_agents <= 100 else "",
        ]
        for contender, ns in cost.items()
    ]


def other_paths() -> None:
    """The cost and the memory of each kernel, up to the largest N."""
    driven = {switch: f"({rate}) * (1 + sin(t) / 2)" for switch, rate in VOTER.rates.items()}
    models = {
        "voter": VOTER,
        "2015 market": MARKET,
        "voter, driven in time": hb.RateModel(driven, VOTER.parameters),
        "64 states": hb.RateModel.from_model(hb.Kirman(np.full((64, 64), 0.1), 1)),
    }
    table = []
    for name, model in models.items():
        table.append([name])
        for n_agents in 100, 10**4, 10**9:
            start = even_split(model, n_agents)
            options = {"n_agents": n_agents, "rng": 1, "progress": False}
            duration = 2e6 / total_rates(model, start)
            run, seconds = timed(hb.simulate, model, duration=duration, dt=duration, **options)
            seconds -= timed(hb.simulate, model, duration=0, **options)[1]
            tracemalloc.start()
            hb.simulate(model, duration=duration / 10, dt=duration / 10, **options)
            peak = math.ceil(tracemalloc.get_traced_memory()[1] / 1e5) / 10
            tracemalloc.stop()
            table[-1].append(f"{1e9 * seconds / run.n_events:,.0f} ns, {peak} MB")
    print_table("An event, and the peak memory", ["model", "N = 100", "10,000", "10^9"], table)


def main() -> None:
    cases = [
        (name, m, n)
        for name, m in (("voter", VOTER), ("2015 market", MARKET))
        for n in (100, 10**4)
    ]
    print_table(
        f"Rates as formulas, median of {ROUNDS} runs from an even split",
        ["model", "N", "simulator", "ns per event", "over ours", "statistics"],
        [row for case in cases for row in events(*case)],
    )
    other_paths()
