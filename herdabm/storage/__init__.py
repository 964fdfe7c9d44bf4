"""Saved runs."""

from ._load import load

__all__ = ["load"]
