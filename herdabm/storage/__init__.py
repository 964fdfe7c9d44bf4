"""Opening a saved run: from the contents of a file to a `Trajectory` that is safe to resume."""

from ._load import load

__all__ = ["load"]
