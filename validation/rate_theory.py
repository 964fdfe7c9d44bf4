"""The exact theory of a RateModel, at sizes that are too slow for the tests."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import herdabm as hb
from herdabm import theory

from ._check import Check, within


def bistable() -> Iterator[Check]:
    """Two unlike kinds of "up", in a form that hides that the count of "down" is a chain."""
    down, up = "0.003 + (down / N)**2", "0.003 + ((N - down) / N)**2"
    chain = hb.RateModel({"down -> up": up, "up -> down": down})
    joins = {"down -> one": f"({up}) * abs(1 + one) / (1 + one)", "one -> two": 3, "two -> one": 1}
    whole = hb.RateModel(joins | {"one -> down": down, "two -> down": down})
    wanted = theory.first_passage(chain, n_agents=200, start=10, high=190)
    found = theory.first_passage(whole, n_agents=200, start=[10, 90, 100], high=190)
    claim = f"three states, N = 200: passage of {wanted.mean:.1g}"
    yield within(f"{claim}, over the chain's", 1, found.mean / wanted.mean, 1e-9)
    t = wanted.mean * np.array([0.01, 1, 10])
    yield within(
        f"{claim}, its density", 0, abs(found.density(t) / wanted.density(t) - 1).max(), 1e-9
    )
    frequencies = np.geomspace(0.01 / wanted.mean, 1e3, 25)
    spectra = [theory.spectrum(model, frequencies, n_agents=200) for model in (whole, chain)]
    yield within("the same: spectrum, relative error", 0, abs(np.divide(*spectra) - 1).max(), 1e-9)


def transients() -> Iterator[Check]:
    """Independent agents have a binomial law."""
    n = 100_000
    laws, states = theory.transient(
        hb.RateModel({"a -> b": 1, "b -> a": 2}), 50, n_agents=n, initial=[n, 0]
    )
    error = abs(laws - stats.binom.pmf(states[:, 0], n, 2 / 3)).max()
    yield within("two states, N = 100,000: error of the transient", 0, error, 1e-10)
    driven = hb.RateModel({"a -> b": "1 + sin(9 * t)", "b -> c": "5 if t > 0.2 else 0"})
    laws, states = theory.transient(driven, 0.3, n_agents=300, initial=[300, 0, 0])
    left = stats.binom.pmf(np.arange(301), 300, math.exp(-0.3 - (1 - math.cos(2.7)) / 9))
    error = abs(np.bincount(states[:, 0], laws) - left).max()
    yield within("three states, N = 300, rates in t: error of the transient", 0, error, 1e-8)


def checks() -> Iterator[Check]:
    yield from bistable()
    yield from transients()
    market = hb.Market()
    for window, rtol in (1, 1e-4), (390, 1e-3):
        found, wanted = (
            theory.return_intervals(model, 2, n_agents=20, window=window)
            for model in (hb.RateModel.from_model(market), market)
        )
        for name in "mean", "after_short", "after_long":
            claim = f"the market as formulas, N = 20, window {window}: {name} over the tuned one"
            yield within(claim, 1, getattr(found, name) / getattr(wanted, name), rtol)
