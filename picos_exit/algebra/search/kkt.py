"""Newton steps for CVXOPT that use the structure of S-procedure programs.

CVXOPT's own solvers scale every unknown's column in every block. But a block holds few of the
unknowns, and the blocks of `outside` differ only in their multipliers, so their work is shared.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import Array
from ..linear import Indices
from .conic import Conic

_REGULARISATIONS = (0.0, 1e-14, 1e-11, 1e-8)
# Up to this many entries, dense arrays in one batch are the quickest.
_SMALL = 40_000


class _Batch:
    """Neighbouring blocks of one size, in all of which the `shared` unknowns enter alike."""

    def __init__(self, conic: Conic, blocks: range, used: Array, shared: Indices) -> None:
        m = self.size = int(conic.sizes[blocks.start])
        self.count, self.shared_columns = len(blocks), shared
        self.entries = slice(conic.starts[blocks.start], conic.starts[blocks.stop])
        G = conic.G[self.entries]
        if len(shared):
            self.shared = G[: m * m][:, shared].T.tocsr()
            if len(shared) * m * m < max(_SMALL, 10 * self.shared.nnz):
                self.shared = self.shared.toarray()
        own = used[blocks.start : blocks.stop].copy()
        own[:, shared] = False
        # Blocks with fewer unknowns than the rest are padded with zeros.
        most, slots = own.sum(axis=1).max(), np.cumsum(own, axis=1) - 1
        self.columns = np.zeros((self.count, most), dtype=np.intp)
        self.columns[np.nonzero(own)[0], slots[own]] = np.nonzero(own)[1]
        block, entry = np.divmod(np.repeat(np.arange(G.shape[0]), np.diff(G.indptr)), m * m)
        mine = own[block, G.indices]
        self.own = np.zeros((self.count, most, m * m))
        self.own[block[mine], slots[block, G.indices][mine], entry[mine]] = G.data[mine]

    def add_normal(self, normal: Array, S: Array) -> None:
        """Adds tr(G_i S G_j S), summed over the blocks, to normal[i, j]."""
        m, count, shared = self.size, self.count, self.shared_columns
        half = (self.own.reshape(count, -1, m) @ S).reshape(count, -1, m, m)
        scaled = (half.swapaxes(2, 3).reshape(count, -1, m) @ S).reshape(self.own.shape)
        places = self.columns[:, :, None] * len(normal) + self.columns[:, None]
        np.add.at(normal.ravel(), places.ravel(), (scaled @ self.own.swapaxes(1, 2)).ravel())
        if len(shared):
            mixed = self.shared @ scaled.reshape(-1, m * m).T
            np.add.at(normal, (shared[:, None], self.columns.ravel()), mixed)
            np.add.at(normal, (self.columns.ravel(), shared[:, None]), mixed)
            flat = S.reshape(count, m * m)
            kronecker = (flat.T @ flat).reshape(m, m, m, m).swapaxes(1, 2).reshape(m * m, m * m)
            normal[np.ix_(shared, shared)] += self.shared @ (self.shared @ kronecker).T


def _batches(conic: Conic, first: int) -> Iterator[_Batch]:
    """Runs of blocks from `first` on that share most of their coefficients, or are small."""
    # Equal coefficients have equal sums with random weights, and unequal ones next to never do.
    sizes, starts = conic.sizes[first:], conic.starts[first:]
    offsets = np.arange(starts[0], starts[-1]) - np.repeat(starts[:-1], sizes**2)
    weights = np.random.default_rng(0).uniform(1, 2, sizes.max() ** 2)[offsets]
    pointers = np.maximum(conic.starts - starts[0], 0)
    shape = len(conic.sizes), len(conic.h)
    summing = scipy.sparse.csr_array((weights, np.arange(starts[0], starts[-1]), pointers), shape)
    sums = (summing @ conic.G).toarray()
    used, counts = sums != 0, np.count_nonzero(sums, axis=1)
    start = first
    while start < len(conic.sizes):
        size, stop, common = conic.sizes[start], start + 1, used[start]
        while stop < len(conic.sizes) and conic.sizes[stop] == size:
            same = common & (sums[stop] == sums[start])
            # For a few small blocks, the number of calls matters more than the arithmetic.
            small = (stop + 1 - start) * counts[start : stop + 1].max() * size**2 < _SMALL
            if 2 * same.sum() <= max(counts[start], counts[stop]) and not small:
                break
            stop, common = stop + 1, same
        worth = stop - start > 1 and (stop - start) * common.sum() * size**2 >= _SMALL
        yield _Batch(conic, range(start, stop), used, np.flatnonzero(common & worth))
        start = stop


def kkt_solver(conic: Conic) -> Callable[[Any], Callable[..., None]]:
    """CVXOPT's `kktsolver` for a program whose scalar inequalities come first.

    In CVXOPT's notation the steps solve [0, G'; G, -W'W] (ux, uz) = (bx, bz), where G is minus
    our coefficients, and return ux and W uz in place.
    """
    rows = int(np.sum(conic.sizes == 1))
    batches = list(_batches(conic, rows)) if rows < len(conic.sizes) else []
    dense = np.prod(conic.G.shape) < max(_SMALL, 4 * conic.G.nnz)
    G = conic.G.toarray() if dense else conic.G
    transposed, linear = G.T, conic.G[:rows]
    # A row with one entry, such as a multiplier's sign, only adds to the diagonal.
    full = np.diff(linear.indptr) > 1
    full_rows, single = linear[full].toarray(), linear[~full].tocoo()
    # CVXOPT fills only the lower triangles, by columns.
    i, j = conic.places
    filled = np.arange(len(i)) - np.maximum(i - j, 0) * np.repeat(conic.sizes - 1, conic.sizes**2)

    def factor(W: Any) -> Callable[..., None]:
        inverse = np.asarray(W["di"]).ravel()
        scaled, stream = inverse[full, None] * full_rows, iter(W["rti"])
        normal = scaled.T @ scaled
        squares = np.square(inverse[~full][single.row] * single.data)
        np.add.at(normal, (single.col, single.col), squares)
        parts = []
        for batch in batches:
            R = np.array([np.asarray(next(stream)) for _ in range(batch.count)])
            parts.append((batch.entries, R, R.swapaxes(1, 2)))
            batch.add_normal(normal, R @ R.swapaxes(1, 2))
        solve_normal = _factor(normal)

        def congruence(v: Array, back: bool = False) -> Array:
            out = np.empty_like(v)
            out[:rows] = v[:rows] * inverse
            for entries, R, Rt in parts:
                V = v[entries].reshape(R.shape)
                out[entries] = (R @ V @ Rt if back else Rt @ V @ R).ravel()
            return out

        def solve(x: Any, y: Any, z: Any) -> None:
            ux, uz = np.asarray(x).ravel(), np.asarray(z).ravel()
            given = congruence(uz[filled])
            ux[:] = solve_normal(ux - transposed @ congruence(given, back=True))
            uz[:] = -congruence(G @ ux) - given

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
