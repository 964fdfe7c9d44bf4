"""Power spectra, averaged over logarithmic bins."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from . import _binning, _passes, _series
from ._binning import PER_DECADE, Binned
from ._series import Data, Floats, Ints

_SHORTEST, _LONGEST = 4, 2**18
_FOLDED_FROM, _WIDTH = 2**16, 1024
_GAP = 8  # spare columns, since rows a power of two apart would evict each other from the cache


class Spectrum(NamedTuple):
    """A one-sided power spectral density on logarithmic bins. See `psd`."""

    frequency: Floats
    power: Floats
    counts: Ints


def psd(
    values: Data,
    *,
    dt: float = 1.0,
    segment: int | None = None,
    bins_per_decade: int = PER_DECADE,
) -> Spectrum:
    """The one-sided power spectral density, by Welch's method, averaged over logarithmic bins.

    Segments overlap by about half, cover the whole series and are tapered by a Hann window.
    The lowest frequency is ``2 / (segment * dt)``, the first that a segment's mean does not reach.

    Parameters
    ----------
    values : array_like, Series, or a list of them
        Evenly spaced samples, taken as they are: pass ``abs(returns)`` for the spectrum of
        volatility. Each series has its own mean removed.
    dt : float, default 1
        Time between samples, for example ``1 / 390`` day.
    segment : int, optional
        Samples in a segment, at least 4. Longer ones reach lower frequencies. By default, the
        largest power of two within half the series, up to 262,144. A series shorter than
        `segment` is one segment, and one of fewer than 4 samples adds nothing.
    bins_per_decade : int, default 10
        The edges are ``10 ** (k / bins_per_decade)`` for whole k, whatever the data.

    Returns
    -------
    frequency : ndarray
        The geometric mean of the frequencies in each bin, in cycles per unit of `dt`.
    power : ndarray
        Variance per unit of frequency: white noise of variance v has ``2 * v * dt``.
    counts : ndarray of int64
        Number of periodogram values averaged in each bin. Bins without any are left out.
    """
    dt, per_decade = checks.real("dt", dt, positive=True), _binning.resolution(bins_per_decade)
    if not 1e-100 <= dt <= 1e100:
        raise ValueError(f"dt must be from 1e-100 to 1e100, got {dt!r}")
    if segment is not None:
        segment = checks.whole("segment", segment, _SHORTEST)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = [
            periodogram(series, dt=dt, segment=segment, per_decade=per_decade)
            for series in _series.in_time("values", values)
        ]
        result = spectrum(functools.reduce(operator.add, parts))
    if not np.isfinite(result.power).all():
        raise ValueError("the power overflows: give values or dt in a larger unit")
    return result


def periodogram(
    values: Floats,
    *,
    dt: float,
    segment: int | None = None,
    absolute: bool = False,
    unit: float = 1.0,
    per_decade: int = PER_DECADE,
) -> Binned:
    """The sums behind `psd` of ``values / unit``, or of its size: count, log frequency, power."""
    if values.size < _SHORTEST:
        return Binned(0, np.zeros((3, 0)), per_decade)
    if segment is None:
        segment = min(max(2 ** (values.size.bit_length() - 2), _SHORTEST), _LONGEST)
    length = min(segment, values.size)
    n_segments = math.ceil(2 * (values.size - length) / length) + 1
    starts = np.linspace(0, values.size - length, n_segments).round().astype(np.intp)
    folds = length >= _FOLDED_FROM and length % _WIDTH == 0
    segments = (values[start : start + length] for start in starts)
    squares = (_folded if folds else _plain)(
        map(np.abs, segments) if absolute else segments, length
    )
    # The squares of a Hann window add up to 3/8 of its length.
    power = squares[2:] * (2 * dt / (0.375 * length)) / unit / unit
    frequencies = np.arange(2, power.size + 2) / (length * dt)
    first, bounds = _binning.cover(frequencies[0], frequencies[-1], per_decade)
    cuts = frequencies.searchsorted(bounds)
    sums = np.zeros((3, cuts.size - 1))
    sums[0] = n_segments * np.diff(cuts)
    filled = np.flatnonzero(sums[0])
    sums[1, filled] = n_segments * np.add.reduceat(np.log(frequencies), cuts[filled])
    sums[2, filled] = np.add.reduceat(power, cuts[filled])
    return Binned(first, sums, per_decade).trimmed()


def _plain(segments: Iterator[Floats], length: int) -> Floats:
    """The squared size of each centred and tapered segment's transform, summed over segments."""
    taper, squares = _hann(length), np.zeros(2 * (length // 2 + 1))
    # NumPy plans each call afresh, and transforms several rows at once in vector registers.
    size = max(_series.BLOCK // length, 4 if length <= _LONGEST else 1)
    samples, transforms = np.empty((size, length)), np.empty((size, length // 2 + 1), complex)
    while batch := list(itertools.islice(segments, size)):
        rows = np.stack(batch, out=samples[: len(batch)])
        rows -= rows.mean(axis=1, keepdims=True)
        rows *= taper
        parts = np.fft.rfft(rows, out=transforms[: len(rows)]).view(float)
        squares += np.einsum("ij,ij->j", parts, parts)
    return squares[::2] + squares[1::2]


def _folded(segments: Iterator[Floats], length: int) -> Floats:
    """The same, for a transform that is too long for the cache.

    A segment is folded into a table, whose columns and then rows are transformed, with a turn of
    phase between (Cooley and Tukey).
    """
    height = length // _WIDTH
    taper, turns = (_tables if length <= _LONGEST else _tables.__wrapped__)(height)
    samples = np.empty((height, _WIDTH + _GAP))
    parts, squares = np.zeros(turns.shape, complex), np.zeros(turns.shape)
    for segment in segments:
        _passes.taper(np.require(segment, float, ["C", "A"]), segment.mean(), taper, samples)
        used = np.fft.rfft(samples[:, :_WIDTH], axis=0, out=parts[:, :_WIDTH])
        parts *= turns
        np.fft.fft(used, out=used)
        _passes.add_squares(parts.ravel().view(float), squares.ravel())
    # Row k holds the frequencies k, k + height and so on. The missing rows mirror those there.
    table, half = squares[:, :_WIDTH], _WIDTH // 2 + 1
    whole = np.concatenate([table[:, :half], table[(height - 1) // 2 : 0 : -1, ::-1][:, :half]])
    return whole.T.ravel()[: length // 2 + 1]


@functools.lru_cache(maxsize=3)
def _tables(height: int) -> tuple[Floats, NDArray[np.complex128]]:
    """The window and the turns of phase of a folded segment."""
    steps = np.outer(np.arange(height // 2 + 1), np.arange(_WIDTH + _GAP))
    turns = np.exp(-2j * np.pi / (height * _WIDTH) * steps)
    return _hann(height * _WIDTH).reshape(height, _WIDTH), turns


def _hann(length: int) -> Floats:
    return np.square(np.sin(np.pi / length * np.arange(length)))


def spectrum(binned: Binned) -> Spectrum:
    """Finish a `periodogram`, or a sum of them."""
    counts, logs, power = binned.sums[:, binned.sums[0] > 0]
    return Spectrum(np.exp(logs / counts), power / counts, counts.astype(np.int64))
