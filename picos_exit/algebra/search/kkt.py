"""Newton steps for CVXOPT that use the structure of S-procedure programs.

CVXOPT's own solvers scale every unknown's column in every block. But a block holds few of the
unknowns, and the blocks of `outside` differ only in their multipliers, so their work is shared.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import Array
from .conic import Block

_REGULARISATIONS = (0.0, 1e-14, 1e-11, 1e-8)
# Up to this many entries, dense arrays in one batch are the quickest.
_SMALL = 40_000


class _Batch:
    """Blocks of one size whose first `common` coefficients are the same."""

    def __init__(self, blocks: Sequence[Block], common: int) -> None:
        self.count, self.size = len(blocks), blocks[0].size
        flat = blocks[0].coefficients[:common].reshape(common, self.size**2)
        self.shared = scipy.sparse.csr_array(flat) if flat.size > _SMALL else flat
        self.shared_columns = blocks[0].columns[:common]
        # Blocks with fewer unknowns than the rest are padded with zeros.
        most = max(len(block.columns) for block in blocks) - common
        self.own = np.zeros((self.count, most, self.size, self.size))
        self.columns = np.zeros((self.count, most), dtype=np.intp)
        for own, columns, block in zip(self.own, self.columns, blocks, strict=True):
            used = len(block.columns) - common
            own[:used], columns[:used] = block.coefficients[common:], block.columns[common:]
        self.own_flat = self.own.reshape(self.count, most, self.size**2)
        self.lower = np.tri(self.size, dtype=bool)

    def add_normal(self, normal: Array, S: Array) -> None:
        """Adds tr(G_i S G_j S), summed over the blocks, to normal[i, j]."""
        m, shared = self.size, self.shared_columns
        half = (self.own.reshape(self.count, -1, m) @ S).reshape(self.own.shape)
        scaled = (half.swapaxes(2, 3).reshape(self.count, -1, m) @ S).reshape(self.own_flat.shape)
        places = self.columns[:, :, None] * len(normal) + self.columns[:, None]
        np.add.at(normal.ravel(), places.ravel(), (scaled @ self.own_flat.swapaxes(1, 2)).ravel())
        if len(shared):
            mixed = self.shared @ scaled.reshape(-1, m * m).T
            np.add.at(normal, (shared[:, None], self.columns.ravel()), mixed)
            np.add.at(normal, (self.columns.ravel(), shared[:, None]), mixed)
            flat = S.reshape(self.count, m * m)
            kronecker = (flat.T @ flat).reshape(m, m, m, m).swapaxes(1, 2).reshape(m * m, m * m)
            normal[np.ix_(shared, shared)] += self.shared @ (self.shared @ kronecker).T

    def apply(self, x: Array) -> Array:
        """sum_i x[i] G_i, for each block."""
        total = (x[self.columns][:, None] @ self.own_flat)[:, 0]
        if len(self.shared_columns):
            total += x[self.shared_columns] @ self.shared
        return total.reshape(self.count, self.size, self.size)

    def subtract_adjoint(self, x: Array, Z: Array) -> None:
        """Subtracts tr(G_i Z), summed over the blocks, from x[i]."""
        flat = Z.reshape(self.count, -1)
        np.subtract.at(x, self.columns.ravel(), (self.own_flat @ flat[:, :, None]).ravel())
        if len(self.shared_columns):
            x[self.shared_columns] -= self.shared @ flat.sum(axis=0)


def _batches(blocks: Sequence[Block]) -> list[_Batch]:
    """Runs of neighbours that share most of their coefficients, or that are small and alike."""
    runs: list[tuple[list[Block], int]] = []
    for block in blocks:
        common = _common(runs[-1][0][0], block) if runs else 0
        if 2 * common > len(block.columns):
            run, before = runs.pop()
            runs.append(([*run, block], min(common, before or common)))
        else:
            runs.append(([block], 0))
    # For a few small blocks, the number of calls matters more than the arithmetic.
    merged: list[tuple[list[Block], int]] = []
    for run, common in runs:
        both = [*merged[-1][0], *run] if merged else run
        small = len(both) * max(block.coefficients.size for block in both) < _SMALL
        if merged and small and both[0].size == run[0].size:
            merged[-1] = both, 0
        else:
            merged.append((run, common))
    return [_Batch(*run) for run in merged]


def _common(first: Block, second: Block) -> int:
    """How many leading coefficients two blocks have in common."""
    if first.coefficients.shape != second.coefficients.shape:
        return 0
    same = (first.coefficients == second.coefficients).all(axis=(1, 2))
    return int(np.cumprod(same & (first.columns == second.columns)).sum())


def kkt_solver(linear: Array, blocks: Sequence[Block]) -> Callable[[Any], Callable[..., None]]:
    """CVXOPT's `kktsolver` for the rows `linear` @ x + h >= 0, followed by `blocks`.

    In CVXOPT's notation the steps solve [0, G'; G, -W'W] (ux, uz) = (bx, bz), where G is minus
    our coefficients, and return ux and W uz in place.
    """
    rows, batches = len(linear), _batches(blocks)
    # A row with one entry, such as a multiplier's sign, only adds to the diagonal.
    full = np.count_nonzero(linear, axis=1) > 1
    full_rows, squares = linear[full], np.square(linear[~full])

    def factor(W: Any) -> Callable[..., None]:
        inverse = np.asarray(W["di"]).ravel()
        scaled, stream = inverse[full, None] * full_rows, iter(W["rti"])
        normal = scaled.T @ scaled + np.diag(np.square(inverse[~full]) @ squares)
        roots = [np.array([np.asarray(next(stream)) for _ in range(b.count)]) for b in batches]
        for batch, R in zip(batches, roots, strict=True):
            batch.add_normal(normal, R @ R.swapaxes(1, 2))
        solve_normal = _factor(normal)

        def solve(x: Any, y: Any, z: Any) -> None:
            ux, uz = np.asarray(x).ravel(), np.asarray(z).ravel()
            uz[:rows] *= inverse
            ux -= (uz[:rows] * inverse) @ linear
            start, parts = rows, []
            for batch, R in zip(batches, roots, strict=True):
                Z, Rt = uz[start : start + R.size].reshape(R.shape), R.swapaxes(1, 2)
                start += R.size
                # CVXOPT fills only the lower triangles, by columns.
                Z[:] = Rt @ np.where(batch.lower, Z.swapaxes(1, 2), Z) @ R
                batch.subtract_adjoint(ux, R @ Z @ Rt)
                parts.append((batch, R, Rt, Z))
            ux[:] = solve_normal(ux)
            uz[:rows] = -(linear @ ux) * inverse - uz[:rows]
            for batch, R, Rt, Z in parts:
                Z[:] = -(Rt @ batch.apply(ux) @ R) - Z

        return solve

    return factor


def _factor(normal: Array) -> Callable[[Array], Array]:
    """Solves with a semidefinite matrix, which is singular if the blocks leave unknowns free."""
    diagonal = np.diag(normal).copy()
    for size in _REGULARISATIONS:
        np.fill_diagonal(normal, (1 + size) * diagonal + (diagonal == 0))
        root, failed = scipy.linalg.lapack.dpotrf(normal.T, clean=False)
        if not failed:
            return lambda rhs: scipy.linalg.lapack.dpotrs(root, rhs)[0]
    raise ArithmeticError("singular KKT matrix")  # CVXOPT then returns its last iterate
