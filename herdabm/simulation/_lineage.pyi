from .._core.compiled import CompiledKernel
from .._core.draws import Stream
from .._core.driver import Start
from .._core.kernel_state import KernelState
from ..models import Dynamics

class Lineage(CompiledKernel):
    def __init__(
        self, dynamics: Dynamics, start: Start, state: KernelState, capacity: int = ...
    ) -> None: ...

class KirmanLineage(CompiledKernel):
    def __init__(self, dynamics: Dynamics, start: Start, state: KernelState) -> None: ...

def survivors(stream: Stream, theta: float, lineages: int, span: float) -> int: ...
