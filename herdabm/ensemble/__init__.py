"""Replicas."""

from ._replicas import ensemble

__all__ = ["ensemble"]
