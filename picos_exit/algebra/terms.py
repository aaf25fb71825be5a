"""The normal form behind `QuadFn`: a sum of terms, each linear in at most one unknown.

With h = (x, 1), a term is  weight * (Lh)' X (Rh).  The factors L and R are exact, and sums,
Lie derivatives and affine substitutions change only them. So one expression gives both the floats
that a solver sees and the rationals that the proof checks.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

from ..pickling import register, stored
from .arrays import Array
from .exact import Matrix

# A factor with one column acts on the constant 1 alone, whatever the dimension.
ONE = Matrix.identity(1)


@dataclass(frozen=True, eq=False)
class Unknown:
    """A symmetric matrix of decision variables. A scalar is one of size 1."""

    name: str
    size: int = 1
    nonnegative: bool = False
    # Set for a function with no linear part about a centre: the map x -> x + centre.
    origin: Matrix | None = None

    @property
    def count(self) -> int:
        """The number of free entries."""
        return self.size * (self.size + 1) // 2 - (self.size - 1) * (self.origin is not None)

    def entries(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows and columns of the free entries."""
        rows, columns = np.nonzero(np.tri(self.size).T)
        free = (columns < self.size - 1) | (rows == columns) | (self.origin is None)
        return rows[free], columns[free]

    def admits(self, value: Matrix) -> bool:
        """Whether `value` has the right size, and is exactly symmetric and of the right form."""
        if value.shape != (self.size, self.size):
            return False
        matrix, last = value.exact, self.size - 1
        linear = self.origin is not None and any(matrix[last, i] for i in range(last))
        return matrix == matrix.transpose() and not linear

    def unpack(self, packed: Array) -> Array:
        """The matrix whose free entries are `packed`."""
        if self.size == 1:
            return packed.reshape(1, 1)
        matrix = np.zeros((self.size, self.size), dtype=packed.dtype)
        rows, columns = self.entries()
        matrix[rows, columns] = matrix[columns, rows] = packed
        return matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Unknown", self.name, self.size, self.nonnegative, self.origin)


class Term(NamedTuple):
    """weight * (Lh)' X (Rh), where X is `core`, or the identity if there is none.

    With a `probe` (a, b) the unknown enters as a number: weight * tr(a'Xb) * (Lh)'(Rh).
    """

    weight: fmpq
    left: Matrix = ONE
    right: Matrix = ONE
    core: Unknown | Matrix | None = None
    probe: tuple[Matrix, Matrix] | None = None

    @property
    def degree(self) -> int:
        """The degree in x, going by the shapes alone."""
        return (self.left.shape[1] > 1) + (self.right.shape[1] > 1)

    @property
    def is_product(self) -> bool:
        """Whether this multiplies two affine functions that are not constant, and so is curved."""
        if self.core is not None or self.left.shape[0] > 1:
            return False
        return all(any(factor.exact.entries()[:-1]) for factor in (self.left, self.right))

    def compose(self, substitution: Matrix) -> "Term":
        """The term with `substitution` @ h in place of h."""
        left = self.left @ substitution if self.left.shape[1] > 1 else self.left
        if self.right is self.left:
            return self._replace(left=left, right=left)
        right = self.right @ substitution if self.right.shape[1] > 1 else self.right
        return self._replace(left=left, right=right)

    def lie(self, field: Matrix) -> list["Term"]:
        """The product rule along h' = `field` @ h."""
        if self.degree == 0:
            return []
        moved = self._replace(right=self.right @ field)
        if self.right is self.left:  # X is symmetric, so the two halves are equal
            return [moved._replace(weight=2 * self.weight)]
        return [moved, self._replace(left=self.left @ field)] if self.degree == 2 else [moved]

    def trace(self, along: Matrix) -> "Term":
        """The constant term that sums the form over the columns of `along`."""
        a, b = (widened(f, along.shape[0]) @ along for f in (self.left, self.right))
        if isinstance(self.core, Unknown) and self.probe is None:
            return Term(self.weight, core=self.core, probe=(a, b))
        inner = self.core @ b if isinstance(self.core, Matrix) else b
        weight = self.weight * _inner(a.exact, inner.exact)
        return Term(weight, core=self.core, probe=self.probe) if self.probe else Term(weight)

    def substitute(self, values: Mapping[Unknown, Matrix]) -> "Term":
        """The term with its unknown, if it has one, replaced by its value."""
        if not isinstance(self.core, Unknown):
            return self
        value = values[self.core]
        if self.probe is None:
            return self._replace(core=value)
        a, b = self.probe
        if a is b is ONE:
            return Term(self.weight * value.exact[0, 0], self.left, self.right)
        return Term(self.weight * _inner(a.exact, (value @ b).exact), self.left, self.right)

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Term", *self)


register("Unknown", Unknown)
register("Term", Term)


def _inner(a: fmpq_mat, b: fmpq_mat) -> fmpq:
    return sum((u * v for u, v in zip(a.entries(), b.entries(), strict=True)), fmpq(0))


def widened(factor: Matrix, size: int) -> Matrix:
    """A factor, with a column for every entry of h."""
    return factor if factor.shape[1] == size else factor @ Matrix(np.eye(1, size, size - 1))


def widen(factor: Matrix, size: int) -> Array:
    """A factor in floats, with a column for every entry of h."""
    if factor.shape[1] == size:
        return factor.floats
    return factor.floats @ np.eye(1, size, size - 1)


def exact_matrix(terms: Iterable[Term], size: int) -> fmpq_mat:
    """The symmetric matrix M with h'Mh equal to a sum of terms that have no unknown."""
    half, constant = fmpq_mat(size, size), fmpq(0)
    for term in terms:
        if not term.weight:
            continue
        if term.degree == 0:
            constant += term.weight
            continue
        right = widened(term.right, size)
        if isinstance(term.core, Matrix):
            right = term.core @ right
        if term.left.is_identity and term.left.shape[1] > 1:
            half += right.exact * (term.weight / 2)
        else:
            half += (widened(term.left, size).exact * (term.weight / 2)).transpose() * right.exact
    matrix = half + half.transpose()
    matrix[size - 1, size - 1] += constant
    return matrix


def evaluate(terms: Iterable[Term], points: Array) -> Array:
    """A sum of terms that have no unknown, in floats, at points of shape (k, n)."""
    lifted = np.column_stack([points, np.ones(len(points))])
    total = np.zeros(len(points))
    for term in terms:
        left, right = (lifted @ widen(f, lifted.shape[1]).T for f in (term.left, term.right))
        if isinstance(term.core, Matrix):
            left = left @ term.core.floats
        total += float(term.weight) * np.einsum("ij,ij->i", left, right)
    return total
