"""The macroscopic equations of a model, derived from its rates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._core.checks import numbers, real, show
from .._core.labels import Labelled, aligned
from ..models import Equations, Model, checked_model, equations_of
from ._limit_points import fixed_points

if TYPE_CHECKING:
    import pandas as pd


class Limit:
    """The equations that the fractions of a model obey as the number of agents N grows.

    `derive_limit` makes it. It prints as Ito equations, and is typeset in a notebook. In them
    ``n_a`` is the fraction in the state a, and each pair of states has a Wiener process of its own.

    Attributes
    ----------
    kind : {"diffusion", "deterministic"}
        Whether any noise is left in the limit.
    order : float
        The variance of the noise falls as ``N**-order``. It is 0 for a diffusion, and infinite if
        no agent ever switches.
    states : tuple of str
        The order of the fractions.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.states = model.states
        self.order = self._equations.order
        self.kind = "deterministic" if self._equations.deterministic else "diffusion"

    @property
    def _equations(self) -> Equations:
        return equations_of(self._model)

    def drift(self, fractions: Labelled, t: float | None = None) -> NDArray[np.float64]:
        """Return the mean change of each fraction per unit time.

        Parameters
        ----------
        fractions : array_like or dict, shape (K,) or (..., K)
            The fraction of the agents in each state. They sum to 1.
        t : float, optional
            The time, which is needed if the equations depend on it.

        Returns
        -------
        ndarray, shape (..., K)
        """
        return self._equations.drift(*self._point(fractions, t))

    def covariance(self, fractions: Labelled, t: float | None = None) -> NDArray[np.float64]:
        """Return the covariance of the fractions' changes per unit time, times ``N**order``.

        Parameters
        ----------
        fractions : array_like or dict, shape (K,) or (..., K)
            The fraction of the agents in each state. They sum to 1.
        t : float, optional
            The time, which is needed if the equations depend on it.

        Returns
        -------
        ndarray, shape (..., K, K)
        """
        return self._equations.covariance(*self._point(fractions, t))

    def fixed_points(self) -> pd.DataFrame:
        """Find where the drift is 0, and the Gaussian fluctuations about the stable points.

        Newton's method starts from some hundreds of points, on the edges too. With many states it
        can miss a fixed point that draws in few of them. A point at which the drift jumps across 0
        is not listed.

        Returns
        -------
        DataFrame
            A row for each point, with a column of fractions for each state, ``stable``, and
            ``var_<state>``: the stationary variance of the linearised equations, times
            ``N**order``. That is NaN at an unstable point, and infinite at a critical one. For a
            diffusion it is only a guide, since its fluctuations do not become small.

        Raises
        ------
        UndefinedError
            If the equations depend on t, or the drift is 0 along a whole line.
        """
        return fixed_points(self._equations, self.states)

    def _point(self, fractions: Labelled, t: float | None) -> tuple[NDArray[np.float64], float]:
        table: Any = fractions
        if set(self.states) <= set(getattr(table, "columns", ())):
            values = numbers("fractions", table[list(self.states)])
        else:
            values = numbers("fractions", aligned("fractions", fractions, self.states))
        if values.shape[-1:] != (len(self.states),):
            raise ValueError(
                f"fractions must have one value for each of {show(self.states)}, got the shape "
                f"{values.shape}"
            )
        if not (np.all(values >= 0) and np.all(np.abs(values.sum(axis=-1) - 1) <= 1e-6)):
            raise ValueError(f"fractions must be at least 0 and sum to 1, got {show(fractions)}")
        if t is None and self._equations.depends_on_time:
            raise ValueError("these equations depend on the time: give t")
        return values, 0.0 if t is None else real("t", t)

    def _title(self) -> str:
        if self.kind == "diffusion":
            return "As N grows, the fractions follow a diffusion:"
        return "As N grows, the noise vanishes and the fractions become deterministic:"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._equations.text()}"

    def _repr_latex_(self) -> str:
        return f"$${self._equations.latex()}$$"


def derive_limit(model: Model) -> Limit:
    """Derive the equations that a model's fractions obey as the number of agents grows.

    The drift and the covariance of the fractions are expanded in powers of N, at fixed fractions
    inside the simplex. Parameters stay symbols in the equations, but their values decide which
    terms cancel and how fast the noise falls.

    Parameters
    ----------
    model : Market, Kirman or RateModel

    Returns
    -------
    Limit
        Its time is in the model's unit. A `Market` gets its full limit, which holds for any `H`.

    Raises
    ------
    UndefinedError
        If there is no limit. The message gives the term that diverges.
    OutOfReachError
        If a rate has no expansion in powers of N, as ``exp(up)`` has none, or is too large.

    Examples
    --------
    >>> from herdabm import RateModel
    >>> rates = {"down -> up": "a + h * up / N", "up -> down": "a + h * down / N"}
    >>> limit = derive_limit(RateModel(rates, {"a": 0.1, "h": 1}))
    >>> limit.kind, limit.order
    ('deterministic', 1)
    """
    return Limit(checked_model(model))
