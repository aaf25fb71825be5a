"""Roots of polynomials on [0, 1]. A polynomial lies between its Bernstein coefficients."""

import math
from functools import cache

import numpy as np

from ..algebra.arrays import Array, frozen

# Enough to walk down to a root many powers of ten smaller than its bracket.
_MAX_ITERATIONS = 600


@cache
def to_bernstein(degree: int) -> Array:
    """Maps the coefficients of 1, s, s^2, ... to Bernstein coefficients."""
    orders = range(degree + 1)
    return frozen(
        np.array([[math.comb(k, j) / math.comb(degree, j) for j in orders] for k in orders])
    )


@cache
def to_halves(degree: int) -> Array:
    """Two matrices, which map Bernstein coefficients on an interval to those on its halves."""
    orders = range(degree + 1)
    left = np.array([[math.comb(k, j) / 2**k for j in orders] for k in orders])
    return frozen(np.array([left, left[::-1, ::-1]]))


def polish(coefficients: list[float], low: float, high: float, s: float) -> tuple[float, float]:
    """The rising root in a bracket and the slope there, by Halley's method with bisection."""
    descending = coefficients[::-1]
    slope = 0.0
    for _ in range(_MAX_ITERATIONS):
        value = slope = bend = 0.0
        for coefficient in descending:
            bend = bend * s + slope
            slope = slope * s + value
            value = value * s + coefficient
        if value > 0:
            high = s
        else:
            low = s
        following = math.inf
        if slope > 0:
            step = value / slope
            correction = step * bend / slope
            following = s - (step / (1 - correction) if correction < 0.5 else step)
            # The error is cubed each time, so a step this small was the last that mattered.
            if abs(step) <= 2.0**-20 * abs(s) and abs(correction) <= 2.0**-20:
                return following, slope
        if not low < following < high:
            following = (low + high) / 2
            if not low < following < high:
                break
        s = following
    return s, slope
