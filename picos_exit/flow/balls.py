"""The matrix exponential in ball arithmetic, and the way from balls back to floats."""

import math

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import precision, rounded

EPS = math.ulp(1.0)
# Guard bits to try in turn. With the last, a ball around zero is narrower than any float.
_GUARD_BITS = (32, 320, 1400)


def exponential(field: fmpq_mat, time: fmpq, bits: int) -> arb_mat:
    """exp(Mt), with `bits` correct bits in each entry that is not zero.

    Asking this of each entry, and not of the norm, keeps small states as accurate as large ones.
    """
    scaled = field * time
    size = max(entry.p.bit_length() - entry.q.bit_length() for entry in scaled.entries())
    for guard in _GUARD_BITS:
        with precision(bits + guard + max(size, 0)):
            result = arb_mat(scaled).exp()
        if all(e.is_exact() or e.rel_accuracy_bits() >= bits for e in result.entries()):
            break
    return result


def advance(field: fmpq_mat, z: fmpq_mat, time: fmpq) -> Array:
    """exp(Mt)z as a pair (state, size), accurate even where the product cancels."""
    for bits in (128, 1200):
        with precision(bits):
            state = exponential(field, time, bits) * z
        if all(e.is_exact() or e.rel_accuracy_bits() >= 60 for e in state.entries()):
            break
    return to_floats([state]).ravel()


def to_floats(matrices: list[arb_mat]) -> Array:
    """Values and sizes, stacked with shape (2, count, rows, columns).

    A size is at least the absolute value, and a value is within EPS times its size of the truth.
    """
    entries = [entry for matrix in matrices for entry in matrix.entries()]
    values = np.fromiter(map(float, entries), float, len(entries))
    radii = np.fromiter(map(float, map(arb.rad, entries)), float, len(entries))
    shape = (2, len(matrices), matrices[0].nrows(), matrices[0].ncols())
    return np.concatenate([values, np.abs(values) + radii * (2 / EPS)]).reshape(shape)


def nearest(matrix: fmpq_mat) -> Array:
    """The nearest floats, which may be infinite."""
    try:
        return rounded(matrix)
    except OverflowError:
        with precision(128):
            return to_floats([arb_mat(matrix)])[0, 0]


def midpoint(ball: arb) -> fmpq:
    """The centre of a ball."""
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)
