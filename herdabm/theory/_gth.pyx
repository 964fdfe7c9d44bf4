# cython: language_level=3, wraparound=False, cdivision=True, initializedcheck=False
"""Sparse LU factors of a killed Markov chain, with each pivot a sum and never a difference."""

import numpy as np

ctypedef fused number:
    double
    double complex


def fill(const int[::1] starts, const int[::1] columns, Py_ssize_t most):
    """The rows of U for a symmetric pattern, or None if it has more than `most` entries."""
    cdef Py_ssize_t n = starts.shape[0] - 1, total = 0, i, k, p, sweep
    cdef int[::1] parent = np.full(n, -1, np.intc), seen, found = np.empty(0, np.intc)
    cdef int[::1] ends = np.zeros(n, np.intc)
    for sweep in range(2):  # the first counts, and the second writes
        seen = np.full(n, -1, np.intc)
        for i in range(n):
            seen[i] = i
            for p in range(starts[i], starts[i + 1]):
                k = columns[p]
                while k < i and seen[k] != i:  # up the elimination tree
                    seen[k] = i
                    if parent[k] < 0:
                        parent[k] = i
                    if sweep:
                        found[ends[k]] = i
                    else:
                        total += 1
                    ends[k] += 1
                    k = parent[k]
            if total > most:
                return None
        if not sweep:
            bounds = np.append(0, np.cumsum(ends)).astype(np.intc)
            ends, found = bounds[:n].copy(), np.empty(total, np.intc)
    return bounds, np.asarray(found)


def eliminate(
    links, lower, upper, number[::1] left, number[::1] right, number[::1] kill,
    number[::1] stay, number[::1] row, Py_ssize_t first, Py_ssize_t stop,
):
    """Factor the rows from `first` to `stop`. `stay` is one over each pivot, and `row` is zeros."""
    cdef const int[::1] starts = links.indptr, columns = links.indices
    cdef const double[::1] rates = links.data
    cdef const int[::1] l_starts = lower[0], l_columns = lower[1]
    cdef const int[::1] u_starts = upper[0], u_columns = upper[1]
    cdef Py_ssize_t i, k, p, q
    cdef number rate, total
    with nogil:
        for i in range(first, stop):
            for p in range(starts[i], starts[i + 1]):
                row[columns[p]] = rates[p]
            for p in range(l_starts[i], l_starts[i + 1]):
                k = l_columns[p]
                rate = row[k]
                left[p], row[k] = rate, 0
                kill[i] = kill[i] + rate * kill[k]
                for q in range(u_starts[k], u_starts[k + 1]):
                    row[u_columns[q]] = row[u_columns[q]] + rate * right[q]
            row[i], total = 0, kill[i]
            for q in range(u_starts[i], u_starts[i + 1]):
                total = total + row[u_columns[q]]
            stay[i] = 1 / total
            # From here on these are the chances of where the state is left for.
            kill[i], total = kill[i] * stay[i], 0
            for q in range(u_starts[i], u_starts[i + 1]):
                right[q], row[u_columns[q]] = row[u_columns[q]] * stay[i], 0
                total = total + right[q]
            if number is not double and abs(total) < 0.5:
                # The product would round away the small phase that a spectrum is made of.
                kill[i] = 1 - total


def substitute(
    lower, upper, const number[::1] left, const number[::1] right, const number[::1] stay,
    number[::1] x, bint transpose,
):
    """Overwrite the right-hand side `x` with the solution."""
    cdef const int[::1] l_starts = lower[0], l_columns = lower[1]
    cdef const int[::1] u_starts = upper[0], u_columns = upper[1]
    cdef Py_ssize_t n = x.shape[0], i, p
    cdef number total
    with nogil:
        if transpose:
            for i in range(n):
                total = x[i]
                for p in range(u_starts[i], u_starts[i + 1]):
                    x[u_columns[p]] = x[u_columns[p]] + total * right[p]
            for i in range(n - 1, -1, -1):
                x[i] = total = x[i] * stay[i]
                for p in range(l_starts[i], l_starts[i + 1]):
                    x[l_columns[p]] = x[l_columns[p]] + total * left[p]
        else:
            for i in range(n):
                total = x[i]
                for p in range(l_starts[i], l_starts[i + 1]):
                    total = total + left[p] * x[l_columns[p]]
                x[i] = total * stay[i]
            for i in range(n - 1, -1, -1):
                total = x[i]
                for p in range(u_starts[i], u_starts[i + 1]):
                    total = total + right[p] * x[u_columns[p]]
                x[i] = total
