"""Checks a proof with curved conditions, by the exact test of its LMIs.

The flow is irrational, so each condition is replaced by a lower bound with rational coefficients.
Being on a curved face is not convex, so the starts may be cut into cells with a proof each.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, arb_mat

from ..algebra.arrays import Array, as_matrix, as_number
from ..algebra.definite import semidefinite
from ..algebra.exact import Matrix, precision, rounded
from ..algebra.form import Form
from ..algebra.lazy import cached_property
from ..algebra.quadfn import QuadFn, function_of
from ..algebra.report import Check, decided
from ..algebra.shape import Shape
from ..algebra.solution import exact_values, read_values
from ..algebra.statement import Statement
from ..bounds.coordinates import Coordinates
from ..bounds.cover import Cover
from ..files import Document
from ..results.problem import Problem
from .conditions import (
    Exclusion,
    Hypothesis,
    TransitionMatrices,
    Weighted,
    read_weights,
    write_weights,
)
from .recipes import no_start_meets

_BITS = 512
_EPS = float(np.finfo(float).eps)

# For (direction, side), the level that the direction is above (side 1) or below (side -1).
Cell = Mapping[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class Argument:
    """Everything that fixes the programs that exclude `hypothesis`.

    `scales` brings each condition to about unit size. The rows of `directions` are affine
    functions of the start, in `coordinates`, along which cells are cut. Any choice is sound.
    """

    problem: Problem
    hypothesis: Hypothesis
    coordinates: Coordinates
    cover: Cover
    scales: Weighted
    directions: Array

    def program(self, cell: Cell) -> Statement:
        """The recipe for the starts in one cell."""
        walls = [
            side * (level - Form.of_row(Matrix(self.directions[[direction]])))
            for (direction, side), level in sorted(cell.items())
        ]
        implied = (*walls, *(-(f * g) for f, g in itertools.combinations(walls, 2)))
        starts = replace(self._starts, cells=tuple(c + implied for c in self._starts.cells))
        program = Statement(self.problem.system.dim)
        no_start_meets(program, starts, self._functions)
        return program

    def exclude(self, tree: Document) -> Exclusion:
        """The exclusion by a `tree` of cuts, with a program's values at each leaf."""
        evidence = {
            "form": "quadratic",
            "conditions": write_weights(self.scales),
            **self.coordinates.document(),
            "cover": self.cover.document(),
            "rulers": self.directions.tolist(),
            "tree": tree,
        }
        name = self.hypothesis.name
        # Cutting the members of a hull would lose the starts between them.
        covers = self.cover.source == "overlap" or (
            self.cover.source == "initial" and "values" in tree
        )
        if not (covers and self.hypothesis.premises(self.scales, self.problem)):
            return Exclusion(self.hypothesis, evidence, (decided(f"{name}: premises", False),))
        checks = []
        for k, (cell, values) in enumerate(_leaves(tree, {})):
            point = self.program(cell).assign(read_values(values))
            gap = exact_values(point)["gap"].exact[0, 0]
            holds = bool(point.verify()) and gap > 0
            slack = min([float(gap), *(check.slack for check in point.verify().failures)])
            checks.append(Check(f"{name}, cell {k}" if cell else name, holds, slack))
        return Exclusion(self.hypothesis, evidence, tuple(checks))

    @classmethod
    def read(cls, problem: Problem, hypothesis: Hypothesis, evidence: Document) -> "Argument":
        """The argument that `exclude` wrote."""
        return cls(
            problem,
            hypothesis,
            Coordinates.read(problem.system, evidence),
            Cover.read(evidence["cover"]),
            read_weights(evidence["conditions"]),
            as_matrix(evidence["rulers"], "rulers", (None, problem.system.dim + 1)),
        )

    @cached_property
    def _starts(self) -> Shape:
        # Exits are shifted in time, so their starts can be anywhere in the region.
        problem = (
            self.problem if self.hypothesis.face is None else replace(self.problem, initial=None)
        )
        return self.cover.shape(problem, self.coordinates)

    @cached_property
    def _functions(self) -> list[QuadFn]:
        flow, functions = TransitionMatrices(self.coordinates.vector_field.exact, _BITS), []
        with precision(_BITS):
            for condition, scale in self.scales.items():
                matrix = arb_mat(
                    self.coordinates.pull(condition.function(self.problem)).matrix.exact
                )
                moved = flow(condition.time)
                functions.append(_below(moved.transpose() * matrix * moved * arb(scale)))
        return functions


def never_rises(problem: Problem, face: int) -> Exclusion:
    """The exclusion of a face that rises nowhere, as an energy does not. False for any other."""
    hypothesis, rate = Hypothesis(face, 0.0), problem.region.faces[face].lie(problem.system)
    return Exclusion(
        hypothesis, {"form": "falling"}, (Check(hypothesis.name, *semidefinite((-rate).exact)),)
    )


def halves(cell: Cell, direction: int, level: float) -> tuple[Cell, Cell]:
    """The parts of a cell below and above a level."""
    return {**cell, (direction, -1): level}, {**cell, (direction, 1): level}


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
    lowered = middle - np.diag(4 * (errors + errors.T).sum(axis=1))
    return function_of(Form.of_matrix(Matrix(lowered)))
