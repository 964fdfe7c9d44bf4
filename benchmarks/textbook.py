"""What a researcher would write in Numba: Gillespie's direct method, and Euler-Maruyama."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

import herdabm as hb

# Constants, so that Numba can fold them; the square then needs no call to pow.
_MARKET = hb.Market()
EPS_CF, EPS_FC, EPS_CC, H = _MARKET.eps_cf, _MARKET.eps_fc, _MARKET.eps_cc, _MARKET.H
A_TAU, ALPHA, HALF_AGENT = _MARKET.a_tau, int(_MARKET.alpha), _MARKET.min_fundamentalists
TICK = 86_400 * _MARKET.h / _MARKET.ticks_per_day
KAPPA = 0.1


@numba.njit(error_model="numpy")
def gillespie(start: NDArray, ticks: int, rng: np.random.Generator) -> NDArray:
    """Counts at every tick."""
    f, o, p = start
    out = np.empty((ticks + 1, 3), np.int64)
    t, row = 0.0, 0
    while True:
        activity = (1 + A_TAU * (o + p) / max(f, HALF_AGENT)) ** ALPHA
        # The likeliest switches come first, which shortens the search.
        to_p = H * o * (EPS_CC + p)
        to_o = to_p + H * p * (EPS_CC + o)
        f_to_o = to_o + f * (EPS_FC / 2 + o)
        f_to_p = f_to_o + f * (EPS_FC / 2 + p)
        o_to_f = f_to_p + o * (EPS_CF + f)
        total = o_to_f + p * (EPS_CF + f)
        t += rng.standard_exponential() / (total * activity)
        while t > row * TICK:
            out[row, 0], out[row, 1], out[row, 2] = f, o, p
            row += 1
            if row > ticks:
                return out
        u = rng.random() * total
        if u < to_p:
            o, p = o - 1, p + 1
        elif u < to_o:
            o, p = o + 1, p - 1
        elif u < f_to_o:
            f, o = f - 1, o + 1
        elif u < f_to_p:
            f, p = f - 1, p + 1
        elif u < o_to_f:
            f, o = f + 1, o - 1
        else:
            f, p = f + 1, p - 1


@numba.njit(error_model="numpy")
def two_states(
    sigma: NDArray, h: NDArray, start: NDArray, ticks: int, rng: np.random.Generator
) -> NDArray:
    """Counts of a Kirman model at every tick. The rates are per tick."""
    a, b = start
    out = np.empty((ticks + 1, 2), np.int64)
    t, row = 0.0, 0
    while True:
        down = a * (sigma[0, 1] + h[0, 1] * b)
        total = down + b * (sigma[1, 0] + h[1, 0] * a)
        t += rng.standard_exponential() / total
        while t > row:
            out[row, 0], out[row, 1] = a, b
            row += 1
            if row > ticks:
                return out
        step = 1 if rng.random() * total < down else -1
        a, b = a - step, b + step


@numba.njit(error_model="numpy")
def many_states(
    sigma: NDArray, h: NDArray, start: NDArray, ticks: int, rng: np.random.Generator
) -> NDArray:
    """Likewise for any number of states, with each one's rate of leaving kept up to date."""
    counts, size = start.copy(), start.size
    leaving = np.zeros(size)
    for i in range(size):
        for j in range(size):
            leaving[i] += sigma[i, j] + h[i, j] * counts[j]
    out = np.empty((ticks + 1, size), np.int64)
    t, row = 0.0, 0
    while True:
        total = 0.0
        for i in range(size):
            total += counts[i] * leaving[i]
        t += rng.standard_exponential() / total
        while t > row:
            for i in range(size):
                out[row, i] = counts[i]
            row += 1
            if row > ticks:
                return out
        u = rng.random() * total
        for source in range(size):
            u -= counts[source] * leaving[source]
            if u < 0:
                break
        u = rng.random() * leaving[source]
        for to in range(size):
            u -= sigma[source, to] + h[source, to] * counts[to]
            if u < 0:
                break
        counts[source] -= 1
        counts[to] += 1
        for i in range(size):
            leaving[i] += h[i, to] - h[i, source]


@numba.njit(error_model="numpy")
def euler(n: float, mood: float, ticks: int, rng: np.random.Generator) -> NDArray:
    """The paper's system at every tick, with its authors' variable step and clipping."""
    out = np.empty((ticks + 1, 2))
    out[0, 0], out[0, 1] = n, mood
    longest = KAPPA**2 / (1 + EPS_CF + EPS_FC + H * (1 + 2 * EPS_CC))
    for row in range(1, ticks + 1):
        left = TICK
        while left > 0:
            activity = (1 + A_TAU * (1 - n) / n) ** ALPHA
            step = left * activity
            if step > longest:
                step = longest
                left -= longest / activity
            else:
                left = 0.0
            n += ((1 - n) * EPS_CF - n * EPS_FC) * step + math.sqrt(
                2 * n * (1 - n) * step
            ) * rng.standard_normal()
            mood += (
                -2 * H * EPS_CC * mood * step
                + math.sqrt(2 * H * (1 - mood * mood) * step) * rng.standard_normal()
            )
            n = min(max(n, 1e-6), 1 - 1e-6)
            mood = min(max(mood, -1 + 1e-6), 1 - 1e-6)
        out[row, 0], out[row, 1] = n, mood
    return out
