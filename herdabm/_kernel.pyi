import numpy as np
from numpy.typing import NDArray

from ._core.driver import Carry
from .models import Kirman, Market

class Gillespie:
    @property
    def n_events(self) -> int: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> tuple[float, NDArray[np.int64]] | None: ...
    def carry(self) -> Carry: ...

class MarketGillespie(Gillespie):
    def __init__(
        self,
        model: Market,
        counts: NDArray[np.int64],
        dt: float,
        carry: Carry,
        bounds: tuple[NDArray[np.int64], NDArray[np.int64]] | None = ...,
    ) -> None: ...
    def advance(self, out: NDArray[np.int64], budget: int) -> int: ...

class KirmanGillespie(Gillespie):
    def __init__(
        self,
        model: Kirman,
        counts: NDArray[np.int64],
        dt: float,
        carry: Carry,
        bounds: tuple[NDArray[np.int64], NDArray[np.int64]] | None = ...,
    ) -> None: ...
    def advance(self, out: NDArray[np.int64], budget: int) -> int: ...
