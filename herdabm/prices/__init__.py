"""From a file, as it was downloaded, to a series of prices or returns. It knows no model."""

from ._read import read_prices, read_returns
from ._timestamps import moment

__all__ = ["moment", "read_prices", "read_returns"]
