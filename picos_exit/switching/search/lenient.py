"""Faces along the flow, for a state that is known only to rounding."""

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...flow.balls import EPS
from ...flow.polynomials import to_halves
from ...flow.screen import Screen
from ...flow.tables import Flow

# A face with hardly any slope says little about where the state should be.
_MAX_SNAP = 2.0**-4


def lenient_slack(size: int) -> float:
    """A few times what those roundings come to in practice."""
    return EPS * (2 * size + 16)


class LenientScreen(Screen):
    """Passes a step unless a face may be positive there by more than its rounding error."""

    _UNTESTED = 0

    def __init__(self, flow: Flow, faces: list[fmpq_mat]) -> None:
        super().__init__(flow, faces)
        self.slack = lenient_slack(flow.size)
        self._terms = [[(i, w) for i, w in enumerate(row[:-1]) if w] for row in self.rows.tolist()]
        self._offsets = self.rows[:, -1].tolist()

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

    def _tested(self, parts: Array) -> Array:
        return parts[0] - parts[1] + parts[2]


def first_rise(bernstein: Array) -> tuple[float, float, float] | None:
    """A bracket that holds the first change to a positive sign and no other, and a guess in it."""
    degree = len(bernstein) - 1
    pending = [(0.0, 1.0, bernstein)]
    while pending:
        start, width, coefficients = pending.pop()
        positive = (coefficients > 0).tobytes()
        k = positive.find(1)
        if k < 0:
            continue
        if k == 0:
            return start, start + width / degree, start
        # One change of sign among the coefficients means one root.
        if positive.find(0, k) < 0:
            below, above = coefficients[k - 1 : k + 1].tolist()
            return start, start + width, start + width * (k - above / (above - below)) / degree
        if start + width / 2 > start:
            left, right = to_halves(degree) @ coefficients
            pending += [(start + width / 2, width / 2, right), (start, width / 2, left)]
    return None
