"""Files to series."""

from ._read import read_prices

__all__ = ["read_prices"]
