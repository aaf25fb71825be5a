"""A program's matrices as exact linear functions of its unknowns, and equations between those.

The free entries of all unknowns form one vector, which ends in the constant 1. A linear function
of the unknowns is then a row, and an equation says that a row times the vector is 0.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from numpy.typing import NDArray

from .exact import Matrix, echelon
from .form import Form
from .lazy import cached_property
from .terms import Term, Unknown, exact_matrix, widened

Indices = NDArray[np.intp]
Integers = NDArray[Any]  # of Python's integers, which do not overflow


class Layout:
    """Where the free entries of each unknown lie in the vector, which has `count` of them."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        ends = np.cumsum([unknown.count for unknown in unknowns], dtype=int).tolist()
        self.parts = {u: slice(end - u.count, end) for u, end in zip(unknowns, ends, strict=True)}
        self.count = ends[-1] if ends else 0

    def values(self, vector: Sequence[Any]) -> dict[Unknown, Matrix]:
        """The matrix of each unknown, from a vector of rationals."""
        entries = np.array([*vector, None], dtype=object)
        return {
            unknown: Matrix(fmpq_mat(unknown.unpack(entries[part]).tolist()))
            for unknown, part in self.parts.items()
        }

    def entries(
        self, function: Form, U: Matrix, W: Matrix, pairs: tuple[Indices, Indices]
    ) -> tuple[Integers, int]:
        """The entries (a, b) in `pairs` of U'FW, where F is the function's symmetric matrix.

        Returns a row of integers for each entry, and the denominator that they share.
        """
        known = [term for term in function.terms if not isinstance(term.core, Unknown)]
        constant = U.exact.transpose() * exact_matrix(known, function.dim + 1) * W.exact
        numbers, denominator = integers(constant)
        pieces = [(slice(self.count, None), numbers[pairs][None], fmpq(1, denominator))]
        for term in function.terms:
            if isinstance(term.core, Unknown):
                pieces.append((self.parts[term.core], *_entries(term, term.core, U, W, pairs)))
        common = math.lcm(*(int(weight.q) for _, _, weight in pieces))
        total = np.zeros((self.count + 1, len(pairs[0])), dtype=object)
        for part, numbers, weight in pieces:
            total[part] += numbers * int((weight * common).p)
        return total.T, common

    def products(self, function: Form, W: Matrix) -> Integers:
        """Rows that are all 0 just when FW = 0."""
        a, b = np.indices(W.shape).reshape(2, -1)
        return self.entries(function, Matrix.identity(W.shape[0]), W, (a, b))[0]


def _entries(
    term: Term, unknown: Unknown, U: Matrix, W: Matrix, pairs: tuple[Indices, Indices]
) -> tuple[Integers, fmpq]:
    """For each free entry of the unknown, the term's share of the entries; and a common factor."""
    (L, R), (a, b) = (widened(f, U.shape[0]) for f in (term.left, term.right)), pairs
    (LU, p), (RW, q), (RU, r), (LW, s) = (
        integers((factor @ side).exact) for factor, side in ((L, U), (R, W), (R, U), (L, W))
    )
    # F is the mean of L'XR and its transpose, which go over one denominator here.
    common = math.lcm(p * q, r * s)
    LU, RW = LU[:, a] * (common // (p * q)), RW[:, b]
    RU, LW = RU[:, a] * (common // (r * s)), LW[:, b]
    weight, (i, j) = term.weight / (2 * common), unknown.entries()
    if term.probe is None:
        numbers = LU[i] * RW[j] + RU[i] * LW[j]
        numbers[i != j] += (LU[j] * RW[i] + RU[j] * LW[i])[i != j]
        return numbers, weight
    probe, denominator = integers(term.probe[0].exact * term.probe[1].exact.transpose())
    shares = probe[i, j] + np.where(i != j, probe[j, i], 0)
    return np.outer(shares, (LU * RW + RU * LW).sum(axis=0)), weight / denominator


def integers(matrix: fmpq_mat) -> tuple[Integers, int]:
    """A rational matrix, as integers and their common denominator."""
    numerator, denominator = matrix.numer_denom()
    entries = np.array(list(map(int, numerator.entries())), dtype=object)
    return entries.reshape(matrix.nrows(), matrix.ncols()), int(denominator)


def packed(rows: Integers) -> fmpz_mat:
    """An array of integers, as FLINT holds it."""
    return fmpz_mat(*rows.shape, rows.ravel().tolist())


class Equations:
    """Linear equations in a vector of length `size`, as `rows` in reduced echelon form.

    Each row gives one entry, its pivot, in terms of the `free` entries.
    """

    def __init__(self, size: int, rows: Sequence[Sequence[Any]] = ()) -> None:
        self.size, self.rows = size, echelon([list(row) for row in rows if any(row)])
        self.pivots = [next(j for j, entry in enumerate(row) if entry) for row in self.rows]
        self.free = sorted(set(range(size)).difference(self.pivots))

    def extended(self, rows: Integers) -> "Equations":
        """These equations and more."""
        return Equations(self.size, [*self.rows, *rows.tolist()])

    @property
    def contradict(self) -> bool:
        """Whether they ask the last entry, which is the constant 1, to be 0."""
        return self.size - 1 in self.pivots

    @cached_property
    def basis(self) -> fmpq_mat:
        """Columns that span the solutions: one for each free entry, which is 1 in it."""
        basis = fmpq_mat(self.size, len(self.free))
        for column, j in enumerate(self.free):
            basis[j, column] = 1
            for pivot, row in zip(self.pivots, self.rows, strict=True):
                if row[j]:
                    basis[pivot, column] = -row[j]
        return basis

    def restrict(self, rows: Integers) -> Integers:
        """Linear functions as functions of the free entries, all times one positive number."""
        return integers(fmpq_mat(packed(rows)) * self.basis)[0] if self.rows else rows
