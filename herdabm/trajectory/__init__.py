"""The result of a run."""

from ._trajectory import Trajectory

__all__ = ["Trajectory"]
