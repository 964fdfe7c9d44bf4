"""Finite populations against their limit, statistic by statistic."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core import checks, files, seeds
from .._core.wording import printable
from .._individuals import graph_size
from ..ensemble import Job, check_executor, run_jobs
from ..models import Model, checked_model
from ..theory import tolerance as checked_tolerance
from ..theory import warns_of_default_limit
from . import _checkpoint, _exact, _family, _findings, _replica, _table
from ._statistics import statistics
from ._study import LANGEVIN, SDE, Study, checked, checked_limit, checked_sizes, is_equation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZES = (10, 100, 1000)
_MAX_REPLICAS = 10**6
_SUMMARY_BYTES = 16_000
_OVERHEAD = 200  # for the progress bar: the fixed cost of a replica, as a number of agents


class Comparison:
    """The result of `compare`. The constructor is not public.

    Printing it gives the number of agents needed, and each exact difference with its verdict.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``statistic`` and ``n_agents``. ``agents`` and ``sde`` are its two values, or
        NaN if the runs hold nothing to estimate from, and ``difference`` is ``agents / sde - 1``.
        ``low`` and ``high`` are the 95% interval of that: a point in an ``exact`` row, which has no
        sampling noise, and the whole line where the replicas are too sparse to tell. ``verdict``
        says whether all of the interval is within `tolerance` of zero (``"agrees"``), none of it
        (``"differs"``), or a part (``"unresolved"``). Each simulated statistic of a market's
        returns has an exact twin for an endless record, whose name begins with ``long_run_``.
        Its values are solved to a fifth of `tolerance`, at most 1%, and more finely where the
        verdict is close. If that is out of reach, the interval is the numerical error.
        Against the Langevin equation, ``sde`` is the value of that equation at the row's N. With a
        graph or weights, ``over`` says whether a row is of ``"one graph"`` or of the ``"family"``.
    seed : int
        Replays the comparison when passed as `rng`.
    """

    def __init__(self, results: _table.Results) -> None:
        self._results = results
        rows = [row for rows in results.rows.values() for row in rows]
        self.table = pd.DataFrame(rows)
        if results.study.family:
            self.table["over"] = [results.over(row) for row in rows]
        self.seed = results.study.seed

    def __repr__(self) -> str:
        study = self._results.study
        against = " with its Langevin equation" * (study.limit == LANGEVIN)
        return (
            f"<Comparison of {type(study.model).__name__}{against}: n_agents={study.n_agents}, "
            f"duration={study.duration:g}, replicas={self._results.replicas}, "
            f"seed={checks.show(self.seed)}>"
        )

    def __str__(self) -> str:
        return _findings.console_text(self._results)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the size of the exact differences against N, on logarithmic axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report import theme
        from . import _convergence

        return _convergence.draw(self._results, theme.axes(ax))

    def report(
        self, path: str | os.PathLike[str], *, figures: str | os.PathLike[str] | None = None
    ) -> Path:
        """Write one self-contained HTML page: the finding, the table, figures and parameters.

        Parameters
        ----------
        path : str or path-like
            The file to write. One that is already there is replaced only by a whole page.
        figures : str or path-like, optional
            A folder in which to save each figure as well, as a vector PDF.

        Returns
        -------
        pathlib.Path
            That file.
        """
        from . import _page

        files.check_writable(checks.path("path", path))
        folder = files.checked_folder("figures", figures)
        return _page.build(self._results).write(path, folder)


@warns_of_default_limit()
def compare(
    model: Model,
    *,
    n_agents: int | Iterable[int] = _SIZES,
    duration: float | None = None,
    replicas: int = 32,
    tolerance: float = 0.05,
    limit: str = "adiabatic",
    graph: Any = None,
    independence: Any = None,
    susceptibility: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: seeds.RNG = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Measure how populations of N agents differ from the limit of infinitely many.

    A row is exact where theory has both of its values. The others, and what a record of `duration`
    would show of the returns, are estimated from independent replicas, in which agents and SDE go
    through the same analysis.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        Its rates must not depend on t. If the limit of a `RateModel` is deterministic, fluctuations
        have nothing to converge to, and it is compared as with ``limit="langevin"``.
    n_agents : int or sequence of int, default (10, 100, 1000)
        The sizes to compare. If `graph` is one graph, the default is its size.
    duration : float, optional
        Length of each replica. By default 1,000 days for a `Market`, and otherwise 40 relaxation
        times, or 4 for a model with returns. Returns are measured in the standard deviation of
        their own replica, so their statistics are those of a series of this length.
    replicas : int, default 32
        Runs of each size and of the SDE. Four times as many halve the intervals. With 0 nothing
        is simulated, and the table has only the rows of theory.
    tolerance : float, default 0.05
        The relative difference up to which agents and limit agree: 0.05 is 5%.
    limit : {"adiabatic", "full", "langevin"}
        As in `simulate_sde`: the paper's equations, the limit at any `H`, or for each N the
        Langevin equation of that N. Only the last takes a `Kirman` model with an asymmetric `h`.
    graph : callable or graph, optional
        ``graph(n, rng)`` draws a graph of n nodes, as `simulate_agents` takes it, from the NumPy
        generator `rng`. The agents of a `Market` or a `Kirman` model then see only their
        neighbours, and are compared with the limit in which everyone sees everyone. Each replica
        draws its own graph, and an exact row is that of the first.
    independence, susceptibility : float, array_like or callable, optional
        As in `simulate_agents`, or a function that gives them for a graph. Without a graph, the
        function gets ``range(n)``.
    checkpoint : str or path-like, optional
        A folder that keeps each finished replica, so that another call does only what is missing.
        That call may change `replicas` and `tolerance`, and without `rng` it takes the folder's
        seed. A folder from another model, `n_agents`, `duration`, `limit`, seed, graph or
        weights is refused.
    rng, executor, progress
        As in `ensemble`. The table is the same for every executor.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import herdabm as hb
    >>> ants = hb.Kirman([[0, 0.5], [0.5, 0]], 1.0, states=["left", "right"])
    >>> result = hb.compare(ants, n_agents=[10, 100], replicas=0)
    >>> result.table.query("statistic == 'var_left'").verdict.tolist()
    ['differs', 'agrees']
    """
    study = n_agents, duration, replicas, tolerance, limit, graph, independence, susceptibility
    return _compared(None, model, *study, checkpoint, rng, executor, progress)


@warns_of_default_limit()
def narrated(
    model: Model, say: Callable[[str], None], *, limit: str = "adiabatic", **options: Any
) -> Comparison:
    """`compare` for the command line: `say` gets each part of the text as soon as it is known."""
    defaults = inspect.unwrap(compare).__kwdefaults__
    return _compared(say, model, **defaults | options | {"limit": limit})


def _compared(
    say: Callable[[str], None] | None,
    model: Model,
    n_agents: int | Iterable[int],
    duration: float | None,
    replicas: int,
    tolerance: float,
    limit: str,
    graph: Any,
    independence: Any,
    susceptibility: Any,
    checkpoint: str | os.PathLike[str] | None,
    rng: seeds.RNG,
    executor: Any,
    progress: bool | None,
) -> Comparison:
    replicas = checks.whole("replicas", replicas, 0, _MAX_REPLICAS)
    tolerance = checked_tolerance(tolerance, positive=True)
    check_executor(executor)
    if progress is not None:
        checks.flag("progress", progress)
    path = None if checkpoint is None else checks.path("checkpoint", checkpoint)
    if rng is None and path is not None:
        rng = _checkpoint.stored_seed(path)
    model, seed = checked_model(model), seeds.seed_of(rng)
    limit = checked_limit(model, limit)
    if len({s.name for s in statistics(model)}) < len(statistics(model)):
        raise ValueError("rename interval_q2: its mean would have the name of the mean interval")
    if n_agents is _SIZES and graph is not None and not callable(graph):
        n_agents = graph_size(graph)
    sizes = checked_sizes(n_agents)
    checks.memory(
        replicas * (len(sizes) + 1) * _SUMMARY_BYTES, f"{replicas:,} replicas", "lower replicas"
    )
    given = {"graph": graph, "independence": independence, "susceptibility": susceptibility}
    family = None
    draws: _family.Draws = {}
    if given := {name: value for name, value in given.items() if value is not None}:
        family, draws = _family.drawn(model, sizes, replicas, seed, given, progress)
    study = checked(model, sizes, duration, limit, seed, family, draws, simulated=replicas > 0)
    folder = None if path is None else _checkpoint.Folder(path, study, draws)

    summaries: dict[float, list[Any]] = {
        level: [folder.load(index, level) if folder else None for index in range(replicas)]
        for level in study.levels
    }
    # Replica by replica, so that the pace is even and an interrupted study has whole replicas.
    # The largest N comes first, so that the last jobs are short and the workers end together.
    order = (*reversed(study.n_agents), *study.references)
    missing = [(k, level) for k in range(replicas) for level in order if not summaries[level][k]]
    if folder and missing:
        folder.check_writable()

    if say:
        for title, lines in _findings.equations(study):
            say("\n".join(map(printable, [title, *lines])))
    known: dict[tuple[str, int], _exact.Pair] = {}
    for slow in False, True:
        chosen = [s for s in statistics(study.model) if s.exact and s.of_returns == slow]
        known |= _exact.pairs(study, draws, chosen, tolerance, executor, progress)
        so_far = _table.results(study, tolerance, known, {level: [] for level in study.levels})
        if say and (solved := [s for s in so_far.having(exact=True) if s.of_returns == slow]):
            say(_table.as_text(so_far, solved))
    if say:
        say("\n\n".join(_findings.wrapped(so_far)))

    def deliver(key: tuple[int, float], result: Any) -> None:
        index, level = key
        summaries[level][index] = result
        if folder:
            folder.save(index, level, result)

    if missing:
        jobs = _jobs_for(study, draws, missing)
        with _exact.one_blas_thread():
            run_jobs(jobs, deliver, executor=executor, progress=progress, label="simulating")
    results = _table.results(study, tolerance, known, summaries)
    if say and replicas:
        say("\n\n".join(_findings.sampled_text(results)))
    return Comparison(results)


def _jobs_for(
    study: Study, draws: _family.Draws, missing: list[tuple[int, float]]
) -> Iterator[Job]:
    def cost(level: float) -> float:
        return _OVERHEAD + (0 if is_equation(level) else level)

    def name(level: float) -> str:
        agents = f"{abs(level):,} agents"
        return "the SDE" if level == SDE else "the Langevin equation of " * (level < 0) + agents

    total = sum(cost(level) for _, level in missing)
    seed = seeds.to_text(study.seed)
    limited = _exact.on_one_blas_thread
    for index, level in missing:
        note = f"In replica {index} of {name(level)}, with seed {seed}"
        arguments = _replica.summarize, study, index, level, draws.get((index, level))
        yield Job((index, level), limited, arguments, note, cost(level) / total)
