# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""Gillespie's direct method: one loop for any Kirman model, and one tuned for the market.

Both count time from the last sample, so a long run loses no digits, and both keep the pending
event across samples, so the output grid does not change the path. No rate is updated in place:
each is computed afresh from the counts, and cannot drift.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

from ._market cimport Market, joining, leaving, market_of, speed
from ._random cimport Bits, Stream, exponential, uniform, unit, word

import numpy as np

cdef enum:
    MAX_STATES = 64
    SLOW_EVENT_COST = 8  # in flips, the unit of the budget


cdef class Gillespie:
    """What the two loops share."""

    cdef Stream stream
    cdef double dt
    cdef double pending  # time of the next event, from the last sample; negative until drawn
    cdef readonly int64_t n_events

    def __init__(self, double dt, carry):
        self.stream = Stream(carry["stream"])
        self.dt = dt
        self.pending = carry["pending"][0] if "pending" in carry else -1

    @property
    def elapsed(self):
        return min(max(self.pending / self.dt, 0.0), 1.0)

    def carry(self):
        return {"stream": self.stream.state, "pending": np.array([self.pending])}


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


cdef class MarketGillespie(Gillespie):
    """The market, event by event.

    The two flips, o -> p and p -> o, have nearly the same rate. The part that they share becomes
    one event whose direction is a random bit, so the common case has no branch to mispredict, and
    the next state does not wait for any arithmetic. The small remainder, which always evens out
    the two sides, is handled with the slow events.
    """

    cdef Market market
    cdef int64_t fundamentalists, optimists, pessimists

    def __init__(self, model, counts, double dt, carry):
        super().__init__(dt, carry)
        self.market = market_of(model)
        self.fundamentalists, self.optimists, self.pessimists = counts

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Py_ssize_t row = 0
        with nogil:
            while budget > 0:
                row = self.flip(out, row, &budget)
                if row == out.shape[0]:
                    break
        return row

    cdef Py_ssize_t flip(self, int64_t[:, ::1] out, Py_ssize_t row, int64_t* budget) noexcept nogil:
        """Run until the number of fundamentalists changes, or the rows or the budget run out."""
        cdef Market* market = &self.market
        cdef Bits bits = self.stream.bits
        cdef int64_t chartists = self.optimists + self.pessimists
        cdef int64_t lead = self.optimists - self.pessimists
        cdef int64_t squared = chartists * chartists
        cdef int64_t flips = 0, allowed = budget[0]
        cdef Py_ssize_t first = row
        cdef double pace = speed(market, self.fundamentalists, chartists)
        cdef double herding = pace * market.H / 2, unprompted = pace * market.H * market.eps_cc
        cdef double slow = pace * (
            leaving(market, self.fundamentalists, chartists)
            + joining(market, self.fundamentalists, chartists)
        )
        cdef double steady = slow + unprompted * chartists
        cdef double total = steady + herding * (squared - lead * lead)
        cdef double pending = self.pending, dt = self.dt, target
        cdef uint64_t random
        cdef bint switched = False

        if pending < 0:
            pending = wait(&bits, total)
        while flips < allowed:
            if pending > dt:
                out[row, 0] = self.fundamentalists
                out[row, 1] = (chartists + lead) >> 1
                out[row, 2] = (chartists - lead) >> 1
                pending -= dt
                row += 1
                allowed -= 1
                if row == out.shape[0]:
                    break
                continue
            random = word(&bits)
            # When one side is empty this bound is `total` to the last digit, as it must be.
            target = unit(random) * total
            if target > slow + unprompted * fabs(<double>lead):
                lead += <int64_t>(random & 4) - 2
            elif target < slow:
                switched = True
                break
            elif unprompted > 0 and lead != 0:
                lead += -2 if lead > 0 else 2
            else:
                continue  # exactly on a boundary: draw again
            flips += 1
            total = steady + herding * (squared - lead * lead)
            pending += wait(&bits, total)

        self.stream.bits = bits
        self.pending = pending
        self.optimists, self.pessimists = (chartists + lead) >> 1, (chartists - lead) >> 1
        self.n_events += flips
        budget[0] -= flips + (row - first) + SLOW_EVENT_COST
        if switched:
            self.switch()
        return row

    cdef void switch(self) noexcept nogil:
        """Move one agent to or from the fundamentalists, and schedule the next event."""
        cdef Market* market = &self.market
        cdef Bits* bits = &self.stream.bits
        cdef double f = self.fundamentalists, o = self.optimists, p = self.pessimists
        cdef double rates[4]
        rates[0], rates[1] = leaving(market, f, o), leaving(market, f, p)
        rates[2], rates[3] = f * (market.eps_fc / 2 + o), f * (market.eps_fc / 2 + p)
        cdef int event = pick(rates, 4, uniform(bits) * (rates[0] + rates[1] + rates[2] + rates[3]))
        cdef int64_t gain = 1 if event >= 2 else -1
        self.fundamentalists -= gain
        self.optimists += gain * (1 - event % 2)
        self.pessimists += gain * (event % 2)
        self.n_events += 1
        f, o, p = self.fundamentalists, self.optimists, self.pessimists
        self.pending += wait(bits, speed(market, f, o + p) * (
            market.H * (2 * o * p + market.eps_cc * (o + p))
            + leaving(market, f, o + p) + joining(market, f, o + p)
        ))


cdef class KirmanGillespie(Gillespie):
    """Any number K of states, at O(K^2) an event."""

    cdef const double[:, ::1] sigma, h, pull
    cdef int n_states
    cdef double counts[MAX_STATES]
    cdef double unprompted[MAX_STATES]
    cdef double outflow[MAX_STATES]

    def __init__(self, model, counts, double dt, carry):
        super().__init__(dt, carry)
        self.sigma, self.h, self.pull = model.sigma, model.h, np.ascontiguousarray(model.h.T)
        self.n_states = len(model.states)
        for i, rate in enumerate(model.sigma.sum(axis=1)):
            self.counts[i], self.unprompted[i] = counts[i], rate

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Bits bits = self.stream.bits
        cdef Py_ssize_t row = 0
        cdef int state, source, n_states = self.n_states
        cdef int64_t cost = 4 + n_states * n_states // 8
        cdef double total
        with nogil:
            total = self.total_rate()
            if self.pending < 0:
                self.pending = wait(&bits, total)
            while budget > 0 and row < out.shape[0]:
                budget -= cost
                if self.pending > self.dt:
                    for state in range(n_states):
                        out[row, state] = <int64_t>self.counts[state]
                    self.pending -= self.dt
                    row += 1
                else:
                    source = pick(self.outflow, n_states, uniform(&bits) * total)
                    self.counts[self.destination(source, uniform(&bits))] += 1
                    self.counts[source] -= 1
                    self.n_events += 1
                    total = self.total_rate()
                    self.pending += wait(&bits, total)
        self.stream.bits = bits
        return row

    cdef inline double total_rate(self) noexcept nogil:
        """Set the rate out of each state, and return their sum."""
        cdef int i, j
        cdef double count, total = 0
        cdef double rates[MAX_STATES]
        for i in range(self.n_states):
            rates[i] = self.unprompted[i]
        for j in range(self.n_states):
            count = self.counts[j]
            for i in range(self.n_states):
                rates[i] += self.pull[j, i] * count
        for i in range(self.n_states):
            self.outflow[i] = rates[i] * self.counts[i]
            total += self.outflow[i]
        return total

    cdef inline int destination(self, int source, double chance) noexcept nogil:
        cdef int j
        cdef double total = 0
        cdef double rates[MAX_STATES]
        for j in range(self.n_states):
            rates[j] = self.sigma[source, j] + self.h[source, j] * self.counts[j]
            total += rates[j]
        return pick(rates, self.n_states, chance * total)
