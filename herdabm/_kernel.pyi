from ._core.compiled import CompiledKernel
from ._core.driver import Start
from .models import Dynamics
from .simulation._states import GillespieState

class MarketGillespie(CompiledKernel):
    def __init__(self, dynamics: Dynamics, start: Start, state: GillespieState) -> None: ...

def kirman_gillespie(dynamics: Dynamics, start: Start, state: GillespieState) -> CompiledKernel: ...
