# cython: language_level=3, cdivision=True
"""The loops that gain from vector lanes, in portable form. avx2.h has their twins.

Both forms do the same arithmetic in the same order, so the processor never changes a path.
"""

from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .draws cimport BULK_EXPONENTIAL, Bits, Stream, exponential_rim, unlikely, word

import numpy as np

cdef extern from "avx2.h" nogil:
    bint has_avx2()
    int avx2_ziggurat(const uint64_t*, const double*, double*, uint64_t*)
    int avx2_batches(
        const double*, int, int64_t*, double*, int64_t, int64_t, int64_t, double, double, double
    )

BLOCK_SIZE = BLOCK
INSTRUCTION_SETS = ("portable", "avx2") if has_avx2() else ("portable",)
cdef bint avx2 = has_avx2()


def use(name):
    """Force one of `INSTRUCTION_SETS`, to test or time it. The default is the last."""
    global avx2
    avx2 = INSTRUCTION_SETS.index(name)


def next_block(Stream stream):
    """A block of draws alone, so that its law can be tested."""
    cdef Block block
    refill(&block, &stream.bits)
    return (<char*>block.draws)[:sizeof(block.draws)]


cdef object saved(const Block* block):
    """The words from which `restore` draws the same block again."""
    cdef Bits bits = block.origin
    return np.array([bits.a, bits.b, bits.c, bits.counter, block.left], np.uint64)


cdef void restore(Block* block, words) except *:
    cdef Bits bits
    if words is not None:
        bits.a, bits.b, bits.c, bits.counter, left = words.tolist()
        refill(block, &bits)
        block.left = left


cdef void refill(Block* block, Bits* bits) noexcept nogil:
    """Draw a block, from lanes that `bits` seeds afresh. So the lanes need never be saved."""
    cdef uint64_t seeds[3 * LANES]
    cdef uint64_t rims[BLOCK]
    cdef Py_ssize_t i, n_rims
    cdef double* draw
    block.origin, block.left = bits[0], BLOCK
    for i in range(3 * LANES):
        seeds[i] = word(bits)
    if avx2:
        n_rims = avx2_ziggurat(seeds, BULK_EXPONENTIAL.edge, block.draws, rims)
    else:
        n_rims = ziggurat(seeds, BULK_EXPONENTIAL.edge, block.draws, rims)
    for i in range(n_rims):
        draw = &block.draws[rims[i] >> 32]
        draw[0] = copysign(
            exponential_rim(bits, &BULK_EXPONENTIAL, <uint32_t>rims[i], fabs(draw[0])), draw[0]
        )


cdef Py_ssize_t ziggurat(
    const uint64_t* seeds, const double* edge, double* out, uint64_t* rims
) noexcept nogil:
    """Fill `out`. List and count the values in their layer's rim, as place << 32 | layer."""
    cdef Py_ssize_t lane, row, n_rims = 0
    cdef Bits one, other
    for lane in range(0, LANES, 2):
        one = Bits(seeds[lane], seeds[LANES + lane], seeds[2 * LANES + lane], 0)
        other = Bits(seeds[lane + 1], seeds[LANES + lane + 1], seeds[2 * LANES + lane + 1], 0)
        for row in range(ROWS):
            n_rims += place(word(&one), edge, out, LANES * row + lane, rims, n_rims)
            n_rims += place(word(&other), edge, out, LANES * row + lane + 1, rims, n_rims)
    return n_rims


cdef inline bint place(
    uint64_t random, const double* edge, double* out, uint64_t i, uint64_t* rims, Py_ssize_t n_rims
) noexcept nogil:
    """Write one value, and say whether it joins the rims."""
    cdef uint64_t layer = random >> LAYER_SHIFT
    # Less 3, this is an odd multiple of 2**-51 between -1 and 1, so never 0.
    cdef uint64_t digits = random & 0x000FFFFFFFFFFFFFULL | 0x4000000000000001ULL
    cdef double value
    memcpy(&value, &digits, 8)
    value = (value - 3) * edge[layer]
    out[i] = value
    if unlikely(fabs(value) >= edge[layer + 1]):
        insert_in_order(rims, n_rims, i << 32 | layer)
        return True
    return False


cdef inline void insert_in_order(uint64_t* items, Py_ssize_t size, uint64_t item) noexcept nogil:
    while size > 0 and items[size - 1] > item:
        items[size] = items[size - 1]
        size -= 1
    items[size] = item


cdef Py_ssize_t flip(Block* block, Bits* bits, Walk* walk) noexcept nogil:
    """Make some of the flips that are due, at least one, and count them.

    A draw's sign is the direction of a flip, and its size times the wait after it.
    """
    if block.left == 0:
        refill(block, bits)
    cdef const double* draws = &block.draws[BLOCK - block.left]
    cdef Py_ssize_t used = 0
    cdef double mean_wait = 1 / walk.flipping
    cdef double typical = BATCH * mean_wait / pairs_of(walk.count, walk.total)
    # A batch that starts later would probably pass the horizon, and be wasted.
    cdef double last_start = walk.horizon - typical
    if walk.time + typical < last_start:  # one batch alone does not pay
        if avx2:
            used = avx2_batches(
                draws, <int>block.left, &walk.count, &walk.time,
                walk.total, walk.low, walk.high, walk.horizon, last_start, mean_wait,
            )
        else:
            used = batches(draws, block.left, walk, last_start, mean_wait)

    cdef Py_ssize_t end = min(used + 3 * BATCH, block.left)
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
