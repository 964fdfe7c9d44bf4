# cython: language_level=3, cdivision=True
"""The loops that gain from vector lanes, in portable form. avx2.h has their twins.

Both forms do the same arithmetic in the same order, so the processor never changes a path.
"""

from libc.math cimport copysign, exp, fabs
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .draws cimport Bits, Stream, exponential, normal, normal_tail, stack, uniform, unlikely, word

import numpy as np

cdef extern from "avx2.h" nogil:
    bint has_avx2()
    void avx2_ziggurat(const uint64_t*, const double*, uint64_t*, double*, uint8_t*)
    int avx2_batches(
        const double*, int, int64_t*, double*, int64_t, int64_t, int64_t, double, double, double
    )

ctypedef struct Table:
    double edge[LAYERS + 1]
    double height[LAYERS + 1]

# Exponential and normal. The numbers are where the tails begin, for layers of equal area.
cdef Table TABLES[2]
stack(LAYERS, 9.25616454426554368, False, TABLES[0].edge, TABLES[0].height)
stack(LAYERS, 4.03884984610950452, True, TABLES[1].edge, TABLES[1].height)

BLOCK_SIZE = BLOCK
INSTRUCTION_SETS = ("portable", "avx2") if has_avx2() else ("portable",)
cdef bint avx2 = has_avx2()


def use(name):
    """Force one of `INSTRUCTION_SETS`, to test or time it. The default is the last."""
    global avx2
    avx2 = INSTRUCTION_SETS.index(name)


def next_block(Stream stream, bint gaussian):
    """A block of draws alone, so that its law can be tested."""
    cdef Block block
    block.gaussian = gaussian
    refill(&block, &stream.bits)
    return (<char*>block.draws)[:sizeof(block.draws)]


cdef dict saved(const Block* block):
    """The part of a carry from which `restore` draws the same block again."""
    cdef Bits bits = block.origin
    return {"block": np.array([bits.a, bits.b, bits.c, bits.counter, block.left], np.uint64)}


cdef void restore(Block* block, carry, bint gaussian) except *:
    cdef Bits bits
    block.gaussian = gaussian
    if "block" in carry:
        bits.a, bits.b, bits.c, bits.counter, left = carry["block"].tolist()
        refill(block, &bits)
        block.left = left


cdef void refill(Block* block, Bits* bits) noexcept nogil:
    """Draw a block, from lanes that `bits` seeds afresh. So the lanes need never be saved."""
    cdef uint64_t seeds[3 * LANES]
    cdef uint64_t words[BLOCK]
    cdef uint8_t rims[ROWS]
    cdef uint64_t any_rim
    cdef Py_ssize_t i, group
    cdef const Table* table = &TABLES[block.gaussian]
    block.origin, block.left = bits[0], BLOCK
    for i in range(3 * LANES):
        seeds[i] = word(bits)
    if avx2:
        avx2_ziggurat(seeds, table.edge, words, block.draws, rims)
    else:
        ziggurat(seeds, table, words, block.draws, rims)
    for group in range(ROWS // 8):
        any_rim = eight_bytes(rims + 8 * group)
        while any_rim:
            i = lowest_bit(any_rim)
            i = 8 * LANES * group + LANES * (i >> 3) + (i & 7)
            block.draws[i] = from_rim(bits, block.gaussian, words[i] >> LAYER_SHIFT, block.draws[i])
            any_rim &= any_rim - 1


cdef inline uint64_t eight_bytes(const uint8_t* at) noexcept nogil:
    """The first is the lowest on any processor. Compilers make this one load."""
    return (
        <uint64_t>at[0] | <uint64_t>at[1] << 8 | <uint64_t>at[2] << 16 | <uint64_t>at[3] << 24
        | <uint64_t>at[4] << 32 | <uint64_t>at[5] << 40 | <uint64_t>at[6] << 48
        | <uint64_t>at[7] << 56
    )


cdef inline Py_ssize_t lowest_bit(uint64_t bits) noexcept nogil:
    """Its place, read from the exponent of a float."""
    cdef double power = <int64_t>(bits & (0 - bits))
    memcpy(&bits, &power, 8)
    return (bits >> 52) - 1023


cdef inline double from_rim(Bits* bits, bint gaussian, uint64_t layer, double draw) noexcept nogil:
    """Keep a draw if it lies under the density, and else replace it."""
    cdef const Table* table = &TABLES[gaussian]
    cdef double tail = table.edge[1], floor = table.height[layer]
    if layer == 0:
        return copysign(normal_tail(bits, tail) if gaussian else tail + exponential(bits), draw)
    cdef double height = floor + uniform(bits) * (table.height[layer + 1] - floor)
    if height < exp(-draw * draw / 2 if gaussian else -fabs(draw)):
        return draw
    return copysign(normal(bits) if gaussian else exponential(bits), draw)


cdef void ziggurat(
    const uint64_t* seeds, const Table* table, uint64_t* words, double* out, uint8_t* rims
) noexcept nogil:
    """Fill `out`. Where a value lies in its layer's rim, note its word and set its row's bit."""
    cdef Py_ssize_t lane, row, layer
    cdef uint64_t random, digits
    cdef double value
    cdef Bits bits
    memset(rims, 0, ROWS)
    for lane in range(LANES):
        bits = Bits(seeds[lane], seeds[LANES + lane], seeds[2 * LANES + lane], 0)
        for row in range(ROWS):
            random = word(&bits)
            layer = random >> LAYER_SHIFT
            # An odd multiple of 2**-51 between -1 and 1, so never 0.
            digits = random & 0x000FFFFFFFFFFFFFULL | 0x4000000000000001ULL
            memcpy(&value, &digits, 8)
            value = (value - 3) * table.edge[layer]
            out[LANES * row + lane] = value
            if unlikely(fabs(value) >= table.edge[layer + 1]):
                words[LANES * row + lane] = random
                rims[row] |= 1 << lane


cdef Py_ssize_t flip(Block* block, Bits* bits, Walk* walk) noexcept nogil:
    """Make some of the flips that are due, at least one, and count them.

    A draw's sign is the direction of a flip, and its size times the wait after it.
    """
    if block.left == 0:
        refill(block, bits)
    cdef const double* draws = &block.draws[BLOCK - block.left]
    cdef Py_ssize_t used = 0
    cdef double mean_wait = 1 / walk.flipping
    # A batch that starts later would probably pass the horizon, and be wasted.
    cdef double last_start = walk.horizon - BATCH * mean_wait / pairs_of(walk.count, walk.total)
    if avx2 and walk.time < last_start:
        used = avx2_batches(
            draws, <int>block.left, &walk.count, &walk.time,
            walk.total, walk.low, walk.high, walk.horizon, last_start, mean_wait,
        )
    elif walk.time < last_start:
        used = batches(draws, block.left, walk, last_start, mean_wait)

    cdef Py_ssize_t end = min(used + 2 * BATCH, block.left)
    cdef int64_t count = walk.count, total = walk.total, low = walk.low, high = walk.high
    cdef double time = walk.time, latest = time, horizon = walk.horizon, flipping = walk.flipping
    while time <= horizon and used < end and low < count < high:
        count += sign_of(draws + used)
        latest = time
        # Once all agree, the rate is 0 and the wait infinite.
        time += fabs(draws[used]) / (flipping * pairs_of(count, total))
        used += 1
    walk.count, walk.time, walk.latest = count, time, latest
    block.left -= used
    return used


cdef inline Py_ssize_t batches(
    const double* draws, Py_ssize_t n_draws, Walk* walk, double last_start, double mean_wait
) noexcept nogil:
    """Make whole batches of flips, none of which reaches a bound or passes the horizon."""
    cdef int64_t count = walk.count
    cdef double pairs[BATCH]
    cdef double sums[4]
    cdef double later
    cdef Py_ssize_t used = 0, i
    while (
        walk.time < last_start
        and used + BATCH <= n_draws
        and walk.low + BATCH < count < walk.high - BATCH
    ):
        for i in range(BATCH):
            count += sign_of(draws + i)
            pairs[i] = pairs_of(count, walk.total)
        for i in range(4):
            sums[i] = two_waits(draws + i, pairs + i) + two_waits(draws + i + 8, pairs + i + 8)
        later = walk.time + mean_wait * ((sums[0] + sums[2]) + (sums[1] + sums[3]))
        if not later <= walk.horizon:
            break
        walk.time, walk.count = later, count
        used += BATCH
        draws += BATCH
    return used


cdef inline double pairs_of(int64_t count, int64_t total) noexcept nogil:
    return count * (total - count)


cdef inline double two_waits(const double* draws, const double* pairs) noexcept nogil:
    """The sum of the waits after flips 0 and 4, with one division."""
    return (fabs(draws[0]) * pairs[4] + fabs(draws[4]) * pairs[0]) / (pairs[0] * pairs[4])


cdef inline int64_t sign_of(const double* draw) noexcept nogil:
    """The sign, as 1 or -1."""
    cdef int64_t digits
    memcpy(&digits, draw, 8)
    return digits >> 63 | 1
