"""Individual agents: their graphs, their kernel, and a run that goes a step at a time."""

from ._agents import Agents
from ._graphs import compressed, graph_size, nodes_of
from ._population import MAX_AGENTS, kernel, moved_to
from ._stepper import Stepper

__all__ = [
    "MAX_AGENTS",
    "Agents",
    "Stepper",
    "compressed",
    "graph_size",
    "kernel",
    "moved_to",
    "nodes_of",
]
