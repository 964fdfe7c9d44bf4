"""Cost of the exact theory of a RateModel, near the largest populations that it reaches.

The peer is one sparse LU factorisation by SciPy of the three-state generator, which subtracts.
"""

import functools
from collections.abc import Callable, Iterator

from scipy import sparse
from scipy.sparse.linalg import splu

import herdabm as hb
from herdabm import theory

from .measure import print_table, timed

VOTER = hb.RateModel({"down -> up": "0.3 + (up / N)**2", "up -> down": "0.3 + (down / N)**2"})
TWO_STATE_MARKET = hb.RateModel(
    {"f -> c": "0.001 * (1 + c)", "c -> f": "0.001 * (3 + f)"}, volatility="1 + c / max(f, 0.5)"
)
MARKET_2015 = hb.RateModel(
    {
        "f -> o": "h * (1.5 + o * k)",
        "f -> p": "h * (1.5 + p * k)",
        "o -> f": "h * (0.1 + f) * k",
        "p -> f": "h * (0.1 + f) * k",
        "o -> p": "h * 300 * (3 + p) * k",
        "p -> o": "h * 300 * (3 + o) * k",
    },
    {"h": 0.001},
    quantities={"price": "(o - p) / max(f, 0.5)", "k": "1 + price**2 / 2"},
    volatility="1 + abs(price)",
)


def populations(model: hb.RateModel, start: list[int], high: int) -> Iterator[tuple[str, Callable]]:
    def call(function: Callable, *args: object, **options: object) -> Callable:
        return functools.partial(function, model, *args, n_agents=sum(start), **options)

    yield "stationary", call(theory.stationary)
    yield "spectrum, a frequency", call(theory.spectrum, 1)
    yield "first_passage, moments", call(theory.first_passage, start=start, high=high)
    if len(start) > 2:
        yield "autocorrelation, a decade", call(theory.autocorrelation, [1, 10])
        yield "burst_durations, a decade", call(theory.burst_durations, [1, 10], level=0.4)
        yield "transient, a decade", call(theory.transient, [1, 10], initial=start)


def main() -> None:
    matrix, _ = theory.generator(MARKET_2015, n_agents=300)
    peer = timed(splu, sparse.csc_matrix(sparse.eye_array(matrix.shape[0]) - matrix))[1]
    rows = [("2015 market", 300, "SciPy's splu", peer)]
    for name, model, start, high in (
        ("nonlinear voter", VOTER, [400_000, 600_000], 500_000),
        ("2015 market", MARKET_2015, [60, 120, 120], 200),
    ):
        rows += [
            (name, sum(start), what, timed(run)[1]) for what, run in populations(model, start, high)
        ]
    for name, model, n in (
        ("two-state market", TWO_STATE_MARKET, 1000),
        ("2015 market", MARKET_2015, 50),
    ):
        for what, window in [("ticks", 1), ("days", 390)][: len(model.states) - 1]:
            run = functools.partial(theory.return_intervals, model, 2, n_agents=n, window=window)
            rows.append((name, n, f"return_intervals, {what}", timed(run)[1]))
    print_table(
        "Exact theory of a RateModel",
        ["model", "agents", "result", "seconds", "over splu"],
        [[name, f"{n:,}", what, f"{s:.2g}", f"{s / peer:.2g}"] for name, n, what, s in rows],
    )
