# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""Individual agents, scheduled exactly by the cheaper of two methods.

A *link* lets a follower copy a leader, at its weight times a rate that depends on their two
states. Unprompted switches are links too, to fixed voices numbered after the agents.

*Thinning* tries each link at the highest rate that it could have, and accepts with the true share
of that. A trial costs O(1) even at a hub, but near consensus nearly all are rejected. The *direct*
method keeps the true rates (`_agent_rates`), and pays for each link of an agent who switches.

The *regret* is how much more the method in use has lately cost than the other would have. When
it exceeds the cost of changing, they change places. That happens just before a wait is drawn and
depends on the past alone, so the law is untouched, and so is the path by samples and budgets.
"""

from libc.math cimport INFINITY, nextafter
from libc.stdint cimport INT64_MAX, int8_t, int32_t, int64_t

from ._agent_rates cimport Rates, Switch, wait
from ._market cimport Market, market_of, speed
from ._random cimport Bits, Stream, uniform

import numpy as np

from . import models

cdef enum:
    COLUMNS = 128  # of the tables below: the states of agents, then those of the voices
    TRIAL_COST = 2  # in the unit of the budget
    LEAST_PATIENCE = 64  # trials

ctypedef struct Link:
    int32_t follower
    int32_t leader

ctypedef struct Slot:  # of Walker's alias table: the first link below the cut, else the second
    double cut
    Link links[2]


cdef class Agents:
    """The kernel. It trusts its arguments, which `_population` has checked."""

    cdef Rates rates
    cdef Stream stream
    cdef Market market
    cdef bint has_activity, direct, recording
    cdef double dt, regret
    cdef public double patience  # the regret at which the method changes
    cdef double pending  # time of the next trial or switch, from the last sample
    cdef bint drawn
    cdef int64_t row, first_row  # the last sample and the first, numbered through the whole run
    cdef int32_t n_agents
    cdef readonly int64_t n_events
    cdef object initial_states, population

    # A link stands for this many consecutive followers, and leaders who are agents.
    cdef int32_t n_followers, n_leaders
    cdef double[:, ::1] slots
    cdef double bound  # the rate of trials, before the market's activity
    cdef double[:, ::1] chance  # of accepting, by the states of follower and leader
    cdef int8_t[:, ::1] outcome

    cdef object log
    cdef double[::1] log_time
    cdef int32_t[::1] log_agent
    cdef int8_t[::1] log_source, log_target

    def __init__(self, model, Rates rates, links, spans, double dt, first_row, carry, log):
        self.rates, self.stream, self.dt = rates, Stream(carry["stream"]), dt
        self.has_activity = isinstance(model, models.Market)
        if self.has_activity:
            self.market = market_of(model)
        self.row = self.first_row = first_row
        self.population = {k: v for k, v in carry.items() if not k.startswith("event_")}
        self.initial_states = np.array(carry["final_states"])
        self.n_agents = len(self.initial_states)
        self.pending = carry["pending"][0] if "pending" in carry else -1
        self.drawn, self.pending = self.pending >= 0, max(self.pending, 0.0)
        self.direct, self.regret = carry.get("scheduler", (0, 0))
        self.patience = LEAST_PATIENCE + rates.n_leaves * rates.leaf_cost // 2
        self.n_followers, self.n_leaders = spans
        self.prepare_trials(links[0], links[1], links[2])
        self.log, self.recording = log, log is not None
        self.make_room()

    cdef prepare_trials(self, follower, leader, weight):
        sigma, h = np.asarray(self.rates.sigma), np.asarray(self.rates.h)
        n_states = len(h)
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
        self.bound = self.n_followers * fill_slots(self.slots, bounds, follower, leader)

    cdef make_room(self):
        if self.recording and (not self.n_events or self.n_events == self.log_time.shape[0]):
            columns = self.log.room_after(self.n_events)
            self.log_time, self.log_agent, self.log_source, self.log_target = columns

    @property
    def elapsed(self):
        return min(self.pending / self.dt, 1.0)

    @property
    def states(self):
        """A live view of every agent's state. Only `set_state` may change it."""
        return np.asarray(self.rates.states)[: self.n_agents]

    @property
    def counts(self):
        """A live view of the number in each state."""
        return np.asarray(self.rates.counts)

    def carry(self):
        carry = self.population | {
            "stream": self.stream.state,
            "pending": np.array([self.pending if self.drawn else -1.0]),
            "scheduler": np.array([self.direct, self.regret], float),
            "initial_states": self.initial_states.copy(),
            "final_states": self.states.copy(),
        }
        return carry | self.log.carry(self.n_events) if self.recording else carry

    def set_state(self, Py_ssize_t agent, int state, double time):
        """Move an agent at the sample just written, which the log dates `time`."""
        cdef int64_t unlimited = INT64_MAX
        if not (0 <= agent < self.n_agents and 0 <= state < self.rates.counts.shape[0]):
            raise IndexError(f"there is no agent {agent} or no state {state}")
        if state == self.rates.states[agent]:
            return
        self.make_room()
        if self.direct:
            self.rates.settle(&unlimited)
        self.move(<int32_t>agent, state)
        if self.row == self.first_row:
            self.initial_states[agent], self.n_events = state, 0
        elif self.recording:
            self.log_time[self.n_events - 1] = time
        # Waits have no memory, so one drawn for the old rates can be thrown away.
        self.pending, self.drawn = 0, False

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Py_ssize_t written = 0, state
        self.make_room()
        with nogil:
            while budget > 0 and written < out.shape[0] and self.room():
                if self.direct and not self.rates.settle(&budget):
                    break
                if not self.drawn:
                    self.schedule()
                elif self.pending > self.dt:
                    for state in range(out.shape[1]):
                        out[written, state] = self.rates.counts[state]
                    self.pending -= self.dt
                    self.row += 1
                    written += 1
                    budget -= out.shape[1]
                elif self.direct:
                    self.switch_directly()
                    budget -= self.rates.leaf_cost
                else:
                    budget -= TRIAL_COST * self.thin(budget // TRIAL_COST + 1)
        return written

    cdef inline int64_t room(self) noexcept nogil:
        """How many more switches the log can take."""
        return self.log_time.shape[0] - self.n_events if self.recording else INT64_MAX

    cdef inline double pace(self) noexcept nogil:
        cdef int64_t fundamentalists = self.rates.counts[0]
        if not self.has_activity:
            return 1
        return speed(&self.market, fundamentalists, self.n_agents - fundamentalists)

    cdef void schedule(self) noexcept nogil:
        """Draw the next wait, unless the method is to change first."""
        cdef double rate = self.bound
        if self.direct:
            rate = self.rates.total()
            self.regret = max(self.regret - self.bound / rate, 0.0) if rate > 0 else 0.0
        if self.regret > self.patience:
            self.direct, self.regret = not self.direct, 0
            self.rates.forget()
        else:
            self.pending += wait(&self.stream.bits, rate * self.pace())
            self.drawn = True

    cdef void switch_directly(self) noexcept nogil:
        cdef Switch switch
        # Only a damaged file can have a switch pending at a rate of zero.
        if self.rates.total() > 0:
            switch = self.rates.choose(&self.stream.bits)
            self.move(switch.agent, switch.target)
            self.regret += self.rates.cost[switch.agent]
        self.drawn = False

    cdef void move(self, int32_t agent, int target) noexcept nogil:
        cdef int source = self.rates.states[agent]
        self.rates.states[agent] = <int8_t>target
        self.rates.counts[source] -= 1
        self.rates.counts[target] += 1
        if self.direct:
            self.rates.mark(agent)
        if self.recording:
            self.record(self.n_events, self.pending, agent, source, target)
        self.n_events += 1

    cdef void record(
        self, int64_t entry, double since_sample, int32_t agent, int source, int target
    ) noexcept nogil:
        cdef double start = self.row * self.dt, time = start + since_sample
        # Rounding must not move a switch across a sample, or the log would not replay the rows.
        if time <= start:
            time = nextafter(start, INFINITY)
        self.log_time[entry], self.log_agent[entry] = min(time, (self.row + 1) * self.dt), agent
        self.log_source[entry], self.log_target[entry] = <int8_t>source, <int8_t>target

    cdef int64_t thin(self, int64_t allowed) noexcept nogil:
        """Make the pending trial and those after it, up to the next sample. Return how many.

        Whether a trial is accepted cannot be predicted, so nothing branches on it, and the
        processor can fetch the links of several trials at once.
        """
        cdef Bits bits = self.stream.bits
        cdef const Slot* slots = <Slot*>&self.slots[0, 0]
        cdef const double* chance = &self.chance[0, 0]
        cdef const int8_t* outcome = &self.outcome[0, 0]
        cdef const int32_t* cost = &self.rates.cost[0]
        cdef int8_t* states = &self.rates.states[0]
        cdef int64_t* counts = &self.rates.counts[0]
        cdef double n_slots = self.slots.shape[0], n_followers = self.n_followers
        cdef double n_leaders[2]
        cdef double rate = self.bound * self.pace(), pending = self.pending, dt = self.dt, position
        cdef int64_t regret = <int64_t>self.regret, patience = <int64_t>self.patience
        cdef int64_t trials = 0, n_events = self.n_events, fundamentalists = counts[0], accepted
        cdef int32_t n_agents = self.n_agents
        cdef bint recording = self.recording, has_activity = self.has_activity
        cdef Py_ssize_t slot, pair, source, target
        cdef Link link

        if not rate > 0:  # as in `switch_directly`
            self.drawn = False
            return 1
        n_leaders[0], n_leaders[1] = self.n_leaders, self.rates.counts.shape[0] - 1
        allowed = min(allowed, self.room())
        while trials < allowed and pending <= dt:
            trials += 1
            position = uniform(&bits) * n_slots
            slot = <Py_ssize_t>position
            link = slots[slot].links[position - slot >= slots[slot].cut]
            if n_followers > 1:
                link.follower += <int32_t>(uniform(&bits) * n_followers)
            link.leader += <int32_t>(uniform(&bits) * n_leaders[link.leader == n_agents])
            source = states[link.follower]
            pair = source * COLUMNS + states[link.leader]
            accepted = uniform(&bits) < chance[pair]
            target = source + accepted * (outcome[pair] - source)
            states[link.follower] = <int8_t>target
            counts[source] -= 1
            counts[target] += 1
            if recording:
                self.record(n_events, pending, link.follower, <int>source, <int>target)
            n_events += accepted
            regret = max(regret + 1 - accepted * cost[link.follower], 0)
            if regret > patience:
                self.drawn = False
                break
            if has_activity and counts[0] != fundamentalists:
                fundamentalists = counts[0]
                rate = self.bound * self.pace()
            pending += wait(&bits, rate)
        self.stream.bits, self.pending = bits, pending
        self.n_events, self.regret = n_events, regret
        return trials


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
