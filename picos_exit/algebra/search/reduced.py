"""A program as the reductions leave it: still exact, and with the way back to its unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from ..arrays import Array
from ..exact import Matrix, fraction, rational
from ..form import Form
from ..infeasibility import DualPoint, forced_equations, inequalities, stated_equations
from ..lazy import cached_property
from ..linear import Equations, Integers, Layout
from ..sdp import Lmi, Sdp
from ..solution import Solution

# Up to this many coefficients, coordinates are changed in exact arithmetic.
_MOST_EXACT = 2_000_000


@dataclass(frozen=True, eq=False)
class Block:
    """The inequality of some `index`, as view' F view >= 0 for the matrix F of its function."""

    index: int
    function: Form
    view: Matrix
    layout: Layout

    @property
    def size(self) -> int:
        """The size of the matrix as it is seen."""
        return self.view.shape[1]

    @cached_property
    def triangle(self) -> tuple[Integers, int]:
        """Its upper triangle as linear functions of the unknowns, and their denominator."""
        return self.layout.entries(self.function, self.view, self.view, np.triu_indices(self.size))

    def seen(self, change: Matrix) -> "Block":
        """The block after a further change of coordinates."""
        return replace(self, view=self.view @ change)


@dataclass(frozen=True, eq=False)
class Reduced:
    """A program in new unknowns z. The old ones are origin + directions @ z.

    Every z meets `equations`: those stated, and those that `duals` prove. Where `directions` is
    None, z moves the entries that the equations leave free.
    """

    sdp: Sdp
    layout: Layout
    lmis: list[Lmi]
    blocks: tuple[Block, ...]
    equations: Equations
    duals: tuple[DualPoint, ...] = ()
    shift: fmpq_mat | None = None
    directions: Matrix | None = None

    @classmethod
    def of(cls, sdp: Sdp) -> "Reduced":
        """The program as it was stated, with its equalities eliminated."""
        layout, lmis = Layout(sdp.unknowns), inequalities(sdp)
        return cls(sdp, layout, lmis, _blocks(lmis, layout), stated_equations(sdp, layout))

    def forced(self, dual: DualPoint) -> "Reduced | None":
        """The program with the equations that `dual` forces, in its first coordinates again.

        It is None if there are no new ones.
        """
        equations = forced_equations(self.lmis, self.layout, self.equations, dual)
        if len(equations.rows) == len(self.equations.rows):
            return None
        blocks = _blocks(self.lmis, self.layout)
        return Reduced(self.sdp, self.layout, self.lmis, blocks, equations, (*self.duals, dual))

    @property
    def is_small(self) -> bool:
        """Whether all its coefficients can be worked on as exact numbers."""
        entries = sum(block.size * (block.size + 1) // 2 for block in self.blocks)
        return entries * self.layout.count <= _MOST_EXACT

    @property
    def cost(self) -> Form:
        """The linear function to minimise."""
        sdp = self.sdp
        linear = sdp.objective is not None and not sdp.logdet
        return (sdp.objective * sdp.sign).least if sdp.objective and linear else Form(0, [])

    @cached_property
    def origin(self) -> fmpq_mat:
        """The vector of the unknowns at z = 0, which ends in 1."""
        if self.shift is not None:
            return self.shift
        return self._complete([fmpq(0)] * (len(self.equations.free) - 1) + [fmpq(1)])

    def point(self, z: Array) -> fmpq_mat:
        """The vector of the unknowns at z."""
        if self.directions is not None:
            return self.origin + self.directions.exact * rational(z)
        return self.origin + self._complete([*map(fraction, z.tolist()), fmpq(0)])

    def nearest_floats(self, point: fmpq_mat) -> fmpq_mat:
        """The point with its free entries rounded. It still meets the equations."""
        return self._complete([fraction(float(point[j, 0])) for j in self.equations.free])

    def solution(self, point: fmpq_mat) -> Solution:
        """The point as values of the unknowns."""
        return Solution(self.sdp, self.layout.values(point.entries()))

    def _complete(self, free: Sequence[fmpq]) -> fmpq_mat:
        column = fmpq_mat(len(free), 1, free)
        return self.equations.basis * column if self.equations.rows else column


def _blocks(lmis: Sequence[Lmi], layout: Layout) -> tuple[Block, ...]:
    views = {size: Matrix.identity(size) for size in {lmi.function.dim + 1 for lmi in lmis}}
    return tuple(
        Block(k, lmi.function, views[lmi.function.dim + 1], layout) for k, lmi in enumerate(lmis)
    )
