"""Filippov's motion along flat surfaces, where it is affine and unique."""

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import rational
from ...flow.balls import nearest
from .surfaces import AGREEMENT

# A stiff field is a sum of large terms, each of which was rounded.
_CONTINUITY = 32 * AGREEMENT


def sliding_field(rows: list[fmpq_mat], fields: list[fmpq_mat], floats: Array) -> fmpq_mat | None:
    """The mixture of `fields` that keeps Wz = 0, for k independent rows W, or None.

    Suppose that on the surfaces all the fields differ within one space of dimension k, with the
    basis D. Then the only mixture that stays on them is M - D (WD)^-1 WM, for any of the fields M.
    `floats` holds the fields rounded, with shape (fields, size, size).
    """
    first, size = fields[0], fields[0].nrows()
    W = fmpq_mat([row.entries() for row in rows])
    restriction = _restriction(rows)
    columns = _basis(nearest(W), *_differences(floats, nearest(restriction)))
    if columns is None:
        is_pair = len(rows) == 1 and len(fields) == 2
        return _constant_share(rows[0], first, fields[1], restriction) if is_pair else None
    directions = [
        (fields[1 + column // size] - first) * (restriction * _unit(size, column % size))
        for column in columns
    ]
    D = fmpq_mat([direction.entries() for direction in directions]).transpose()
    return first - D * (W * D).solve(W * first)


def steady_rates(faces: list[fmpq_mat], rows: list[fmpq_mat], floats: Array) -> Array | None:
    """For each field, the rate of change of each face, if none varies where `rows` are all 0."""
    W, restriction = np.vstack([nearest(face) for face in faces]), nearest(_restriction(rows))
    rates, sizes = W @ floats @ restriction, np.abs(W) @ np.abs(floats) @ np.abs(restriction)
    return rates[..., -1] if np.all((np.abs(rates) <= AGREEMENT * sizes)[..., :-1]) else None


def is_continuous(rows: list[fmpq_mat], first: fmpq_mat, second: fmpq_mat) -> bool:
    """Whether two fields are the same where some flat surfaces meet, but for rounding."""
    floats = np.array([nearest(first), nearest(second)])
    differences, sizes = _differences(floats, nearest(_restriction(rows)))
    return bool(np.all(np.abs(differences) <= _CONTINUITY * sizes))


def _restriction(rows: list[fmpq_mat]) -> fmpq_mat:
    """The map on to the surfaces that eliminates one coordinate for each."""
    size = rows[0].ncols()
    restriction = rational(np.eye(size))
    for row in rows:
        reduced = row * restriction
        pivot = _pivot(reduced)
        if reduced[0, pivot]:
            restriction -= restriction * _unit(size, pivot) * (reduced / reduced[0, pivot])
    return restriction


def _differences(floats: Array, restriction: Array) -> tuple[Array, Array]:
    """Each later field less the first, on the surfaces, side by side, and their terms' sizes."""
    first, others = floats[0], floats[1:]
    sizes = (np.abs(others) + np.abs(first)) @ np.abs(restriction)
    return np.hstack(list((others - first) @ restriction)), np.hstack(list(sizes))


def _basis(W: Array, differences: Array, sizes: Array) -> list[int] | None:
    """As many columns as W has rows, which span all the differences, by Gaussian elimination."""
    columns: list[int] = []
    while len(W):
        gaps, gap_sizes = W @ differences, np.abs(W) @ sizes
        significance = _significance(gaps, gap_sizes)
        row, column = np.unravel_index(significance.argmax(), significance.shape)
        if not significance[row, column] > AGREEMENT:
            return None  # switching has no direct hold on Wz: sliding of a higher order
        direction, shares = differences[:, column], gaps[row] / gaps[row, column]
        sizes = (
            sizes
            + np.outer(np.abs(direction), gap_sizes[row] / abs(gaps[row, column]))
            + np.outer(sizes[:, column], np.abs(shares))
        )
        differences = differences - np.outer(direction, shares)
        columns.append(int(column))
        W = np.delete(W, row, axis=0)
    return columns if np.all(np.abs(differences) <= AGREEMENT * sizes) else None


def _constant_share(
    row: fmpq_mat, first: fmpq_mat, second: fmpq_mat, restriction: fmpq_mat
) -> fmpq_mat | None:
    """The mixture of two fields in a ratio that is the same all over one surface, if it serves."""
    gaps, pushes = row * (second - first) * restriction, row * first * restriction
    floats = np.array([nearest(first), nearest(second)])
    sizes = np.abs(nearest(row)) @ _differences(floats, nearest(restriction))[1]
    significance = _significance(nearest(gaps), sizes)[0]
    column = int(significance.argmax())
    if not significance[column] > AGREEMENT:
        return None
    share = pushes[0, column] / gaps[0, column]
    residue = np.abs(nearest(pushes - gaps * share))
    if np.any(residue > AGREEMENT * (1 + abs(float(share))) * sizes):
        return None
    return restriction * (first - (second - first) * share)


def _significance(values: Array, sizes: Array) -> Array:
    return np.abs(values) / np.maximum(sizes, np.finfo(float).tiny)


def _pivot(row: fmpq_mat) -> int:
    return int(np.abs(nearest(row)[0, :-1]).argmax())


def _unit(size: int, index: int) -> fmpq_mat:
    column = fmpq_mat(size, 1)
    column[index, 0] = 1
    return column
