import numpy as np
from numpy.typing import NDArray

from .._core.draws import Stream
from .._core.driver import Carry
from ..models import Market

class Lineage:
    def __init__(
        self,
        model: Market,
        counts: NDArray[np.int64],
        dt: float,
        carry: Carry,
        bounds: tuple[NDArray[np.int64], NDArray[np.int64]] | None = ...,
        capacity: int = ...,
    ) -> None: ...
    @property
    def n_events(self) -> None: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> tuple[float, NDArray[np.int64]] | None: ...
    def carry(self) -> Carry: ...
    def advance(self, out: NDArray[np.int64], budget: int) -> int: ...

def survivors(model: Market, stream: Stream, lineages: int, span: float) -> int: ...
