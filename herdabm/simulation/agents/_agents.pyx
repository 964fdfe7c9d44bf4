# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""Individual agents, scheduled exactly by the cheaper of two methods.

A *link* lets a follower copy a leader, at its weight times a rate that depends on their two
states. Unprompted switches are links too, to fixed voices numbered after the agents.

*Thinning* tries each link at the highest rate that it could have, and accepts with the true share
of that (`_trials`). A trial costs O(1) even at a hub, but near consensus nearly all fail. The
*direct* method keeps the true rates (`_rates`), and pays for each link of whoever switches.

The *regret* is how much more the method in use has lately cost than the other would have. When
it exceeds the cost of changing, they change places. That happens just before a wait is drawn and
depends on the past alone, so the law is untouched, and so is the path by samples and budgets.
"""

from libc.math cimport INFINITY, nextafter
from libc.stdint cimport INT64_MAX, int8_t, int32_t, int64_t

from ._rates cimport Rates, Switch
from ._trials cimport COLUMNS, Trial, Trials
from ..._core.market_rates cimport Market, market_of, speed
from ..._core.draws cimport Stream, wait

import numpy as np

from .._states import AgentsState

cdef enum:
    BATCH = 128  # trials drawn at once
    TRIAL_COST = 2  # in the unit of the budget
    LEAST_PATIENCE = 64  # trials


cdef class Agents:
    """The kernel. It trusts its arguments, which have been checked."""

    cdef Rates rates
    cdef Trials trials
    cdef Stream stream
    cdef Market market
    cdef bint has_activity, direct, recording
    cdef double dt, regret
    cdef double pace  # what multiplies every rate: a market's internal time per day
    cdef public double patience  # the regret at which the method changes
    cdef double pending  # time of the next trial or switch, from the last sample
    cdef bint drawn
    cdef readonly int64_t row  # the last sample, numbered through the whole run
    cdef int32_t n_agents
    cdef readonly int64_t n_events
    cdef object initial_states, before  # the `Population` that it began with
    cdef bint bounded
    cdef int64_t[::1] low, high
    cdef double stop_time  # from the last sample; negative until a count reaches a bound

    cdef object log
    cdef double[::1] log_time
    cdef int32_t[::1] log_agent
    cdef int8_t[::1] log_source, log_target

    def __init__(self, dynamics, start, state, population, Rates rates, Trials trials, log):
        self.rates, self.trials, self.stream = rates, trials, Stream(state.stream)
        self.dt, self.row, self.before = start.dt, start.row, population._replace(events=None)
        self.initial_states = np.array(population.final_states)
        self.n_agents = len(self.initial_states)
        self.drawn = state.pending is not None and state.pending[0] >= 0
        self.pending = state.pending[0] if self.drawn else start.offset
        self.bounded, self.stop_time = start.bounds is not None, -1
        if self.bounded:
            self.low, self.high = start.bounds
        if state.scheduler is not None:
            self.direct, self.regret = state.scheduler
        self.patience = LEAST_PATIENCE + rates.n_leaves * rates.leaf_cost // 2
        self.pace = 1
        if dynamics.activity is not None:
            self.has_activity, self.market = True, market_of(dynamics)
            self.set_pace(rates.counts[0])
        self.log, self.recording = log, log is not None
        self.make_room()

    cdef make_room(self):
        if self.recording and (not self.n_events or self.n_events == self.log_time.shape[0]):
            columns = self.log.room_after(self.n_events)
            self.log_time, self.log_agent, self.log_source, self.log_target = columns

    @property
    def elapsed(self):
        return min(self.pending / self.dt, 1.0)

    @property
    def stop(self):
        return None if self.stop_time < 0 else (self.stop_time, self.counts.copy())

    @property
    def states(self):
        """A live view of every agent's state. Only `set_state` may change it."""
        return np.asarray(self.rates.states)[: self.n_agents]

    @property
    def counts(self):
        """A live view of the number in each state."""
        return np.asarray(self.rates.counts)

    def state(self):
        pending = np.array([self.pending if self.drawn else -1.0])
        return AgentsState(self.stream.state, pending, np.array([self.direct, self.regret], float))

    def population(self):
        """The agents as they are now, with the events since this kernel began."""
        return self.before._replace(
            initial_states=self.initial_states.copy(),
            final_states=self.states.copy(),
            events=self.log.events(self.n_events) if self.recording else None,
        )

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
        if self.row == 0:
            self.initial_states[agent], self.n_events = state, 0
        elif self.recording:
            self.log_time[self.n_events - 1] = time
        # Waits have no memory, so one drawn for the old rates can be thrown away.
        self.pending, self.drawn = 0, False

    def advance(self, int64_t[:, ::1] out, int64_t budget):
        cdef Py_ssize_t written = 0, state
        self.make_room()
        with nogil:
            while budget > 0 and written < out.shape[0] and self.room() and self.stop_time < 0:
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
                    budget -= TRIAL_COST * self.thin()
        return written

    cdef inline int64_t room(self) noexcept nogil:
        """How many more switches the log can take."""
        return self.log_time.shape[0] - self.n_events if self.recording else INT64_MAX

    cdef inline int64_t slack(self) noexcept nogil:
        """The fewest switches that could bring a count to a bound."""
        cdef int64_t fewest = INT64_MAX, count
        cdef Py_ssize_t state
        if self.bounded:
            for state in range(self.low.shape[0]):
                count = self.rates.counts[state]
                if self.low[state] >= 0:
                    fewest = min(fewest, count - self.low[state])
                if self.high[state] <= self.n_agents:
                    fewest = min(fewest, self.high[state] - count)
        return fewest

    cdef void set_pace(self, int64_t fundamentalists) noexcept nogil:
        self.pace = speed(&self.market, fundamentalists, self.n_agents - fundamentalists)

    cdef void schedule(self) noexcept nogil:
        """Draw the next wait, unless the method is to change first."""
        cdef double rate = self.trials.rate
        if self.direct:
            rate = self.rates.total()
            self.regret = max(self.regret - self.trials.rate / rate, 0.0) if rate > 0 else 0.0
        if self.regret > self.patience:
            self.direct, self.regret = not self.direct, 0
            self.rates.forget()
        else:
            self.pending += wait(&self.stream.bits, rate * self.pace)
            self.drawn = True

    cdef void switch_directly(self) noexcept nogil:
        cdef Switch switch
        # Only a damaged file can have a switch pending at a rate of zero.
        if self.rates.total() > 0:
            switch = self.rates.choose(&self.stream.bits)
            self.move(switch.agent, switch.target)
            self.regret += self.rates.cost[switch.agent]
            if self.slack() <= 0:
                self.stop_time = self.pending
        self.drawn = False

    cdef void move(self, int32_t agent, int target) noexcept nogil:
        cdef int source = self.rates.states[agent]
        self.rates.states[agent] = <int8_t>target
        self.rates.counts[source] -= 1
        self.rates.counts[target] += 1
        if self.has_activity and (source == 0 or target == 0):
            self.set_pace(self.rates.counts[0])
        if self.direct:
            self.rates.mark(agent)
        if self.recording:
            self.record(self.n_events, self.pending, agent, source, target)
        self.n_events += 1

    cdef inline void record(
        self, int64_t entry, double since_sample, int32_t agent, int source, int target
    ) noexcept nogil:
        cdef double start = self.row * self.dt, time = start + since_sample
        # Rounding must not move a switch across a sample, or the log would not replay the rows.
        if time <= start:
            time = nextafter(start, INFINITY)
        self.log_time[entry], self.log_agent[entry] = min(time, (self.row + 1) * self.dt), agent
        self.log_source[entry], self.log_target[entry] = <int8_t>source, <int8_t>target

    cdef int64_t thin(self) noexcept nogil:
        """Make the pending trial and a batch after it, up to the next sample. Return how many.

        Whether a trial is accepted cannot be predicted, so nothing branches on it.
        """
        cdef Trial batch[BATCH]
        cdef Trial* trial
        cdef int8_t sources[BATCH]
        cdef int8_t targets[BATCH]
        cdef double times[BATCH]
        cdef Py_ssize_t switches[BATCH]
        cdef const double* chance = &self.trials.chance[0, 0]
        cdef const int8_t* outcome = &self.trials.outcome[0, 0]
        cdef const int32_t* cost = &self.rates.cost[0]
        cdef int8_t* states = &self.rates.states[0]
        cdef int64_t* counts = &self.rates.counts[0]
        cdef double pending = self.pending, dt = self.dt, rate = self.trials.rate * self.pace
        cdef int64_t regret = <int64_t>self.regret, patience = <int64_t>self.patience
        cdef int64_t fundamentalists = counts[0], accepted
        cdef bint has_activity = self.has_activity
        cdef Py_ssize_t size, made = 0, i, pair, source, target

        if not rate > 0:  # as in `switch_directly`
            self.drawn = False
            return 1
        # Only the last trial of a batch this short can reach a bound.
        size = min(self.room(), self.slack(), BATCH)
        size = <Py_ssize_t>min((dt - pending) * rate + 2, <double>size)
        self.trials.draw(self.stream.bits, batch, size)
        while made < size and pending <= dt:
            trial = &batch[made]
            source = states[trial.follower]
            pair = source * COLUMNS + states[trial.leader]
            accepted = trial.luck < chance[pair]
            target = source + accepted * (outcome[pair] - source)
            states[trial.follower] = <int8_t>target
            sources[made], targets[made], times[made] = <int8_t>source, <int8_t>target, pending
            made += 1
            if has_activity and (source == 0) != (target == 0):
                fundamentalists += 1 if source else -1
                self.set_pace(fundamentalists)
                rate = self.trials.rate * self.pace
            regret = max(regret + 1 - accepted * cost[trial.follower], 0)
            if regret > patience or rate == 0:
                self.drawn = False
                break
            pending += trial.wait / rate
        # The draws of trials that were not made go back, so the batches leave no trace.
        self.stream.bits, self.pending, self.regret = batch[made - 1].after, pending, regret
        accepted = 0
        for i in range(made):
            switches[accepted] = i
            accepted += sources[i] != targets[i]
        for made in range(accepted):
            i = switches[made]
            counts[sources[i]] -= 1
            counts[targets[i]] += 1
            if self.recording:
                self.record(
                    self.n_events + made, times[i], batch[i].follower, sources[i], targets[i]
                )
        self.n_events += accepted
        if self.slack() <= 0:
            self.stop_time = times[size - 1]
        return size
