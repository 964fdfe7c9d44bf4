# cython: language_level=3, cdivision=True
"""One pair of states exchanges agents for a short time, with its coefficients held fixed.

`move` is the mean fraction that goes from the first to the second. Neither can become negative.
"""

from libc.math cimport fabs, sqrt

from ._jacobi cimport Step, step_of, take
from .._core.draws cimport Bits, exponential, fine_normal, likely


cdef inline bint exchange_vanishing(
    Bits* bits, double* first, double* second, double move, double spread
) noexcept nogil:
    """With the variance 2 * spread * first * second. Returns whether an edge was within reach.

    Such noise turns the vector of the two square roots through a Gaussian angle, between two half
    steps of Stratonovich's drift (Ninomiya and Victoir). That fails only where this drift points
    out of the simplex and the edge is near, and there the Jacobi step is taken.
    """
    cdef double a = first[0], b = second[0], total = a + b
    cdef double half = spread / 2, growth = 0.5 + half * (0.25 + half / 12)
    cdef double shift = (move + half * (b - a)) * growth
    cdef double turn, root_a, root_b, scale, reach = 12 * spread * total + 4 * fabs(move)
    cdef bint near_a = a < reach and move + half * total > 0
    cdef bint near_b = b < reach and half * total - move > 0
    if near_a or near_b or spread > 0.1 or shift > a or -shift > b:
        exchange_jacobi(bits, first, second, move, spread)
        return True
    turn = sqrt(half) * fine_normal(bits)
    turn += turn * turn * turn * (1.0 / 3)  # its tangent
    root_a, root_b, scale = sqrt(a - shift), sqrt(b + shift), 1 / (1 + turn * turn)
    a, b = root_a + turn * root_b, root_b - turn * root_a
    a, b = a * a * scale, b * b * scale
    shift = (move + half * (b - a)) * growth
    if likely(-b <= shift <= a):
        first[0], second[0] = a - shift, b + shift
    else:  # five standard deviations out
        first[0], second[0] = a, b
        exchange_jacobi(bits, first, second, shift, 0)
    return False


cdef inline void exchange_jacobi(
    Bits* bits, double* first, double* second, double move, double spread
) noexcept nogil:
    """The drift as a rate for each agent of the source. The smaller fraction keeps its digits."""
    if first[0] > second[0]:
        first, second, move = second, first, -move
    cdef double total = first[0] + second[0]
    if total == 0:
        return
    cdef double inward = -move / second[0] if move < 0 else 0
    cdef double outward = move / first[0] if move > 0 and first[0] > 0 else 0
    # The factors make the mean change `move` itself, to second order.
    inward, outward = inward * (1 + min(inward, 1.0) / 2), outward * (1 + min(outward, 1.0) / 2)
    cdef Step step = step_of(inward, min(outward, 1e100), spread, 1)
    cdef double share = take(bits, &step, first[0] / total)
    first[0], second[0] = total * share, total * (1 - share)


cdef inline void exchange_reflected(
    Bits* bits, double* first, double* second, double move, double variance
) noexcept nogil:
    """With a fixed variance. The Brownian bridge's extreme makes reflection exact (Lepingle)."""
    if first[0] > second[0]:
        first, second, move = second, first, -move
    cdef double start = first[0], total = start + second[0]
    cdef double gain = sqrt(variance) * fine_normal(bits) - move
    cdef double end = start + gain
    if start * end < 12 * variance:  # otherwise the edge is touched with a chance below exp(-24)
        end = max(end, (gain + sqrt(gain * gain + 2 * variance * exponential(bits))) / 2)
    if end > total:  # a pair with so few agents that one step crosses it
        end = total * (total / end)
    first[0], second[0] = end, total - end


cdef inline void exchange_of_first(
    Bits* bits, double* n, Py_ssize_t n_states, Py_ssize_t target, double move, double variance
) noexcept nogil:
    """`exchange_reflected` from a first state that follows an equation of its own.

    It must feel no edge but its own two, so the other states pay for a reflection of `target`.
    """
    cdef Py_ssize_t i
    cdef double others = 0, rest
    for i in range(1, n_states):
        others += n[i] * (i != target)
    rest = others + n[target]
    exchange_reflected(bits, n, &rest, move, variance)
    if rest >= others:
        n[target] = rest - others
        return
    cdef double mirrored = min(others - rest, rest)
    for i in range(1, n_states):
        n[i] *= (rest - mirrored) / others
    n[target] = mirrored
