"""Newton steps for CVXOPT that use the block structure of a program.

CVXOPT's own solvers scale every unknown's column in every block, one small BLAS call at a time.
Here a block only meets the unknowns that it holds, and blocks of one size are handled in a batch.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import scipy.linalg

from .arrays import Array
from .conic import Block

_REGULARISATIONS = (0.0, 1e-14, 1e-11, 1e-8)


def kkt_solver(linear: Array, blocks: Sequence[Block]) -> Callable[[Any], Callable[..., None]]:
    """CVXOPT's `kktsolver` for the rows `linear` @ x + h >= 0, followed by `blocks`.

    In CVXOPT's notation the steps solve [0, G'; G, -W'W] (ux, uz) = (bx, bz), where G is minus
    our coefficients, and return ux and W uz in place.
    """
    rows, count = linear.shape
    batches = [
        (np.array([b.columns for b in batch]), np.array([b.coefficients for b in batch]))
        for _, group in groupby(blocks, key=lambda block: block.coefficients.shape)
        for batch in [list(group)]
    ]
    places = [(c[:, :, None] * count + c[:, None, :]).ravel() for c, _ in batches]

    def factor(W: Any) -> Callable[..., None]:
        inverse = np.asarray(W["di"]).ravel()
        scaled_linear = inverse[:, None] * linear
        normal = scaled_linear.T @ scaled_linear
        roots, scaled = iter(W["rti"]), []
        for (_, coefficients), place in zip(batches, places, strict=True):
            batch, k, m, _ = coefficients.shape
            R = np.array([np.asarray(next(roots)) for _ in range(batch)])
            half = (coefficients.reshape(batch, k * m, m) @ R).reshape(batch, k, m, m)
            G = (half.swapaxes(2, 3).reshape(batch, k * m, m) @ R).reshape(batch, k, m * m)
            grams = (G @ G.swapaxes(1, 2)).ravel()
            normal += np.bincount(place, grams, count * count).reshape(count, count)
            scaled.append((R, G, np.tri(m, dtype=bool)))
        solve_normal = _factor(normal)

        def solve(x: Any, y: Any, z: Any) -> None:
            ux, uz = np.asarray(x).ravel(), np.asarray(z).ravel()
            uz[:rows] *= inverse
            ux -= uz[:rows] @ scaled_linear
            start, parts = rows, []
            for (columns, _), (R, G, lower) in zip(batches, scaled, strict=True):
                part = uz[start : start + R.size].reshape(R.shape)
                start += R.size
                # CVXOPT fills only the lower triangles, by columns.
                part[:] = R.swapaxes(1, 2) @ np.where(lower, part.swapaxes(1, 2), part) @ R
                parts.append(part.reshape(len(R), -1))
                ux -= np.bincount(columns.ravel(), (G @ parts[-1][:, :, None]).ravel(), count)
            ux[:] = solve_normal(ux)
            uz[:rows] = -(scaled_linear @ ux) - uz[:rows]
            for (columns, _), (_, G, _), part in zip(batches, scaled, parts, strict=True):
                part[:] = -(ux[columns][:, None] @ G)[:, 0] - part

        return solve

    return factor


def _factor(normal: Array) -> Callable[[Array], Array]:
    """Solves with a semidefinite matrix, which is singular if the blocks leave unknowns free."""
    diagonal = np.diag(normal)
    for size in _REGULARISATIONS:
        shifted = normal + np.diag(size * diagonal + (diagonal == 0))
        root, failed = scipy.linalg.lapack.dpotrf(shifted, overwrite_a=True, clean=False)
        if not failed:
            return lambda rhs: scipy.linalg.lapack.dpotrs(root, rhs)[0]
    raise ArithmeticError("singular KKT matrix")  # CVXOPT then returns its last iterate
