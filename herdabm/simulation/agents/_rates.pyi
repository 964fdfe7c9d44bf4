from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...models import LinearHerding

_Links: TypeAlias = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]

class Rates: ...

class GraphRates(Rates):
    def __init__(
        self, switches: LinearHerding, states: NDArray[np.int8], links: _Links
    ) -> None: ...

class CrowdRates(Rates):
    def __init__(
        self,
        switches: LinearHerding,
        states: NDArray[np.int8],
        independence: NDArray[np.float64],
        susceptibility: NDArray[np.float64],
    ) -> None: ...
