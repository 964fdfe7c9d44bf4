# cython: language_level=3, cdivision=True, wraparound=False
"""Single passes over a long series, for what NumPy does in several."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    FINE_BITS = 44  # of a float's 52; dropping them leaves 256 cells in a factor of two
    RUN = 512


def extent(const double[:] values):
    """The least and the greatest size above 0; inf and 0 if there is none."""
    cdef double least = INFINITY, greatest = 0, size
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            size = fabs(values[i])
            if not least <= size <= greatest and size > 0:
                least, greatest = min(least, size), max(greatest, size)
    return least, greatest


def count(const double[:] values, double unit, edges):
    """What ``numpy.histogram(abs(values) / unit, edges)`` counts, but with every bin open above.

    The leading bits of a positive float name a narrow cell, in order of size. A table gives the bin
    in which each cell begins, so that a value seldom meets more than one edge.
    """
    cdef const double[::1] bounds = edges
    cdef double low = edges[0], high = edges[len(edges) - 1], size
    cdef int64_t first = cell(low), index
    corners = (np.arange(first, cell(high) + 1, dtype=np.int64) << FINE_BITS).view(float)
    cdef const int64_t[::1] bins = edges[1:].searchsorted(corners, "right").astype(np.int64)
    cdef Py_ssize_t outside = len(edges) - 1, start = 0, n, i
    result = np.zeros(outside + 1, np.int64)
    cdef int64_t[::1] counts = result
    cdef int64_t found[RUN]
    with nogil:
        while start < values.shape[0]:
            n = min(values.shape[0] - start, <Py_ssize_t>RUN)
            for i in range(n):
                size, index = fabs(values[start + i]) / unit, outside
                if low <= size < high:
                    index = bins[cell(size) - first]
                    while size >= bounds[index + 1]:
                        index += 1
                found[i] = index
            # A loop of its own, since a processor may hold back all loads until it knows where an
            # earlier store goes. One loop takes twice as long.
            for i in range(n):
                counts[found[i]] += 1
            start += n
    return result[:outside]


cdef inline int64_t cell(double size) noexcept nogil:
    cdef int64_t digits
    memcpy(&digits, &size, 8)
    return digits >> FINE_BITS


def taper(
    const double[::1] values, double mean, const double[:, ::1] window, double[:, ::1] out
):
    """Write ``(values - mean) * window``, row by row, into the first columns of `out`."""
    cdef Py_ssize_t width = window.shape[1], i, j
    with nogil:
        for i in range(window.shape[0]):
            for j in range(width):
                out[i, j] = (values[i * width + j] - mean) * window[i, j]


def add_squares(const double[::1] pairs, double[::1] total):
    """Add the squared size of each complex number, given as its two parts."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(total.shape[0]):
            total[i] += pairs[2 * i] * pairs[2 * i] + pairs[2 * i + 1] * pairs[2 * i + 1]
