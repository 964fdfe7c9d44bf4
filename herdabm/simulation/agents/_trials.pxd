# cython: language_level=3

from libc.stdint cimport int8_t, int32_t

from ..._core.draws cimport Bits

cdef enum:
    COLUMNS = 128  # of `chance` and `outcome`: the states of agents, then those of the voices

ctypedef struct Trial:
    int32_t follower
    int32_t leader
    double slot  # these two draws choose them
    double which_leader
    double luck  # accepted if below the chance
    double wait  # until the next trial, at unit rate
    Bits after  # the stream once this trial is drawn


cdef class Trials:
    cdef double rate  # of all trials, before the market's activity
    cdef double[:, ::1] chance  # of accepting, by the states of follower and leader
    cdef int8_t[:, ::1] outcome  # the follower's state if accepted
    cdef double[:, ::1] slots
    cdef int32_t n_agents, n_followers, n_leaders

    cdef void draw(self, Bits bits, Trial* batch, Py_ssize_t size) noexcept nogil
