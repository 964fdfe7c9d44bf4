"""The power laws of the chartist ratio."""

from __future__ import annotations

from typing import NamedTuple

from ..models import Market, chartists_of


class Exponents(NamedTuple):
    """The exponents of the noise, the density and the spectrum of x."""

    eta: float
    lambda_: float
    beta: float


def exponents(model: Market) -> Exponents:
    """The exponents of the chartist ratio x in the limit, for large x.

    Parameters
    ----------
    model : Market
        The market. If `a_tau` is 0 there is no feedback, and `alpha` counts as 0.

    Returns
    -------
    eta : float
        The noise of x grows as ``x ** eta``, with ``eta = (3 + alpha) / 2``.
    lambda_ : float
        The density of x falls as ``x ** -lambda_``, with ``lambda_ = eps_cf + alpha + 1``.
    beta : float
        The spectrum of x falls as ``f ** -beta``, with ``beta = 1 + (lambda_ - 3) / (2 eta - 2)``.
        Where this exceeds 2, the spectrum falls as ``f ** -2`` instead.
    """
    chartists, activity = chartists_of(model)
    eps, alpha = chartists.eps_cf, activity.exponent
    return Exponents((3 + alpha) / 2, eps + alpha + 1, 2 + (eps - 3) / (1 + alpha))
