"""Individual agents: their kernel, and a run that goes a step at a time."""

from ._agents import Agents
from ._population import kernel, moved_to
from ._stepper import Stepper

__all__ = ["Agents", "Stepper", "kernel", "moved_to"]
