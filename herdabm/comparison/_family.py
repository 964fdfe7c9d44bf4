"""Agents on a family of graphs, or with weights: drawing them, and telling them apart."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._core import checks, seeds
from .._core.progress import Progress
from .._individuals import Individuals, checked_individuals
from ..models import Model, dynamics_of

Draws: TypeAlias = Mapping[tuple[int, float], Individuals]  # by replica and N


class Family(NamedTuple):
    """What a result keeps of the draws. The user's functions may not survive a pickle."""

    given: tuple[str, ...]  # the names of the arguments
    digests: tuple[str, ...]  # of the first draw at each N
    degrees: tuple[float, ...]  # its mean number of neighbours
    varying: frozenset[int]  # the N whose replicas do not all have the same agents
    relaxations: tuple[float, ...] = ()  # the time of each first draw's slowest mode


def drawn(
    model: Model,
    sizes: Sequence[int],
    replicas: int,
    seed: int,
    given: Mapping[str, Any],
    progress: bool | None,
) -> tuple[Family, Draws]:
    """The agents of every replica. They are drawn here, so that no worker needs the functions."""
    if dynamics_of(model).linear is None:
        raise TypeError(
            f"{next(iter(given))} needs a Market or a Kirman model: the rates of a RateModel "
            "depend on counts, and not on an agent's neighbours"
        )
    draws: dict[tuple[int, float], Individuals] = {}
    count = max(replicas, 1)
    varying, unseeded = set(), False
    with Progress(progress, "drawing graphs") as bar:
        for done, n in enumerate(sizes):
            for index in range(count):
                if index and not any(map(callable, given.values())):
                    draws[index, n] = draws[0, n]
                    continue
                rng = seeds.generator(seeds.replica_seed(seed, index), seeds.Purpose.START, 1 + n)
                before = str(rng.bit_generator.state)
                agents = _draw(model, n, rng, given)
                if index and digest(agents) == digest(draws[0, n]):
                    agents = draws[0, n]
                elif index:
                    varying.add(n)
                    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
                    unseeded |= str(rng.bit_generator.state) == before and not spawned
                    size = sum(np.asarray(part).nbytes for part in _arrays(agents))
                    checks.memory(count * size, f"{count:,} graphs", "lower replicas or n_agents")
                draws[index, n] = agents
                bar.update((done + (index + 1) / count) / len(sizes))
    if unseeded:
        checks.warn(
            "the graph or the weights are random but do not use rng, so the seed will not replay "
            "this comparison and a checkpoint cannot go on: pass rng on, as in seed=rng"
        )
    firsts = [draws[0, n] for n in sizes]
    degrees = (a.graph.neighbours.size / a.n_agents if a.graph else a.n_agents - 1 for a in firsts)
    return Family(tuple(given), tuple(map(digest, firsts)), (*degrees,), frozenset(varying)), draws


def _draw(model: Model, n: int, rng: np.random.Generator, given: Mapping[str, Any]) -> Individuals:
    def called(name: str, signature: str, *arguments: Any) -> Any:
        value: Callable[..., Any] | None = given.get(name)
        try:
            return value(*arguments) if callable(value) else value
        except Exception as error:
            error.add_note(f"In {name}({signature}), with {n:,} agents")
            raise

    graph = called("graph", "n, rng", n, rng)
    nodes = ("range(n)", range(n)) if graph is None else ("graph", graph)
    weights = called("independence", *nodes), called("susceptibility", *nodes)
    for name, value in zip(("independence", "susceptibility"), weights, strict=True):
        if name in given and value is None:
            raise TypeError(f"{name} returned None, and must return a number or one for each agent")
    return checked_individuals(model, n, graph, *weights)


def _arrays(agents: Individuals) -> tuple[Any, ...]:
    return agents.independence, agents.susceptibility, *(agents.graph or ())


def digest(agents: Individuals) -> str:
    """A SHA-256 of the links and the weights."""
    total = hashlib.sha256()
    for part in _arrays(agents):
        data = b"" if part is None else part.astype(part.dtype.newbyteorder("<")).tobytes()
        total.update(len(data).to_bytes(8, "little") + data)
    return total.hexdigest()


def as_keywords(agents: Individuals) -> dict[str, Any]:
    """The arguments that give these agents to `simulate_agents` or to theory."""
    n, graph = agents.n_agents, None
    if agents.graph:
        offsets, neighbours, weights = agents.graph
        weights = np.ones(neighbours.size) if weights is None else weights
        graph = sparse.csc_array((weights, neighbours, offsets), (n, n))
    return {
        "n_agents": n,
        "graph": graph,
        "independence": np.broadcast_to(agents.independence, n),
        "susceptibility": np.broadcast_to(agents.susceptibility, n),
    }
