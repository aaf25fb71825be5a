"""The tables of x' = Ax - b from those of x' = Ax + b, as the two modes of a relay need them."""

from copy import copy

import numpy as np
from flint import fmpq_mat

from ...flow.tables import Flow, Level, Span


def mirrored(field: fmpq_mat) -> fmpq_mat:
    """The field with b negated."""
    result, last = fmpq_mat(field), field.ncols() - 1
    for row in range(last):
        result[row, last] = -field[row, last]
    return result


class MirroredFlow(Flow):
    """A flow whose tables differ from those of `original` in the sign of their last column."""

    def __init__(self, original: Flow) -> None:
        vars(self).update(vars(original))
        size = original.size
        self._signs = np.ones((2 * size, 2 * size))  # for maps of pairs
        self._signs[: size - 1, size - 1] = -1
        self.field = mirrored(original.field)
        self.matrix = original.matrix * self._signs[:size, :size]
        self._blocks, self._source = [], original.blocks()
        self._levels: dict[Level, Level] = {}

    def _extend(self) -> bool:
        block = next(self._source, None)
        if block is None:
            return False
        if block.level not in self._levels:
            self._levels[block.level] = self._mirror(block.level)
        anchor = None if block.anchor is None else block.anchor * self._signs
        self._blocks.append(Span(self._levels[block.level], block.start, block.end, anchor))
        return True

    def _mirror(self, original: Level) -> Level:
        level, signs, size = copy(original), self._signs, self.size
        level.taylor = (
            original.taylor * np.array([signs[:size, :size], signs[size:, size:]])[:, None]
        )
        level.polynomial, level.starts = (
            (table.reshape(-1, *signs.shape) * signs).reshape(table.shape)
            for table in (original.polynomial, original.starts)
        )
        return level
