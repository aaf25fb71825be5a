"""A program as a PICOS problem in its own unknowns, for users to take further."""

from dataclasses import replace
from typing import TYPE_CHECKING

from flint import fmpq_mat

from ..exact import rounded
from ..linear import Equations
from ..sdp import Sdp
from . import solvers
from .reduced import Reduced
from .rounding import to_conic

if TYPE_CHECKING:
    from picos import Problem as Problem


def to_picos(sdp: Sdp) -> "Problem":
    """The problem as it was stated, with a variable for each unknown."""
    stated = Reduced.of(sdp)
    program = replace(stated, equations=Equations(stated.equations.size))
    names = {unknown.name: part for unknown, part in program.layout.parts.items()}
    equations = rounded(fmpq_mat(stated.equations.rows)) if stated.equations.rows else None
    problem = solvers.to_picos(to_conic(program).trimmed(), names, equations)
    if sdp.objective is not None and not sdp.logdet:
        objective = sdp.sign * problem.objective.function + program.solution(program.origin).value
        problem.set_objective("min" if sdp.sign > 0 else "max", objective)
    return problem
