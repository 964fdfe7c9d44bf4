import numpy as np
from numpy.typing import NDArray

from ..._core.compiled import CompiledKernel
from ..._core.driver import Start
from ...models import Dynamics
from ...trajectory import Population
from ...trajectory.event_log import Log
from .._states import AgentsState
from ._rates import Rates
from ._trials import Trials

class Agents(CompiledKernel):
    patience: float
    def __init__(
        self,
        dynamics: Dynamics,
        start: Start,
        state: AgentsState,
        population: Population,
        rates: Rates,
        trials: Trials,
        log: Log | None,
    ) -> None: ...
    @property
    def row(self) -> int: ...
    @property
    def n_events(self) -> int: ...
    @property
    def states(self) -> NDArray[np.int8]: ...
    @property
    def counts(self) -> NDArray[np.int64]: ...
    def population(self) -> Population: ...
    def set_state(self, agent: int, state: int, time: float) -> None: ...
