"""Exact rational matrices, and their conversion from and to floats."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import ctx, fmpq, fmpq_mat

from .arrays import Array, as_vector, frozen

_PRECISION_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Sets the precision of ball arithmetic, which FLINT keeps for the whole process."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def fraction(value: float) -> fmpq:
    """The rational number that a float is."""
    return fmpq(*value.as_integer_ratio())


def rational(array: Array) -> fmpq_mat:
    """The rational matrix that a float array is. A vector gives a column."""
    entries = [fmpq(*v.as_integer_ratio()) if v else 0 for v in array.ravel().tolist()]
    return fmpq_mat(len(array), array.shape[1] if array.ndim == 2 else 1, entries)


def rounded(matrix: fmpq_mat) -> Array:
    """The nearest floats, with shape (rows, columns)."""
    entries = [float(v) for v in matrix.entries()]
    return np.array(entries, dtype=float).reshape(matrix.nrows(), matrix.ncols())


def round_up(value: fmpq) -> float:
    """The least float that is not below `value`."""
    nearest = float(value)
    return nearest if fraction(nearest) >= value else math.nextafter(nearest, math.inf)


class Matrix:
    """An exact matrix together with its nearest floats. Each is computed when first needed."""

    __slots__ = ("_exact", "_floats", "is_identity", "shape")

    def __init__(self, data: Array | fmpq_mat, is_identity: bool = False) -> None:
        self._floats = data if isinstance(data, np.ndarray) else None
        self._exact = data if self._floats is None else None
        self.shape = data.shape if isinstance(data, np.ndarray) else (data.nrows(), data.ncols())
        self.is_identity = is_identity

    @classmethod
    def identity(cls, size: int) -> "Matrix":
        """The identity, marked so that products can skip it."""
        return cls(np.eye(size), is_identity=True)

    @classmethod
    def parse(cls, rows: list[list[float | str]]) -> "Matrix":
        """The inverse of `spell`."""
        entries = [fmpq(v) if isinstance(v, str) else fraction(v) for row in rows for v in row]
        return cls(fmpq_mat(len(rows), len(rows[0]), entries))

    @property
    def exact(self) -> fmpq_mat:
        """The entries themselves."""
        if self._exact is None:
            self._exact = rational(self.floats)
        return self._exact

    @property
    def floats(self) -> Array:
        """The entries, rounded to nearest."""
        if self._floats is None:
            self._floats = frozen(rounded(self._exact))
        return self._floats

    def spell(self) -> list[list[float | str]]:
        """Rows that lose nothing: a float where the entry is one, and else the text "p/q"."""
        return [
            [
                near if fraction(near) == entry else str(entry)
                for entry, near in zip(*pair, strict=True)
            ]
            for pair in zip(self.exact.tolist(), self.floats.tolist(), strict=True)
        ]

    def __matmul__(self, other: "Matrix") -> "Matrix":
        if self.is_identity or other.is_identity:
            return other if self.is_identity else self
        return Matrix(self.exact * other.exact)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._exact is None or self.is_identity:
            return Matrix, (self.floats, self.is_identity)
        return Matrix.parse, (self.spell(),)


def affine_map(linear: fmpq_mat, offset: fmpq_mat, corner: int = 1) -> Matrix:
    """[[linear, offset], [0, corner]]: an affine map, or a field if `corner` is 0, on (x, 1)."""
    rows = [[*row, end] for row, end in zip(linear.tolist(), offset.entries(), strict=True)]
    return Matrix(fmpq_mat([*rows, [0] * linear.ncols() + [corner]]))


def translation(offset: fmpq_mat) -> Matrix:
    """The map x -> x + offset, on (x, 1)."""
    size = offset.nrows()
    if not any(offset.entries()):
        return Matrix.identity(size + 1)
    return affine_map(rational(np.eye(size)), offset)


class ExactPoint(np.ndarray):
    """Read-only floats that remember, as `exact`, the rational column which they round.

    An equilibrium is seldom a float, and a function centred on its rounding proves nothing.
    """

    exact: fmpq_mat | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def exact_point(column: fmpq_mat) -> Array:
    """The nearest floats to `column`, as an `ExactPoint` of shape (n,)."""
    point = rounded(column).ravel().view(ExactPoint)
    point.exact = column
    return frozen(point)


def as_center(value: Any, dim: int) -> fmpq_mat:
    """The argument `center` as a rational column. An `ExactPoint` counts with its exact value."""
    floats = as_vector(value, "center", dim)
    exact = value.exact if isinstance(value, ExactPoint) else None
    return rational(floats) if exact is None else exact
