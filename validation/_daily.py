"""A folder of daily prices, and the error of a mean over assets that move together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import herdabm as hb

DAYS, FITTED_SHARE = 10_000, 0.7
STRETCHES = 8


def daily_series(folder: Path) -> Iterator[pd.Series]:
    """The latest returns of each file, named after it."""
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        try:
            prices = hb.read_prices(path)
            if not 0.8 <= prices.index.diff().median() / pd.Timedelta(days=1) <= 4:
                raise ValueError("its prices are not daily")
            if len(prices) <= 1000:
                raise ValueError("it has fewer than 1,000 returns")
        except (ValueError, ImportError) as error:
            print(f"Left out {path.name}: {error}")
        else:
            returns = np.log(prices).diff().iloc[1:].iloc[-DAYS:]
            yield returns.tz_localize(None).rename(path.name.partition(".")[0])


def pooled_mean(scores: Sequence[pd.Series]) -> tuple[float, float]:
    """Of dated scores, with the error of a jackknife that drops a stretch of time from all."""
    pooled = pd.concat(scores)
    stretch = (pooled.index.to_series().rank(method="min") - 1) * STRETCHES // len(pooled)
    others = np.array([pooled[stretch.to_numpy() != k].mean() for k in range(STRETCHES)])
    return pooled.mean(), math.sqrt((STRETCHES - 1) * others.var())
