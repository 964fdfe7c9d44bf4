"""The law of the whole model over time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.labels import Labelled
from ..models import FormulaDynamics, Model, checked_model, dynamics_of
from . import _guards
from ._driven import follow
from ._generator import Counts, configurations, count_configurations, generator
from ._guards import Floats
from ._propagate import propagate


@_guards.in_float_range
def transient(
    model: Model, times: ArrayLike, *, n_agents: int, initial: Labelled
) -> tuple[Floats, Counts]:
    """The probability of every configuration at given times after a known start.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    times : array_like
        Times since the start, in any order: in days for a `Market`, and in the unit of the rates
        for a `Kirman` model.
    n_agents : int
        Number of agents.
    initial : array_like, shape (K,)
        The counts at time 0, in the order of ``model.states`` or labelled with them.

    Returns
    -------
    probabilities : ndarray, shape ``times.shape + (configurations,)``
        Never negative. The absolute error is about 1e-13, or 1e-10 for a stiff model with more
        than some 2,000 configurations. It is 1e-8 if the rates depend on t.
    states : ndarray of int64, shape (configurations, K)
        The counts in each configuration, as `generator` orders them.

    Raises
    ------
    OutOfReachError
        If the work would take more than about a minute.
    """
    model, n_agents = checked_model(model), checks.n_agents(n_agents)
    counts = _guards.counts("initial", initial, model, n_agents)
    times = _guards.points("times", times)
    total = count_configurations(model, n_agents)
    checks.memory(40 * times.size * total, "the probabilities", "use fewer times or agents")
    dynamics, states = dynamics_of(model), configurations(n_agents, len(model.states))
    start = (states == counts).all(axis=1).astype(float)
    if isinstance(dynamics, FormulaDynamics) and dynamics.depends_on_time:
        probabilities = follow(dynamics, states, start, times.ravel())
    else:
        matrix, _ = generator(model, n_agents=n_agents)
        probabilities = np.maximum(propagate(matrix, start, times.ravel(), states), 0)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities.reshape(*times.shape, total), states
