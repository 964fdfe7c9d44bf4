"""The statistics of one state's share, from how often each agent enters or leaves that state.

With those rates d, ``M C + C M.T = diag(d)``. So the autocovariance at a lag is the integral over
t of ``sum(d * y(t) * y(t + lag))``, where ``y(t) = expm(-M.T * t) @ ones / N``. No term is
negative, and each statistic is as accurate as d.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._core import checks
from ..._core.errors import OutOfReachError, UndefinedError
from ..._core.progress import Progress
from .._guards import Floats
from ._coupling import TOLERANCE, TOO_STIFF, Coupling, Sides

_MAX_TERMS = 1000
_SPACING = math.log(4)  # between the shifts of one sweep
_GOLDEN = (math.sqrt(5) - 1) / 2


class Share:
    """The fraction of `n_agents` in a state. Each part is solved for when first asked, and kept.

    `coupling` has those who switch, and `fixed` of the others are in the state. Its rates, and
    `pulls`, are in units of `unit`.
    """

    def __init__(
        self, coupling: Coupling | None, pulls: Sides, fixed: int, n_agents: int, unit: float
    ) -> None:
        self._switching, self._pulls, self._unit = coupling, pulls, unit
        self._fixed, self._n_agents = fixed, n_agents

    @property
    def mean(self) -> float:
        """The stationary mean."""
        return (self._fixed + float(self._means.inside.sum())) / self._n_agents

    @functools.cached_property
    def variance(self) -> float:
        """The stationary variance."""
        if self._constant:
            return 0.0
        return self._summed(
            functools.reduce(np.add, (term**2 for _, term in self._expansion(1e-10)))
        )

    @property
    def correlation_time(self) -> float:
        """The integral of the autocorrelation over positive lags."""
        self._require_fluctuations()
        return float(self.spectrum(np.zeros(1))[0] / (4 * self.variance))

    def spectrum(self, frequencies: Floats) -> Floats:
        """The one-sided spectrum at a vector of frequencies."""
        power = np.zeros(frequencies.size)
        if self._constant:
            return power
        _ = self._switches  # which has a bar of its own
        with Progress(None, "spectrum") as bar:
            for k, frequency in enumerate(frequencies / self._unit):
                response = self._coupling.resolvent(2j * np.pi * frequency, self._start)
                power[k] = 2 * self._summed(np.abs(response) ** 2) / self._unit
                bar.update((k + 1) / power.size)
        return power

    def autocorrelation(self, lags: Floats) -> Floats:
        """The autocorrelation at a vector of lags."""
        self._require_fluctuations()
        shifts, gram = self._gram
        # The functions of the expansion obey phi' = -generator @ phi.
        roots = np.sqrt(2 * shifts)
        generator = np.diag(shifts) + np.tril(np.outer(roots, roots), -1)
        decayed = (100 + 4 * shifts.size) / shifts.min()
        result = np.empty(lags.size)
        with Progress(None, "autocorrelation") as bar:
            for k, lag in enumerate(np.minimum(lags, decayed / self._unit) * self._unit):
                result[k] = (gram * linalg.expm(-lag * generator)).sum() / gram.trace()
                bar.update((k + 1) / result.size)
        return np.where(lags > 0, result.clip(0, 1), 1)

    def _require_fluctuations(self) -> None:
        if self._constant:
            raise UndefinedError(
                "the autocorrelation is undefined: the stationary variance is 0 for these agents"
            )

    @property
    def _coupling(self) -> Coupling:
        assert self._switching is not None
        return self._switching

    @property
    def _start(self) -> Floats:
        return np.full(self._coupling.total.size, 1 / self._n_agents)

    @functools.cached_property
    def _means(self) -> Sides:
        """Both sides are solved for, since either may be too small to get by subtraction."""
        inside, outside = self._pulls
        if np.unique(inside).size <= 1 and np.unique(outside).size <= 1:
            return Sides(inside / (inside + outside), outside / (inside + outside))
        return Sides(*(np.maximum(self._coupling.solve(pull), 0) for pull in self._pulls))

    @property
    def _constant(self) -> bool:
        return not (self._means.inside * self._means.outside).any()

    @functools.cached_property
    def _switches(self) -> tuple[Floats, Floats]:
        """The rates d, and a bound on their errors."""
        pulls, means = self._pulls, self._means
        copying, error = self._coupling.copying(pulls, means)
        return pulls.inside * means.outside + pulls.outside * means.inside + copying, error

    def _summed(self, weights: Floats) -> float:
        """``weights @ d``, unless its error could be too large."""
        value, error = (float(weights @ part) for part in self._switches)
        if error > 2 * TOLERANCE * value:
            raise OutOfReachError(TOO_STIFF)
        return value

    def _expansion(self, tolerance: float) -> Iterator[tuple[float, Floats]]:
        """Shifts, and the coefficients of y in the orthonormal functions that decay at those rates.

        This is the alternating direction iteration. What it leaves is the y that starts from
        `rest`, whose variance is at most ``(abs(rest) @ deviations) ** 2``. It ends when that is
        below `tolerance` times the variance found.
        """
        switches, coupling, rest = self._switches[0], self._coupling, self._start
        deviations = np.sqrt(self._means.inside * self._means.outside)
        slowest = max(coupling.refresh.min(), rest[0] / coupling.resolvent(0.0, rest).max())
        span = math.log(2 * coupling.total.max() / slowest)
        per_sweep, found = math.ceil(span / _SPACING), 0.0
        with Progress(None, "modes") as bar:
            for k in range(_MAX_TERMS):
                sweep, place = divmod(k, per_sweep)
                shift = slowest * math.exp(span * (place + sweep * _GOLDEN % 1) / per_sweep)
                solved = coupling.resolvent(shift, rest)
                term, rest = math.sqrt(2 * shift) * solved, rest - 2 * shift * solved
                yield shift, term
                found += switches @ term**2
                if (left := (np.abs(rest) @ deviations) ** 2) <= tolerance * found:
                    return
                bar.update(math.log(left / (left + found)) / math.log(tolerance))
        raise OutOfReachError(TOO_STIFF)

    @functools.cached_property
    def _gram(self) -> tuple[Floats, Floats]:
        """The shifts, and the products of their coefficients under the weights d."""
        shifts, terms = [], []
        # At a lag the error is of first order in what the expansion leaves.
        for shift, term in self._expansion(1e-18):
            shifts.append(shift)
            terms.append(term)
            checks.memory(8 * term.size * len(terms), "the autocorrelation", "use fewer agents")
        weighted = np.array(terms)
        self._summed(np.einsum("ka,ka->a", weighted, weighted))
        weighted *= np.sqrt(self._switches[0])
        return np.array(shifts), weighted @ weighted.T
