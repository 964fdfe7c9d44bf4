from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_Pattern: TypeAlias = tuple[NDArray[np.intc], NDArray[np.intc]]

def fill(starts: NDArray[np.intc], columns: NDArray[np.intc], most: int) -> _Pattern | None: ...
def eliminate(
    links: sparse.csr_array,
    lower: _Pattern,
    upper: _Pattern,
    left: NDArray[Any],
    right: NDArray[Any],
    kill: NDArray[Any],
    stay: NDArray[Any],
    row: NDArray[Any],
    first: int,
    stop: int,
) -> None: ...
def substitute(
    lower: _Pattern,
    upper: _Pattern,
    left: NDArray[Any],
    right: NDArray[Any],
    stay: NDArray[Any],
    x: NDArray[Any],
    transpose: bool,
) -> None: ...
