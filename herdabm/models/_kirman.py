"""Kirman's herding among any number of states."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._core.checks import real, show
from .._core.labels import Labelled, aligned_matrix, matrix_labels
from ._interface import MAX_STATES, LinearHerding, state_names
from ._linear import LinearDynamics
from ._parser import usable_names


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Kirman:
    """Kirman's herding among K states.

    An agent in state i switches to j at rate ``sigma[i][j] + h[i][j] * X_j``, where X_j counts the
    agents in j. Herding is not divided by the number of agents N. For that use a `RateModel` with
    ``"sigma + h * up / N"``: a number `h` stays fixed where a limit or a search varies N.
    Time is counted in the unit of the rates.

    Parameters
    ----------
    sigma : array_like, shape (K, K)
        Unprompted rates, per unit time. K is from 2 to 64, and the diagonal is ignored. A
        DataFrame, or a dict of dicts, is read by its labels.
    h : float or array_like, shape (K, K)
        Herding rates, per unit time and per agent in the target state.
    states : sequence of str, optional
        Distinct names for the states. By default the labels of `sigma` or `h` if they are
        strings, and otherwise ``"state_0"``, ``"state_1"`` and so on.
    """

    sigma: NDArray[np.float64]
    h: NDArray[np.float64]
    states: tuple[str, ...]

    _kind: ClassVar[str] = "Kirman"

    def __init__(
        self, sigma: Labelled, h: Labelled, *, states: Iterable[str] | None = None
    ) -> None:
        names = None if states is None else state_names(states)
        labels = names or matrix_labels(sigma) or matrix_labels(h)
        unprompted, herding = aligned_matrix("sigma", sigma, labels), aligned_matrix("h", h, labels)
        shape = unprompted.shape
        if len(shape) != 2 or shape[0] != shape[1] or not 2 <= shape[0] <= MAX_STATES:
            raise ValueError(
                f"sigma must be K x K with K from 2 to {MAX_STATES}, got shape {shape}"
            )
        if herding.ndim == 0:
            herding = np.full(shape, real("h", float(herding)))
        elif herding.shape != shape:
            raise ValueError(f"h must be a number or have shape {shape}, got {herding.shape}")
        if names is None and labels and all(isinstance(label, str) for label in labels):
            names = state_names(labels)
        elif names is None:
            names = tuple(f"state_{i}" for i in range(shape[0]))
        if len(set(names)) != shape[0] or len(names) != shape[0]:
            raise ValueError(f"states must be {shape[0]} distinct names, got {show(names)}")
        object.__setattr__(self, "sigma", _rate_matrix("sigma", unprompted))
        object.__setattr__(self, "h", _rate_matrix("h", herding))
        object.__setattr__(self, "states", names)

    def _key(self) -> tuple[bytes, bytes, tuple[str, ...]]:
        return self.sigma.tobytes(), self.h.tobytes(), self.states

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Kirman) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable.
        Kirman.__init__(self, state["sigma"], state["h"], states=state["states"])

    def __repr__(self) -> str:
        return f"Kirman(sigma={self.sigma.tolist()}, h={self.h.tolist()}, states={self.states})"

    def _keywords(self) -> dict[str, Any]:
        return {"sigma": self.sigma.tolist(), "h": self.h.tolist(), "states": list(self.states)}

    def _formulas(self) -> dict[str, Any]:
        states = usable_names(self.states)
        pairs = list(itertools.permutations(range(len(states)), 2))
        one_h = len({self.h[pair] for pair in pairs}) == 1
        wanted = [f"{name}_{states[i]}_{states[j]}" for name in ("sigma", "h") for i, j in pairs]
        names = usable_names([*wanted[: len(pairs)], "h"] if one_h else wanted, states)
        sigmas, herding = names[: len(pairs)], names[len(pairs) :] * (len(pairs) if one_h else 1)
        rates, parameters = {}, dict[str, float]()
        for (i, j), sigma, h in zip(pairs, sigmas, herding, strict=True):
            rates[f"{states[i]} -> {states[j]}"] = f"{sigma} + {h} * {states[j]}"
            parameters |= {sigma: self.sigma[i, j], h: self.h[i, j]}
        return {"rates": rates, "parameters": parameters, "states": states}

    def _dynamics(self) -> LinearDynamics:
        return LinearDynamics(self.states, LinearHerding(self.sigma, self.h), self)

    def _observation(self) -> None:
        return None


def _rate_matrix(name: str, rates: NDArray[np.float64]) -> NDArray[np.float64]:
    rates = np.array(rates, order="C")
    np.fill_diagonal(rates, 0.0)
    for i, j in np.argwhere(~(np.isfinite(rates) & (rates >= 0))):
        real(f"{name}[{i}][{j}]", rates[i, j])
    rates += 0.0  # -0.0 would compare unequal as bytes
    rates.flags.writeable = False
    return rates
