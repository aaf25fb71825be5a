"""The value of each face along the flow, as a polynomial with an error bound for each step."""

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array
from .balls import EPS, nearest
from .homogeneous import is_flat
from .polynomials import to_bernstein
from .tables import DEGREE, STEPS, Flow, Level

WIDTH = DEGREE + 1

# A face with hardly any slope says little about where the state should be.
_MAX_SNAP = 2.0**-4


def strict_slack(size: int) -> float:
    """A bound on all the roundings behind a Bernstein coefficient, and in halving it 12 times."""
    return EPS * (8 * size + 384)


def lenient_slack(size: int) -> float:
    """A few times what those roundings come to in practice."""
    return EPS * (2 * size + 16)


class Screen:
    """Finds the steps on which a face may be crossed, for all steps of a block at once.

    A strict screen passes a step only if the face is surely negative there. A lenient one passes
    it unless the face may be positive by more than its rounding error.
    """

    def __init__(self, flow: Flow, faces: list[fmpq_mat], *, strict: bool) -> None:
        self.flow, self.faces, self.strict = flow, faces, strict
        self.slack = strict_slack(flow.size) if strict else lenient_slack(flow.size)
        self.rows = np.zeros((len(faces), flow.size))
        self.curved: dict[int, Array] = {}
        for index, face in enumerate(faces):
            if is_flat(face):
                self.rows[index] = nearest(face)
            else:
                self.curved[index] = nearest(face)
        self._terms = [[(i, w) for i, w in enumerate(row[:-1]) if w] for row in self.rows.tolist()]
        self._offsets = self.rows[:, -1].tolist()
        self._tables: dict[Level, tuple[Array, Array]] = {}

    def heights(self, level: Level, rows: Array) -> Array:
        """`WIDTH` numbers for each step and face, in that order. Negative ones pass the step."""
        heights = rows.dot((self._tables.get(level) or self._tabulate(level))[0])
        for index in self.curved:
            top = self._curved(level, index, rows)[3, :, self.strict :].max(axis=1)
            heights.reshape(STEPS, -1, WIDTH)[:, index] = top[:, None]
        return heights

    def polynomial(self, level: Level, index: int, row: Array) -> Array:
        """Four rows for one face on one step.

        They are the coefficients of 1, s, ..., their rounding errors, the remainder in the same
        form, and the Bernstein coefficients of what the screen tests.
        """
        if index in self.curved:
            return self._curved(level, index, row[None])[:, 0]
        parts = (self._tables.get(level) or self._tabulate(level))[1]
        return parts[index].dot(row).reshape(4, -1)

    def values(self, pair: Array) -> tuple[Array, Array]:
        """The value of each face at one state, and its rounding error."""
        z, size = pair.reshape(2, -1)
        values, scales = self.rows @ z, np.abs(self.rows) @ size
        for index, face in self.curved.items():
            values[index], scales[index] = (
                z @ face @ z,
                2 * size @ abs(face) @ (abs(z) + self.slack * size),
            )
        return values, self.slack * scales

    def snap(self, index: int, pair: Array) -> None:
        """Moves a state that is within rounding of a face on to it, in place."""
        size, terms, excess = self.flow.size, self._terms[index], self._offsets[index]
        if len(terms) == 1:  # the face fixes one coordinate, which is then known anew
            ((axis, weight),) = terms
            pair[axis], pair[size + axis] = 0.0 - excess / weight, abs(excess / weight)
            return
        if index in self.curved:  # use the tangent plane
            half = self.curved[index] @ pair[:size]
            terms = list(enumerate((2 * half[:-1]).tolist()))
            excess = float(2 * half[-1] - half @ pair[:size])
        # Move the coordinate that rounding blurs most. For so few numbers, lists beat arrays.
        numbers, largest, axis, pivot = pair.tolist(), 0.0, 0, 0.0
        for i, weight in terms:
            excess += weight * numbers[i]
            if (blur := abs(weight) * numbers[size + i]) > largest:
                largest, axis, pivot = blur, i, weight
        if abs(excess) < _MAX_SNAP * largest:
            pair[axis] = numbers[axis] - excess / pivot

    def _tabulate(self, level: Level) -> tuple[Array, Array]:
        size, magnitudes = self.flow.size, np.abs(self.rows)
        parts = np.zeros((len(self.rows), 4, WIDTH, 2 * size))
        parts[:, 0, :, :size] = (self.rows @ level.taylor[0]).swapaxes(0, 1)
        parts[:, 1, :, size:] = (magnitudes @ level.taylor[1]).swapaxes(0, 1) * self.slack
        parts[:, 2, -1, size:] = 2 * magnitudes @ level.remainder
        parts[:, 3] = heights = to_bernstein(DEGREE) @ self._tested(parts.swapaxes(0, 1))
        if self.strict:
            # The first coefficient is the value where the step begins, known not to be positive.
            heights[:, 0] = heights[:, 1]
        self._tables[level] = tables = (
            heights.reshape(-1, 2 * size).T.copy(),
            parts.reshape(len(parts), 4 * WIDTH, 2 * size),
        )
        return tables

    def _curved(self, level: Level, index: int, rows: Array) -> Array:
        """What `polynomial` gives, for many steps: shape (4, steps, 2 DEGREE + 1)."""
        size, face = self.flow.size, self.curved[index]
        pairs = (rows @ level.polynomial.T).reshape(len(rows), WIDTH, 2, size)
        states, sizes = pairs[:, :, 0], pairs[:, :, 1]
        weighted = sizes @ np.abs(face)
        # Rows that are read back one entry short line the products up by their power of s.
        products = np.zeros((2, len(rows), WIDTH, 2 * WIDTH))
        products[0, :, :, :WIDTH] = states @ face @ states.mT
        products[1, :, :, :WIDTH] = (
            2 * self.slack * weighted @ (abs(states) + self.slack * sizes).mT
        )
        skewed = products.reshape(2, len(rows), -1)[:, :, :-WIDTH]
        parts = np.zeros((4, len(rows), 2 * WIDTH - 1))
        parts[:2] = skewed.reshape(2, len(rows), WIDTH, -1).sum(axis=2)
        omitted = rows[:, size:] @ level.remainder.T
        cross = (2 * weighted.sum(axis=1) + omitted @ np.abs(face)) * omitted
        parts[2, :, WIDTH] = 2 * cross.sum(axis=1)
        parts[3] = self._tested(parts) @ to_bernstein(2 * DEGREE).T
        return parts

    def _tested(self, parts: Array) -> Array:
        return parts[0] + (parts[1] if self.strict else -parts[1]) + parts[2]
