"""Scales the rows of the LMIs, so that a solver sees sizes near 1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..exact import Matrix
from .conic import Conic
from .reduced import Reduced

_SWEEPS = 6


def row_scales(conic: Conic) -> Array:
    """Ruiz's equilibration: a power of two for each row of each matrix, to apply on both sides.

    The constants count as one more unknown that is held at 1, which ties the others to their units.
    """
    rows, columns = conic.places
    diagonal, scales = rows == columns, np.ones(conic.sizes.sum())
    entry = np.repeat(np.arange(len(rows)), np.diff(conic.G.indptr))
    unknown, sizes = conic.G.indices, np.abs(conic.G.data)
    for _ in range(_SWEEPS):
        both = scales[rows] * scales[columns]
        scaled, constants = sizes * both[entry], np.abs(conic.h) * both
        units, largest, anywhere = np.zeros(len(conic.cost)), np.zeros(len(rows)), 0 * scales
        np.maximum.at(units, unknown, scaled)
        np.maximum.at(largest, entry, scaled / np.where(units > 0, units, 1.0)[unknown])
        np.maximum.at(anywhere, rows, largest + constants)
        size = np.where(constants > 0, constants, largest)[diagonal]
        scales /= np.sqrt(np.where(size > 0, size, np.where(anywhere > 0, anywhere, 1.0)))
    return np.exp2(np.rint(np.log2(scales)))


def equilibrated(program: Reduced, conic: Conic) -> Reduced:
    """The program with the rows of its LMIs scaled. `conic` is its rounding."""
    scales = np.split(row_scales(conic), np.cumsum(conic.sizes)[:-1])
    pairs = zip(program.blocks, scales, strict=True)
    return replace(program, blocks=tuple(b.seen(Matrix(np.diag(rows))) for b, rows in pairs))


def as_expected(program: Reduced, sizes: Mapping[str, Array]) -> Reduced:
    """The program in coordinates where matrices of the expected `sizes` are the identity.

    `sizes` goes by the name of an LMI, or else of its constraint.
    """
    views = {name: Matrix(_view_for(size)) for name, size in sizes.items()}
    blocks = []
    for block in program.blocks:
        lmi = program.lmis[block.index]
        view = views.get(lmi.name, views.get(lmi.constraint)) if lmi.constraint else None
        if view is not None and lmi.function.dim == 0:
            view = Matrix(np.linalg.norm(view.floats[-1:], axis=1, keepdims=True))
        blocks.append(block if view is None else block.seen(view))
    return replace(program, blocks=tuple(blocks))


def _view_for(size: Array) -> Array:
    scale = 1 / np.sqrt(np.diag(size))
    if np.count_nonzero(size) == len(size):
        return np.diag(scale)
    # Triangular, so that a last row and column that stand apart stay apart.
    return scale[:, None] * np.linalg.inv(np.linalg.cholesky(size * np.outer(scale, scale))).T
