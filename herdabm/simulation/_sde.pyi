import numpy as np
from numpy.typing import NDArray

from .._core.driver import Carry
from ..models import Kirman, Market

class Diffusion:
    @property
    def n_events(self) -> None: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> None: ...
    def carry(self) -> Carry: ...

class MarketDiffusion(Diffusion):
    def __init__(
        self,
        model: Market,
        state: NDArray[np.float64],
        dt: float,
        carry: Carry,
        full: bool,
        accuracy: float,
    ) -> None: ...
    def advance(self, out: NDArray[np.float64], budget: int) -> int: ...

class KirmanDiffusion(Diffusion):
    def __init__(
        self, model: Kirman, state: NDArray[np.float64], dt: float, carry: Carry, accuracy: float
    ) -> None: ...
    def advance(self, out: NDArray[np.float64], budget: int) -> int: ...
