"""Files of version 1, in which a start had to lie in its sets only to rounding.

Their starts are moved in exactly, and both ends are proved again from there. So a result that is
opened may differ by rounding from what its file states, and it holds only what is proved.
"""

import math

import numpy as np

from ..algebra.exact import rounded
from ..bounds.bound import ExitBound
from ..errors import NotProvedError
from ..files import Document
from ..model.hull import Hull
from ..results.bracket import stated_ends
from ..results.member import Member
from ..results.problem import Problem
from . import proofs
from .hulls import remixed
from .proofs import Proof
from .witness import LateExit, Scenario, time_limit

# The share of a start's size, and of a time, by which such a move may change them.
_ROUNDING = 2.0**-30


def read(
    problem: Problem, document: Document, bound: ExitBound | None
) -> tuple[Proof, LateExit | None, float, float]:
    """The proofs of both ends, and the stated ends, widened by what rounding is to blame for."""
    (lower, upper), latest = stated_ends(document), None
    proof = proofs.read(problem, document["method"], document["evidence"], bound)
    slack = _ROUNDING * (min(lower, proof.upper) + 1 / problem.system.stability_margin)
    if document["start"] is not None and slack < math.inf:
        stated = Member.read(document["start"], problem.system.dim)
        if (start := _among_starts(problem, stated)) is not None:
            horizon = min(time_limit(problem, bound, start), 2 * proof.upper + slack)
            latest = LateExit.follow(problem, Scenario(start), horizon)
        if latest is None and lower > slack:
            raise NotProvedError("Its start is not among the starts, or is not shown to leave.")
        if lower <= (latest.end if latest else 0.0) + slack:
            lower = min(lower, latest.time if latest else 0.0)
    if proof.method == "trajectory" and not proof and proof.upper >= 0:
        later = min(proof.upper + slack, latest.end if latest else math.inf)
        proof = proofs.by_trajectories(problem, later, bound)
        upper += slack
    return proof, latest, lower, upper


def _among_starts(problem: Problem, stated: Member) -> Member | None:
    """A start that is within rounding of the stated one, if one is found."""
    hull, start = problem.initial, None
    if not isinstance(hull, Hull):
        start = Member.near(problem.overlap, stated.floats)
    else:
        parts = np.reshape([rounded(part) for part in stated.parts], (-1, hull.dim))
        if mixture := Member.mixed(hull, np.array(stated.shares, dtype=float), parts):
            start = remixed(problem, mixture)
    distance = math.inf if start is None else np.abs(start.floats - stated.floats).max()
    return start if distance <= _ROUNDING * np.abs(stated.floats).max() else None
