"""What surrounds the kernels: a tiny call, returns and analysis, the import, and two cores."""

import statistics
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import herdabm as hb

from .measure import print_table, timed


def median(function: Callable[[], object], repeats: int) -> float:
    return statistics.median(timed(function)[1] for _ in range(repeats))


def importing(modules: str) -> float:
    return median(
        lambda: subprocess.run([sys.executable, "-c", f"import {modules}"], check=True), 5
    )


def comparing(cores: int, seed: int) -> float:
    with ThreadPoolExecutor(cores) as executor:
        return timed(hb.compare, hb.Market(), rng=seed, executor=executor, progress=False)[1]


def main() -> None:
    market = hb.Market()
    run = hb.simulate_sde(market, duration=10_000, rng=1)
    returns = hb.returns(run)
    stages = {
        "simulate, N = 1,000": lambda: hb.simulate(market, n_agents=1000, duration=10_000, rng=1),
        "simulate_sde": lambda: hb.simulate_sde(market, duration=10_000, rng=1),
        "returns": lambda: hb.returns(run),
        "log_pdf": lambda: hb.analysis.log_pdf(abs(returns)),
        "psd": lambda: hb.analysis.psd(abs(returns)),
        "conditional_pdfs": lambda: hb.analysis.conditional_pdfs(returns, 2),
    }
    print_table(
        "From a model to its statistics, 10,000 days",
        ["stage", "ns per tick"],
        ([name, f"{1e9 * median(call, 3) / returns.size:.1f}"] for name, call in stages.items()),
    )

    tiny = median(lambda: hb.simulate(market, n_agents=10, duration=1), 2000)
    comparing(2, 0)  # loads the modules
    one, two = (sum(comparing(cores, seed) for seed in (1, 2)) / 2 for cores in (1, 2))
    print_table(
        "Fixed costs, and two cores",
        ["what", "result"],
        [
            ["simulate, 10 agents for a day", f"{1e6 * tiny:.0f} microseconds"],
            ["import herdabm", f"{importing('herdabm'):.2f} s"],
            ["import numpy, pandas", f"{importing('numpy, pandas'):.2f} s"],
            ["compare, one core over two", f"{one:.1f} s / {two:.1f} s = {one / two:.2f}"],
        ],
    )
