# cython: language_level=3, cdivision=True, wraparound=False
"""Multiply noise by ``b * (1 + weight * x * abs(mood))`` in one pass, where NumPy takes a dozen.

`floor` stands in for fewer fundamentalists, as in `Trajectory.chartist_ratio`.
"""

from libc.math cimport fabs
from libc.stdint cimport int64_t


def of_counts(
    const int64_t[:, :] rows, double floor, bint mood, double weight, const double[:] b,
    double[::1] noise,
):
    """For rows of fundamentalists, optimists and pessimists."""
    cdef Py_ssize_t i
    cdef double price, chartists
    with nogil:
        for i in range(noise.shape[0]):
            chartists = rows[i, 1] + rows[i, 2]
            price = chartists / max(<double>rows[i, 0], floor)
            if mood:
                price *= fabs((rows[i, 1] - rows[i, 2]) / max(chartists, 1.0))
            noise[i] *= (price * weight + 1) * b[i]


def of_fractions(
    const double[:, :] rows, double floor, bint mood, double weight, const double[:] b,
    double[::1] noise,
):
    """For rows of the fundamentalists' share, and the optimists' share of the rest."""
    cdef Py_ssize_t i
    cdef double price
    with nogil:
        for i in range(noise.shape[0]):
            price = (1 - rows[i, 0]) / max(rows[i, 0], floor)
            if mood:
                price *= fabs(2 * rows[i, 1] - 1)
            noise[i] *= (price * weight + 1) * b[i]
