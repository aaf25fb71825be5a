"""Newton steps for CVXOPT that use the structure of S-procedure programs.

CVXOPT's own solvers scale every unknown's column in every block. But a block holds few of the
unknowns, and the blocks of `outside` differ only in their multipliers, so their work is shared.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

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
        # Blocks are padded with zeros: to all the unknowns if they have most, else to the widest.
        most, self.places = own.sum(axis=1).max(), None
        if whole := 3 * most >= 2 * G.shape[1]:
            most = G.shape[1]
        slots = np.cumsum(own | whole, axis=1) - 1
        self.columns = np.zeros((self.count, most), dtype=np.intp)
        self.columns[np.nonzero(own)[0], slots[own]] = np.nonzero(own)[1]
        if not whole:
            self.places = (self.columns[:, :, None] * G.shape[1] + self.columns[:, None]).ravel()
        block, entry = np.divmod(np.repeat(np.arange(G.shape[0]), np.diff(G.indptr)), m * m)
        mine = own[block, G.indices]
        # With the unknowns between rows and columns, either side takes one product and no copy.
        self.own, (i, j) = np.zeros((self.count, m, most, m)), np.divmod(entry[mine], m)
        self.own[block[mine], i, slots[block, G.indices][mine], j] = G.data[mine]
        self.upper = np.nonzero(np.tri(m, dtype=bool).T)
        self.weights = np.where(np.equal(*self.upper), 1, 2**0.5)[:, None, None]

    def add_normal(self, normal: Array, R: Array) -> None:
        """Adds tr(G_i S G_j S), summed over the blocks, to normal[i, j] for i >= j. S is RR'."""
        m, count, shared = self.size, self.count, self.shared_columns

        def both_sides(T: Array) -> Array:
            half = T.swapaxes(1, 2) @ self.own.reshape(count, m, -1)
            return (half.reshape(count, -1, m) @ T).reshape(self.own.shape).transpose(1, 3, 0, 2)

        scaled = both_sides(R)[self.upper]
        scaled *= self.weights
        if self.places is None:
            flat = scaled.reshape(-1, len(normal))
            scipy.linalg.blas.dsyrk(1.0, flat.T, 1.0, normal.T, overwrite_c=True)
        else:
            products = scaled.transpose(1, 2, 0) @ scaled.swapaxes(0, 1)
            np.add.at(normal.ravel(), self.places, products.ravel())
        if len(shared):
            S = R @ R.swapaxes(1, 2)
            mixed = self.shared @ both_sides(S).reshape(m * m, -1)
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


class NewtonSteps:
    """The linear algebra of CVXOPT's `conelp`, for a program whose scalar inequalities come first.

    In CVXOPT's notation G is minus our coefficients. The cost has length 1 or 0.
    """

    def __init__(self, conic: Conic) -> None:
        self._cost, self._dual, self._least = conic.cost, 0 * conic.cost, np.inf
        rows = self._rows = int(np.sum(conic.sizes == 1))
        self._batches = list(_batches(conic, rows)) if rows < len(conic.sizes) else []
        dense = np.prod(conic.G.shape) < max(_SMALL, 4 * conic.G.nnz)
        self._G = conic.G.toarray() if dense else conic.G
        self._transposed = self._G.T
        # A row with one entry, such as a multiplier's sign, only adds to the diagonal.
        pointers = conic.G.indptr[: rows + 1]
        self._full, self._single = np.diff(pointers) > 1, np.diff(pointers) == 1
        self._full_rows = conic.G[np.flatnonzero(self._full)].toarray()
        self._columns = conic.G.indices[pointers[:-1][self._single]]
        self._values = conic.G.data[pointers[:-1][self._single]]
        # CVXOPT fills only the lower triangles, by columns.
        (i, j), strides = conic.places, np.repeat(conic.sizes - 1, conic.sizes**2)
        self._filled = np.arange(len(i)) - np.maximum(i - j, 0) * strides

    def multiply(
        self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        """Sets y to alpha G x + beta y, or the same with the transpose of G."""
        given, out = np.asarray(x)[:, 0], np.asarray(y)[:, 0]
        product = self._G @ given if trans == "N" else self._transposed @ given[self._filled]
        out[:] = beta * out - alpha * product
        if trans != "N":
            self._dual = product

    def _check_progress(self) -> None:
        """Stops CVXOPT once rounding has undone its dual point, from which it never recovers.

        Its last product with G' before a factoring is that point's, a multiple of the cost.
        """
        if (multiple := self._cost @ self._dual) > 0:
            residual = float(np.linalg.norm(self._dual / multiple - self._cost))
            self._least = min(self._least, residual)
            if self._least < 1e-5 and residual > max(1e3 * self._least, 1e-4):
                raise ArithmeticError("stalled")

    def factor(self, W: Any) -> Callable[..., None]:
        """A function that solves [0, G'; G, -W'W] (ux, uz) = (bx, bz), for ux and W uz in place."""
        self._check_progress()
        rows, inverse, stream = self._rows, np.asarray(W["di"]).ravel(), iter(W["rti"])
        scaled = inverse[self._full, None] * self._full_rows
        normal = scaled.T @ scaled
        squares = np.square(inverse[self._single] * self._values)
        normal.ravel()[:: len(normal) + 1] += np.bincount(self._columns, squares, len(normal))
        parts = []
        for batch in self._batches:
            R = np.array([np.asarray(next(stream)) for _ in range(batch.count)])
            parts.append((batch.entries, R, R.swapaxes(1, 2)))
            batch.add_normal(normal, R)
        root, triangular = _cholesky(normal), scipy.linalg.blas.dtrsv

        def congruence(v: Array, back: bool = False) -> Array:
            out = np.empty_like(v)
            out[:rows] = v[:rows] * inverse
            for entries, R, Rt in parts:
                V = v[entries].reshape(R.shape)
                out[entries] = (R @ V @ Rt if back else Rt @ V @ R).ravel()
            return out

        def solve(x: Any, y: Any, z: Any) -> None:
            ux, uz = np.asarray(x)[:, 0], np.asarray(z)[:, 0]
            given = uz[self._filled]
            right = ux - self._transposed @ congruence(congruence(given), back=True)
            ux[:] = triangular(root, triangular(root, right, trans=1))
            uz[:] = -congruence(self._G @ ux + given)

        return solve


def _cholesky(normal: Array) -> Array:
    """The upper factor of a semidefinite matrix, which is singular if unknowns are left free."""
    diagonal = normal.diagonal().copy()
    for size in _REGULARISATIONS:
        if size or not diagonal.all():
            np.fill_diagonal(normal, (1 + size) * diagonal + (diagonal == 0))
        root, failed = scipy.linalg.lapack.dpotrf(normal.T, clean=False)
        if not failed:
            return root
    raise ArithmeticError("singular KKT matrix")  # CVXOPT then returns its last iterate
