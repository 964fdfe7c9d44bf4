"""The long-run spectrum of the size of a tick's return.

It is white noise, plus the spectrum of the hidden scale, repeated at each harmonic of the daily
pattern. The pattern also leaves a line of no width at each harmonic.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._core.errors import UndefinedError
from ..._core.progress import checkpoint
from ...analysis import slope
from ...models import Model
from .. import _guards
from .._default_limit import itself, warns_of_default_limit
from .._guards import Floats
from .._tridiagonal import Array, batched
from . import _refine, _windows
from ._hidden import process_of
from ._state import HiddenProcess, HiddenState

BANDS = {"low": (0.003, 0.1), "high": (3.0, 50.0)}  # per day; between them lie the daily peaks
_BINS_PER_DECADE = 10


@warns_of_default_limit(itself)
@_guards.in_float_range
def return_spectrum(
    market: Model,
    frequencies: ArrayLike,
    *,
    n_agents: float,
    limit: str = "full",
    rtol: float | None = None,
) -> Floats:
    """The one-sided power spectrum of ``abs(r)``, where r is the return of a tick.

    It is what ``analysis.psd(abs(r), dt=1 / ticks_per_day)`` tends to in an endless record, apart
    from the lines of no width that the daily pattern adds at whole frequencies.

    Parameters
    ----------
    market : Market or RateModel
        The market.
    frequencies : array_like
        In cycles per day, from 0 to half of ``market.ticks_per_day``.
    n_agents, limit, rtol
        As in `return_intervals`.

    Returns
    -------
    ndarray
        Squared return per unit of frequency, in the shape of `frequencies`. The relative error is
        at most `rtol`, which is 1e-4 by default.

    Raises
    ------
    UndefinedError
        If the variance of returns is infinite.
    OutOfReachError
        If `rtol` cannot be reached.
    """
    process = process_of(market, n_agents, limit)
    at = _guards.points("frequencies", frequencies, process.observation.ticks_per_day / 2)
    accuracy = _refine.checked_rtol(rtol)
    power = _refine.refined(process, lambda h, _: _Spectrum(h).density(at.ravel()), accuracy)
    return power.reshape(at.shape)[()]


def relative_spectrum(process: HiddenProcess, frequencies: Floats, accuracy: float) -> Floats:
    """The spectrum of ``abs(r) / std(r)``."""

    def solve(hidden: HiddenState, tol_factor: float) -> Floats:
        return _Spectrum(hidden).density(frequencies) / _windows.deviation(hidden, 1) ** 2

    return _refine.refined(process, solve, accuracy)


def exponent(process: HiddenProcess, band: str, accuracy: float) -> Floats:
    """Minus the slope over a band, through the logarithmic bins of `analysis.psd`."""
    (low, high), day = BANDS[band], process.observation.ticks_per_day
    edges = 10 ** (np.arange(-3 * _BINS_PER_DECADE, 2 * _BINS_PER_DECADE) / _BINS_PER_DECADE)
    edges = np.unique(np.minimum(edges, day / 2))
    edges = edges[(edges > low / 1.5) & (edges < 1.5 * high)]
    centres = np.exp(np.diff(edges * np.log(edges)) / np.diff(edges) - 1)
    if np.count_nonzero((centres >= low) & (centres <= high)) < 3:
        raise UndefinedError(
            f"ticks_per_day={day} is too few for a spectrum from {low:g} to {high:g} per day"
        )

    def solve(hidden: HiddenState, tol_factor: float) -> Floats:
        # A bin is too wide for the narrow peak of a faint harmonic to count.
        power = np.diff(_Spectrum(hidden, 1e-11).integral(edges)) / np.diff(edges)
        return np.array([-slope(centres, power, low, high)])

    return _refine.refined(process, solve, accuracy, floor=0.1)


class _Spectrum:
    """The scale's autocovariance at a lag of l ticks is the sum of ``amplitude * pole ** l``."""

    def __init__(self, hidden: HiddenState, faintest: float = 1e-15) -> None:
        mean, factors = hidden.mean(hidden.scales), _windows.pattern(hidden.observation)
        self._day = hidden.observation.ticks_per_day
        (scale,) = hidden.multipliers((hidden.scales - mean)[None])
        # Without the constant, whose pole is 1.
        eigenvalues, vectors = np.linalg.eig(hidden.increment[1:, 1:])
        amplitudes = ((hidden.law @ scale)[1:] @ vectors) * np.linalg.solve(vectors, scale[1:, 0])
        large = np.abs(amplitudes * (1 + eigenvalues) / eigenvalues) > 1e-12 * hidden.mean_square
        self._gaps = -eigenvalues[large].astype(complex)  # 1 less each pole
        self._amplitudes = 2 / math.pi * amplitudes[large]
        powers = np.abs(np.fft.fft(factors) / factors.size) ** 2
        self._white = powers.sum() * (hidden.mean_square - 2 / math.pi * mean**2)
        kept = powers > faintest * powers[0]
        self._harmonics, self._powers = np.flatnonzero(kept), powers[kept]
        self._lines = 4 / math.pi * mean**2 * self._powers * (self._harmonics > 0)

    def density(self, frequencies: Floats) -> Floats:
        """The spectrum between the lines."""

        def of(part: Floats) -> Floats:
            denominators = self._denominators(part)
            return self._summed((1 - denominators) / denominators).real

        return 2 / self._day * (self._white + 2 * batched(of, frequencies, self._size))

    def integral(self, frequencies: Floats) -> Floats:
        """The power below each frequency, with the lines, up to a constant."""

        def phase(part: Floats) -> Floats:
            denominators = self._denominators(part)
            return self._summed(np.log(abs(denominators)) + 1j * np.angle(denominators)).imag

        phases = batched(phase, frequencies, self._size)
        lines = np.heaviside((frequencies[:, None] - self._harmonics).round(9), 0.5) @ self._lines
        return 2 * self._white * frequencies / self._day - 2 / math.pi * phases + lines

    @property
    def _size(self) -> int:
        return max(self._gaps.size * self._harmonics.size, 1)

    def _denominators(self, frequencies: Floats) -> Array:
        """``1 - pole * exp(i * angle)`` for each frequency, harmonic and pole."""
        checkpoint()
        rotation = np.expm1(2j * math.pi * (frequencies - self._harmonics) / self._day)[..., None]
        return self._gaps - rotation * (1 - self._gaps)

    def _summed(self, terms: Array) -> Array:
        return terms @ self._amplitudes @ self._powers
