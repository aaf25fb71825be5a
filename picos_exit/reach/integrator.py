"""Piecewise polynomials that nearly solve w' = Mw, for a block diagonal M.

Nothing here needs to be right: `adjoint` bounds the error from the defect of what comes out. Cells
grow as fast blocks die away, so stiffness costs only its logarithm.
"""

import contextlib
import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from ..algebra.arrays import Array, frozen
from .coordinates import BlockForm
from .polynomials import DEGREE
from .rounding import TINY, UNIT, Operator, packed, sparse

# A block of more states than the first is projected, in each cell, on a space of the second size.
_DIRECT, _KRYLOV = 200, 40
# So many shortest steps are beyond the Krylov space of a block itself.
_LONG = 128
_ACCURACY, _KRYLOV_ACCURACY = 3e-14, 1e-12
_ANGLES = np.pi * np.arange(DEGREE + 1) / DEGREE
_NODES = (1 - np.cos(_ANGLES)) / 2


@cache
def _interpolation() -> Array:
    """The matrix that takes values at the nodes to Chebyshev coefficients."""
    return frozen(np.linalg.inv(np.cos(np.outer(np.arange(DEGREE + 1), np.pi - _ANGLES))))


class _Exponentials:
    """exp(Hs) at the nodes of a cell, for a stack of small matrices H and any power of two."""

    def __init__(self, matrices: Array) -> None:
        self._matrices = matrices
        self._norm = float(np.abs(matrices).sum(axis=-1).max())
        self._kept: dict[float, Array] = {}

    def less_one(self, step: float) -> Array:
        """exp(Hs) - I, of shape (nodes, stack, k, k). Squaring this keeps slow modes accurate."""
        if step not in self._kept:
            if len(self._kept) * self._matrices.size > 2**18:
                self._kept.pop(next(iter(self._kept)))
            self._kept[step] = self._series(step) if step * self._norm <= 1 else self._square(step)
        return self._kept[step]

    def _series(self, step: float) -> Array:
        terms = [self._matrices * step]
        for k in range(2, 20):
            terms.append(terms[-1] @ terms[0] / k)
        return np.tensordot(_NODES[:, None] ** np.arange(1, 20), terms, 1)

    def _square(self, step: float) -> Array:
        half = self.less_one(step / 2)
        return 2 * half + half @ half

    def cells(self, start: Array, step: float, count: int) -> Array:
        """From `start` (stack, k, p), the coefficients (stack, k, p, count, DEGREE + 1)."""
        changes = self.less_one(step)
        stack, k, p = start.shape
        starts, change = start[..., None], changes[-1]
        leap = np.eye(k) + change
        while (done := starts.shape[-1]) < count:
            moved = (leap @ starts.reshape(stack, k, -1)).reshape(starts.shape)
            starts = np.concatenate([starts, moved[..., : count - done]], axis=-1)
            # Once a block has decayed, its exponential is more accurate than that less I.
            change, decayed = 2 * change + change @ change, np.abs(leap).max(axis=(1, 2)) < 0.5
            leap = np.where(decayed[:, None, None], leap @ leap, np.eye(k) + change)
        starts = np.where(np.abs(starts) < TINY, 0.0, starts).reshape(stack, 1, k, -1)
        series = np.moveaxis(changes, 0, -1) @ _interpolation()
        series[..., 0] += np.eye(k)
        return (starts.swapaxes(2, 3) @ series).reshape(stack, k, p, count, DEGREE + 1)


class _Projection:
    """A large block, as it acts on a Krylov space of each column of `start`.

    The space is that of the block itself, or of the `inverse` of a shift of it. The latter holds
    smooth solutions, and so serves for cells that are far longer than the fastest time constant.
    """

    def __init__(
        self, matrix: Operator, start: Array, inverse: Callable[[Array], Array] | None = None
    ) -> None:
        self._lengths = np.linalg.norm(start, axis=0)
        units = start / np.where(self._lengths > 0, self._lengths, 1.0)
        basis, H = _arnoldi(inverse or matrix.__matmul__, units)
        self._basis, self._noise = basis[:, :-1], 0.0
        # `_spill` gives the size of what the block moves out of the space.
        self._spill, H = H[:, -1:], H[:, :-1]
        if inverse is not None:
            images, V = np.array([matrix @ V.T for V in self._basis]), self._basis
            H = V @ images
            self._spill = np.asarray(np.linalg.qr(images - V.swapaxes(1, 2) @ H, mode="r"))
            self._noise = 64 * UNIT * float(abs(matrix).sum(axis=1).max())
        self._flow = _Exponentials(H)

    def _series(self, step: float) -> Array:
        series = np.moveaxis(self._flow.less_one(step)[..., 0], 0, -1) @ _interpolation()
        series[:, 0, 0] += 1
        return series

    def resolves(self, step: float) -> bool:
        """Whether one polynomial in this space serves for so long a cell."""
        series = self._series(step)
        spilt = step * (np.linalg.norm(self._spill @ series, axis=1).sum(axis=1) - self._noise)
        errors = np.abs(series[..., -2:]).max(axis=(1, 2)) + np.maximum(spilt, 0.0)
        ends = np.minimum(np.linalg.norm(series.sum(axis=2), axis=1), 1.0)
        return bool(np.all(errors <= (_KRYLOV_ACCURACY + self._noise * step / 64) * ends))

    def cell(self, step: float) -> Array:
        """The coefficients, of shape (n, p, 1, DEGREE + 1)."""
        series = self._series(step) * self._lengths[:, None, None]
        return (self._basis.swapaxes(1, 2) @ series).swapaxes(0, 1)[:, :, None]


def _arnoldi(apply: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """For each column, the rows V of an orthonormal basis, and H with apply(V'[:, :-1]) = V'H."""
    n, p = start.shape
    basis, H = np.zeros((p, _KRYLOV + 1, n)), np.zeros((p, _KRYLOV + 1, _KRYLOV))
    basis[:, 0] = start.T
    for j in range(_KRYLOV):
        V, column, rest = basis[:, : j + 1], H[:, None, : j + 1, j], apply(basis[:, j].T).T[:, None]
        for _ in range(2):
            parts = rest @ V.swapaxes(1, 2)
            column += parts
            rest = rest - parts @ V
            lengths, sizes = np.linalg.norm(rest[:, 0], axis=1), np.abs(column[:, 0]).max(axis=1)
            if np.all(lengths >= 0.3 * sizes):  # else cancellation has spoilt the right angles
                break
        going = lengths > 1e-15 * sizes
        H[:, j + 1, j] = going * lengths
        basis[:, j + 1] = rest[:, 0] / np.where(going, lengths, np.inf)[:, None]
    return basis, H


class Integrator:
    """Approximates the solutions from the columns of `start`, some equal cells at a time."""

    def __init__(self, coordinates: BlockForm, start: Array) -> None:
        matrix, sizes = coordinates.matrix, coordinates.sizes
        firsts = np.cumsum(sizes) - sizes
        self._norms, self._first_sizes = coordinates.norms, coordinates.norms(np.abs(start))
        self._small: list[tuple[Array, _Exponentials]] = []
        for size in np.unique(sizes[sizes <= _DIRECT]):
            states = firsts[sizes == size, None] + np.arange(size)
            rows, columns = np.broadcast_arrays(states[:, :, None], states[:, None, :])
            entries = matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)
            self._small.append((states, _Exponentials(entries)))
        spans = (slice(i, i + k) for i, k in zip(firsts, sizes, strict=True) if k > _DIRECT)
        self._large = [(span, packed(matrix[span, span])) for span in spans]
        self._factored: tuple[float, list[Callable[[Array], Array]]] = 0.0, []
        norm = float(abs(matrix).sum(axis=1).max())
        self.shortest = 2.0 ** math.floor(2 - math.log2(max(norm, TINY)))

    def advance(
        self, start: Array, time: float, step: float, longest: float, most: int, until: float
    ) -> tuple[float, Array]:
        """The next stretch: its step, and its coefficients, of shape (n, p, cells, DEGREE + 1).

        Steps are powers of two that divide `time`, so that every time is exact. The search for one
        begins at `step`. There are at most `most` cells, and none begins after `until`.
        """
        projections, step = self._choose(start, time, step, longest)
        done = int(time / step)
        count = 1 if projections else min(most, max(16, 2 ** done.bit_length() // 2))
        count = max(1, math.ceil(min(count - done % count, (until - time) / step)))
        series = self._small_cells(start, step, count)
        for (span, _), projection in zip(self._large, projections, strict=True):
            series[span] = projection.cell(step)
        return step, series

    def _choose(
        self, start: Array, time: float, step: float, longest: float
    ) -> tuple[list[_Projection], float]:
        """Projections of the large blocks, and the longest step that all blocks allow."""

        def fitted(projections: list[_Projection], trial: float, least: float) -> float:
            def resolves(h: float) -> bool:
                return all(p.resolves(h) for p in projections) and self._resolves(start, h)

            while trial > least and not resolves(trial):
                trial /= 2
            while trial < longest and time % (2 * trial) == 0 and resolves(2 * trial):
                trial *= 2
            return trial

        # Whenever the time has doubled, the solution may have become smooth.
        long = _LONG * self.shortest
        if self._large and (step > long or (time >= 32 * long and math.frexp(time)[0] == 0.5)):
            trial = step if step > long else min(time / 8, longest)
            with contextlib.suppress(RuntimeError):  # the shift is an eigenvalue
                pairs = zip(self._large, self._inverses(trial), strict=True)
                shifted = [_Projection(M, start[span], inverse) for (span, M), inverse in pairs]
                if (trial := fitted(shifted, trial, long)) > long:
                    return shifted, trial
        projections = [_Projection(matrix, start[span]) for span, matrix in self._large]
        return projections, fitted(projections, step, self.shortest)

    def _inverses(self, step: float) -> list[Callable[[Array], Array]]:
        if self._factored[0] != step:
            shifts = (
                scipy.sparse.eye_array(M.shape[0]) - step / 8 * sparse(M) for _, M in self._large
            )
            factors = (scipy.sparse.linalg.splu(M.tocsc(), "MMD_AT_PLUS_A") for M in shifts)
            self._factored = step, [factor.solve for factor in factors]
        return self._factored[1]

    def _small_cells(self, start: Array, step: float, count: int) -> Array:
        series = np.zeros((*start.shape, count, DEGREE + 1))
        for states, flow in self._small:
            series[states] = flow.cells(start[states], step, count)
        return series

    def _resolves(self, start: Array, step: float) -> bool:
        """Whether each small block is resolved, or has died away beside the one that lasts best."""
        if not self._small:
            return True
        series = self._small_cells(start, step, 1)[:, :, 0]
        errors = self._norms(np.abs(series[..., -2:]).max(axis=2))
        sizes = np.minimum(self._norms(np.abs(start)), self._norms(np.abs(series.sum(axis=2))))
        lasting = np.minimum((sizes / (self._first_sizes + TINY)).max(axis=0), 1.0)
        allowed = _ACCURACY * np.maximum(sizes, 0.01 * lasting * self._first_sizes)
        return bool(np.all(errors <= allowed + TINY))
