# cython: language_level=3, cdivision=True
"""Exponential draws in bulk, and the fair-coin flips that they time."""

from libc.stdint cimport int64_t

from .draws cimport Bits, unlikely

cdef enum:
    LANES = 4
    BATCH = 16
    ROWS = 256
    BLOCK = LANES * ROWS
    LAYER_SHIFT = 53  # the top bits of a word choose one of the BULK_LAYERS

ctypedef struct Block:
    double draws[BLOCK]  # exponential in size, with a fair coin for the sign
    Py_ssize_t left  # the last ones, which have not been used
    Bits origin  # the stream just before it gave them

ctypedef struct Walk:
    # One side's count among `total`. It flips at the rate `flipping` * count * (total - count).
    int64_t count
    int64_t total
    double flipping
    double time  # of the next flip
    double latest  # of the flip that reached a bound
    # It stops at either bound, and before the horizon.
    int64_t low
    int64_t high
    double horizon

cdef void refill(Block* block, Bits* bits) noexcept nogil
cdef Py_ssize_t flip(Block* block, Bits* bits, Walk* walk) noexcept nogil
cdef object saved(const Block* block)
cdef void restore(Block* block, words) except *


cdef inline double next_draw(Block* block, Bits* bits) noexcept nogil:
    if unlikely(block.left == 0):
        refill(block, bits)
    block.left -= 1
    return block.draws[BLOCK - 1 - block.left]
