from .._core.compiled import CompiledKernel
from .._core.driver import Start
from .._core.kernel_state import KernelState
from ..models import Dynamics
from ._states import MarketIntegratorState

class MarketIntegrator(CompiledKernel):
    def __init__(
        self, dynamics: Dynamics, start: Start, state: MarketIntegratorState, accuracy: float
    ) -> None: ...

class KirmanIntegrator(CompiledKernel):
    def __init__(
        self, dynamics: Dynamics, start: Start, state: KernelState, accuracy: float
    ) -> None: ...
