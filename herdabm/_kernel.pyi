from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._core.driver import Carry
from .models import Kirman, Model

_Bounds: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64]]

class Gillespie:
    def __init__(
        self,
        model: Model,
        counts: NDArray[np.int64],
        dt: float,
        carry: Carry,
        bounds: _Bounds | None = ...,
    ) -> None: ...
    @property
    def n_events(self) -> int: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> tuple[float, NDArray[np.int64]] | None: ...
    def carry(self) -> Carry: ...
    def advance(self, out: NDArray[np.int64], budget: int) -> int: ...

class MarketGillespie(Gillespie): ...

def kirman_gillespie(
    model: Kirman, counts: NDArray[np.int64], dt: float, carry: Carry, bounds: _Bounds | None, /
) -> Gillespie: ...
