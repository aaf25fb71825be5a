"""Matrices of balls in double-double floats, whose products run in BLAS.

They hold about 85 bits, and stand in for FLINT's `arb_mat` where a matrix is large. A product is
cut into pieces so short that floats multiply them exactly (Ozaki, Ogita, Oishi and Rump, 2012).
"""

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import rational
from .balls import EPS, nearest, reachable

# Added to each radius that is not exactly zero. It covers underflow, and keeps clear of subnormals.
_FLOOR = 2.0**-480
# Covers the roundings in a radius, for up to a million rows.
_UP = 1 + 2.0**-30
_TERMS = 26


@dataclass(frozen=True)
class DoubleMatrix:
    """The matrices within `radius` of `high + low`, where |low| <= EPS |high|."""

    high: Array
    low: Array
    radius: Array

    @classmethod
    def of(cls, matrix: fmpq_mat) -> "DoubleMatrix":
        """Encloses a rational matrix whose entries are within the range of floats."""
        high = nearest(matrix)
        low = nearest(matrix - rational(high))
        present = np.array([bool(entry) for entry in matrix.entries()]).reshape(high.shape)
        return cls(high, low, EPS * np.abs(low) + _FLOOR * present)

    def identity(self) -> "DoubleMatrix":
        """The identity of the same size."""
        zeros = np.zeros_like(self.high)
        return DoubleMatrix(np.eye(len(zeros)), zeros, zeros)

    @property
    def magnitude(self) -> Array:
        """A bound on the absolute value of each entry."""
        return (np.abs(self.high) + self.radius) * _UP

    def __add__(self, other: "DoubleMatrix") -> "DoubleMatrix":
        high, carry = _two_sum(self.high, other.high)
        return _collected(high, [carry, self.low, other.low], self.radius + other.radius)

    def __truediv__(self, divisor: int) -> "DoubleMatrix":
        """Divides by an integer below 2^12."""
        mantissa, exponent = np.frexp(self.high / divisor)
        high = np.ldexp(np.rint(np.ldexp(mantissa, 40)), exponent - 40)  # times divisor is exact
        rest = [(self.high - high * divisor) / divisor, self.low / divisor]
        return _collected(high, rest, self.radius / divisor + _FLOOR * (self.magnitude > 0))

    def __mul__(self, other: "DoubleMatrix") -> "DoubleMatrix":
        size = len(other.high)
        bits = (53 - size.bit_length()) // 2
        (a1, a2, a3), (b1, b2, b3) = self._pieces(1, bits), other._pieces(0, bits)
        high, first = _two_sum(a1 @ b1, a1 @ b2)
        high, second = _two_sum(high, a2 @ b1)
        # Only the products of the last pieces are rounded.
        small = (a1 + a2) @ b3 + a2 @ b2 + a3 @ other.high
        rounding = (size + 8) * EPS
        left, right = np.abs(a1) + np.abs(a2) + self.magnitude, other.magnitude
        radius = (
            rounding * (left @ np.abs(b3) + np.abs(a2) @ np.abs(b2))
            + (rounding * np.abs(a3) + self.radius) @ right
            + self.magnitude @ other.radius
            + _FLOOR * (np.sign(self.magnitude) @ np.sign(right))
        )
        return _collected(high, [first, second, small], radius)

    def exp(self) -> "DoubleMatrix":
        """The exponential, by scaling and squaring."""
        scaled, squarings = self, 0
        while 1 < scaled.magnitude.sum(axis=1).max() * _UP < math.inf:
            scaled, squarings = scaled / 2, squarings + 1
        total = identity = self.identity()
        for order in range(_TERMS, 0, -1):
            total = identity + scaled * total / order
        tail = 2 / math.factorial(_TERMS + 1) * reachable(self.magnitude > 0)
        total = DoubleMatrix(total.high, total.low, (total.radius + tail) * _UP)
        for _ in range(squarings):
            total = total * total
        return total

    def floats(self) -> Array:
        """Values and sizes, as `balls.to_floats` gives them for one matrix."""
        return np.array([self.high, np.abs(self.high) + self.radius * (2 / EPS)])

    def _pieces(self, axis: int, bits: int) -> tuple[Array, Array, Array]:
        """Two pieces of `bits` bits, aligned along `axis`, and the rest, which is rounded once."""
        exponent = np.frexp(np.abs(self.high).max(axis=axis, keepdims=True))[1]
        pieces, rest = [], self.high
        for unit in (exponent - bits, exponent - 2 * bits):
            pieces.append(np.ldexp(np.rint(np.ldexp(rest, -unit)), unit))
            rest = rest - pieces[-1]
        return pieces[0], pieces[1], rest + self.low


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum, and exactly what rounding took from it."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _collected(high: Array, small: list[Array], radius: Array) -> DoubleMatrix:
    """The sum of `high` and at most three `small` terms, each of which may have been rounded."""
    rounding = 2 * EPS * sum(map(np.abs, small))
    return DoubleMatrix(*_two_sum(high, np.sum(small, axis=0)), (radius + rounding) * _UP)
