"""From a user's graph, weights and states of individual agents to checked arrays."""

from ._arguments import MAX_AGENTS, Individuals, checked_individuals
from ._graphs import BYTES_PER_EDGE, Graph, graph_size, nodes_of

__all__ = [
    "BYTES_PER_EDGE",
    "MAX_AGENTS",
    "Graph",
    "Individuals",
    "checked_individuals",
    "graph_size",
    "nodes_of",
]
