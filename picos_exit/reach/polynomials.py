"""Polynomials on a cell of time, scaled to [0, 1].

The flow is approximated in Chebyshev's basis, where small coefficients mean a small function. It is
bounded in Bernstein's, where a polynomial is at every time a weighted mean of its control points.
"""

import math
from functools import cache

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_poly

from ..algebra.arrays import Array, frozen
from ..algebra.exact import rounded
from .rounding import gamma

DEGREE = 24
# How often a cell may be halved.
DEPTH = 60
# What conversion, that many halvings, an integral and an evaluation can add to a control point, as
# a share of the largest one.
ROUNDING = gamma((DEPTH + 10) * (DEGREE + 3))


@cache
def derivative() -> Array:
    """D such that c @ D are the Chebyshev coefficients of the derivative. It is exact."""
    k, j = np.ogrid[: DEGREE + 1, : DEGREE + 1]
    return frozen(np.where((j < k) & ((k - j) % 2 == 1), np.where(j == 0, 2.0, 4.0) * k, 0.0))


@cache
def to_bernstein(degree: int) -> Array:
    """M, to the nearest floats, such that c @ M are control points of the given degree."""
    shifted = (fmpz_poly.chebyshev_t(k)(fmpz_poly([-1, 2])) for k in range(DEGREE + 1))
    powers = fmpq_mat([[p[i] for i in range(degree + 1)] for p in shifted])
    span = range(degree + 1)
    points = fmpq_mat([[fmpq(math.comb(j, i), math.comb(degree, i)) for j in span] for i in span])
    return frozen(rounded(powers * points))


@cache
def control_sizes() -> Array:
    """Weights w such that |c| @ w bounds the polynomial and all its control points."""
    return frozen(np.abs(to_bernstein(DEGREE)).max(axis=1))


@cache
def _halving(degree: int) -> Array:
    left = np.array(
        [[math.comb(j, i) / 2**j for i in range(degree + 1)] for j in range(degree + 1)]
    )
    return frozen(np.vstack([left, left[::-1, ::-1]]))


def halve(points: Array) -> Array:
    """Control points (pieces, rows, degree + 1, k) of the halves of each piece, in order."""
    pieces, rows, count, k = points.shape
    both = (_halving(count - 1) @ points).reshape(pieces, rows, 2, count, k)
    return both.swapaxes(1, 2).reshape(2 * pieces, rows, count, k)


def integral(points: Array, axis: int) -> Array:
    """The control points, one more along `axis`, of the integral from 0."""
    sums = np.cumsum(points, axis=axis) / points.shape[axis]
    return np.concatenate([np.zeros_like(sums.take([0], axis=axis)), sums], axis=axis)


def bernstein(degree: int, shares: Array) -> Array:
    """The weights of the control points at each of `shares` in [0, 1], as rows."""
    j = np.arange(degree + 1)
    counts = np.array([math.comb(degree, i) for i in range(degree + 1)], dtype=float)
    return counts * shares[:, None] ** j * (1 - shares[:, None]) ** (degree - j)
