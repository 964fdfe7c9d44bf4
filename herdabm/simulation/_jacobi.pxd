# cython: language_level=3, cdivision=True
"""One step of the Jacobi diffusion dy = (a (1 - y) - b y) ds + sqrt(2 g y (1 - y)) dW.

A step of any length has the exact mean and stays in [0, 1]. A short one, far from both ends, is a
skewed Gaussian. Any other has the form of the true transition: a few ancestors are sampled from y,
and the end is their Beta posterior, which keeps the stationary law exactly.
"""

from libc.math cimport exp, expm1, fabs, floor, sqrt
from libc.stdint cimport int64_t

from .._core.draws cimport Bits, beta, binomial, fine_normal, likely, uniform

ctypedef struct Step:
    # The mean is keep * y + gain.
    double keep
    double gain
    # The variance is both * y (1 - y) + high * y + low * (1 - y), in which nothing cancels.
    double both
    double high
    double low
    # The factor of z^2 - 1 is bend + bend_slope * y.
    double bend
    double bend_slope
    double max_bend
    # This leaves z the factor scale * sqrt((y - first_root) (last_root - y)). In a row of steps
    # each square root waits for the one before, and this form puts little between them.
    double scale
    double first_root
    double last_root
    # The ancestors number `few`, or else `many`. The stationary law is Beta(shape, other_shape).
    double few
    double many
    double chance_of_many
    double shape
    double other_shape


cdef inline double square(double z) noexcept nogil:
    return z * z


cdef inline double average_decay(double lost, double z) noexcept nogil:
    """(1 - exp(-z)) / z, given the numerator."""
    return lost / z if z > 0 else 1


cdef inline Step step_of(double a, double b, double g, double span) noexcept nogil:
    """The coefficients for a step of length `span`."""
    cdef Step step
    # Past this length the start is forgotten, and the products below could overflow.
    span = min(span, 1e150 / (a + b + g + 1))
    cdef double drift = (a + b) * span, noise = 2 * g * span, total = 2 * drift + noise
    cdef double centre = a / (a + b) if drift > 0 else 0.5
    cdef double other = b / (a + b) if drift > 0 else 0.5
    cdef double once, mixed, settled
    cdef double by_drift = -expm1(-drift), by_noise = -expm1(-noise)
    step.keep, step.gain = 1 - by_drift if drift < 0.5 else exp(-drift), centre * by_drift
    cdef double by_both = by_drift + step.keep * by_noise
    cdef double overall = average_decay(by_drift + step.keep * by_both, total)
    # The variance gathers m (1 - m) along the mean path m, a blend of y and the centre.
    step.both = step.keep * step.keep * by_noise
    if drift > 1e-6:
        once = noise * step.keep * average_decay(by_both, drift + noise)
        mixed = once - step.both
        settled = max(noise * overall - once - mixed, 0.0)
    else:
        # The differences above would cancel; this is their leading order.
        mixed = noise * drift * ((1 - overall) / total if total > 1e-6 else 0.5)
        settled = 0
    step.high = other * (mixed + centre * settled)
    step.low = centre * (mixed + other * settled)

    # Milstein's term is a quarter of variance / (mean (1 - mean)), which hardly depends on y,
    # times 1 - 2 mean. It holds while both ends are six standard deviations away.
    cdef double mean = step.keep / 2 + step.gain
    cdef double skew = (step.both + 2 * (step.high + step.low)) / (16 * mean * (1 - mean))
    step.bend, step.bend_slope = skew * (1 - 2 * step.gain), -2 * skew * step.keep
    step.max_bend = skew * sqrt(1 - 144 * skew) if 0 < 144 * skew < 1 and drift < 0.1 else 0
    step.scale = step.first_root = step.last_root = 0
    if step.max_bend:
        factorize(&step)

    # The weights make the mean exact. The true number of ancestors has a variance of about a third
    # of its mean, and a like spread here keeps the step's variance close.
    cdef double ancestors = 2 * step.keep / (noise * average_decay(by_drift, drift))
    cdef double spread = floor(sqrt(ancestors / 3)), shapes = (a + b) / g
    step.few, step.many = floor(ancestors) - spread, floor(ancestors) + spread + 1
    step.chance_of_many = 1 if ancestors + shapes == 0 else (
        (ancestors - step.few) / (2 * spread + 1) * (step.many + shapes) / (ancestors + shapes)
    )
    step.shape, step.other_shape = a / g, b / g
    return step


cdef inline void factorize(Step* step) noexcept nogil:
    """Find the roots of the variance, less that of the bend."""
    cdef double curve = step.both + 2 * square(step.bend_slope)
    cdef double at_0 = (step.low - 2 * square(step.bend)) / curve
    cdef double at_1 = (step.high - 2 * square(step.bend + step.bend_slope)) / curve
    cdef double middle = (1 + (at_1 - at_0)) / 2
    step.scale, step.last_root = sqrt(curve), middle + sqrt(square(middle) + at_0)
    step.first_root = -at_0 / step.last_root


cdef inline double take(Bits* bits, const Step* step, double y) noexcept nogil:
    """Draw the end of a step that starts at y."""
    cdef double mean = step.keep * y + step.gain, bend = step.bend + step.bend_slope * y
    cdef double z, root, end
    if likely(fabs(bend) < step.max_bend):
        z, root = fine_normal(bits), sqrt((y - step.first_root) * (step.last_root - y))
        end = (mean + bend * (z * z - 1)) + (z * step.scale) * root
        if likely(0 < end < 1):
            return end
    cdef Bits copy = bits[0]
    end = take_carefully(&copy, step, y, mean)
    bits[0] = copy
    return end


cdef inline double take_carefully(
    Bits* bits, const Step* step, double y, double mean
) noexcept nogil:
    cdef double count, drawn
    if step.many + step.shape + step.other_shape < 1e9:
        count = step.many if uniform(bits) < step.chance_of_many else step.few
        drawn = binomial(bits, <int64_t>count, y)
        return beta(bits, step.shape + drawn, step.other_shape + (count - drawn))
    # With so little noise, a Beta of the exact mean and variance does as well.
    cdef double room = mean * (1 - mean)
    cdef double variance = (step.both * y + step.low) * (1 - y) + step.high * y
    if not (room > 0 and variance > 1e-300 * room):
        return min(mean, 1.0)
    cdef double size = max(room / variance - 1, 1e-200)
    return beta(bits, mean * size, (1 - mean) * size)
