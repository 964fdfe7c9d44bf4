"""Opening a saved run."""

from __future__ import annotations

import os
import stat

from .._core import checks
from .._formats import netcdf
from ..trajectory import Trajectory
from . import _restore


def load(path: str | os.PathLike[str]) -> Trajectory:
    """Read a trajectory that `Trajectory.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file. It is read whole, and closed.

    Returns
    -------
    Trajectory
        The same bit for bit, so that `resume` and `returns` give what they would have given.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind or a newer format, or too large for
        the memory.
    """
    path = checks.path("path", path)
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError(f"cannot load {path}: it is not a regular file")
    # Given a name, HDF5 would take a lock, which many cluster file systems refuse.
    with path.open("rb") as file:
        try:
            return _restore.trajectory(*netcdf.read(file))
        except netcdf.RefusedError as error:
            raise ValueError(f"cannot load {path}: {error}") from None
        except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
            fault = "truncated" if "truncated file" in str(error) else "damaged"
            raise ValueError(f"cannot load {path}: the file is {fault} ({error})") from None
