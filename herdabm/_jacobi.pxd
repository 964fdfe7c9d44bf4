# cython: language_level=3, cdivision=True
"""One step of the Jacobi diffusion dy = (a (1 - y) - b y) ds + sqrt(2 g y (1 - y)) dW.

The step has the exact mean and variance whatever its length, and stays in [0, 1].
"""

from libc.math cimport exp, expm1, sqrt

from ._random cimport Bits, beta, normal

# The mean is keep * y + gain, and the variance both * y (1 - y) + high * y + low * (1 - y).
# Every term is positive, so nothing cancels.
ctypedef struct Step:
    double keep
    double gain
    double both
    double high
    double low
    double skew  # a quarter of variance / (mean (1 - mean)), which hardly depends on y


cdef inline double average_decay(double z) noexcept nogil:
    """(1 - exp(-z)) / z."""
    return -expm1(-z) / z if z > 0 else 1


cdef inline Step step_of(double a, double b, double g, double span) noexcept nogil:
    """The coefficients for a step of length `span`."""
    cdef Step step
    # Past this length the start is forgotten, and the products below could overflow.
    span = min(span, 1e150 / (a + b + g + 1))
    cdef double drift = (a + b) * span, noise = 2 * g * span, total = 2 * drift + noise
    cdef double centre = a / (a + b) if drift > 0 else 0.5
    cdef double rest = b / (a + b) if drift > 0 else 0.5
    cdef double once, mixed, settled
    step.keep = exp(-drift)
    step.gain = centre * -expm1(-drift)
    # The variance gathers m (1 - m) along the mean path m, a blend of y and the centre.
    step.both = step.keep * step.keep * -expm1(-noise)
    if drift > 1e-6:
        once = noise * step.keep * average_decay(drift + noise)
        mixed = once - step.both
        settled = max(noise * average_decay(total) - once - mixed, 0.0)
    else:
        # The differences above would cancel; this is their leading order.
        mixed = noise * drift * ((1 - average_decay(total)) / total if total > 1e-6 else 0.5)
        settled = 0
    step.high = rest * (mixed + centre * settled)
    step.low = centre * (mixed + rest * settled)
    step.skew = step.both / 4 + (step.high + step.low) / 2
    once = step.keep / 2 + step.gain
    step.skew = step.skew / (4 * once * (1 - once)) if 0 < once < 1 else 1
    return step


cdef inline double take(Bits* bits, const Step* step, double y) noexcept nogil:
    """Draw the end of a step that starts at y."""
    cdef double mean = step.keep * y + step.gain, room = mean * (1 - mean)
    cdef double variance = (step.both * y + step.low) * (1 - y) + step.high * y
    cdef double bend, z, size
    if 36 * step.skew < room:
        # Both ends are six standard deviations away. Milstein's term gives the third moment.
        bend = step.skew * (1 - 2 * mean)
        z = normal(bits)
        y = (mean + bend * (z * z - 1)) + z * sqrt(variance - 2 * bend * bend)
        if 0 < y < 1:
            return y
    if not (room > 0 and variance > 1e-300 * room):
        return min(mean, 1.0)
    size = max(room / variance - 1, 1e-200)
    return beta(bits, mean * size, (1 - mean) * size)
