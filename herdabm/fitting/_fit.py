"""`fit`, and its result."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import checks, files, seeds
from .._core.progress import Progress
from ..analysis import Floats
from ..models import Market
from . import _history, _predict, _profile, _summary, _warnings
from ._likelihood import check_model
from ._mle import MLEResult, estimate, restore
from ._returns import Days, days_of, doubts, gaps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._page import Section

MAX_HORIZON = 50_000


def fit(
    returns: ArrayLike,
    *,
    model: Market | None = None,
    n_agents: float = math.inf,
    free: Iterable[str] = ("a0", "h"),
    progress: bool | None = None,
) -> Fit:
    """Fit a market to daily returns, by maximum likelihood.

    A return is taken as ``mean + scale * R``, where R is the model's return over one day. The
    likelihood comes from a filter over the number of fundamentalists and the mood, and is
    approximate: the manual gives its measured error.

    Parameters
    ----------
    returns : array_like or Series
        At least 100 daily log returns, oldest first, in any unit. A Series keeps its dates.
    model : Market, optional
        Gives the parameters that are not free, and one start for those that are. By default the
        paper's.
    n_agents : int or math.inf
        The number of agents, by default the limit.
    free : sequence of str
        The market's parameters to fit: any of ``a0`` or ``r0``, ``h``, ``H``, ``eps_cf``,
        ``eps_fc``, ``eps_cc``, ``a_tau``, ``alpha``, and for finite N ``min_fundamentalists``.
        The mean and the scale are always fitted.
    progress : bool, optional
        Whether to show a bar. By default only during a long fit that someone is watching.

    Returns
    -------
    Fit
        The estimates, with methods to filter, forecast and report.

    Raises
    ------
    ValueError
        If the returns are too few, not finite, mostly zero or not daily, or look like prices.

    Warns
    -----
    UserWarning
        If no maximum is confirmed, a parameter is on a bound or not identified, one day sways the
        fit, the returns are unlike the model's, or the fitted market's long-run volatility is far
        from the sample's. `Fit.summary` repeats each warning.
    """
    checked = check_model(model, n_agents, free)
    return fit_checked(returns, *checked, progress=progress, warn=checks.warn)


def fit_checked(
    returns: ArrayLike,
    market: Market,
    n_agents: float,
    free: tuple[str, ...],
    *,
    progress: bool | None = None,
    mend: bool = False,
    warn: Callable[[str], None] = lambda note: None,
) -> Fit:
    """`fit`, of what `check_model` gave. To `mend` is to free eps_cf too, if that helps."""
    days = days_of(returns)
    notes = doubts(days) + gaps(days)
    with Progress(progress, "fit") as bar:
        found = estimate(days, market, n_agents, free, bar.update)
    if _warnings.misses_long_run(found):
        with Progress(progress, "fit with eps_cf") as bar:
            mended = _warnings.remedy(found, bar.update)
        if mend and mended:
            notes.append(_warnings.remedy_note(found, mended))
            found = mended
        else:
            notes.append(_warnings.long_run_warning(found, mended))
    notes += _warnings.fit_warnings(found, progress)
    for note in notes:
        warn(note)
    of_the_file = getattr(returns, "attrs", {}).get("warnings", ())
    return Fit(found, list(dict.fromkeys([*of_the_file, *notes])))


class Fit:
    """A market fitted to daily returns by `fit`. Results are in the unit of those returns.

    Attributes
    ----------
    model : Market
        The fitted market.
    params : Series
        ``mean``, ``scale`` and the free parameters.
    std_err : Series
        Their standard errors, robust to a wrong model. NaN for an estimate on a bound.
    converged : bool
        Whether the slope and the curvature confirm a maximum.
    loglikelihood, aic, bic : float
        The maximum, and the criteria of Akaike and Schwarz.
    nobs : int
        The number of returns.
    """

    def __init__(self, found: MLEResult, notes: list[str]) -> None:
        self._estimate, self._notes = found, notes
        self.model = found.market
        self.params, self.std_err = found.params, found.std_err
        self.converged = found.optimum.converged
        self.loglikelihood, self.nobs = found.optimum.value, found.days.values.size
        self.aic, self.bic = found.criteria

    def __getstate__(self) -> dict[str, Any]:
        """The data and the estimates, and nothing of how they were found."""
        state = {name: value for name, value in vars(self).items() if name != "_estimate"}
        if "_record" not in state:
            state["_record"] = _record(self._estimate)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_estimate" in state:  # release 0.2.0 saved its search, which ran on another filter
            self._record = _record(vars(self).pop("_estimate"))

    @functools.cached_property
    def _estimate(self) -> MLEResult:
        """That of a fit which was unpickled."""
        record = self._record
        days = Days(record["returns"], record["index"], record["dates"])
        maxima = [self.params.to_dict(), *record["other_maxima"]]
        return restore(days, record["start"], record["n_agents"], maxima, self.converged)

    def __repr__(self) -> str:
        return self.summary()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of the parameters: the values that `profile` does not rule out.

        Parameters
        ----------
        alpha : float
            One minus their coverage.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` for each parameter. A side that the data leave open is 0 or
            ``inf``.
        """
        if not 0 < checks.real("alpha", alpha) < 1:
            raise ValueError(f"alpha must be between 0 and 1, as 0.05 is, got {alpha!r}")
        if alpha > 0.5:
            checks.warn(f"alpha={alpha:g} gives intervals that cover {1 - alpha:.0%} of the time")
        return self._estimate.intervals(alpha)

    def summary(self) -> str:
        """The estimates as a table of text, with what to beware of."""
        return _summary.text(self._estimate, self._notes)

    def filter(self, returns: ArrayLike) -> pd.DataFrame:
        """Apply the fit to any returns. Each row is predicted from the days before it alone.

        Returns whose labels go on from fitted days start from the state that those days left.
        Others start from the long-run law, with a warning unless they begin as early as the fitted
        ones.

        Parameters
        ----------
        returns : array_like or Series
            Daily returns, oldest first, in the unit of the fitted ones.

        Returns
        -------
        DataFrame
            A row for each return: its ``log_density``, its standard deviation ``volatility``, the
            expected share of fundamentalists ``n_f``, and ``pit``, the chance of a lower return,
            which is uniform if the model is right.
        """
        days = _history.days_for(self._estimate, returns)
        return _predict.filtered(self._estimate, _history.history(self._estimate, days))

    def smooth(self, returns: ArrayLike | None = None) -> pd.DataFrame:
        """The market's state on each day, given all the days, the later ones included.

        Parameters
        ----------
        returns : array_like or Series, optional
            As in `filter`. By default the fitted ones.

        Returns
        -------
        DataFrame
            A row for each return: the expected share of fundamentalists ``n_f``, and
            ``volatility``, the standard deviation of a return in that day's state.
        """
        days = _history.days_for(self._estimate, returns)
        return _predict.smoothed(self._estimate, _history.history(self._estimate, days))

    def forecast(
        self,
        horizon: int,
        *,
        q: float = 2,
        returns: ArrayLike | None = None,
        start: Any = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Forecast the days after the last known one. The parameters are taken as known.

        Parameters
        ----------
        horizon : int
            The number of trading days.
        q : float
            An event is a return with ``abs(r) > q * std``, where std is the standard deviation of
            the fitted returns.
        returns : array_like or Series, optional
            The history to forecast from, as in `filter`. By default the fitted one.
        start : date, label or int, optional
            Forecast from every day of the history from this one on, each from the days up to it
            alone. An integer is a position, unless the labels are numbers.
        level : float, optional
            Adds the risk of each day's return. 0.99 and 0.01 both mean its worst 1%.

        Returns
        -------
        DataFrame
            A row for each day, labelled with that day; future holidays are not known. With `start`
            the index is ``(origin, step)``: the last day that is known, and the days after it.
            ``volatility`` is the standard deviation of the day's return, ``p_event`` the chance of
            an event on it, and ``p_first_event`` the chance that the first one comes on it. The
            cumulative sum of the last is the chance of any event by then. With `level`,
            ``value_at_risk`` is the loss that is exceeded with that chance, and
            ``expected_shortfall`` the mean loss beyond it. A loss is minus the log return.
        """
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        q, tail = checks.real("q", q, positive=True), None if level is None else _tail(level)
        days = _history.days_for(self._estimate, returns)
        first = None if start is None else _history.position(days, start)
        origins = 1 if first is None else days.values.size - first
        size = 8 * origins * (12 * horizon + 3 * self._estimate.hmm.law.size)
        checks.memory(size, "this forecast", "start later, or shorten the horizon")
        history = _history.history(self._estimate, days, days.values.size - origins)
        return _predict.forecast(self._estimate, history, first, horizon, q, tail)

    def simulate(
        self, horizon: int, *, paths: int, returns: ArrayLike | None = None, rng: Any = None
    ) -> Floats:
        """Draw returns for the days after the last known one, with the law that `forecast` gives.

        They come from the filter's daily chain, which approximates the market.

        Parameters
        ----------
        horizon : int
            The number of trading days.
        paths : int
            The number of independent paths.
        returns : array_like or Series, optional
            The history to go on from, as in `filter`. By default the fitted one.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ndarray
            Log returns, with a row for each path and a column for each day.
        """
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        paths, found = checks.whole("paths", paths), self._estimate
        checks.memory(8 * paths * (horizon + 2), "these paths", "ask for fewer")
        generator = np.random.default_rng(seeds.seed_of(rng))
        days = _history.days_for(found, returns)
        law = found.law_after(days.values, _history.history(found, days, days.values.size).law)
        drawn = found.hmm.sample(horizon, paths, generator, law)
        drawn *= found.scale
        drawn += found.mean
        return drawn

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """The log-likelihood against one parameter, with the other free ones fitted again.

        Parameters
        ----------
        name : str
            ``"n_agents"``, ``"mean"``, ``"scale"``, or any parameter that could be free.
        values : array_like, optional
            By default about ten around the estimate, or from 2 agents to the limit.

        Returns
        -------
        DataFrame
            A row for each value, in rising order: ``loglikelihood``, whether it is ``ruled_out``
            at the 5% level, and the other parameters. ``attrs["finding"]`` says in words what is
            ruled out, or that nothing is.
        """
        return _profile.profile(self._estimate, name, values)

    def plot(self) -> Figure:
        """Plot the returns with their volatility, and the inferred share of fundamentalists.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure.
        """
        from matplotlib import pyplot

        from . import _figures

        return _figures.history(self._estimate, pyplot.figure(layout="constrained"))

    def report(
        self, path: str | os.PathLike[str], *, figures: str | os.PathLike[str] | None = None
    ) -> Path:
        """Write the fit, its checks, the profile over N and the forecast as one HTML page.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        figures : str or path-like, optional
            A folder in which to save each figure as well, as a vector PDF.

        Returns
        -------
        pathlib.Path
            Where it was written.
        """
        files.check_writable(checks.path("path", path))
        folder = files.checked_folder("figures", figures)
        return write_report(path, [examine(self)], {"model": self.model}, folder)


Fit.__module__ = __package__  # pickles name the package, which stays where it is


def _record(found: MLEResult) -> dict[str, Any]:
    """What `restore` needs beside the public attributes."""
    days, likelihood = found.days, found.likelihood
    others = [likelihood.values(rival.point).tolist() for rival in found.rivals]
    return {
        "returns": days.values,
        "index": days.index,
        "dates": days.dates,
        "start": likelihood.market,
        "n_agents": likelihood.n_agents,
        "other_maxima": [dict(zip(likelihood.names, row, strict=True)) for row in others],
    }


def _tail(level: Any) -> float:
    tail = min(level := checks.real("level", level), 1 - level)
    if not 0.999e-6 <= tail < 0.5:
        raise ValueError(
            "level must be a chance such as 0.99 or 0.01, from 1e-6 to 1 - 1e-6 and not 0.5, got "
            f"{level!r}"
        )
    return tail


def examine(
    result: Fit,
    name: str = "",
    account: str = "",
    *,
    q: float = 2,
    horizon: int = 20,
    announce: Callable[[str], None] = lambda step: None,
) -> Section:
    """Work out the findings of a fit, for the console and the page. Each step is announced."""
    from . import _calibration, _page

    found, notes = result._estimate, result._notes  # noqa: SLF001
    announce("the profile over N")
    sizes, ahead = result.profile("n_agents"), result.forecast(horizon, q=q)
    announce("calibration")
    calibration = _calibration.held_out(found, q)
    announce("the exact law of intervals")
    exact = _page.exact_law(found, q)
    return _page.Section(name, account, found, notes, sizes, ahead, q, calibration, exact)


def write_report(
    path: str | os.PathLike[str],
    sections: list[Section],
    facts: dict[str, object],
    figures: Path | None = None,
) -> Path:
    """Write the page of what `examine` gave; `facts` is its provenance."""
    from ._page import build

    return build(sections, facts).write(path, figures)
