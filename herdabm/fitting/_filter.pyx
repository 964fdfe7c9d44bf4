# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""The forward filter of a hidden chain, and the table of densities that it reads."""

from libc.math cimport M_PI, exp, fabs, sqrt
from libc.string cimport memcpy

import numpy as np

cdef extern from * nogil:
    """
    /* Keeps the filter alive after a return that no state explains, and off subnormal numbers. */
    #define FLOOR 1e-100

    /* Where the loader can choose, a twin with wider instructions gives the same bits. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    __attribute__((target_clones("avx2", "default")))
    #endif
    static double advance(
        Py_ssize_t n, const double *mixes, const double *moves, const double *rows, double t,
        double *__restrict law, double *__restrict seen
    ) {
        const Py_ssize_t size = 4 * n;
        const double a = -t * (t - 1) * (t - 2) / 6, b = (t + 1) * (t - 1) * (t - 2) / 2;
        const double c = -(t + 1) * t * (t - 2) / 2, d = (t + 1) * t * (t - 1) / 6;
        double total = 0;
        for (Py_ssize_t i = 0; i < size; i++) {
            const double *r = rows + i;
            double density = a * r[0] + b * r[size] + c * r[2 * size] + d * r[3 * size];
            law[i] *= density > FLOOR ? density : FLOOR;
        }
        for (Py_ssize_t i = 0; i < n; i++)
            total += law[i] + law[n + i] + law[2 * n + i] + law[3 * n + i];
        const double factor = 1 / total;
        for (Py_ssize_t k = 0; k < size; k += n)
            for (Py_ssize_t i = 0; i < n; i++) {
                const double *m = mixes + k + i, *p = law + i;
                double sum = p[0] * m[0] + p[n] * m[size] + p[2 * n] * m[2 * size];
                sum = (sum + p[3 * n] * m[3 * size]) * factor;
                seen[k + i] = sum > FLOOR ? sum : 0;
            }
        memset(law, 0, size * sizeof *law);
        /* Four rows and two classes at a time save most of the loads and stores. */
        for (Py_ssize_t k = 0; k < size; k += 2 * n)
            for (Py_ssize_t i = 0; i < n; i += 4) {
                const double *p = seen + k + i, *q = p + n, *m = moves + i * n;
                double *__restrict one = law + k, *__restrict other = one + n;
                for (Py_ssize_t j = 0; j < n; j++) {
                    double e = m[j], f = m[n + j], g = m[2 * n + j], h = m[3 * n + j];
                    one[j] += (p[0] * e + p[1] * f) + (p[2] * g + p[3] * h);
                    other[j] += (q[0] * e + q[1] * f) + (q[2] * g + q[3] * h);
                }
            }
        return total;
    }
    """
    # One day for 4 classes of n cells, n a multiple of 4. Gives the density of the day's return.
    double advance(
        Py_ssize_t n, const double *mixes, const double *moves, const double *rows, double t,
        double *law, double *seen
    )


def forward(
    const double[:, :, ::1] mixes,
    const double[:, ::1] moves,
    const double[:, ::1] table,
    const double[::1] positions,
    double[::1] law,
    double[:, ::1] history=None,
):
    """Advance the `law` by a day for each of `positions`, and give each day's density.

    State ``k * n + i`` is class k in cell i. A day takes it to class l with the chance
    ``mixes[k, l, i]``, and then to cell j with ``moves[i, j]``. Row r + 1 of `table` holds each
    state's density of a return at position r, and cubics pass between the rows. `history` gets the
    law before each day.
    """
    cdef Py_ssize_t n = moves.shape[0], days = positions.shape[0], day, row
    if not (
        mixes.shape[0] == mixes.shape[1] == 4
        and mixes.shape[2] == moves.shape[1] == n > 0 == n % 4
        and law.shape[0] == table.shape[1] == 4 * n
        and (history is None or (history.shape[0] == days and history.shape[1] == 4 * n))
    ):
        raise ValueError("the filter's arrays do not fit each other")
    for day in range(days):
        if not 0 <= positions[day] < table.shape[0] - 3:
            raise ValueError("a return lies outside the filter's table")

    cdef double[::1] seen = np.empty(4 * n), densities = np.empty(days)
    with nogil:
        for day in range(days):
            if history is not None:
                memcpy(&history[day, 0], &law[0], 4 * n * sizeof(double))
            row = <Py_ssize_t>positions[day]
            densities[day] = advance(
                n, &mixes[0, 0, 0], &moves[0, 0], &table[row, 0], positions[day] - row,
                &law[0], &seen[0],
            )
    return np.asarray(densities)


def tabulate(const double[::1] variances, const double[::1] spreads, const double[::1] sizes):
    """The density at rising `sizes` of a normal whose variance is log-normal, a column a state.

    `variances` are the means, and `spreads` the variances of the logarithm. The density is a
    Laplace transform of the log-normal, which is expanded about its saddle point to second order.
    """
    if variances.shape[0] != spreads.shape[0]:
        raise ValueError("each state needs a variance and a spread")
    table = np.zeros((sizes.shape[0], variances.shape[0]))
    cdef double[:, ::1] out = table
    cdef Py_ssize_t i, k
    cdef double s, peak, rate, half, w, fall, step
    with nogil:
        for i in range(variances.shape[0]):
            s, w = spreads[i], 0
            peak = exp(3 * s / 8) / sqrt(2 * M_PI * variances[i])
            rate = exp(s) / (2 * variances[i])
            for k in range(sizes.shape[0]):
                half = rate * sizes[k] * sizes[k]
                while True:  # Newton's method for w exp(w) = half s, from the row before
                    fall = half * exp(-w)
                    step = (fall * s - w) / (1 + fall * s)
                    w += step
                    fall *= 1 - step * (1 - step / 2)
                    if not fabs(step) > 1e-4:
                        break
                if not fall * (1 + w / 2) < 230:  # below the floor from here on
                    break
                step = 1 + s * w * (2 * w - 3) / (24 * (1 + w) * (1 + w) * (1 + w))
                out[k, i] = peak * step * exp(-fall * (1 + w / 2)) / sqrt(1 + w)
    return table
