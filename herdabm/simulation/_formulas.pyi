from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..models import Program

class Code:
    def __init__(
        self, program: Program, results: Sequence[int], n_states: int, n_agents: float
    ) -> None: ...
    @property
    def registers(self) -> NDArray[np.float64]: ...
    @property
    def results(self) -> list[int]: ...
    def split(self) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
    def values_at(self, variables: Sequence[float]) -> NDArray[np.float64]: ...
    def bounds_over(
        self, low: Sequence[float], high: Sequence[float]
    ) -> list[tuple[float, float, bool]]: ...
