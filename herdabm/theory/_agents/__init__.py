"""Exact moments of agents who are unequal, or who see only their neighbours."""

from ._equations import relaxation_time, share
from ._requests import first_share, named, population
from ._share import Share

__all__ = ["Share", "first_share", "named", "population", "relaxation_time", "share"]
