"""The value of each face along the flow, as a polynomial with an error bound for each step."""

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from .balls import EPS, nearest
from .homogeneous import is_flat
from .polynomials import to_bernstein
from .tables import DEGREE, Flow, Level, Span

WIDTH = DEGREE + 1

_CHUNK = 64  # faces that are tabulated at once
# More than underflow can take from all the products behind one number.
_UNDERFLOW = 2.0**-1000
# A face whose largest coefficient is further than this factor from 1 is scaled.
_RANGE = 2.0**64


def is_below(values: Array, limit: Array | float) -> Array:
    """Whether each value is surely below the limit.

    A sum that has overflowed stays infinite or NaN, and its sign then says nothing of the truth.
    """
    return (values < limit) & (values > -np.inf)


def strict_slack(size: int) -> float:
    """A bound on all the roundings behind a Bernstein coefficient, and in halving it 12 times."""
    return EPS * (8 * size + 384)


class Screen:
    """Finds the steps on which a face may be crossed, for all steps of a block at once.

    A step is passed only if the face is surely negative there.
    """

    # The first coefficient is the value where the step begins, known not to be positive.
    _UNTESTED = 1

    def __init__(self, flow: Flow, faces: list[fmpq_mat]) -> None:
        self.flow, self.slack = flow, strict_slack(flow.size)
        self.faces: list[fmpq_mat] = []  # each is a positive multiple of the one given
        self.rows = np.zeros((len(faces), flow.size))
        self.curved: dict[int, Array] = {}
        for index, (face, floats) in enumerate(map(_in_range, faces)):
            self.faces.append(face)
            if is_flat(face):
                self.rows[index] = floats
            else:
                self.curved[index] = floats
        self._gain = 1 + sum(float(abs(f).sum()) for f in (self.rows, *self.curved.values()))
        self._heights: dict[Level, Array] = {}
        self._parts: dict[tuple[Level, int], Array] = {}

    def heights(self, level: Level, rows: Array) -> Array:
        """`WIDTH` numbers for each step and face, in that order. Negative ones pass the step."""
        heights = rows.dot(self._flat_heights(level))
        for index in self.curved:
            tested = self._curved(level, index, rows)[3, :, self._UNTESTED :]
            top = np.where(tested.min(axis=1) > -np.inf, tested.max(axis=1), np.nan)
            heights.reshape(len(rows), -1, WIDTH)[:, index] = top[:, None]
        return heights

    def suspects(self, level: Level, rows: Array, floor: float) -> Array:
        """For each row and face, whether the face may be crossed. The faces must be convex.

        A curve lies in the hull of its control points, so a convex face is tested at those alone.
        That passes fewer steps than `heights`, at far less cost.
        """
        size, count = self.flow.size, len(rows)
        heights = (rows @ self._flat_heights(level)).reshape(count, -1, WIDTH)
        if self.curved:
            table = to_bernstein(DEGREE) @ level.polynomial.reshape(WIDTH, -1)
            table = table.reshape(WIDTH, 2, size, -1)
            points, errors = (rows @ table[:, k].reshape(WIDTH * size, -1).T for k in (0, 1))
            errors = self.slack * errors + rows[:, size:] @ np.tile(2 * level.remainder.T, WIDTH)
            points, errors = points.reshape(-1, size), errors.reshape(-1, size)
            sizes = 4 * np.abs(points) + 2 * errors
            for index, face in self.curved.items():
                tops = ((points @ face) * points + (errors @ np.abs(face)) * sizes) @ np.ones(size)
                heights[:, index] = tops.reshape(count, WIDTH)
        return np.logical_not(np.all(is_below(heights, -floor), axis=2))

    def floor(self, block: Span, size: float) -> float:
        """A bound on what underflow takes from any face on a block, for a state of this size."""
        growth = block.gain * max(size, 1.0)
        return _UNDERFLOW * self._gain * growth * (growth if self.curved else 1.0)

    def polynomial(self, level: Level, index: int, row: Array) -> Array:
        """Four rows for one face on one step.

        They are the coefficients of 1, s, ..., their rounding errors, the remainder in the same
        form, and the Bernstein coefficients of what the screen tests.
        """
        if index in self.curved:
            return self._curved(level, index, row[None])[:, 0]
        return self._flat(level, index).dot(row).reshape(4, -1)

    def polynomials(self, level: Level, index: int, rows: Array) -> Array:
        """What `polynomial` gives, for many rows: shape (4, rows, coefficients)."""
        if index in self.curved:
            return self._curved(level, index, rows)
        return rows @ self._flat(level, index).reshape(4, WIDTH, -1).mT

    def _flat_heights(self, level: Level) -> Array:
        if level in self._heights:
            return self._heights[level]
        heights = np.empty((len(self.rows), WIDTH, 2 * self.flow.size))
        for first in range(0, len(self.rows), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            heights[chunk] = self._tables(level, self.rows[chunk])[:, 3]
        self._heights[level] = table = heights.reshape(-1, 2 * self.flow.size).T.copy()
        return table

    def _flat(self, level: Level, index: int) -> Array:
        table = self._parts.get((level, index))
        if table is None:
            table = self._tables(level, self.rows[index : index + 1]).reshape(4 * WIDTH, -1)
            self._parts[level, index] = table
        return table

    def _tables(self, level: Level, faces: Array) -> Array:
        """For each flat face, the four matrices that take a pair to the rows of `polynomial`."""
        size, magnitudes = self.flow.size, np.abs(faces)
        parts = np.zeros((len(faces), 4, WIDTH, 2 * size))
        parts[:, 0, :, :size] = (faces @ level.taylor[0]).swapaxes(0, 1)
        parts[:, 1, :, size:] = (magnitudes @ level.taylor[1]).swapaxes(0, 1) * self.slack
        parts[:, 2, -1, size:] = 2 * magnitudes @ level.remainder
        parts[:, 3] = to_bernstein(DEGREE) @ self._tested(parts.swapaxes(0, 1))
        parts[:, 3, 0] = parts[:, 3, self._UNTESTED]
        return parts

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
        return parts[0] + parts[1] + parts[2]


def _in_range(face: fmpq_mat) -> tuple[fmpq_mat, Array]:
    """A face and its floats, scaled by a power of two if its own size could cause overflow."""
    floats = nearest(face)
    if 1 / _RANGE < np.abs(floats).max() < _RANGE:
        return face, floats
    exponents = [c.p.bit_length() - c.q.bit_length() for c in face.entries() if c] or [0]
    face = face / fmpq(2) ** ((min(exponents) + max(exponents)) // 2)
    return face, nearest(face)
