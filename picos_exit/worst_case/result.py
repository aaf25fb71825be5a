"""The result of `worst_exit_time`: a proved bracket on the latest exit."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.exact import rounded
from ..algebra.report import Check, counted
from ..bounds.bound import MAX_FACES, WAYS_ON, ExitBound, read_bound
from ..errors import NotProvedError
from ..files import Document
from ..model.hull import Hull
from ..results.bracket import Bracket, Ends, check_stated, read_rtol, stated_ends
from ..results.member import Member
from ..results.problem import Case, Problem
from ..results.proved import document_of, register_kind, shown
from . import proofs
from .proofs import Proof
from .witness import Witness, time_limit

MAX_STATES = 100
# With no exit later than 0 found, an upper end of this share of the fastest time constant will do.
NEGLIGIBLE = 1e-4
FINEST_RTOL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class WorstExit(Bracket):
    """A bracket on the latest first exit over a set of starts. `worst_exit_time` makes one.

    The trajectory from `start` leaves at the time `lower`, and it is proved that none leaves for
    the first time after `upper`. A start that never leaves counts as 0. Both ends are inf where
    it is proved that exits come as late as one likes. `rtol` is the width that was asked for.
    """

    _KIND = "worst_exit"

    @property
    def case(self) -> Case:
        """Where the equilibrium lies: "inside" or "outside" the region."""
        return self._problem.case

    @property
    def converged(self) -> bool:
        """Whether upper <= (1 + rtol) lower, or lower is 0 and upper is negligible.

        Negligible is 1e-4 / ``|λ|`` or less, for the eigenvalue λ of A that is largest in size.
        """
        return is_close(self._problem, self.lower, self.upper, self.rtol)

    @property
    def method(self) -> str:
        """What gave the upper end.

        That is "samples" for conditions at sample times, "trajectory" for points that were
        followed one by one, "infinite", the method of an `exit_bound`, or "none".
        """
        return str(self._ends.evidence["method"])

    def __str__(self) -> str:
        lower, upper = shown(self.lower, up=False), shown(self.upper, up=True)
        if self.lower == math.inf:
            head = "the latest exit is infinite, proved: starts far enough away take any time"
        elif self.upper == math.inf:
            head = f"latest exit at least {lower}; the starts are unbounded, and it may be infinite"
        elif self.start is None and self.converged:
            head = f"no exit after {upper}, proved; no start that leaves was found"
        else:
            head = f"latest exit in {self._interval}, proved"
        return (
            f"WorstExit: {head}\n  {counted(self.system.dim, 'state')}, equilibrium {self.case}; "
            f"method {self.method}; {self._state}"
        )


def bracket(
    problem: Problem, proof: Proof, witness: Witness | None, bound: ExitBound | None, rtol: float
) -> WorstExit:
    """The result that a proof of the upper end and a witness of the lower end amount to."""
    lower, checks = math.inf if proof.method == "infinite" else 0.0, proof.checks
    if witness is not None:
        lower = max(lower, witness.time)
        room = 1 - witness.time / proof.upper if proof.upper else 0.0
        checks += (Check("start", lower <= proof.upper, room),)
    saved_bound = None if bound is None else document_of(bound)
    evidence = {
        "method": proof.method,
        "start": None if witness is None else witness.start.document(),
        "evidence": proof.evidence,
        "bound": saved_bound and {k: v for k, v in saved_bound.items() if k != "problem"},
    }
    start = None if witness is None else witness.start.point
    return WorstExit(Ends(problem, lower, proof.upper, checks, evidence, start), rtol)


def check_problem(problem: Problem) -> None:
    """Refuses a problem that has no bracket, whether it is posed or read from a file."""
    remedy = 'Use exit_bound with method="closed_form", or reduce the model.'
    problem.check_size("worst_exit_time", MAX_STATES, MAX_FACES, remedy)
    problem.check_stable(WAYS_ON)
    problem.check_equilibrium(WAYS_ON)


def _read(problem: Problem, document: Document) -> WorstExit:
    if problem.uncertainty is not None or problem.t_max < math.inf:
        raise ValueError("this kind of bracket has no uncertainty and no horizon")
    check_problem(problem)
    (lower, upper), old = stated_ends(document), document["version"] == 1
    if old:
        problem = problem.with_start_inside()
    bound = None if document["bound"] is None else read_bound(problem, document["bound"])
    proof = proofs.read(problem, document["method"], document["evidence"], bound)
    witness = None
    if document["start"] is not None:
        given = Member.read(document["start"], problem.system.dim)
        start = _made_exact(problem, given) if old else given
        if start is not None:
            witness = Witness.follow(problem, start, time_limit(problem, bound, start))
        if witness is None:
            raise NotProvedError("Its start is not among the starts, or never leaves the region.")
        # Version 1 rounded the exit time to nearest, and its start was right only to rounding.
        moved = witness.start.point != given.point
        if old and witness.time < lower <= witness.exit.interval[1] * (1 + 1e-9 * moved):
            lower = witness.time
    worst = bracket(problem, proof, witness, bound, read_rtol(document["rtol"], FINEST_RTOL))
    check_stated(worst, lower, upper)
    return worst


register_kind("worst_exit", _read)


def _made_exact(problem: Problem, start: Member) -> Member | None:
    """A start of version 1, which rounding may have left outside its sets, moved into them."""
    hull = problem.initial
    if not isinstance(hull, Hull):
        exact = Member.near(problem.overlap, start.floats)
    else:
        parts = np.reshape([rounded(part) for part in start.parts], (-1, hull.dim))
        exact = Member.mixed(hull, np.array(start.shares, dtype=float), parts)
    if (
        exact is None
        or np.abs(exact.floats - start.floats).max() > 1e-9 * np.abs(start.floats).max()
    ):
        return None
    return exact


def is_close(problem: Problem, lower: float, upper: float, rtol: float) -> bool:
    """Whether a bracket counts as converged."""
    if lower:
        return upper <= (1 + rtol) * lower
    return bool(upper * np.abs(np.linalg.eigvals(problem.system.A)).max() <= NEGLIGIBLE)
