"""Roots of polynomials on [0, 1]. A polynomial lies between its Bernstein coefficients."""

import math
from functools import cache

import numpy as np

from ..algebra.arrays import Array, frozen

# Enough for Newton's method to walk down to a root many powers of ten smaller than its bracket.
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
    """Maps Bernstein coefficients on an interval to those on its halves; shape (2, d + 1, d + 1)."""
    orders = range(degree + 1)
    left = np.array([[math.comb(k, j) / 2**k for j in orders] for k in orders])
    return frozen(np.array([left, left[::-1, ::-1]]))


def first_rise(bernstein: Array) -> tuple[float, float, float] | None:
    """A bracket that holds the first change to a positive sign and no other, and a guess in it."""
    degree = len(bernstein) - 1
    pending = [(0.0, 1.0, bernstein)]
    while pending:
        start, width, coefficients = pending.pop()
        positive = (coefficients > 0).tobytes()
        k = positive.find(1)
        if k < 0:
            continue
        if k == 0:
            return start, start + width / degree, start
        # One change of sign among the coefficients means one root.
        if positive.find(0, k) < 0:
            below, above = coefficients[k - 1 : k + 1].tolist()
            return start, start + width, start + width * (k - above / (above - below)) / degree
        if start + width / 2 > start:
            left, right = to_halves(degree) @ coefficients
            pending += [(start + width / 2, width / 2, right), (start, width / 2, left)]
    return None


def polish(coefficients: list[float], low: float, high: float, s: float) -> tuple[float, float]:
    """The rising root in a bracket and the slope there, by Newton's method with bisection."""
    descending = coefficients[::-1]
    slope = 0.0
    for _ in range(_MAX_ITERATIONS):
        value = slope = 0.0
        for coefficient in descending:
            slope = slope * s + value
            value = value * s + coefficient
        if value > 0:
            high = s
        else:
            low = s
        following = s - value / slope if slope > 0 else math.inf
        # The error is squared each time, so a step this small was the last that mattered.
        if abs(following - s) <= 2.0**-32 * abs(s):
            return following, slope
        if not low < following < high:
            following = (low + high) / 2
            if not low < following < high:
                break
        s = following
    return s, slope
