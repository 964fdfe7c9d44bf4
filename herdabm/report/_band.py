"""The range that a model's replicas give a statistic, and where the data fall in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

VERDICT_TONES = {"inside": "good", "above": "bad", "below": "bad", "too few": "muted"}


class Band(NamedTuple):
    """A prediction interval: one more replica falls inside with the chance `coverage`."""

    low: float
    median: float
    high: float
    coverage: float

    @classmethod
    def of(cls, replicas: ArrayLike) -> Band:
        """Values that are NaN are left out, and unless they are a minority the band is NaN."""
        values = np.asarray(replicas, float)
        known = values[~np.isnan(values)]
        if 2 * known.size <= values.size:
            return cls(math.nan, math.nan, math.nan, math.nan)
        # With Weibull's positions the k-th of n values has k / (n + 1) of the law below it.
        low, median, high = np.quantile(known, [0.025, 0.5, 0.975], method="weibull")
        return cls(low, median, high, min(0.95, (known.size - 1) / (known.size + 1)))

    def verdict(self, value: float) -> str:
        """One of the keys of `VERDICT_TONES`."""
        if math.isnan(value + self.low):
            return "too few"
        return "below" if value < self.low else "above" if value > self.high else "inside"
