"""Second-order statistics of a quantity, from the generator of the whole model."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse

from ._generator import Counts, links_of
from ._guards import Floats
from ._propagate import propagate
from ._sparse import System, lumped

_MAX_PEAKS = 32
_EXACT_COST = 1e9  # up to which powers of the transition matrix are the faster method


class Whole:
    """A quantity with these `values` on the configurations of an irreducible chain."""

    def __init__(
        self, matrix: sparse.csr_array, states: Counts, pmf: Floats, values: Floats
    ) -> None:
        self._links, first, labels = lumped(links_of(matrix), states, values)
        self.states, self._pmf = states[first], np.bincount(labels, pmf)
        self.values, self._pin = values[first], int(self._pmf.argmax())
        self.mean = float(pmf @ values)
        self.variance = float(self._pmf @ self._centred(self.values) ** 2)

    def _centred(self, values: Floats) -> Floats:
        # Counting from the likeliest value makes a constant exactly 0.
        values = values - values[self._pin]
        return values - self._pmf @ values

    @functools.cached_property
    def _system(self) -> System:
        # With the peaks of the law last, every other pivot is a fast rate. A slow one that met a
        # frequency of its own size would mix the real part with the far larger imaginary one.
        highest = (self._links > 0).multiply(self._pmf).max(axis=1).toarray().ravel()
        peaks = np.flatnonzero(self._pmf > highest * (1 - 1e-9))
        return System(self._links, self.states, peaks[np.argsort(self._pmf[peaks])][-_MAX_PEAKS:])

    def autocovariance(self, lags: Floats) -> Floats:
        """The autocovariance at a vector of lags."""
        values = self._centred(self.values) / self.variance**0.5
        matrix = sparse.csr_array(self._links - sparse.diags_array(self._links.sum(axis=1)))
        start = self._pmf * values
        return self.variance * propagate(matrix, start, lags, self.states, values, _EXACT_COST)

    def spectrum(self, frequencies: Floats, values: Floats | None = None) -> Floats:
        """The one-sided spectrum at a vector of frequencies, of its own `values` by default."""
        values = self._centred(self.values if values is None else values)
        if not values.any():
            return np.zeros(frequencies.size)
        # The source has mean 0, so killing at one configuration only picks the free constant.
        pinned = self._links.sum(axis=1) * (np.arange(values.size) == self._pin)
        kills = (2j * np.pi * frequency if frequency else pinned for frequency in frequencies)
        weights = 4 * self._pmf * values
        return np.array([max(weights @ self._system.solver(k)(values).real, 0) for k in kills])
