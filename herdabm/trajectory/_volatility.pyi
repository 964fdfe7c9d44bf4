import numpy as np
from numpy.typing import NDArray

def of_counts(
    rows: NDArray[np.int64],
    floor: float,
    mood: bool,
    weight: float,
    b: NDArray[np.float64],
    noise: NDArray[np.float64],
) -> None: ...
def of_fractions(
    rows: NDArray[np.float64],
    floor: float,
    mood: bool,
    weight: float,
    b: NDArray[np.float64],
    noise: NDArray[np.float64],
) -> None: ...
