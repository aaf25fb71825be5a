"""Error bounds for arithmetic in floats, and two products that lose almost nothing.

The model is IEEE double precision: a sum of k products, taken in any order, is within `gamma(k)`
times the sum of their sizes. `exp` and `expm1` are taken to be good to 40 bits.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy

from ..algebra.arrays import Array
from ..errors import InputError

# SciPy loads `scipy.sparse` when it is first used, which keeps the import of this package quick.
Sparse: TypeAlias = Any
Operator: TypeAlias = Array | Sparse

UNIT = 2.0**-53
# Added to sizes, this covers whatever underflow loses, in squares too.
TINY = 2.0**-500


def gamma(operations: int) -> float:
    """A bound on the relative error that so many operations in a row can gather."""
    return 1.01 * (operations + 1) * UNIT


def above(bound: Array) -> Array:
    """`bound`, made of nonnegative numbers by up to 2^30 operations, raised past its rounding."""
    return bound * (1 + 2.0**-22)


def check_range(size: float, what: str) -> None:
    """Refuses a size that leaves floats no room to work with it."""
    if not size < 2.0**1000:
        raise InputError(f"{what} is beyond the range of floats. Choose other units.")


def power_of_two_above(sizes: Array) -> Array:
    """The least power of two above each size, or 1 for a size of 0."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def dominate(step: Callable[[Array], Array], floor: Array) -> Array:
    """A positive v with step(v) < v, or infinities if none is found.

    For step(x) = a + Mx with a and M nonnegative, this shows that M has spectral radius below 1,
    and so that every finite x with x <= step(x) is below v. `floor` is about a.
    """
    guess = floor + TINY
    for slack in (2.0**-10, 2.0**-10, 2.0**-6, 0.1, 0.1, 0.1, 0.5, 0.5, 1.0, 1.0):
        guess = guess * (1 + slack)
        image = above(step(guess)) + TINY
        if np.all(image < guess):
            return image
        guess = image
    return np.full_like(floor, np.inf)


def sparse(matrix: Any, shape: tuple[int, int] | None = None) -> Sparse:
    """A `scipy.sparse.csr_array`, of whatever that takes."""
    return scipy.sparse.csr_array(matrix, shape=shape)


def packed(matrix: Operator) -> Operator:
    """The matrix in the form that multiplies faster."""
    size = math.prod(matrix.shape)
    filled = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
    if size > 4096 and filled < size / 12:
        return sparse(matrix)
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def rounded_product(matrix: Sparse, x: Array) -> Array:
    """The floats nearest to matrix @ x, however much the sums cancel. 0 is only given for 0."""
    (a, left), (b, right) = np.frexp(matrix.data), np.frexp(x[matrix.indices])
    # Halves of 26 bits multiply exactly.
    products = [p * q for p in _halves(a) for q in _halves(b)]
    parts = np.ldexp(np.column_stack(products), (left + right)[:, None])
    check_range(np.abs(parts).sum(), "The velocity Ax + b")
    terms, ends = parts.ravel().tolist(), 4 * matrix.indptr.astype(np.intp)
    sums = np.array([math.fsum(terms[i:j]) for i, j in pairwise(ends.tolist())])
    lost = np.diff(np.append(0, np.cumsum((a * b != 0) & (left + right < -960)))[matrix.indptr])
    return np.where((sums == 0) & (lost > 0), math.ulp(0.0), sums)


def _halves(mantissas: Array) -> tuple[Array, Array]:
    high = np.rint(mantissas * 2.0**26) / 2.0**26
    return high, mantissas - high


def split_product(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """left @ right as an exact leading part, a small remainder, and a bound on the latter's error.

    The leading bits of each row and column are so few that their products add up exactly.
    """
    bits = (53 - len(right).bit_length()) // 2
    rows, columns = _leading(left, 1, bits), _leading(right, 0, bits)
    left_rest, right_rest = left - rows, right - columns
    remainder = rows @ right_rest + left_rest @ right
    size = np.abs(rows) @ np.abs(right_rest) + np.abs(left_rest) @ np.abs(right)
    return rows @ columns, remainder, gamma(len(right) + 1) * size + TINY**2


def _leading(matrix: Array, axis: int, bits: int) -> Array:
    unit = power_of_two_above(np.abs(matrix).max(axis=axis, keepdims=True)) / 2.0**bits
    return np.trunc(matrix / unit) * unit
