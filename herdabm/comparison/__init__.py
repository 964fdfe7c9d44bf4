"""Agents against the limit."""

from ._compare import Comparison, compare

__all__ = ["Comparison", "compare"]
