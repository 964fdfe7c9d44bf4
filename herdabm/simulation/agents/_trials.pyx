# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""The trials of thinning: links drawn in proportion to the highest rate that they could have."""

from libc.stdint cimport int32_t

from ..._core.draws cimport Bits, exponential, uniform

import numpy as np

cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define herdabm_prefetch(address) __builtin_prefetch(address)
    #else
    #define herdabm_prefetch(address) ((void)0)
    #endif
    """
    void prefetch "herdabm_prefetch"(const void* address) noexcept nogil

ctypedef struct Link:
    int32_t follower
    int32_t leader

ctypedef struct Slot:  # of Walker's alias table: the first link below the cut, else the second
    double cut
    Link links[2]


cdef class Trials:
    """A link stands for ``spans[0]`` consecutive followers and ``spans[1]`` consecutive leaders.

    One whose leader is number `n_agents` stands for all the K - 1 voices.
    """

    def __init__(self, switches, n_agents, links, spans):
        sigma, h, n_states = switches.sigma, switches.h, len(switches.sigma)
        follower, leader, weight = links
        self.n_agents, (self.n_followers, self.n_leaders) = n_agents, spans
        source, voice = np.ogrid[:n_states, : n_states - 1]
        others = voice + (voice >= source)
        chance, outcome = np.zeros((n_states, COLUMNS)), np.zeros((n_states, COLUMNS), np.int8)
        chance[:, :n_states], outcome[:, :n_states] = h / (h.max() or 1), np.arange(n_states)
        voices = slice(n_states, 2 * n_states - 1)
        chance[:, voices], outcome[:, voices] = sigma[source, others] / (sigma.max() or 1), others
        self.chance, self.outcome = chance, outcome
        bounds = np.where(
            leader == self.n_agents, sigma.max() * (n_states - 1), h.max() * self.n_leaders
        )
        bounds *= weight
        self.slots = np.zeros((max(len(bounds), 1), sizeof(Slot) // sizeof(double)))
        self.rate = self.n_followers * fill_slots(self.slots, bounds, follower, leader)

    cdef void draw(self, Bits bits, Trial* batch, Py_ssize_t size) noexcept nogil:
        """No trial depends on the states, so the processor can fetch many links at once."""
        cdef const Slot* slots = <Slot*>&self.slots[0, 0]
        cdef double n_slots = self.slots.shape[0], n_followers = self.n_followers
        cdef double n_leaders[2]
        cdef int32_t n_agents = self.n_agents
        cdef Py_ssize_t i, slot
        cdef Trial* trial
        cdef Link link
        n_leaders[0], n_leaders[1] = self.n_leaders, self.chance.shape[0] - 1
        for i in range(size):
            trial = &batch[i]
            trial.slot = uniform(&bits) * n_slots
            prefetch(&slots[<Py_ssize_t>trial.slot])
            trial.follower = <int32_t>(uniform(&bits) * n_followers) if n_followers > 1 else 0
            trial.which_leader = uniform(&bits)
            trial.luck = uniform(&bits)
            trial.wait = exponential(&bits)
            trial.after = bits
        for i in range(size):
            trial = &batch[i]
            slot = <Py_ssize_t>trial.slot
            link = slots[slot].links[trial.slot - slot >= slots[slot].cut]
            trial.follower += link.follower
            trial.leader = link.leader + <int32_t>(
                trial.which_leader * n_leaders[link.leader == n_agents]
            )


cdef inline void add(double* total, double term, double* lost) noexcept nogil:
    """Kahan's sum. Without it the rounding of all the links would pile up on the last one."""
    cdef double before = total[0]
    term += lost[0]
    total[0] += term
    lost[0] = term - (total[0] - before)


cdef double fill_slots(
    double[:, ::1] memory,
    const double[::1] bounds,
    const int32_t[::1] follower,
    const int32_t[::1] leader,
) noexcept nogil:
    """Build the alias table of the links in one sweep, and return the sum of their bounds."""
    cdef Py_ssize_t size = bounds.shape[0], i, small, large = 0
    cdef double total = 0, lost = 0
    cdef Slot* slots = <Slot*>&memory[0, 0]
    for i in range(size):
        add(&total, bounds[i], &lost)
    if total == 0:
        return 0
    lost = 0
    for i in range(size):
        slots[i].cut = bounds[i] / total * size
        slots[i].links[0].follower, slots[i].links[0].leader = follower[i], leader[i]
        slots[i].links[1] = slots[i].links[0]
    for i in range(size):
        # Top up each slot that is short from one with a surplus. If that leaves the giver short
        # and the sweep has passed it, it is next.
        small = i
        while small <= i and slots[small].cut < 1:
            while large < size and slots[large].cut < 1:
                large += 1
            if large == size:
                return total
            slots[small].links[1] = slots[large].links[0]
            add(&slots[large].cut, slots[small].cut - 1, &lost)
            small = large
    return total
