"""Finds coordinates in which a program is well conditioned. The changes are made exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy
from flint import fmpq_mat

from ..arrays import Array
from ..exact import Matrix, rational, rounded
from .conic import Conic
from .reduced import Reduced
from .rounding import to_conic

_WELL_CONDITIONED = 300
_PASSES = 8


def whitened(program: Reduced, matrices: Sequence[Array]) -> Reduced:
    """The program in coordinates where positive definite `matrices`, one a block, are about I."""
    pairs = zip(program.blocks, matrices, strict=True)
    return replace(program, blocks=tuple(b.seen(Matrix(_inverse_root(S))) for b, S in pairs))


def centred_at(program: Reduced, point: fmpq_mat) -> Reduced:
    """The program about a strictly feasible point, at which every LMI becomes about I."""
    program, values = replace(program, shift=point), program.layout.values(point.entries())
    exact = [block.function.matrix_at(values) for block in program.blocks]
    for _ in range(_PASSES):
        views = (block.view.exact for block in program.blocks)
        matrices = [rounded(v.transpose() * F * v) for v, F in zip(views, exact, strict=True)]
        if all(np.linalg.norm(S - np.eye(len(S))) < 0.5 for S in matrices):
            break
        program = whitened(program, matrices)
    return program


def _inverse_root(matrix: Array) -> Array:
    """A change of coordinates that makes `matrix` the identity, as far as floats can tell it."""
    diagonal = np.diag(matrix)
    scales = np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1) ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(scales, scales))
    return scales[:, None] * _shortened(vectors) / np.sqrt(np.maximum(values, 1e-14))


def _shortened(columns: Array) -> Array:
    """Unit columns without their rounding noise, which would cost many bits."""
    return np.ldexp(np.rint(np.ldexp(columns, 48)), -48)


def orthonormal(program: Reduced, move_origin: bool) -> tuple[Reduced, Conic]:
    """The program in unknowns whose coefficients are near to orthogonal, and its rounding.

    With `move_origin` the constants are made orthogonal to them too.
    """
    conic = to_conic(program)
    for _ in range(_PASSES):
        if program.directions is None or not (count := len(conic.cost)):
            break
        columns = np.column_stack([conic.G.toarray(), conic.h])[:, : count + move_origin]
        sizes = np.abs(columns).max(axis=0)
        R = scipy.linalg.qr(columns / sizes, mode="r")[0][: len(sizes)]
        if np.linalg.cond(R) < _WELL_CONDITIONED:
            break
        np.fill_diagonal(R, np.where(np.abs(np.diag(R)) < 1e-14, 1e-14, np.diag(R)))
        inverse = scipy.linalg.solve_triangular(R, np.eye(len(R)))
        lengths = np.abs(inverse).max(axis=0)
        change = _shortened(inverse / lengths) * lengths / sizes[:, None]
        np.fill_diagonal(change, np.diag(inverse) / sizes)  # a pivot must not be shortened to 0
        origin = program.point(change[:-1, -1] / change[-1, -1]) if move_origin else program.origin
        directions = Matrix(program.directions.exact * rational(change[:count, :count]))
        program = replace(program, shift=origin, directions=directions)
        conic = to_conic(program)
    return program, conic
