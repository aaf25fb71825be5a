"""Exact rational matrices, and their conversion from and to floats."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Rational
from typing import Any

import numpy as np
from flint import ctx, fmpq, fmpq_mat

from ..errors import TooLargeError
from ..pickling import register, stored
from .arrays import Array, as_vector, frozen, is_sparse

# The longest text of one rational number that is read. Exact arithmetic on longer ones crawls.
MAX_DIGITS = 20_000

_PRECISION_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child has no other thread to release it
    os.register_at_fork(after_in_child=_PRECISION_LOCK._at_fork_reinit)  # type: ignore[attr-defined]  # noqa: SLF001


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Sets the precision of ball arithmetic, which FLINT keeps for the whole process."""
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def fraction(value: float) -> fmpq:
    """The rational number that a float is."""
    return fmpq(*value.as_integer_ratio())


def spell_number(value: fmpq) -> float | str:
    """The inverse of `parse_number`."""
    near = float(value) if abs(value) < 2**1023 else 0.0
    return near if fraction(near) == value else str(value)


def parse_number(entry: float | str) -> fmpq:
    """The rational number that a file spells as a float, or as the text "p/q"."""
    if not isinstance(entry, str):
        return fraction(float(entry))
    if len(entry) > MAX_DIGITS:
        raise TooLargeError(f"A number has {len(entry):,} digits; the limit is {MAX_DIGITS:,}.")
    return fmpq(entry)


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


def round_down(value: fmpq) -> float:
    """The greatest float that is not above `value`."""
    return 0.0 - round_up(-value)


def lift(x: fmpq_mat) -> fmpq_mat:
    """The column (x, 1)."""
    return fmpq_mat(x.nrows() + 1, 1, [*x.entries(), 1])


def echelon(rows: list[list[fmpq]]) -> list[list[fmpq]]:
    """A basis for the span of `rows`, in reduced row echelon form."""
    if not rows:
        return []
    reduced, rank = fmpq_mat(rows).rref()
    return list(reduced.tolist()[:rank])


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
        if any(not isinstance(row, list) or len(row) != len(rows[0]) for row in rows):
            raise ValueError("a matrix needs rows of equal length")
        entries = [parse_number(entry) for row in rows for entry in row]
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

    @property
    def is_floats(self) -> bool:
        """Whether every entry is a float, so that `floats` loses nothing."""
        try:
            return self._exact is None or rational(self.floats) == self._exact
        except OverflowError:
            return False

    def spell(self) -> list[list[float | str]]:
        """Rows that lose nothing: a float where the entry is one, and else the text "p/q"."""
        if self._exact is None:
            return (self.floats + 0.0).tolist()
        return [[spell_number(entry) for entry in row] for row in self._exact.tolist()]

    def __matmul__(self, other: "Matrix") -> "Matrix":
        if self.is_identity or other.is_identity:
            return other if self.is_identity else self
        return Matrix(self.exact * other.exact)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._exact is None or self.is_identity:
            return stored("Matrix", self.floats, self.is_identity)
        return stored("rational matrix", self._exact.tolist())


register("Matrix", Matrix)
register("rational matrix", lambda rows: Matrix(fmpq_mat(rows)))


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

    _exact: fmpq_mat | None = None

    @classmethod
    def of(cls, column: fmpq_mat) -> "ExactPoint":
        """The nearest floats to `column`, with shape (n,)."""
        point = frozen(rounded(column).ravel()).view(cls)
        vars(point).update(_exact=fmpq_mat(column))
        return point

    @property
    def exact(self) -> fmpq_mat | None:
        """A copy of the rational column. None for a slice or a copy of the floats."""
        return None if self._exact is None else fmpq_mat(self._exact)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._exact is None:
            return np.array, (np.asarray(self),)
        return stored("ExactPoint", self._exact.tolist())

    def __deepcopy__(self, memo: Any) -> Any:
        return np.array(self) if self._exact is None else self.of(self._exact)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


register("ExactPoint", lambda rows: ExactPoint.of(fmpq_mat(rows)))


def as_column(value: Any, name: str, dim: int) -> fmpq_mat:
    """A point as a rational column. An `ExactPoint` and fractions count with their exact values."""
    floats = as_vector(value, name, dim)
    exact = value.exact if isinstance(value, ExactPoint) else None
    return as_given(value, floats) if exact is None else exact


def as_given(value: Any, floats: Array) -> fmpq_mat:
    """The `floats` that were read from `value`, but for its integers and fractions, kept exact."""
    if is_sparse(value) or len(entries := np.array(value, dtype=object).ravel()) != floats.size:
        return rational(floats)
    exact = [
        fmpq(int(v.numerator), int(v.denominator))
        if isinstance(v, Rational | fmpq)
        else fraction(f)
        for v, f in zip(entries, floats.ravel().tolist(), strict=True)
    ]
    return fmpq_mat(len(floats), floats.shape[1] if floats.ndim == 2 else 1, exact)
