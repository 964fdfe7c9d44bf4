# cython: language_level=3, cdivision=True

from libc.stdint cimport int8_t, int32_t, int64_t

from ..._core.draws cimport Bits

ctypedef struct Switch:
    int32_t agent
    int target


cdef class Rates:
    cdef int8_t[::1] states
    cdef int64_t[::1] counts
    cdef const double[:, ::1] sigma, h
    cdef double[::1] unprompted  # the rate out of each state
    cdef int32_t[::1] cost  # of each agent's switch, in trials
    cdef double[:, ::1] tree  # node n holds the sum of nodes 2n and 2n + 1
    cdef Py_ssize_t n_leaves, n_unbuilt, n_stale
    cdef int64_t leaf_cost
    cdef const int32_t* stale

    cdef void forget(self) noexcept nogil
    cdef bint settle(self, int64_t* budget) noexcept nogil
    cdef Py_ssize_t descend(self, Py_ssize_t column, double* target) noexcept nogil
    cdef void add_leaf(self, Py_ssize_t leaf) noexcept nogil
    cdef void mark(self, int32_t agent) noexcept nogil
    cdef double total(self) noexcept nogil
    cdef Switch choose(self, Bits* bits) noexcept nogil
