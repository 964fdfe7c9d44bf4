# cython: language_level=3, cdivision=True, wraparound=False
"""The random stream of a kernel, and the draws too rare or too long to inline."""

from libc.math cimport M_PI, copysign, erfc, exp, log, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t,
    random_beta,
    random_binomial,
    random_hypergeometric,
)

import numpy as np

cdef enum:
    NOISE_BLOCK = 1024  # ticks that share one stream of return noise
    FEW_TRIALS = 256  # up to here, tossing them all is faster than setting up a binomial draw
    FEW_SUCCESSES = 20  # NumPy draws a binomial by inversion up to a mean of 30
    FEW_DRAWN = 48  # up to here, a hypergeometric sample is faster item by item
    MANY_ITEMS = 16384  # up to here, NumPy's hypergeometric chances have ten digits


cdef class Stream:
    """A random stream, from three words that seed it or the four that `state` gave."""

    def __init__(self, words):
        if len(words) == 3:
            self.bits = seeded(words[0], words[1], words[2])
        else:
            self.bits.a, self.bits.b, self.bits.c, self.bits.counter = words

    @property
    def state(self):
        return np.array([self.bits.a, self.bits.b, self.bits.c, self.bits.counter], np.uint64)

    def uniform(self):
        return uniform(&self.bits)

    def exponential(self):
        return exponential(&self.bits)

    def fine_normal(self):
        return fine_normal(&self.bits)

    def beta(self, double a, double b):
        return beta(&self.bits, a, b)

    def binomial(self, int64_t trials, double chance):
        return binomial(&self.bits, trials, chance)

    def hypergeometric(self, int64_t good, int64_t bad, int64_t drawn):
        return hypergeometric(&self.bits, good, bad, drawn)


def fill_noise(const uint64_t[::1] key, int64_t first, double[::1] out):
    """Write normal draws number `first` onward. Each depends on `key` and its number alone."""
    cdef uint64_t block = first // NOISE_BLOCK
    cdef Py_ssize_t i = -(first % NOISE_BLOCK), end
    cdef double value
    cdef Bits bits
    with nogil:
        while i < out.shape[0]:
            bits = seeded(mixed(key[0], block), mixed(key[1], block), mixed(key[2], block))
            end = min(i + NOISE_BLOCK, out.shape[0])
            while i < end:
                value = normal(&bits)
                if i >= 0:
                    out[i] = value
                i += 1
            block += 1


cdef inline uint64_t mixed(uint64_t key, uint64_t index) noexcept nogil:
    """Output number `index` of SplitMix64."""
    key += index * 0x9E3779B97F4A7C15ULL
    key = (key ^ (key >> 30)) * 0xBF58476D1CE4E5B9ULL
    key = (key ^ (key >> 27)) * 0x94D049BB133111EBULL
    return key ^ (key >> 31)


cdef inline Bits seeded(uint64_t a, uint64_t b, uint64_t c) noexcept nogil:
    cdef Bits bits
    bits.a, bits.b, bits.c, bits.counter = a, b, c, 1
    for _ in range(12):
        word(&bits)
    return bits


cdef void build(Ziggurat* table, int layers, double edge, bint gaussian) noexcept:
    """Cover the density with layers of equal area. The lowest includes the tail beyond `edge`."""
    cdef double height = exp(-edge * edge / 2 if gaussian else -edge)
    cdef double tail = sqrt(M_PI / 2) * erfc(edge / sqrt(2.0)) if gaussian else height
    cdef double area = edge * height + tail
    cdef int layer
    table.edge[0], table.height[0] = area / height, 0
    for layer in range(1, layers):
        if layer > 1:
            height += area / edge
            edge = sqrt(-2 * log(height)) if gaussian else -log(height)
        table.edge[layer], table.height[layer] = edge, height
    table.edge[layers], table.height[layers] = 0, 1
    for layer in range(layers):
        table.scale[layer] = table.edge[layer] / 9007199254740992.0


# With the tails beginning here, the last layer ends at the top of the density (Marsaglia and Tsang,
# "The Ziggurat Method for Generating Random Variables").
build(&EXPONENTIAL, LAYERS, 7.69711747013104972, False)
build(&NORMAL, LAYERS, 3.6541528853610088, True)
build(&BULK_EXPONENTIAL, BULK_LAYERS, 10.0228970684050409, False)
build(&FINE_NORMAL, FINE_LAYERS, 4.03884984610950452, True)


cdef inline double height_in(Ziggurat* table, Bits* bits, int layer) noexcept nogil:
    return table.height[layer] + uniform(bits) * (table.height[layer + 1] - table.height[layer])


cdef double exponential_rim(Bits* bits, Ziggurat* table, int layer, double value) noexcept nogil:
    if layer == 0:
        return table.edge[1] + exponential(bits)
    cdef double chance = uniform(bits), inward = table.edge[layer] - value
    cdef double floor = table.height[layer], rise = chance * (table.height[layer + 1] - floor)
    # The density lies between a tangent and a chord, which spare nearly every call to exp.
    if rise < floor * inward:
        return value
    if chance * (table.edge[layer] - table.edge[layer + 1]) > inward:
        return exponential(bits)
    return value if floor + rise < exp(-value) else exponential(bits)


cdef double _normal_rim(Bits* bits, Ziggurat* table, int layer, double value) noexcept nogil:
    cdef double excess
    if layer > 0:
        return value if height_in(table, bits, layer) < exp(-value * value / 2) else normal(bits)
    while True:
        excess = exponential(bits) / table.edge[1]
        if 2 * exponential(bits) > excess * excess:
            return copysign(table.edge[1] + excess, value)


cdef uint64_t next_uint64(void* bits) noexcept nogil:
    return word(<Bits*>bits)


cdef uint32_t next_uint32(void* bits) noexcept nogil:
    return <uint32_t>(word(<Bits*>bits) >> 32)


cdef double next_double(void* bits) noexcept nogil:
    return uniform(<Bits*>bits)


cdef inline bitgen_t for_numpy(Bits* bits) noexcept nogil:
    cdef bitgen_t generator
    generator.state = bits
    generator.next_uint64 = next_uint64
    generator.next_raw = next_uint64
    generator.next_uint32 = next_uint32
    generator.next_double = next_double
    return generator


cdef double _beta(Bits* bits, double a, double b) noexcept nogil:
    cdef bitgen_t generator = for_numpy(bits)
    cdef double total = a + b
    # Beyond these sizes the law is its two ends, or its mean, to the last digit.
    if not total > 0:
        return uniform(bits) < 0.5
    if total < 1e-100 or a == 0 or b == 0:
        return uniform(bits) < a / total
    if total > 1e300:
        return 1 / (1 + b / a)
    if a < 1 or b < 1:
        return random_beta(&generator, a, b)
    a = gamma(bits, a)
    return a / (a + gamma(bits, b))


cdef inline double gamma(Bits* bits, double shape) noexcept nogil:
    """Marsaglia and Tsang's method for shapes from 1, as in NumPy but with the draws inlined."""
    cdef double mode = shape - 1.0 / 3, spread = 1 / sqrt(9 * mode), z, v, u
    while True:
        z = normal(bits)
        v = 1 + spread * z
        v, z, u = v * v * v, z * z, uniform(bits)
        if v > 0 and (u < 1 - 0.0331 * z * z or log(u) < z / 2 + mode * (1 - v + log(v))):
            return mode * v


cdef int64_t binomial(Bits* bits, int64_t trials, double chance) noexcept nogil:
    """Count how many of `trials` uniform numbers lie below `chance`.

    The one of a given rank is a Beta draw, and settles all on one side of it. With the rank at the
    mean, only about the square root of the mean remains in doubt. NumPy's own method for large
    means is avoided: before version 2.5 it overweights the tails by some parts in a thousand.
    """
    cdef bitgen_t generator = for_numpy(bits)
    cdef binomial_t cache
    cdef int64_t below = 0, rank
    cdef double value
    while trials > FEW_TRIALS and trials * min(chance, 1 - chance) > FEW_SUCCESSES:
        rank = min(<int64_t>(trials * chance), trials)
        value = _beta(bits, rank, trials - rank + 1)
        if value < chance:
            below, trials, chance = below + rank, trials - rank, (chance - value) / (1 - value)
        else:
            trials, chance = rank - 1, chance / value
    if not chance > 0:
        return below
    if chance >= 1:
        return below + trials
    if trials <= FEW_TRIALS:
        return below + tosses(bits, trials, <uint64_t>(chance * 18446744073709551616.0))
    cache.has_binomial = 0
    return below + random_binomial(&generator, chance, trials, &cache)


cdef inline int64_t tosses(Bits* stream, int64_t trials, uint64_t chance) noexcept nogil:
    """Successes at `chance` / 2**64, for 64 trials at a time, one to each bit of a word.

    A trial takes the binary digit of `chance` at the place where its own bit first comes up 1.
    """
    cdef Bits bits = stream[0]
    cdef uint64_t undecided, won, digits, random
    cdef int64_t total = 0
    while trials > 0:
        undecided, won, digits = ~0ULL >> max(64 - trials, 0), 0, chance
        while undecided:
            random = word(&bits)
            won |= undecided & random & (0 - (digits >> 63))
            undecided &= ~random
            digits <<= 1
        won -= (won >> 1) & 0x5555555555555555ULL  # from here on, a count of the ones
        won = (won & 0x3333333333333333ULL) + ((won >> 2) & 0x3333333333333333ULL)
        total += (((won + (won >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56
        trials -= 64
    stream[0] = bits
    return total


cdef int64_t hypergeometric(Bits* bits, int64_t good, int64_t bad, int64_t drawn) noexcept nogil:
    """How many of `drawn` items are good.

    NumPy's method subtracts logarithms of factorials, which keep only five digits of a chance among
    a billion items. So items get uniform numbers, the lowest are the ones drawn, and two binomial
    draws say how many lie below the likely cut. Only its surplus or shortfall remains in doubt.
    """
    cdef bitgen_t generator = for_numpy(bits)
    cdef int64_t found = 0, good_below, bad_below
    cdef double cut
    while good + bad > MANY_ITEMS and drawn > FEW_DRAWN and good + bad - drawn > FEW_DRAWN:
        cut = <double>drawn / (good + bad)
        good_below, bad_below = binomial(bits, good, cut), binomial(bits, bad, cut)
        if good_below + bad_below >= drawn:
            good, bad = good_below, bad_below
        else:
            good, bad, drawn = good - good_below, bad - bad_below, drawn - good_below - bad_below
            found += good_below
    if good == 0 or bad == 0:
        return found + (drawn if good else 0)
    if drawn <= FEW_DRAWN:
        return found + one_by_one(bits, good, bad, drawn)
    if good + bad - drawn <= FEW_DRAWN:
        return found + good - one_by_one(bits, good, bad, good + bad - drawn)
    return found + random_hypergeometric(&generator, good, bad, drawn)


cdef int64_t one_by_one(Bits* stream, int64_t good, int64_t bad, int64_t drawn) noexcept nogil:
    cdef Bits bits = stream[0]
    cdef int64_t found = 0, i
    for i in range(drawn):
        found += <int64_t>(uniform(&bits) * (good + bad - i)) < good - found
    stream[0] = bits
    return found
