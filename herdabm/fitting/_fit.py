"""`fit`, and its result."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core import checks, files
from .._core.progress import Progress
from ..models import Market
from . import _predict, _profile, _summary
from ._likelihood import check_model
from ._mle import MLEResult, estimate, fit_warnings
from ._returns import days_of, doubts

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
        fit, or the returns are unlike the model's. `Fit.summary` repeats each warning.
    """
    market, n_agents, names = check_model(model, n_agents, free)
    days = days_of(returns)
    notes = doubts(days)
    with Progress(progress, "fit") as bar:
        found = estimate(days, market, n_agents, names, bar.update)
    notes += fit_warnings(found)
    for note in notes:
        checks.warn(note)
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

    def __repr__(self) -> str:
        return self.summary()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals of the parameters.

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

        The first day is predicted from the stationary law. To score days that follow the fitted
        ones, pass the whole series and keep the later rows.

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
        days = days_of(returns)
        if days.values.size >= 20:
            new, old = (np.quantile(abs(d.values), 0.75) for d in (days, self._estimate.days))
            ratio = float(new) / float(old)
            if ratio and not 1 / 20 < ratio < 20:
                checks.warn(
                    f"these returns are {ratio:.3g} times the size of the fitted ones: they must "
                    "be in the same unit, percent or fractions"
                )
        return _predict.filtered(self._estimate, days)

    def forecast(self, horizon: int, *, q: float = 2) -> pd.DataFrame:
        """Forecast the days after the last fitted one. The parameters are taken as known.

        Parameters
        ----------
        horizon : int
            The number of trading days.
        q : float
            An event is a return with ``abs(r) > q * std``, where std is the standard deviation of
            the fitted returns.

        Returns
        -------
        DataFrame
            A row for each day, labelled with that day; future holidays are not known.
            ``volatility`` is the standard deviation of its return, ``p_event`` the chance of an
            event on it, and ``p_first_event`` the chance that the first one comes on it. The
            cumulative sum of the last is the chance of any event by then.
        """
        horizon = checks.whole("horizon", horizon, 1, MAX_HORIZON)
        return _predict.forecast(self._estimate, horizon, checks.real("q", q, positive=True))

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


def examine(
    result: Fit, name: str = "", account: str = "", *, q: float = 2, horizon: int = 20
) -> Section:
    """Work out the findings of a fit, for the console and the page."""
    from ._page import Section

    found, notes = result._estimate, result._notes  # noqa: SLF001
    sizes, ahead = result.profile("n_agents"), result.forecast(horizon, q=q)
    return Section(name, account, found, notes, sizes, ahead, q)


def write_report(
    path: str | os.PathLike[str],
    sections: list[Section],
    facts: dict[str, object],
    figures: Path | None = None,
) -> Path:
    """Write the page of what `examine` gave; `facts` is its provenance."""
    from ._page import build

    return build(sections, facts).write(path, figures)
