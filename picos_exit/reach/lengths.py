"""The greatest length of v + Rz over the unit ball, which is how far an ellipsoid reaches."""

import numpy as np

from ..algebra.arrays import Array
from .rounding import TINY, gamma, power_of_two_above

_NEWTON_STEPS = 8


def longest(v: Array, R: Array) -> Array:
    """An upper bound, or NaN, for each of a stack of v, of shape (s, k), and R, of shape (s, k, n).

    If RR' <= diag(d) and μ > d, the square is at most μ + Σ μ v² / (μ - d), by the S-lemma. That is
    sharp along the eigenvectors of RR', for the best μ.
    """
    k, n = R.shape[1:]
    unit = power_of_two_above(np.maximum(np.abs(v).max(axis=1), np.abs(R).max(axis=(1, 2))))
    both = np.concatenate([v[..., None], R], axis=2) / unit[:, None, None]
    V = np.linalg.eigh(_gram(np.nan_to_num(both[..., 1:], posinf=0.0, neginf=0.0)))[1]
    # Whatever V is, |y|² <= |V'y|² / (1 - skew).
    rounding = gamma(2 * k * (k + n + 8))
    skew = np.abs(np.eye(k) - _gram(V)).sum(axis=2).max(axis=1) + rounding
    turned = V.swapaxes(1, 2) @ both
    d = np.abs(_gram(turned[..., 1:])).sum(axis=2)
    d += rounding * d.max(axis=1, keepdims=True) + TINY
    squares = turned[..., 0] ** 2
    mu = _multiplier(d, squares)
    square = mu[:, 0] + np.sum(mu * squares / (mu - d), axis=1)
    length = np.sqrt(square) + rounding * np.linalg.norm(both, axis=(1, 2))
    return np.where(skew < 2.0**-20, unit * length * (1 + skew + rounding), np.nan)


def _gram(matrices: Array) -> Array:
    return matrices @ matrices.swapaxes(1, 2)


def _multiplier(d: Array, squares: Array) -> Array:
    """A column of μ > d, near the root of Σ d v² / (μ - d)² = 1, by Newton's method from below."""
    mu = np.max(d * (1 + 2.0**-40) + np.sqrt(d * squares), axis=1, keepdims=True)
    for _ in range(_NEWTON_STEPS):
        terms = d * squares / (mu - d) ** 2
        total, slope = (each.sum(axis=1, keepdims=True) for each in (terms, terms / (mu - d)))
        mu = mu + np.fmax((np.sqrt(total) - 1) * total / slope, 0.0)
    return mu
