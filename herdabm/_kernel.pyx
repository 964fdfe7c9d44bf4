# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""Gillespie's direct method: one loop for any Kirman model, and one tuned for the market.

Both count time from the last sample, so a long run loses no digits, and both keep the pending
event across samples, so the output grid does not change the path. No rate is updated in place:
each is computed afresh from the counts, and cannot drift.
"""

from libc.stdint cimport int64_t, uint64_t

from ._core.market_rates cimport Market, joining, leaving, market_of, speed
from ._core.draws cimport Bits, Stream, coin, exponential_from, pick, uniform, wait, word

import numpy as np

cdef enum:
    MAX_STATES = 64
    OTHER_EVENT_COST = 6  # in flips, the unit of the budget


cdef class Gillespie:
    """What the two loops share."""

    cdef Stream stream
    cdef double dt
    cdef double pending  # time of the next event, from the last sample; negative until drawn
    cdef readonly int64_t n_events
    cdef int64_t low[MAX_STATES]
    cdef int64_t high[MAX_STATES]
    cdef double stop_time  # from the last sample; negative until a count reaches a bound

    def __init__(self, counts, double dt, carry, bounds):
        for i in range(len(counts)):
            self.low[i], self.high[i] = (bounds[0][i], bounds[1][i]) if bounds else (-1, 2**62)
        self.stop_time = -1
        self.stream = Stream(carry["stream"])
        self.dt = dt
        self.pending = carry["pending"][0] if "pending" in carry else -1

    @property
    def elapsed(self):
        return min(max(self.pending / self.dt, 0.0), 1.0)

    @property
    def stop(self):
        return None if self.stop_time < 0 else (self.stop_time, self.state())

    def carry(self):
        return {"stream": self.stream.state, "pending": np.array([self.pending])}

    cdef inline int64_t room(self, int state, int64_t count) noexcept nogil:
        """The fewest events that could bring `count` to a bound."""
        return min(count - self.low[state], self.high[state] - count)


cdef class MarketGillespie(Gillespie):
    """The market, event by event, on two clocks.

    Nearly every event is one chartist converting another, at the same rate in both directions. So
    those flips have a clock of their own, and their direction is a random bit: one random word, one
    division and no branch to mispredict. All other events share the second clock, whose rate
    changes only with the number of fundamentalists.
    """

    cdef Market market
    cdef int64_t fundamentalists, optimists, pessimists
    cdef double pending_flip  # like `pending`, which is the second clock
    # Per day: a flip per pair of opponents, a chartist's unprompted flip, and the second clock.
    cdef double herding, unprompted, steady

    def __init__(self, model, counts, double dt, carry, bounds=None):
        super().__init__(counts, dt, carry, bounds)
        self.market = market_of(model)
        self.fundamentalists, self.optimists, self.pessimists = counts
        self.set_rates()
        if self.pending < 0:
            self.schedule(0)
        else:
            possible = self.optimists and self.pessimists
            self.pending_flip = carry["pending"][1] if possible else np.inf

    @property
    def elapsed(self):
        return min(min(self.pending, self.pending_flip) / self.dt, 1.0)

    def carry(self):
        return super().carry() | {"pending": np.array([self.pending, self.pending_flip])}

    def state(self):
        return np.array([self.fundamentalists, self.optimists, self.pessimists], np.int64)

    cdef inline int64_t room_to_flip(self) noexcept nogil:
        return min(self.room(1, self.optimists), self.room(2, self.pessimists))

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Py_ssize_t row = 0
        cdef double now
        with nogil:
            while budget > 0 and row < out.shape[0] and self.stop_time < 0:
                now = min(self.pending, self.pending_flip)
                if self.pending_flip <= min(self.pending, self.dt):
                    budget -= self.flip(min(budget, max(self.room_to_flip() - 1, 1)))
                    if self.room_to_flip() <= 0:
                        self.stop_time = now
                elif self.pending <= self.dt:
                    self.other_event()
                    if min(self.room(0, self.fundamentalists), self.room_to_flip()) <= 0:
                        self.stop_time = now
                    budget -= OTHER_EVENT_COST
                else:
                    out[row, 0] = self.fundamentalists
                    out[row, 1] = self.optimists
                    out[row, 2] = self.pessimists
                    self.pending -= self.dt
                    self.pending_flip -= self.dt
                    row += 1
                    budget -= 1
        return row

    cdef inline int64_t flip(self, int64_t allowed) noexcept nogil:
        """Make the flips that are due before anything else, and count them."""
        cdef Bits bits = self.stream.bits
        cdef int64_t optimists = self.optimists, chartists = self.optimists + self.pessimists
        cdef int64_t left = allowed
        cdef double time = self.pending_flip, horizon = min(self.pending, self.dt)
        cdef double herding = self.herding
        cdef uint64_t random
        while time <= horizon and left > 0:
            random = word(&bits)
            optimists += 2 * coin(random) - 1
            # Once all agree, the rate is 0 and the wait infinite.
            time += exponential_from(&bits, random) / (
                herding * (optimists * (chartists - optimists))
            )
            left -= 1
        self.stream.bits, self.pending_flip = bits, time
        self.optimists, self.pessimists = optimists, chartists - optimists
        self.n_events += allowed - left
        return allowed - left

    cdef inline void other_event(self) noexcept nogil:
        cdef Market* market = &self.market
        cdef double f = self.fundamentalists, o = self.optimists, p = self.pessimists
        cdef double target = uniform(&self.stream.bits) * self.steady
        cdef double rates[4]
        cdef int64_t event, gain
        if target < self.unprompted * (o + p):
            gain = 1 - 2 * (target < self.unprompted * o)
            self.optimists += gain
            self.pessimists -= gain
        else:
            rates[0], rates[1] = leaving(market, f, o), leaving(market, f, p)
            rates[2], rates[3] = f * (market.eps_fc / 2 + o), f * (market.eps_fc / 2 + p)
            target = uniform(&self.stream.bits) * (rates[0] + rates[1] + rates[2] + rates[3])
            event = pick(rates, 4, target)
            gain = (1 if event >= 2 else -1) * (rates[event] > 0)
            self.fundamentalists -= gain
            self.optimists += gain * (1 - event % 2)
            self.pessimists += gain * (event % 2)
            self.set_rates()
        self.n_events += 1
        self.schedule(self.pending)

    cdef void set_rates(self) noexcept nogil:
        cdef Market* market = &self.market
        cdef double f = self.fundamentalists, chartists = self.optimists + self.pessimists
        cdef double pace = speed(market, f, chartists)
        self.herding, self.unprompted = 2 * pace * market.H, pace * market.H * market.eps_cc
        self.steady = self.unprompted * chartists + pace * (
            leaving(market, f, chartists) + joining(market, f, chartists)
        )

    cdef inline void schedule(self, double now) noexcept nogil:
        """Draw both clocks afresh, as waits without memory allow."""
        cdef Bits* bits = &self.stream.bits
        self.pending = now + wait(bits, self.steady)
        self.pending_flip = now + wait(bits, self.herding * (self.optimists * self.pessimists))


cdef class KirmanGillespie(Gillespie):
    """Any number K of states, at O(K^2) an event."""

    cdef const double[:, ::1] sigma, h, pull
    cdef int n_states
    cdef double counts[MAX_STATES]
    cdef double unprompted[MAX_STATES]
    cdef double outflow[MAX_STATES]

    def __init__(self, model, counts, double dt, carry, bounds=None):
        super().__init__(counts, dt, carry, bounds)
        self.sigma, self.h, self.pull = model.sigma, model.h, np.ascontiguousarray(model.h.T)
        self.n_states = len(model.states)
        for i, rate in enumerate(model.sigma.sum(axis=1)):
            self.counts[i], self.unprompted[i] = counts[i], rate

    def state(self):
        return np.array([self.counts[i] for i in range(self.n_states)], np.int64)

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Bits bits = self.stream.bits
        cdef Py_ssize_t row = 0
        cdef int state, source, target, n_states = self.n_states
        cdef int64_t cost = 4 + n_states * n_states // 8
        cdef double total
        with nogil:
            total = self.total_rate()
            if self.pending < 0:
                self.pending = wait(&bits, total)
            while budget > 0 and row < out.shape[0] and self.stop_time < 0:
                budget -= cost
                if self.pending > self.dt:
                    for state in range(n_states):
                        out[row, state] = <int64_t>self.counts[state]
                    self.pending -= self.dt
                    row += 1
                else:
                    source = pick(self.outflow, n_states, uniform(&bits) * total)
                    target = self.destination(source, uniform(&bits))
                    self.counts[target] += 1
                    self.counts[source] -= 1
                    if self.counts[source] <= self.low[source]:
                        self.stop_time = self.pending
                    if self.counts[target] >= self.high[target]:
                        self.stop_time = self.pending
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
