"""From a file, as it was downloaded, to a series. It knows no model."""

from ._read import read_prices

__all__ = ["read_prices"]
