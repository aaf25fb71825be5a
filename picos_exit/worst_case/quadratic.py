"""Checks a proof with curved conditions, by the exact test of its LMIs.

The flow is irrational, so each condition gives way to a rational function that is nowhere above
it. Being on a curved face is not convex, so the starts may be cut into cells with a proof each.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, arb_mat

from ..algebra import Check, Program, QuadFn
from ..algebra.arrays import Array, as_matrix, as_number, as_square, as_vector
from ..algebra.definite import semidefinite
from ..algebra.exact import Matrix, precision, rounded
from ..algebra.inequality import Shape
from ..algebra.lazy import cached_property
from ..algebra.quadfn import from_matrix, from_row
from ..bounds.cover import Cover
from ..bounds.frame import Frame
from ..bounds.problem import Problem
from ..bounds.storage import Document, read_products
from .conditions import BallFlow, Event, Exclusion, Weighted, read_weights, write_weights
from .recipes import no_start_meets

_BITS = 512
_EPS = float(np.finfo(float).eps)

# For (ruler, side), the level that the ruler is above (side 1) or below (side -1).
Cell = Mapping[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class Argument:
    """Everything that fixes the programs that exclude `event`.

    `scales` brings each condition to about unit size. The rows of `rulers` are affine functions of
    the start, in the frame, along which cells are cut. Any choice of these is sound.
    """

    problem: Problem
    event: Event
    frame: Frame
    cover: Cover
    scales: Weighted
    rulers: Array

    def program(self, cell: Cell) -> Program:
        """The recipe for the starts in one cell."""
        walls = [
            side * (level - from_row(Matrix(self.rulers[[ruler]])))
            for (ruler, side), level in sorted(cell.items())
        ]
        implied = (*walls, *(-(f * g) for f, g in itertools.combinations(walls, 2)))
        starts = replace(self._starts, cells=tuple(c + implied for c in self._starts.cells))
        program = Program(self.problem.system.dim)
        no_start_meets(program, starts, self._functions)
        return program

    def exclude(self, tree: Document) -> Exclusion:
        """The exclusion by a `tree` of cuts, with a program's values at each leaf."""
        center = self.frame.center
        evidence = {
            "form": "quadratic",
            "conditions": write_weights(self.scales),
            "center": None if center is None else center.tolist(),
            "axes": self.frame.axes.tolist(),
            "cover": {"source": self.cover.source, "products": self.cover.products},
            "rulers": self.rulers.tolist(),
            "tree": tree,
        }
        name = self.event.name
        # Cutting the members of a hull would lose the starts between them.
        covers = self.cover.source == "overlap" or (
            self.cover.source == "initial" and "values" in tree
        )
        if not (covers and self.event.premises(self.scales, self.problem)):
            return Exclusion(self.event, evidence, (Check(f"{name}: premises", False, -1.0),))
        checks = []
        for k, (cell, values) in enumerate(_leaves(tree, {})):
            point = self.program(cell).assign(values)
            gap = float(point.values["gap"])
            holds = bool(point.verify()) and gap > 0
            slack = gap if holds else min(gap, *(check.slack for check in point.verify()))
            checks.append(Check(f"{name}, cell {k}" if cell else name, holds, slack))
        return Exclusion(self.event, evidence, tuple(checks))

    @classmethod
    def read(cls, problem: Problem, event: Event, evidence: Document) -> "Argument":
        """The argument that `exclude` wrote."""
        dim, center, cover = problem.system.dim, evidence["center"], evidence["cover"]
        center = None if center is None else as_vector(center, "center", dim)
        return cls(
            problem,
            event,
            Frame(problem.system, as_square(evidence["axes"], "axes", dim), center),
            Cover(cover["source"], tuple(map(read_products, cover["products"]))),
            read_weights(evidence["conditions"]),
            as_matrix(evidence["rulers"], "rulers", (None, dim + 1)),
        )

    @cached_property
    def _starts(self) -> Shape:
        # Exits are shifted in time, so their starts can be anywhere in the region.
        problem = self.problem if self.event.face is None else replace(self.problem, initial=None)
        return self.cover.shape(problem, self.frame)

    @cached_property
    def _functions(self) -> list[QuadFn]:
        flow, functions = BallFlow(self.frame._field.exact, _BITS), []
        with precision(_BITS):
            for condition, scale in self.scales.items():
                matrix = arb_mat(self.frame.pull(condition.function(self.problem)).exact)
                moved = flow(condition.time)
                functions.append(_below(moved.transpose() * matrix * moved * arb(scale)))
        return functions


def never_rises(problem: Problem, face: int) -> Exclusion:
    """The exclusion of a face that rises nowhere, as an energy does not. False for any other."""
    event, rate = Event(face, 0.0), problem.region.faces[face].lie(problem.system)
    return Exclusion(event, {"form": "falling"}, (Check(event.name, *semidefinite((-rate).exact)),))


def halves(cell: Cell, ruler: int, level: float) -> tuple[Cell, Cell]:
    """The parts of a cell below and above a level."""
    return {**cell, (ruler, -1): level}, {**cell, (ruler, 1): level}


def _leaves(tree: Document, cell: Cell) -> Iterator[tuple[Cell, Any]]:
    if "values" in tree:
        yield cell, tree["values"]
        return
    below, above = halves(cell, tree["ruler"], as_number(tree["level"], "A level"))
    yield from _leaves(tree["below"], below)
    yield from _leaves(tree["above"], above)


def _below(balls: arb_mat) -> QuadFn:
    """A function with float coefficients that is nowhere above h'Mh, for symmetric M in `balls`."""
    middle = rounded(balls)
    radii = [0.0 if e.is_zero() else float(e.rad()) + 1e-300 for e in balls.entries()]
    errors = np.triu(_EPS * np.abs(middle) + np.reshape(radii, middle.shape))
    middle = np.triu(middle) + np.triu(middle, 1).T
    if not np.isfinite(errors).all():
        raise OverflowError("a condition is too large for floats")
    # What is left over is diagonally dominant, with room for the roundings of this very line.
    return from_matrix(Matrix(middle - np.diag(4 * (errors + errors.T).sum(axis=1))))
