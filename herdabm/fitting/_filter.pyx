# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""The forward filter of a hidden chain, the table of densities that it reads, and its paths."""

from libc.math cimport M_PI, sqrt
from libc.string cimport memcpy

import numpy as np

cdef extern from * nogil:
    """
    /* Keeps the filter alive after a return that no state explains, and off subnormal numbers. */
    #define FLOOR 1e-100

    /* Where the loader can choose, a twin with wider instructions gives the same bits. */
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define WIDE __attribute__((target_clones("avx2", "default")))
    #else
    #define WIDE
    #endif

    WIDE static double observe(
        Py_ssize_t size, const double *rows, double t, const double *law, double *__restrict seen
    ) {
        const double a = -t * (t - 1) * (t - 2) / 6, b = (t + 1) * (t - 1) * (t - 2) / 2;
        const double c = -(t + 1) * t * (t - 2) / 2, d = (t + 1) * t * (t - 1) / 6;
        double sums[4] = {0, 0, 0, 0};
        for (Py_ssize_t i = 0; i < size; i++) {
            const double *r = rows + i;
            double density = a * r[0] + b * r[size] + c * r[2 * size] + d * r[3 * size];
            seen[i] = law[i] * (density > FLOOR ? density : FLOOR);
        }
        for (Py_ssize_t i = 0; i < size; i += 4)
            for (int j = 0; j < 4; j++) sums[j] += seen[i + j];
        const double total = (sums[0] + sums[1]) + (sums[2] + sums[3]), factor = 1 / total;
        for (Py_ssize_t i = 0; i < size; i++) {
            const double chance = seen[i] * factor;
            seen[i] = chance > FLOOR ? chance : 0;
        }
        return total;
    }

    /* Rows are taken four at a time, which saves most of the loads and stores. */
    WIDE static void move_pairs(
        Py_ssize_t n, Py_ssize_t size, const Py_ssize_t *pairs, const double *chances,
        const double *moves, const Py_ssize_t *bands, const double *seen, double *work, double *law
    ) {
        double *__restrict evening = work, *__restrict morning = work + n;
        memset(work, 0, 2 * n * sizeof *work);
        for (Py_ssize_t i = 0; i < size; i++) evening[pairs[size + i]] += seen[i];
        for (Py_ssize_t i = 0; i < n; i += 4, bands += 2) {
            const double *p = evening + i, *m = moves + i * n;
            for (Py_ssize_t j = 4 * bands[0]; j < 4 * bands[1]; j++)
                morning[j] += (p[0] * m[j] + p[1] * m[n + j])
                    + (p[2] * m[2 * n + j] + p[3] * m[3 * n + j]);
        }
        for (Py_ssize_t i = 0; i < size; i++) law[i] = morning[pairs[i]] * chances[i];
    }

    WIDE static void move_classes(
        Py_ssize_t n, const double *mixes, const double *moves, const Py_ssize_t *bands,
        const double *seen, double *__restrict mixed, double *__restrict law
    ) {
        const Py_ssize_t size = 4 * n;
        for (Py_ssize_t k = 0; k < size; k += n)
            for (Py_ssize_t i = 0; i < n; i++) {
                const double *m = mixes + k + i, *p = seen + i;
                mixed[k + i] = (p[0] * m[0] + p[n] * m[size])
                    + (p[2 * n] * m[2 * size] + p[3 * n] * m[3 * size]);
            }
        memset(law, 0, size * sizeof *law);
        for (Py_ssize_t i = 0; i < n; i += 4, bands += 2)
            for (Py_ssize_t k = 0; k < size; k += 2 * n) {
                const double *p = mixed + k + i, *q = p + n, *m = moves + i * n;
                double *one = law + k, *other = one + n;
                #pragma GCC ivdep
                for (Py_ssize_t j = 4 * bands[0]; j < 4 * bands[1]; j++) {
                    double e = m[j], f = m[n + j], g = m[2 * n + j], h = m[3 * n + j];
                    one[j] += (p[0] * e + p[1] * f) + (p[2] * g + p[3] * h);
                    other[j] += (q[0] * e + q[1] * f) + (q[2] * g + q[3] * h);
                }
            }
    }

    /* exp(z) is the Taylor series of exp(z / 64), squared six times. Unlike a call, that
       vectorises. It is right to 1e-8 up to z = 8, and to 0.1% up to z = 50. */
    WIDE static void add_normals(
        Py_ssize_t size, const double *peaks, const double *rates, double square,
        double *__restrict out
    ) {
        for (Py_ssize_t i = 0; i < size; i++) {
            const double y = rates[i] * square * (1. / 64);
            double e = 1. / 24 + y * (1. / 120 + y * (1. / 720));
            e = 1 + y * (1 + y * (1. / 2 + y * (1. / 6 + y * e)));
            e *= e, e *= e, e *= e, e *= e, e *= e, e *= e;
            out[i] += peaks[i] / e;
        }
    }
    """
    # Gives the density of the day's return, and writes the law of the state given that return.
    double observe(Py_ssize_t size, const double *rows, double t, const double *law, double *seen)
    # `bands` has, for each four rows of `moves`, the first and last four columns that are not 0.
    void move_pairs(
        Py_ssize_t n, Py_ssize_t size, const Py_ssize_t *pairs, const double *chances,
        const double *moves, const Py_ssize_t *bands, const double *seen, double *work, double *law
    )
    void move_classes(
        Py_ssize_t n, const double *mixes, const double *moves, const Py_ssize_t *bands,
        const double *seen, double *mixed, double *law
    )
    void add_normals(
        Py_ssize_t size, const double *peaks, const double *rates, double square, double *out
    )


def forward(
    const double[:, :, ::1] mixes,
    const double[:, ::1] moves,
    const double[:, ::1] table,
    const double[::1] positions,
    double[::1] law,
    double[:, ::1] before=None,
    double[:, ::1] after=None,
    const Py_ssize_t[:, ::1] pairs=None,
):
    """Advance the `law` by a day for each of `positions`, and give each day's density.

    State ``k * n + i`` is class k, of four, at place i. A day takes it to class l with the chance
    ``mixes[k, l, i]``, and then to place j with ``moves[i, j]``. With `pairs`, state s is instead a
    day that begins at the place ``pairs[0, s]`` and ends at ``pairs[1, s]``, as it does with the
    chance ``mixes[0, 0, s]``; `moves` then leads to the place where the next begins. States and
    places come in fours.

    Row r + 1 of `table` holds each state's density of a return at position r, and cubics pass
    between the rows. `before` and `after` get the law of each day's state, without and with its own
    return.
    """
    cdef Py_ssize_t n = moves.shape[0], size = law.shape[0], days = positions.shape[0], day, row
    cdef bint paired = pairs is not None
    if not (
        mixes.shape[0] == mixes.shape[1] == (1 if paired else 4)
        and moves.shape[1] == n > 0 == n % 4 == size % 4
        and size == table.shape[1] == mixes.shape[0] * mixes.shape[2] > 0
        and (np.shape(pairs) == (2, size) if paired else size == 4 * n)
        and (not paired or 0 <= np.min(pairs) <= np.max(pairs) < n)
        and (before is None or (before.shape[0] == days and before.shape[1] == size))
        and (after is None or (after.shape[0] == days and after.shape[1] == size))
    ):
        raise ValueError("the filter's arrays do not fit each other")
    for day in range(days):
        if not 0 <= positions[day] < table.shape[0] - 3:
            raise ValueError("a return lies outside the filter's table")

    used = np.asarray(moves).reshape(n // 4, 4, n // 4, 4).any(axis=(1, 3))
    ends = used.argmax(axis=1), n // 4 - used[:, ::-1].argmax(axis=1)
    cdef const Py_ssize_t[:, ::1] bands = np.column_stack(ends)
    cdef double[::1] seen = np.empty(size), work = np.empty(4 * n), densities = np.empty(days)
    with nogil:
        for day in range(days):
            if before is not None:
                memcpy(&before[day, 0], &law[0], size * sizeof(double))
            row = <Py_ssize_t>positions[day]
            densities[day] = observe(size, &table[row, 0], positions[day] - row, &law[0], &seen[0])
            if after is not None:
                memcpy(&after[day, 0], &seen[0], size * sizeof(double))
            if paired:
                move_pairs(
                    n, size, &pairs[0, 0], &mixes[0, 0, 0], &moves[0, 0], &bands[0, 0], &seen[0],
                    &work[0], &law[0],
                )
            else:
                move_classes(
                    n, &mixes[0, 0, 0], &moves[0, 0], &bands[0, 0], &seen[0], &work[0], &law[0]
                )
    return np.asarray(densities)


def tabulate(const double[:, ::1] variances, const double[:, ::1] weights, const double[::1] sizes):
    """The densities of mixtures of centred normals, a row for each of `sizes`.

    `variances` and `weights` have a row for each component, and a column for each mixture.
    """
    cdef Py_ssize_t count = variances.shape[0], size = variances.shape[1], i, k
    if not (weights.shape[0] == count and weights.shape[1] == size > 0):
        raise ValueError("each variance needs a weight")
    cdef double[:, ::1] out = np.zeros((sizes.shape[0], size))
    cdef double[::1] peaks = np.empty(size), rates = np.empty(size)
    with nogil:
        for k in range(count):
            for i in range(size):
                peaks[i] = weights[k, i] / sqrt(2 * M_PI * variances[k, i])
                rates[i] = 0.5 / variances[k, i]
            for i in range(sizes.shape[0]):
                add_normals(size, &peaks[0], &rates[0], sizes[i] * sizes[i], &out[i, 0])
    return np.asarray(out)


def walk(const double[:, ::1] cumulative, const Py_ssize_t[::1] starts, const double[:, ::1] draws):
    """Paths of a chain from `starts`, a row for each. They step by the uniform `draws`.

    Each row of `cumulative` is the running sum of one of the transition matrix.
    """
    cdef Py_ssize_t size = cumulative.shape[0], path, day, state, left, half
    cdef const double *row
    if not (cumulative.shape[1] == size and starts.shape[0] == draws.shape[0]):
        raise ValueError("the chain's arrays do not fit each other")
    for path in range(starts.shape[0]):
        if not 0 <= starts[path] < size:
            raise ValueError("a path starts outside the chain")
    cdef Py_ssize_t[:, ::1] out = np.empty((draws.shape[0], draws.shape[1]), np.intp)
    with nogil:
        for path in range(draws.shape[0]):
            state = starts[path]
            for day in range(draws.shape[1]):
                out[path, day] = state
                row, state, left = &cumulative[state, 0], 0, size
                while left > 1:
                    half = left // 2
                    state += half * (row[state + half - 1] <= draws[path, day])
                    left -= half
    return np.asarray(out)
