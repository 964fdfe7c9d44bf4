# cython: language_level=3, cdivision=True, wraparound=False, initializedcheck=False
"""The true rates of individual agents in a tree of sums, which picks a switch with no rejection.

A node is always added up afresh, never adjusted. So the tree depends on the agents' states alone:
it cannot drift, a total of zero is exactly zero, and a resumed run rebuilds it to the last bit.
"""

from libc.stdint cimport int32_t, int64_t

from ..._core.draws cimport Bits, pick, uniform

import numpy as np

cdef enum:
    MAX_STATES = 64
    LINKS_PER_LEAF = 8
    AGENTS_PER_LEAF_AND_STATE = 8  # leaves grow with K, so that memory does not


cdef class Rates:
    """The tree, and its upkeep in bounded amounts of work. A subclass says what a leaf is."""

    def __init__(self, switches, states, Py_ssize_t n_items, Py_ssize_t per_leaf, Py_ssize_t width):
        cdef Py_ssize_t n_states = len(switches.sigma), i, j
        self.sigma, self.h = switches.sigma, switches.h
        self.unprompted = np.zeros(n_states)
        for i in range(n_states):
            for j in range(n_states):
                self.unprompted[i] += self.sigma[i, j]
        self.counts = np.bincount(states, minlength=n_states).astype(np.int64)
        # After the agents come K - 1 fixed voices, one for each state that is not one's own.
        self.states = np.concatenate([states, n_states + np.arange(n_states - 1)], dtype=np.int8)
        self.n_leaves = 1
        while self.n_leaves * per_leaf < n_items:
            self.n_leaves *= 2
        self.tree = np.empty((2 * self.n_leaves, width))
        self.leaf_cost = per_leaf + width
        self.forget()

    cdef void forget(self) noexcept nogil:
        """Note that any state may have changed."""
        self.n_unbuilt, self.n_stale = 2 * self.n_leaves - 1, 0

    cdef bint settle(self, int64_t* budget) noexcept nogil:
        """Bring the tree up to date, and say whether the budget was enough."""
        cdef Py_ssize_t node, following, column, width = self.tree.shape[1]
        while self.n_unbuilt and budget[0] > 0:
            node = self.n_unbuilt
            if node >= self.n_leaves:
                self.add_leaf(node - self.n_leaves)
            else:
                for column in range(width):
                    self.tree[node, column] = (
                        self.tree[2 * node, column] + self.tree[2 * node + 1, column]
                    )
            self.n_unbuilt -= 1
            budget[0] -= self.leaf_cost
        while self.n_stale and budget[0] > 0:
            self.add_leaf(self.stale[0])
            node = self.n_leaves + self.stale[0]
            self.stale += 1
            self.n_stale -= 1
            # The leaves are in order, so ancestors shared with the next one can be left to it.
            following = self.n_leaves + self.stale[0] if self.n_stale else 0
            for column in range(width):
                climb(&self.tree[0, column], width, node, following)
            budget[0] -= self.leaf_cost
        return not (self.n_unbuilt or self.n_stale)

    cdef Py_ssize_t descend(self, Py_ssize_t column, double* target) noexcept nogil:
        """The leaf where the running sum passes `target`, never an empty one, and what is left."""
        cdef Py_ssize_t node = 1
        cdef double left, rest = target[0]
        cdef bint right
        while node < self.n_leaves:
            left = self.tree[2 * node, column]
            right = (rest >= left) & (self.tree[2 * node + 1, column] > 0)
            rest -= left * right
            node = 2 * node + right
        target[0] = rest
        return node - self.n_leaves

    cdef void add_leaf(self, Py_ssize_t leaf) noexcept nogil:
        """Compute a leaf from the states."""

    cdef void mark(self, int32_t agent) noexcept nogil:
        """Note that `agent` has switched since the tree was settled."""

    cdef double total(self) noexcept nogil:
        """The rate of all switches, before the market's activity."""

    cdef Switch choose(self, Bits* bits) noexcept nogil:
        """Draw a switch in proportion to its rate. The total must not be zero."""


cdef inline void climb(
    double* column, Py_ssize_t width, Py_ssize_t node, Py_ssize_t other
) noexcept nogil:
    """Add up afresh the ancestors of `node` that are not also those of `other`."""
    cdef double total = column[node * width]
    while (node ^ other) > 1:
        total += column[(node ^ 1) * width]
        node >>= 1
        other >>= 1
        column[node * width] = total


cdef class GraphRates(Rates):
    """A leaf is the rate of a few links. A switch costs O(degree * log(links))."""

    cdef const int32_t[::1] follower, leader
    cdef const double[::1] weight
    cdef const double[:, ::1] pull  # by the states of follower and leader
    cdef int64_t[::1] first  # of each agent's entries in `leaves`
    cdef int32_t[::1] leaves  # those that hold a link from or to each agent

    def __init__(self, switches, states, links):
        self.follower, self.leader, self.weight = links
        super().__init__(switches, states, self.weight.shape[0], LINKS_PER_LEAF, 1)
        self.pull = np.column_stack([self.h, self.unprompted])
        self.first = np.zeros(len(states) + 1, np.int64)
        self.index_leaves(np.asarray(self.first)[1:], False)
        self.cost = np.minimum(16 + 8 * np.asarray(self.first)[1:], 2**30).astype(np.int32)
        self.first = np.cumsum(self.first)
        self.leaves = np.empty(self.first[len(states)] + 1, np.int32)
        self.index_leaves(np.array(self.first[: len(states)]), True)

    cdef index_leaves(self, int64_t[::1] cursor, bint write):
        """Move each agent's cursor past its leaves: once to count them, once to write them."""
        cdef int32_t[::1] last = np.full(cursor.shape[0], -1, np.int32)
        cdef Py_ssize_t link
        cdef int32_t agent, leaf
        cdef int end
        with nogil:
            for link in range(self.weight.shape[0]):
                leaf = <int32_t>(link // LINKS_PER_LEAF)
                for end in range(2):
                    agent = self.leader[link] if end else self.follower[link]
                    if agent < cursor.shape[0] and last[agent] != leaf:
                        last[agent] = leaf
                        if write:
                            self.leaves[cursor[agent]] = leaf
                        cursor[agent] += 1

    cdef inline int link_rates(self, Py_ssize_t leaf, double* rates) noexcept nogil:
        cdef Py_ssize_t start = leaf * LINKS_PER_LEAF, link
        cdef Py_ssize_t end = max(min(start + LINKS_PER_LEAF, self.weight.shape[0]), start)
        for link in range(start, end):
            rates[link - start] = self.weight[link] * self.pull[
                self.states[self.follower[link]], self.states[self.leader[link]]
            ]
        return <int>(end - start)

    cdef void add_leaf(self, Py_ssize_t leaf) noexcept nogil:
        cdef double rates[LINKS_PER_LEAF]
        cdef double total = 0
        cdef int i
        for i in range(self.link_rates(leaf, rates)):
            total += rates[i]
        self.tree[self.n_leaves + leaf, 0] = total

    cdef void mark(self, int32_t agent) noexcept nogil:
        self.stale = &self.leaves[self.first[agent]]
        self.n_stale = self.first[agent + 1] - self.first[agent]

    cdef double total(self) noexcept nogil:
        return self.tree[1, 0]

    cdef Switch choose(self, Bits* bits) noexcept nogil:
        cdef double rates[LINKS_PER_LEAF]
        cdef double target = uniform(bits) * self.tree[1, 0]
        cdef Py_ssize_t leaf = self.descend(0, &target)
        cdef int n_links = self.link_rates(leaf, rates), n_states = <int>self.h.shape[0], source
        cdef Py_ssize_t link = leaf * LINKS_PER_LEAF + pick(rates, n_links, target)
        cdef Switch switch
        switch.agent, switch.target = self.follower[link], self.states[self.leader[link]]
        if switch.target == n_states:
            source = self.states[switch.agent]
            target = uniform(bits) * self.unprompted[source]
            switch.target = pick(&self.sigma[source, 0], n_states, target)
        return switch


cdef class CrowdRates(Rates):
    """Everyone sees everyone. A switch costs O(K^2 + K log N).

    A leaf covers a few agents. Its columns 2i and 2i + 1 are the independence and the
    susceptibility of those in state i.
    """

    cdef const double[:] independence, susceptibility
    cdef Py_ssize_t per_leaf
    cdef int32_t stale_leaf
    cdef double outflow[2 * MAX_STATES]  # the rate of each column, as `total` left it

    def __init__(self, switches, states, independence, susceptibility):
        n_states = len(switches.sigma)
        self.per_leaf = AGENTS_PER_LEAF_AND_STATE * n_states
        super().__init__(switches, states, len(states), self.per_leaf, 2 * n_states)
        self.independence = np.broadcast_to(independence, len(states))
        self.susceptibility = np.broadcast_to(susceptibility, len(states))
        depth = int(self.n_leaves).bit_length()
        self.leaf_cost += n_states * (n_states + depth) // 4
        self.cost = np.full(len(states), self.leaf_cost + depth, np.int32)

    cdef void add_leaf(self, Py_ssize_t leaf) noexcept nogil:
        cdef double* sums = &self.tree[self.n_leaves + leaf, 0]
        cdef Py_ssize_t agent, column, start = leaf * self.per_leaf
        for column in range(self.tree.shape[1]):
            sums[column] = 0
        for agent in range(start, min(start + self.per_leaf, self.independence.shape[0])):
            column = 2 * self.states[agent]
            sums[column] += self.independence[agent]
            sums[column + 1] += self.susceptibility[agent]

    cdef void mark(self, int32_t agent) noexcept nogil:
        self.stale_leaf = <int32_t>(agent // self.per_leaf)
        self.stale, self.n_stale = &self.stale_leaf, 1

    cdef inline double herding(self, Py_ssize_t source, double* rates) noexcept nogil:
        """Set the pull of each state on an agent in `source`, and return their sum."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.h.shape[0]):
            rates[j] = self.h[source, j] * self.counts[j]
            total += rates[j]
        return total

    cdef double total(self) noexcept nogil:
        cdef double rates[MAX_STATES]
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.h.shape[0]):
            self.outflow[2 * i] = self.tree[1, 2 * i] * self.unprompted[i]
            self.outflow[2 * i + 1] = self.tree[1, 2 * i + 1] * self.herding(i, rates)
            total += self.outflow[2 * i] + self.outflow[2 * i + 1]
        return total

    cdef Switch choose(self, Bits* bits) noexcept nogil:
        cdef double rates[AGENTS_PER_LEAF_AND_STATE * MAX_STATES]
        cdef int n_states = <int>self.h.shape[0], i
        cdef double total = self.total()
        cdef int column = pick(self.outflow, 2 * n_states, uniform(bits) * total)
        cdef int source = column // 2
        cdef bint herds = column % 2
        cdef double target = uniform(bits) * self.tree[1, column]
        cdef Py_ssize_t start = self.descend(column, &target) * self.per_leaf
        cdef int size = <int>min(self.per_leaf, self.independence.shape[0] - start)
        cdef Switch switch
        for i in range(size):
            rates[i] = (self.states[start + i] == source) * (
                self.susceptibility[start + i] if herds else self.independence[start + i]
            )
        switch.agent = <int32_t>(start + pick(rates, size, target))
        if herds:
            total = self.herding(source, rates)
            switch.target = pick(rates, n_states, uniform(bits) * total)
        else:
            target = uniform(bits) * self.unprompted[source]
            switch.target = pick(&self.sigma[source, 0], n_states, target)
        return switch
