import numpy as np
from numpy.typing import NDArray

from .._core.compiled import CompiledKernel
from .._core.driver import Start
from ..models import Equations
from ._states import FormulaIntegratorState

class FormulaIntegrator(CompiledKernel):
    def __init__(
        self, equations: Equations, start: Start, state: FormulaIntegratorState, accuracy: float
    ) -> None: ...
    def place(self, fractions: NDArray[np.float64], row: int) -> None: ...

class WeakTrapezoid(FormulaIntegrator): ...
class RungeKutta(FormulaIntegrator): ...
