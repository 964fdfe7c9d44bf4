# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""Products with the operators of one agent and of a pair, arranged so that small rates survive.

A symmetric array over pairs is stored as strips of `WIDTH` columns, one after another. A strip
holds the rows from its first column down, and is 0 on and above the diagonal.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    W = 32  # GCC would unroll a loop of 16, and then not vectorize it

WIDTH = W


cdef inline void _add(double* total, double* lost, double term) noexcept nogil:
    """Add `term` to `total`, and what rounding took to `lost`."""
    cdef double rounded = total[0] + term
    cdef double taken = rounded - total[0]
    lost[0] += (total[0] - (rounded - taken)) + (term - taken)
    total[0] = rounded


cdef class Products:
    """Agent a copies ``leaders[k]`` at ``rates[k]``, for k from ``offsets[a]``.

    It is drawn afresh at ``refresh[a]``. The number of agents must be a multiple of `WIDTH`
    for the methods on pairs.
    """

    cdef const int64_t[::1] offsets
    cdef const int32_t[::1] leaders
    cdef const double[::1] rates, refresh
    cdef double[::1] panel
    cdef Py_ssize_t n

    def __init__(self, offsets, leaders, rates, refresh):
        self.offsets, self.leaders, self.rates, self.refresh = offsets, leaders, rates, refresh
        self.n = len(refresh)
        self.panel = np.empty(self.n * W)

    def single(self, const double[::1] x, bint transposed):
        """``M @ x`` or ``M.T @ x``. What leaves one agent arrives exactly at another."""
        result, rounding = np.multiply(self.refresh, x), np.zeros(self.n)
        cdef double[::1] total = result, lost = rounding
        cdef Py_ssize_t a, b, k
        with nogil:
            for a in range(self.n):
                for k in range(self.offsets[a], self.offsets[a + 1]):
                    b = self.leaders[k]
                    if transposed:
                        _add(&total[a], &lost[a], self.rates[k] * x[a])
                        _add(&total[b], &lost[b], -self.rates[k] * x[a])
                    else:
                        total[a] += self.rates[k] * (x[a] - x[b])
        return result + rounding

    cdef inline Py_ssize_t _at(self, Py_ssize_t first, Py_ssize_t row) noexcept nogil:
        """Where `row` begins in the strip whose first column is `first`."""
        return first * self.n - first * (first - W) // 2 + (row - first) * W

    cdef void _unpack(self, const double* x, Py_ssize_t first) noexcept nogil:
        """Copy whole columns to the panel, which is small enough to stay in the cache."""
        cdef double* panel = &self.panel[0]
        cdef const double* tile
        cdef Py_ssize_t strip, top, i, j
        memcpy(panel + first * W, x + self._at(first, first), (self.n - first) * W * sizeof(double))
        for strip in range(first // W):
            top = strip * W
            tile = x + self._at(top, first)
            for j in range(W):
                for i in range(W):
                    panel[(top + i) * W + j] = tile[j * W + i]
        panel += first * W
        for i in range(W):
            for j in range(i):
                panel[j * W + i] = panel[i * W + j]

    cdef inline void _row(self, Py_ssize_t a, double* out) noexcept nogil:
        """Row a of M times the panel, in differences."""
        cdef const double* panel = &self.panel[0]
        cdef const double* own = panel + a * W
        cdef const double* rows[4]
        cdef double total[W]
        cdef double rates[4]
        cdef Py_ssize_t i, j, k = self.offsets[a], end = self.offsets[a + 1]
        for j in range(W):
            total[j] = self.refresh[a] * own[j]
        # Four links at a time wait for the memory together.
        while k + 4 <= end:
            for i in range(4):
                rows[i], rates[i] = panel + <Py_ssize_t> self.leaders[k + i] * W, self.rates[k + i]
            for j in range(W):
                total[j] += (
                    (rates[0] * (own[j] - rows[0][j]) + rates[1] * (own[j] - rows[1][j]))
                    + (rates[2] * (own[j] - rows[2][j]) + rates[3] * (own[j] - rows[3][j]))
                )
            k += 4
        for i in range(k, end):
            rows[0], rates[0] = panel + <Py_ssize_t> self.leaders[i] * W, self.rates[i]
            for j in range(W):
                total[j] += rates[0] * (own[j] - rows[0][j])
        for j in range(W):
            out[j] = total[j]

    def pairs(
        self, const double[::1] x, double[::1] out, const double[::1] total, Py_ssize_t first
    ):
        """The part of ``(M @ X + X @ M.T) / (total[a] + total[b])`` that comes from one strip of X.

        Taking the strips in order fills `out`.
        """
        cdef double block[W * W]
        cdef double* tile = NULL
        cdef Py_ssize_t strip, top, a, i, j
        with nogil:
            self._unpack(&x[0], first)
            for strip in range(first // W + 1):
                top = strip * W
                for i in range(W):
                    self._row(top + i, block + i * W)
                tile = &out[self._at(top, first)]
                if top == first:
                    for j in range(W):
                        for i in range(W):
                            tile[j * W + i] = block[j * W + i]
                for j in range(W):
                    for i in range(W):
                        tile[j * W + i] += block[i * W + j]
                    for i in range(W):
                        tile[j * W + i] /= total[first + j] + total[top + i]
            for j in range(W):
                for i in range(j, W):
                    tile[j * W + i] = 0
            for a in range(first + W, self.n):
                self._row(a, &out[self._at(first, a)])

    def over_links(self, const double[::1] x):
        """For each agent, the sum over its leaders of the rate times the pair's entry."""
        result = np.zeros(self.n)
        cdef double[::1] total = result
        cdef Py_ssize_t a, k, low, high
        with nogil:
            for a in range(self.n):
                for k in range(self.offsets[a], self.offsets[a + 1]):
                    low, high = min(a, self.leaders[k]), max(a, self.leaders[k])
                    total[a] += self.rates[k] * x[self._at(low - low % W, high) + low % W]
        return result

    def dot(
        self,
        const double[::1] x,
        const double[::1] y,
        const double[::1] weights,
        const double[::1] total,
    ):
        """The sum over pairs of ``x * y * weights[a] * weights[b] * (total[a] + total[b])``."""
        cdef double columns[W]
        cdef double result = 0, weight, rate
        cdef Py_ssize_t strip, first, a, j, at = 0
        with nogil:
            for strip in range(self.n // W):
                first = strip * W
                for j in range(W):
                    columns[j] = 0
                for a in range(first, self.n):
                    weight, rate = weights[a], total[a]
                    for j in range(W):
                        columns[j] += x[at + j] * y[at + j] * (weight * (rate + total[first + j]))
                    at += W
                for j in range(W):
                    result += columns[j] * weights[first + j]
        return result


def combine(double a, double[::1] x, double b, const double[::1] y):
    """Set x to ``a * x + b * y``, with no array in between."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            x[i] = a * x[i] + b * y[i]


def largest_ratio(const double[::1] x, const double[::1] y):
    """The largest ``abs(x) / y``. Where y is 0, x must be."""
    cdef double largest = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            if not fabs(x[i]) <= largest * y[i]:
                largest = fabs(x[i]) / y[i]
                if largest != largest:
                    break
    return largest
