"""The laws of the time spent above and below a level."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.errors import OutOfReachError, UndefinedError
from ..models import Model, checked_model, dynamics_of
from . import _grid, _guards, _laplace, _macroscopic, _scalar_grid
from ._chain import Chain, count_chain
from ._diffusion import Diffusion, diffusion
from ._equilibrium import whole_model
from ._escape import Escape
from ._generator import links_of
from ._guards import Floats
from ._tridiagonal import Array, batched, slowest_rate, solve

_MAX_DECAY = 700.0  # exp(-700) is close to the smallest float


@_guards.in_float_range
def burst_durations(
    model: Model,
    durations: ArrayLike,
    *,
    level: float,
    n_agents: float,
    above: bool = True,
    min_duration: float = 0.0,
    limit: str = "full",
) -> Floats:
    """The probability density of the duration of a burst, or of the gap between two.

    A burst is an unbroken stretch of time with ``x > level`` in a `Market`, or with the first
    state's fraction above `level` in any other model. The path is watched continuously: a sampled
    one misses short gaps and so merges bursts.

    Parameters
    ----------
    model : Market, Kirman or RateModel
        The model.
    durations : array_like
        Where to evaluate the density: in days for a `Market`, and in the unit of the rates for a
        `Kirman` model.
    level : float
        The threshold.
    n_agents : int or math.inf
        Number of agents. Each decade of durations costs O(N) if the first count is a birth-death
        chain. The limit is extrapolated from grids, to a relative error of about 1e-8.
    above : bool, default True
        False gives the law of the gaps.
    min_duration : float, default 0
        Count only bursts at least this long. It must be positive in the limit, where a path
        recrosses the level infinitely often. The same value makes different N comparable.
    limit : {"full", "langevin"}, default "full"
        ``"langevin"`` takes the Langevin equation of a finite `n_agents` in place of the agents.

    Returns
    -------
    ndarray
        The density per unit time, in the shape of `durations`. It is 0 below `min_duration`, and
        integrates to 1. At finite N the relative error is about 1e-12, in the exponential tail too.
        It grows only where a rare level leaves a plateau far below ``1 / duration``. Without a
        birth-death chain it is 1e-9, or ``1e-10 / duration`` in absolute terms.

    Raises
    ------
    UndefinedError, OutOfReachError
        If the stationary model never crosses the level, or has no limit.
    """
    model, n_agents = checked_model(model), _guards.size(n_agents)
    durations = _guards.points("durations", durations)
    level, shortest = checks.real("level", level), checks.real("min_duration", min_duration)
    # x falls as the first state's count rises.
    lower = checks.flag("above", above) == bool(dynamics_of(model).chartists)
    counted = durations >= shortest
    result = np.zeros(durations.shape)
    _guards.require_stationary(dynamics_of(model).depends_on_time)
    if _guards.limit(limit) == "langevin" or n_agents == math.inf:
        result[counted] = _of_diffusion(model, n_agents, durations[counted], level, lower, shortest)
    else:
        dynamics_of(model).check_rates(n_agents)
        times, chain = durations[counted], count_chain(model, int(n_agents))
        if chain is None:
            result[counted] = _of_whole_model(model, int(n_agents), times, level, lower, shortest)
        else:
            result[counted] = _density(*_side(chain, level, lower), times, shortest)
    return np.maximum(result, 0)


def _never_crossed(level: float) -> UndefinedError:
    return UndefinedError(f"level={level!r} is never crossed in the stationary state")


def _of_whole_model(
    model: Model, n_agents: int, times: Floats, level: float, lower: bool, shortest: float
) -> Floats:
    """A burst starts in each configuration in proportion to the stationary flux into it."""
    matrix, states, pmf = whole_model(model, n_agents)
    inside = (states[:, 0] / n_agents > level) != lower
    if inside.all() or not inside.any():
        raise _never_crossed(level)
    links = links_of(matrix)
    flux = (pmf * ~inside) @ links * inside
    if not flux.sum() > 1e-280:
        raise OutOfReachError(f"level={level!r} is crossed too rarely for a float")
    escape = Escape(links, states, flux / flux.sum(), inside, ~inside)
    share = float(escape.survival(np.array([shortest]), floor=0)[0])
    if not share > 1e-280:
        raise OutOfReachError(f"min_duration={shortest!r} is too long: such durations are too rare")
    return escape.density(times, floor=share) / share


def _side(chain: Chain, level: float, lower: bool) -> tuple[Floats, Floats]:
    """The rates towards the level and away from it, from the nearest state outwards."""
    high = chain.values > level
    cut = np.count_nonzero(high == high[0])
    if cut == high.size:
        raise _never_crossed(level)
    up, down = chain.rates()
    return (up[:cut][::-1], down[:cut][::-1]) if lower else (down[cut:], up[cut:])


def _of_diffusion(
    model: Model, n_agents: float, times: Floats, level: float, lower: bool, shortest: float
) -> Floats:
    general = _macroscopic.applies(model, n_agents, "langevin")
    law = _macroscopic.law_of(model, n_agents) if general else diffusion(model)
    if shortest == 0:
        raise ValueError(
            "min_duration must be positive in the limit, got 0: a diffusion recrosses a level "
            "infinitely often, so almost all of its bursts are shorter than any given time"
        )
    of_ratio = dynamics_of(model).chartists
    if level == 0 or (level >= 1 and not of_ratio):
        raise _never_crossed(level)
    edge = -math.log(level) if of_ratio else math.log(level / (1 - level))
    if not isinstance(law, Diffusion):
        law.require_density()
        if of_ratio:
            edge = _macroscopic.logit_of_ratio(model, n_agents, level)
        if edge == -math.inf:
            raise _never_crossed(level)
        rates = _scalar_grid.excursions(law, edge, -1 if lower else 1, shortest)
        return _grid.extrapolate(lambda n: _density(*rates(n), times, shortest), 1e-12 / times)
    if lower:
        depth = edge - _grid.extent(law, fastest=1 / shortest, high=edge)[0]
    else:
        depth = _grid.extent(law, fastest=1 / shortest, low=edge)[1] - edge
    # Cells are finest within the distance that the shortest burst travels.
    near = min(
        depth / 30, math.exp(min(_grid.log_local_rate(law, edge) + math.log(shortest), 0) / 2)
    )
    reach = math.asinh(depth / near)

    def on_grid(n_cells: int) -> Floats:
        even = np.linspace(0, reach, 2 * n_cells + 1)
        offsets, widths = near * np.sinh(even), near * np.cosh(even) * reach / n_cells
        if lower:
            up, down = _grid.discretise(law, edge - offsets[::-1], widths[::-1]).rates()
            return _density(up[-2::-1], down[-2::-1], times, shortest)
        up, down = _grid.discretise(law, edge + offsets, widths).rates()
        return _density(down[1:], up[1:], times, shortest)

    return _grid.extrapolate(on_grid, atol=1e-12 / times)


def _density(toward: Floats, away: Floats, times: Floats, shortest: float) -> Floats:
    """The density of the time to leave by state 0 when starting there, given `shortest` or more."""
    # With the slowest decay taken out, the exponential tail keeps its relative precision.
    decay = slowest_rate(toward, away)
    if decay * shortest > _MAX_DECAY:
        raise OutOfReachError(
            f"min_duration={shortest!r} is too long: such durations have a probability below 1e-300"
        )
    exits = np.zeros(toward.size)
    exits[0] = toward[0]

    def at_start(shifts: Array, source: Floats | float) -> Array:
        return batched(lambda s: solve(toward, away, s - decay, source)[:, 0], shifts, toward.size)

    def transform(shifts: Array) -> Array:
        # The two forms differ by 1, which only matters at time 0. The smaller loses fewer digits.
        less_one = (decay - shifts) * at_start(shifts, 1.0)
        return less_one if abs(less_one[0]) < 0.5 else at_start(shifts, exits)

    result = np.where(times == 0, toward[0], 0.0)
    live = (times > 0) & (decay * (times - shortest) < 2 * _MAX_DECAY)
    result[live] = _laplace.invert(transform, times[live])
    result[live] *= np.exp(-decay * (times[live] - shortest))
    if shortest == 0:
        return result
    survival = _laplace.invert(lambda shifts: at_start(shifts, 1.0), np.array([shortest]))[0]
    # Contour integration errs in proportion to the mean survival up to that time.
    if not survival > 1e-7 * at_start(np.array([1 / shortest]), 1.0)[0] / shortest:
        raise OutOfReachError(f"min_duration={shortest!r} is too long: such durations are too rare")
    return result / survival
