import numpy as np
from numpy.typing import NDArray

from ..._core.driver import Carry
from ...models import Model
from ...trajectory.event_log import Log
from ._rates import Rates
from ._trials import Trials

class Agents:
    patience: float
    def __init__(
        self,
        model: Model,
        rates: Rates,
        trials: Trials,
        dt: float,
        row: int,
        carry: Carry,
        log: Log | None,
        bounds: tuple[NDArray[np.int64], NDArray[np.int64]] | None,
    ) -> None: ...
    @property
    def row(self) -> int: ...
    @property
    def n_events(self) -> int: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> tuple[float, NDArray[np.int64]] | None: ...
    @property
    def states(self) -> NDArray[np.int8]: ...
    @property
    def counts(self) -> NDArray[np.int64]: ...
    def carry(self) -> Carry: ...
    def set_state(self, agent: int, state: int, time: float) -> None: ...
    def advance(self, out: NDArray[np.int64], budget: int) -> int: ...
