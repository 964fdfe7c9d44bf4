"""The simulators."""

from ._simulate import resume, simulate, simulate_sde

__all__ = ["resume", "simulate", "simulate_sde"]
