"""Individual agents: their graphs, their kernel, and a run that goes a step at a time."""

from ._graphs import graph_arrays, graph_size, nodes_of
from ._population import MAX_AGENTS, check_carry, kernel_after, moved_to, redrawn
from ._stepper import Stepper

__all__ = [
    "MAX_AGENTS",
    "Stepper",
    "check_carry",
    "graph_arrays",
    "graph_size",
    "kernel_after",
    "moved_to",
    "nodes_of",
    "redrawn",
]
