"""Cost against the number of agents, and time and memory against the duration."""

import subprocess
import sys

import numpy as np

import herdabm as hb

from .measure import print_table, timed

# Each runs in a process of its own, whose peak memory is then the run's.
_CHILD = """
import resource, sys, time
import herdabm as hb
start = time.perf_counter()
hb.{call}
unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)
"""
_AGENTS = "simulate(hb.Market(), n_agents={n}, duration={days}, rng=1, progress=False)"
_FULL_SPAN = 145 * 252


def per_tick(method: str, n_agents: int) -> float:
    """Seconds a tick, over short runs that stay near n_f = 1/2."""
    market, start = hb.Market(), [n_agents // 2, n_agents // 4, n_agents // 4]
    events = n_agents**2 / (5000 if method == "gillespie" else 1e6)
    ticks = min(2e6 / events, 3900)
    # The largest populations get a fraction of a tick.
    dt = min(ticks, 1) / 390
    steps = max(int(ticks), 1)
    options = {"n_agents": n_agents, "initial": start, "method": method, "progress": False}
    times = [
        timed(hb.simulate, market, duration=steps * dt, dt=dt, rng=seed, **options)[1]
        for seed in range(21)
    ]
    return float(np.median(times)) / (steps * dt * 390)


def alone(call: str) -> tuple[float, float]:
    """Seconds and peak megabytes of one call."""
    # A shell in between, or the child would report the peak of this process as its own.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, _CHILD.format(call=call)]
    seconds, megabytes = subprocess.check_output(command, text=True).split()
    return float(seconds), float(megabytes)


def main() -> None:
    sizes = [10**power for power in range(2, 7)]
    costs = ((n, per_tick("gillespie", n), per_tick("lineage", n)) for n in sizes)
    print_table(
        "Microseconds a tick from n_f = 1/2, median of 21 short runs",
        ["N", "Gillespie", "lineage", "ratio"],
        ([f"{n:,}", f"{a * 1e6:,.2f}", f"{b * 1e6:,.2f}", f"{a / b:,.1f}"] for n, a, b in costs),
    )
    runs = {
        "import alone": "Market()",
        "N = 1,000, 1,000 days": _AGENTS.format(n=1000, days=1000),
        "N = 1,000, 10,000 days": _AGENTS.format(n=1000, days=10_000),
        "SDE, 145 years": f"simulate_sde(hb.Market(), duration={_FULL_SPAN}, rng=1)",
        "N = 10,000, 145 years": _AGENTS.format(n=10_000, days=_FULL_SPAN),
    }
    print_table(
        "One run, with a sample every tick",
        ["run", "seconds", "peak MB"],
        ([name, *map("{:.1f}".format, alone(call))] for name, call in runs.items()),
    )
