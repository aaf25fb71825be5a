"""Piecewise polynomials that nearly solve w' = Mw, for a block diagonal M.

Nothing here needs to be right: `adjoint` bounds the error from the defect of what comes out. Cells
grow as fast blocks die away, so stiffness costs only its logarithm.
"""

import math
from functools import cache

import numpy as np

from ..algebra.arrays import Array, frozen
from .coordinates import Coordinates
from .polynomials import DEGREE
from .rounding import TINY, Sparse

# A larger block is projected on a Krylov space of this size, anew in each cell.
_KRYLOV = 40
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
        starts, leap = start[..., None], changes[-1]
        while (done := starts.shape[-1]) < count:
            moved = (leap @ starts.reshape(*start.shape[:2], -1)).reshape(starts.shape)
            starts = np.concatenate([starts, (starts + moved)[..., : count - done]], axis=-1)
            leap = 2 * leap + leap @ leap
        stack, k, p = start.shape
        starts = np.where(np.abs(starts) < TINY, 0.0, starts).reshape(stack, 1, k, -1)
        series = np.moveaxis(changes, 0, -1) @ _interpolation()
        series[..., 0] += np.eye(k)
        return (starts.swapaxes(2, 3) @ series).reshape(stack, k, p, count, DEGREE + 1)


class _Projection:
    """A large block, as it acts on the Krylov space of each column of `start`."""

    def __init__(self, matrix: Sparse | Array, start: Array) -> None:
        n, p = start.shape
        self._lengths = np.linalg.norm(start, axis=0)
        basis, H = np.zeros((p, _KRYLOV + 1, n)), np.zeros((p, _KRYLOV + 1, _KRYLOV))
        basis[:, 0] = (start / np.where(self._lengths > 0, self._lengths, 1.0)).T
        for j in range(_KRYLOV):
            image = (matrix @ basis[:, j].T).T
            for V, column, v in zip(basis, H[:, :, j], image, strict=True):
                column[: j + 1] = V[: j + 1] @ v
                rest = v - column[: j + 1] @ V[: j + 1]
                length = math.sqrt(rest @ rest)
                if length < 0.1 * np.abs(column).max():  # cancellation has spoilt the right angles
                    again = V[: j + 1] @ rest
                    column[: j + 1] += again
                    rest -= again @ V[: j + 1]
                    length = math.sqrt(rest @ rest)
                if length > 1e-15 * np.abs(column).max():
                    column[j + 1], V[j + 1] = length, rest / length
        self._basis, self._spill = basis[:, :-1], H[:, -1, -1]
        self._flow = _Exponentials(H[:, :-1])

    def _series(self, step: float) -> Array:
        series = np.moveaxis(self._flow.less_one(step)[..., 0], 0, -1) @ _interpolation()
        series[:, 0, 0] += 1
        return series

    def resolves(self, step: float) -> bool:
        """Whether one polynomial in this space serves for so long a cell."""
        series = self._series(step)
        spilt = self._spill * step * np.abs(series[:, -1]).sum(axis=1)
        errors = np.abs(series[..., -2:]).max(axis=(1, 2)) + spilt
        ends = np.minimum(np.linalg.norm(series.sum(axis=2), axis=1), 1.0)
        return bool(np.all(errors <= _KRYLOV_ACCURACY * ends))

    def cell(self, step: float) -> Array:
        """The coefficients, of shape (n, p, 1, DEGREE + 1)."""
        series = self._series(step) * self._lengths[:, None, None]
        return (self._basis.swapaxes(1, 2) @ series).swapaxes(0, 1)[:, :, None]


class Integrator:
    """Approximates the solutions from the columns of `start`, some equal cells at a time."""

    def __init__(self, coordinates: Coordinates, start: Array) -> None:
        matrix, sizes = coordinates.matrix, coordinates.sizes
        firsts = np.cumsum(sizes) - sizes
        self._norms, self._first_sizes = coordinates.norms, coordinates.norms(np.abs(start))
        self._small: list[tuple[Array, _Exponentials]] = []
        for size in np.unique(sizes[sizes <= _KRYLOV]):
            states = firsts[sizes == size, None] + np.arange(size)
            rows, columns = np.broadcast_arrays(states[:, :, None], states[:, None, :])
            entries = matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)
            self._small.append((states, _Exponentials(entries)))
        spans = (slice(i, i + k) for i, k in zip(firsts, sizes, strict=True) if k > _KRYLOV)
        self._large = [(span, matrix[span, span]) for span in spans]
        norm = float(abs(matrix).sum(axis=1).max())
        self.shortest = 2.0 ** math.floor(2 - math.log2(max(norm, TINY)))

    def advance(
        self, start: Array, time: float, step: float, longest: float, most: int, until: float
    ) -> tuple[float, Array]:
        """The next stretch: its step, and its coefficients, of shape (n, p, cells, DEGREE + 1).

        Steps are powers of two that divide `time`, so that every time is exact. The search for one
        begins at `step`. There are at most `most` cells, and none begins after `until`.
        """
        projections = [(span, _Projection(matrix, start[span])) for span, matrix in self._large]

        def resolves(trial: float) -> bool:
            return all(p.resolves(trial) for _, p in projections) and self._resolves(start, trial)

        while step > self.shortest and not resolves(step):
            step /= 2
        while step < longest and time % (2 * step) == 0 and resolves(2 * step):
            step *= 2
        done = int(time / step)
        count = 1 if projections else min(most, max(16, 2 ** done.bit_length() // 2))
        count = max(1, math.ceil(min(count - done % count, (until - time) / step)))
        series = self._small_cells(start, step, count)
        for span, projection in projections:
            series[span] = projection.cell(step)
        return step, series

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
