import numpy as np
from numpy.typing import NDArray

def forward(
    mixes: NDArray[np.float64],
    moves: NDArray[np.float64],
    table: NDArray[np.float64],
    positions: NDArray[np.float64],
    law: NDArray[np.float64],
    before: NDArray[np.float64] | None = None,
    after: NDArray[np.float64] | None = None,
    pairs: NDArray[np.intp] | None = None,
) -> NDArray[np.float64]: ...
def tabulate(
    variances: NDArray[np.float64], weights: NDArray[np.float64], sizes: NDArray[np.float64]
) -> NDArray[np.float64]: ...
def walk(
    cumulative: NDArray[np.float64], starts: NDArray[np.intp], draws: NDArray[np.float64]
) -> NDArray[np.intp]: ...
