"""Solves the programs that differ from one claim only in γ and α."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...algebra.exact import rounded
from ...algebra.search import chain
from ...algebra.search.chain import Sizes
from ...algebra.search.conic import check_size
from ...algebra.search.solvers import Accuracy
from ...algebra.solution import Solution, reported
from ...algebra.statement import Statement, joint_quadratic, sdp_of
from ...errors import SolverError, SolverUnavailableError
from ...model.region import faces_of
from ..certificate import Certificate, Claim
from ..recipes import Decay
from ..vertices import Vertex

_RTOL = 2e-3
_QUICK = Accuracy(2e-4, 6e-7, 60, 3e-7)


class Family:
    """The programs of one claim, each solved at most once.

    What is `expected` is the sizes of its LMIs, or else the time to cross the region, if either.
    Until there is a certificate of the kind asked for, each solve does all it can. After that a
    solve is only a bid to do better, and gives up quickly.
    """

    def __init__(self, claim: Claim, solver: str, expected: Sizes | float | None) -> None:
        _check_size(claim)
        self.claim, self.solver, self.expected = claim, solver, expected
        self.tried: dict[tuple[float, float], Certificate | None] = {}
        self.error: SolverError | None = None  # of the last solve that gave no point

    @property
    def found(self) -> list[Certificate]:
        """The certificates so far."""
        return list(filter(None, self.tried.values()))

    def time(self, gamma: float, alpha: float = 0.0, *, thorough: bool = False) -> float:
        """The worst case, or inf if there is no proof."""
        if (gamma, alpha) not in self.tried:
            robust = self.claim.robust and replace(self.claim.robust, alpha=alpha)
            claim = replace(self.claim, decay=Decay(gamma), robust=robust)
            alike = any(bool(each.claim.decay.gamma) == bool(gamma) for each in self.found)
            solution = self._solve(claim.program, self._sizes(gamma), quick=alike and not thorough)
            self.tried[gamma, alpha] = None if solution is None else Certificate(claim, solution)
        certificate = self.tried[gamma, alpha]
        return math.inf if certificate is None else certificate.time

    def room(self, alpha: float) -> float:
        """How well an ellipsoid with W' <= -αW can fit in the region: it does if this is over 1."""
        claim = self.claim
        system, held = claim.vertices, claim.robust is not None and claim.robust.is_held
        p = Statement(claim.region.dim, inputs=system[0].B.ncols())
        W, level = joint_quadratic(p, "W") if held else p.quadratic("W"), p.scalar("level")
        middle = W(np.zeros(W.dim))
        p.require(middle >= -2)  # these two only fix the scale
        p.require(middle <= -1)
        for f in system:
            p.require((W.lie(f) <= -alpha * W).given(*f.inputs), "invariance" + f.label)
        inputs = system[0].inputs if held else ()
        p.require((W >= level).outside(claim.region).given(*inputs), "core")
        p.require(level <= 100)
        p.maximize(level + 2)
        solution = self._solve(p, self._sizes(0.0), quick=False)
        return 0.0 if solution is None else 1 + solution[level]

    def _sizes(self, gamma: float) -> Sizes | None:
        """Expects V to vary across the region by about the time that it takes to cross it."""
        if not isinstance(self.expected, float):
            return self.expected
        top, size = self.expected, self.claim.region.dim + 1
        first = self.claim.vertices[0]
        field = np.hstack([rounded(first.A), rounded(first.b)])
        _, speeds, ways = np.linalg.svd(field, full_matrices=False)
        decay = (1 + 2 * gamma * top) * np.eye(size) + top * ways.T * speeds @ ways
        return dict.fromkeys(("initial", "floor", "V convex"), top * np.eye(size)) | {
            "decay": decay
        }

    def _solve(self, program: Statement, sizes: Sizes | None, quick: bool) -> Solution | None:
        sdp, sizes = sdp_of(program), sizes and _with_inputs(sizes, self.claim.vertices)
        try:
            if quick and sizes:
                solution = chain.solve_once(sdp, self.solver, _QUICK, sizes)
                solution = solution and reported(solution, "optimal", self.solver, None)
            else:
                solution = chain.solve(sdp, self.solver, _RTOL, sizes=sizes)
        except SolverUnavailableError:
            raise
        except SolverError as error:
            self.error = error
            return None
        return solution if solution is not None and solution.verify() else None


def _with_inputs(sizes: Sizes, vertices: Sequence[Vertex]) -> Sizes:
    """The sizes for each vertex's rows. The inputs together weigh as much as the constant."""
    count, dim = vertices[0].B.ncols(), vertices[0].A.nrows()
    states, joint = np.ix_([*range(dim), -1], [*range(dim), -1]), {}
    for name, size in {**sizes, "envelope": sizes["initial"]}.items():
        joint[name] = np.eye(dim + count + 1) * size[-1, -1] / max(count, 1)
        joint[name][states] = size
    rows = joint.keys() & {"invariance", "decay"}
    return joint | {row + vertex.label: joint[row] for row in rows for vertex in vertices}


def _check_size(claim: Claim) -> None:
    """Refuses a program that is too large, from counts alone."""
    vertices, walls = claim.vertices, len(faces_of(claim.problem.region).walls)
    size, joint = claim.region.dim + 1, vertices[0].velocity.ncols()
    functions = 2 if claim.case == "inside" else 1
    multipliers = sum(len(v.limits) + (walls if functions == 1 else 0) for v in vertices)
    check_size(
        functions * (size * (size + 1) // 2 + multipliers),
        functions * len(vertices) * joint**2,
        'Use fewer inputs or systems, or pass method="closed_form", which needs no SDP.',
    )
