"""For the stubs of the kernels alone: the members by which each follows `driver.Kernel`."""

from typing import Any, type_check_only

import numpy as np
from numpy.typing import NDArray

from .kernel_state import KernelState

@type_check_only
class CompiledKernel:
    @property
    def n_events(self) -> int | None: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def stop(self) -> tuple[float, NDArray[np.int64]] | None: ...
    def state(self) -> KernelState: ...
    def advance(self, out: NDArray[Any], budget: int) -> int: ...
