"""Kirman herding markets, from ten agents to the SDE limit."""

from ._version import __version__
from .models import Kirman, Market

__all__ = ["Kirman", "Market", "__version__"]
