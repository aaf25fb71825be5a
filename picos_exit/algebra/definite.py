"""The exact test for positive semidefiniteness, in which every proof ends.

Floats propose a witness and integers confirm it. Where they find none, as for a singular matrix,
the characteristic polynomial decides.
"""

import math
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat

from .arrays import Array
from .exact import rational

_BITS = 52


def semidefinite(matrix: fmpq_mat) -> tuple[bool, float]:
    """Decides exactly whether a symmetric matrix is positive semidefinite.

    Also returns an estimate of its least eigenvalue, once zero rows are dropped and the diagonal
    is scaled to about 1.
    """
    rows = matrix.tolist()
    kept = [i for i, row in enumerate(rows) if row[i] or any(row)]
    if not kept:
        return True, 0.0
    if len(kept) < len(rows):
        rows = [[rows[i][j] for j in kept] for i in kept]
    verdict, least, basis = _by_witness(rows)
    if verdict is None:
        # Too ill-conditioned for floats; in the basis of its eigenvectors it is merely ill-scaled.
        # A strict verdict there carries over, whether or not that basis is invertible.
        change = rational(basis)
        turned = (change.transpose() * fmpq_mat(rows) * change).tolist()
        if all(row[i] for i, row in enumerate(turned)):
            verdict = _by_witness(turned)[0]
    if verdict is None:
        # The eigenvalues are real, so none is negative just when no coefficient of det(sI + Z) is.
        integers = fmpq_mat(rows).numer_denom()[0]
        verdict = all(c >= 0 for c in (-integers).charpoly().coeffs())
    return verdict, abs(least) if verdict else -abs(least)


def _by_witness(rows: list[list[Any]]) -> tuple[bool | None, float, Array]:
    """True if definite, False if not semidefinite, or None; the least eigenvalue; eigenvectors."""
    size = len(rows)
    # Z is the floor of the matrix, scaled by powers of two to a diagonal near 2^104.
    halves = [(r[i].p.bit_length() - r[i].q.bit_length()) // 2 for i, r in enumerate(rows)]
    floors = [[0] * size for _ in rows]
    for i, row in enumerate(rows):
        for j in range(i + 1):
            if entry := row[j]:
                shift = 2 * _BITS - halves[i] - halves[j]
                p, q = (entry.p << shift, entry.q) if shift >= 0 else (entry.p, entry.q << -shift)
                floors[i][j] = floors[j][i] = int(p // q)
    try:
        scaled = np.ldexp(np.array(floors, dtype=float), -2 * _BITS)
    except OverflowError:
        scaled = np.full((size, size), np.inf)
    if np.abs(scaled).max() > 1e6:  # an entry dwarfs its two diagonal entries
        return False, math.inf, np.eye(size)
    values, vectors = np.linalg.eigh(scaled)
    least, verdict = float(values[0]), None
    if any(row[i] <= 0 for i, row in enumerate(rows)):  # no row here is all zero
        verdict = False
    elif least > 0 and _has_factor(fmpz_mat(floors), vectors * np.sqrt(values - least / 2)):
        verdict = True
    elif least < 0 and _has_descent(fmpz_mat(floors), vectors[:, 0]):
        verdict = False
    return verdict, least, np.ldexp(vectors, min(halves) - np.array(halves)[:, None])


def _integers(array: Array) -> fmpz_mat:
    return fmpz_mat(np.rint(np.ldexp(array, _BITS)).astype(np.int64).tolist())


def _has_factor(floors: fmpz_mat, factor: Array) -> bool:
    """Whether Z - LL' is diagonally dominant, with room for the floors: under 1 an entry."""
    integers = _integers(factor)
    rest = (floors - integers * integers.transpose()).tolist()
    return all(2 * row[i] > sum(map(abs, row)) + len(rest) for i, row in enumerate(rest))


def _has_descent(floors: fmpz_mat, direction: Array) -> bool:
    """Whether v'Zv is negative, with the same room."""
    v = _integers(direction[:, None])
    return bool((v.transpose() * floors * v)[0, 0] + sum(map(abs, v.entries())) ** 2 < 0)
