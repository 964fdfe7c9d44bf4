"""From a user's graph to the arrays that say who influences whom."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import checks
from .._core.kernel_state import require, require_array

# Links are numbered with 32 bits, and each agent has one more for its unprompted switches.
MAX_EDGES = 2 * 10**9
BYTES_PER_EDGE = 80  # at the peak, here or in the kernel


class Graph(NamedTuple):
    """Compressed rows, in which row a lists those who influence agent a, in order."""

    offsets: NDArray[np.int64]
    neighbours: NDArray[np.int32]
    weights: NDArray[np.float64] | None = None  # None if all are 1

    def check(self, n_agents: int) -> None:
        """Raise ValueError unless a kernel can index with this."""
        lengths = range(MAX_EDGES + 1)
        require_array("graph_neighbours", self.neighbours, np.int32, lengths, 0, n_agents - 1)
        n_edges = len(self.neighbours)
        offsets = require_array("graph_offsets", self.offsets, np.int64, (n_agents + 1,))
        ordered = offsets[0] == 0 and offsets[-1] == n_edges and (np.diff(offsets) >= 0).all()
        require("graph_offsets", ordered)
        if self.weights is not None:
            require_array(
                "graph_weights", self.weights, np.float64, (n_edges,), 0, sys.float_info.max
            )


def graph_size(graph: Any) -> int:
    """Check the type of `graph`, and return its number of nodes."""
    # Whoever has a graph has imported its library.
    networkx, sparse = sys.modules.get("networkx"), sys.modules.get("scipy.sparse")
    if networkx is not None and isinstance(graph, networkx.Graph):
        return len(graph)
    if sparse is None or not sparse.issparse(graph):
        raise TypeError(
            "graph must be a networkx graph or a SciPy sparse matrix (scipy.sparse.csr_array "
            f"converts a dense one), got {checks.show(graph)}"
        )
    if len(graph.shape) != 2 or graph.shape[0] != graph.shape[1]:
        raise ValueError(f"graph must be a square matrix, got shape {graph.shape}")
    return int(graph.shape[0])


def nodes_of(graph: Any, n_agents: int) -> Sequence[Any]:
    """The label of each agent: its node in a networkx graph, and otherwise its number."""
    return list(graph.nodes) if hasattr(graph, "adjacency") else range(n_agents)


def compressed(graph: Any) -> Graph:
    """Check a user's graph, and return it as compressed rows.

    Parallel edges are added up. Self-loops and edges of weight 0 are left out, and so are the
    weights if all are 1.
    """
    from scipy import sparse

    n_nodes = graph_size(graph)
    read = _matrix_edges if sparse.issparse(graph) else _networkx_edges
    leader, follower, weight, label = read(graph)
    valid = np.isfinite(weight) & (weight >= 0)
    if not valid.all():
        edge = valid.argmin()
        ends = checks.show((label(leader[edge]), label(follower[edge])))
        checks.real(f"the weight of graph's edge {ends}", weight[edge])
    kept = (leader != follower) & (weight > 0)
    rows = sparse.csr_array((weight[kept], (follower[kept], leader[kept])), (n_nodes, n_nodes))
    rows.sum_duplicates()
    if np.isinf(rows.data).any():
        raise ValueError("the weights of graph's parallel edges overflow when they are added up")
    weights = None if (rows.data == 1).all() else rows.data
    return Graph(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), weights)


# Tails, heads, weights, and the label of a node.
_Edges = tuple[NDArray[Any], NDArray[Any], NDArray[np.float64], Callable[[Any], Any]]


def _matrix_edges(matrix: Any) -> _Edges:
    _check_room(matrix.nnz)
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"graph must hold real numbers, got dtype {matrix.dtype}")
    matrix = matrix.copy()
    try:
        # SciPy converts without looking at the indices, and a bad one would crash it.
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        entries = matrix.tocoo()
    except ValueError as error:
        raise ValueError(f"graph is not a valid sparse matrix: {error}") from None
    return entries.row, entries.col, entries.data.astype(float), int


def _networkx_edges(graph: Any) -> _Edges:
    index = {node: number for number, node in enumerate(graph)}
    _check_room(sum(len(neighbours) for _, neighbours in graph.adjacency()))
    tails, degrees, heads, weights = [], [], [], []
    # An undirected graph lists each edge at both of its ends.
    for node, neighbours in graph.adjacency():
        if graph.is_multigraph():
            ends = [other for other, edges in neighbours.items() for _ in edges]
            details = [data for edges in neighbours.values() for data in edges.values()]
        else:
            ends, details = neighbours, neighbours.values()
        tails.append(index[node])
        degrees.append(len(ends))
        heads += [index[other] for other in ends]
        weights += [data.get("weight", 1.0) for data in details]
    leader, follower, nodes = np.repeat(tails, degrees), np.array(heads, np.int32), list(index)
    if not set(map(type, weights)) <= {float}:
        for edge, value in enumerate(weights):
            try:
                weights[edge] = _weight("", value)
            except (TypeError, ValueError):
                pair = checks.show((nodes[leader[edge]], nodes[follower[edge]]))
                _weight(f"the weight of graph's edge {pair}", value)
    return leader, follower, np.array(weights, float), nodes.__getitem__


def _weight(name: str, value: Any) -> float:
    return float(value) if isinstance(value, bool | np.bool_) else checks.real(name, value)


def _check_room(n_edges: int) -> None:
    advice = "use fewer, or graph=None if everyone sees everyone"
    if n_edges > MAX_EDGES:
        raise ValueError(f"graph has {n_edges:,} edges, and the limit is {MAX_EDGES:,}: {advice}")
    checks.memory(BYTES_PER_EDGE * n_edges, f"a graph of {n_edges:,} directed edges", advice)
