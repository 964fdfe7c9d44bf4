# cython: language_level=3, cdivision=True
"""Random draws for the kernels, inlined so that the generator's state stays in registers.

A kernel copies `Stream.bits` into a local, draws from that and copies it back. What is not inlined
gets a copy of the copy: taking the local's own address would force it into memory.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

cdef extern from *:
    # Cython defines these for every compiler. They keep rare paths from crowding the registers.
    bint likely(bint) noexcept nogil
    bint unlikely(bint) noexcept nogil

cdef enum:
    LAYERS = 256
    # A draw from a layer's rim costs as much as 20 others, so the hottest loops have more layers.
    FINE_LAYERS = 1024
    BULK_LAYERS = 2048

ctypedef struct Bits:
    uint64_t a
    uint64_t b
    uint64_t c
    uint64_t counter

ctypedef struct Ziggurat:
    double edge[BULK_LAYERS + 1]
    double height[BULK_LAYERS + 1]
    double scale[BULK_LAYERS]  # edge / 2**53

cdef class Stream:
    cdef Bits bits

cdef Ziggurat EXPONENTIAL
cdef Ziggurat NORMAL
cdef Ziggurat BULK_EXPONENTIAL
cdef Ziggurat FINE_NORMAL

cdef double exponential_rim(Bits* bits, Ziggurat* table, int layer, double value) noexcept nogil
cdef double _normal_rim(Bits* bits, Ziggurat* table, int layer, double value) noexcept nogil
cdef double _beta(Bits* bits, double a, double b) noexcept nogil
cdef int64_t binomial(Bits* bits, int64_t trials, double chance) noexcept nogil
cdef int64_t hypergeometric(Bits* bits, int64_t good, int64_t bad, int64_t drawn) noexcept nogil


cdef inline uint64_t word(Bits* bits) noexcept nogil:
    """64 random bits from Doty-Humphrey's SFC64, the same as NumPy's."""
    cdef uint64_t result = bits.a + bits.b + bits.counter
    bits.counter += 1
    bits.a = bits.b ^ (bits.b >> 11)
    bits.b = bits.c + (bits.c << 3)
    bits.c = ((bits.c << 24) | (bits.c >> 40)) + result
    return result


cdef inline double unit(uint64_t random) noexcept nogil:
    """A number in [0, 1) from the top 53 bits."""
    return <int64_t>(random >> 11) * (1.0 / 9007199254740992.0)


cdef inline double uniform(Bits* bits) noexcept nogil:
    return unit(word(bits))


cdef inline double exponential(Bits* bits) noexcept nogil:
    return exponential_from(bits, word(bits))


cdef inline int64_t coin(uint64_t random) noexcept nogil:
    """0 or 1, from a bit that neither `unit` nor `exponential_from` looks at."""
    return (random >> 8) & 1


cdef inline double exponential_from(Bits* bits, uint64_t random) noexcept nogil:
    cdef Py_ssize_t layer = random & (LAYERS - 1)
    cdef double value = <int64_t>(random >> 11) * EXPONENTIAL.scale[layer]
    cdef Bits copy
    if likely(value < EXPONENTIAL.edge[layer + 1]):
        return value
    copy = bits[0]
    value = exponential_rim(&copy, &EXPONENTIAL, <int>layer, value)
    bits[0] = copy
    return value


cdef inline double normal(Bits* bits) noexcept nogil:
    """Its values are part of the file format, since a run's return noise is not stored."""
    return _normal(bits, &NORMAL, LAYERS)


cdef inline double fine_normal(Bits* bits) noexcept nogil:
    return _normal(bits, &FINE_NORMAL, FINE_LAYERS)


cdef inline double _normal(Bits* bits, Ziggurat* table, int layers) noexcept nogil:
    cdef uint64_t random = word(bits)
    cdef Py_ssize_t layer = random & (layers - 1)
    cdef double value = (<int64_t>random >> 10) * table.scale[layer]
    cdef Bits copy
    if likely(fabs(value) < table.edge[layer + 1]):
        return value
    copy = bits[0]
    value = _normal_rim(&copy, table, <int>layer, value)
    bits[0] = copy
    return value


cdef inline double beta(Bits* bits, double a, double b) noexcept nogil:
    """A Beta draw. A shape of 0 gives that end of the interval, and two give either end."""
    cdef Bits copy = bits[0]
    cdef double value = _beta(&copy, a, b)
    bits[0] = copy
    return value


cdef inline double wait(Bits* bits, double rate) noexcept nogil:
    return exponential(bits) / rate if rate > 0 else INFINITY


cdef inline int pick(const double* weights, int count, double target) noexcept nogil:
    """The index where the running sum passes `target`; never one of weight 0, despite rounding."""
    cdef int i, chosen = 0
    for i in range(count):
        if weights[i] > 0:
            chosen = i
            target -= weights[i]
            if target < 0:
                break
    return chosen
