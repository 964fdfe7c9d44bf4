"""Invented prices."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2019-11-25", periods=60)


def walk(size=60, start=50.0, deviation=0.01, seed=0):
    steps = deviation * np.random.default_rng(seed).standard_normal(size)
    return (start * np.exp(steps.cumsum())).round(4)


def check(series, times, values):
    assert series.index.tolist() == list(times)
    np.testing.assert_allclose(series.to_numpy(), values, rtol=1e-12, atol=1e-15)
