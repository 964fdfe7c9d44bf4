"""Real returns against the model's, as `herdabm analyze` sets them. Not public."""

from ._measure import compared
from ._page import HEADER, build, finding, rows
from ._sampling import Asset, asset, pools, simulated

__all__ = ["HEADER", "Asset", "asset", "build", "compared", "finding", "pools", "rows", "simulated"]
