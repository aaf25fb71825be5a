"""The result of `worst_exit_time`: a proved bracket on the latest exit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.report import Check, counted, decided
from ..bounds.bound import MAX_FACES, ExitBound, read_bound
from ..errors import InputError, NotProvedError
from ..files import Document
from ..flow import homogeneous as hom
from ..results.bracket import Bracket, Ends, check_stated, read_rtol, stated_ends
from ..results.member import Member
from ..results.problem import Case, Problem
from ..results.proved import document_of, register_kind, shown
from . import proofs, version1
from .proofs import Proof
from .witness import LateExit, time_limit

MAX_STATES, MAX_INPUTS = 100, 100
# With no exit later than 0 found, an upper end of this share of the fastest time constant will do.
NEGLIGIBLE = 1e-4
FINEST_RTOL = 1e-6
_HORIZON = "With t_max, worst_exit_time takes any system, and counts the exits up to that time."


@dataclass(frozen=True, eq=False, repr=False)
class WorstExit(Bracket):
    """A bracket on the latest first exit over a set of starts. `worst_exit_time` makes one.

    The trajectory from `start`, under `input`, leaves at the time `lower`, and it is proved that
    none leaves for the first time after `upper`. A trajectory that never leaves, or not by `t_max`,
    counts as 0.

    Attributes
    ----------
    lower, upper : float
        The two ends. Both are inf where it is proved that exits come as late as one likes.
    start : array of shape (n,), or None
        The start that leaves at `lower`. None if no exit was found, or none is the latest.
    input : InputSignal or None
        The piecewise constant input along that trajectory, if the system has inputs.
    all_leave : bool
        Whether every trajectory is proved to have left by `upper`.
    converged : bool
        Whether the bracket is as narrow as `rtol` asks.
    method : str
        What gave the upper end.
    case : "inside", "outside" or None
        Where the equilibrium lies.
    rtol : float
        The relative width that was asked for.
    t_max : float or None
        The horizon, if one was given.
    """

    _KIND = "worst_exit"

    @property
    def all_leave(self) -> bool:
        """Whether every trajectory is proved to have left by the time `upper`."""
        return bool(self._ends.evidence["all_leave"])

    @property
    def case(self) -> Case | None:
        """Where the equilibrium lies: "inside" or "outside" the region.

        It is None with inputs, for a singular A, and for an equilibrium on the boundary.
        """
        return case_of(self._problem)

    @property
    def converged(self) -> bool:
        """Whether upper <= (1 + rtol) lower, or lower is 0 and upper is negligible.

        Negligible is 1e-4 of the fastest time constant of A, or of `t_max` if that is shorter.
        """
        return is_close(self._problem, self.lower, self.upper, self.rtol)

    @property
    def method(self) -> str:
        """What gave the upper end.

        That is "samples" for conditions at sample times, "envelope" for bounds on all trajectories
        from a bounded set, "trajectory" for points that were followed one by one, "horizon" for
        `t_max` itself or the period of an undamped oscillator, "infinite", the method of an
        `exit_bound`, or "none".
        """
        return str(self._ends.evidence["method"])

    def __str__(self) -> str:
        lower, upper = shown(self.lower, up=False), shown(self.upper, up=True)
        problem, inputs = self._problem, self._problem.inputs
        if self.lower == math.inf:
            cause = "an input can delay it for" if inputs else "starts far enough away take"
            head = f"the latest exit is infinite, proved: {cause} any time"
        elif self.upper == math.inf:
            head = f"latest exit at least {lower}, proved; it may be infinite"
        elif self.start is None and self.converged:
            head = f"no exit after {upper}, proved; no start that leaves was found"
        else:
            head = f"latest exit in {self._interval}, proved" + "; all leave" * self.all_leave
        facts = [
            counted(problem.system.dim, "state"),
            inputs and counted(inputs.dim, "input"),
            self.case and f"equilibrium {self.case}",
            self.t_max is not None and f"up to t = {self.t_max:g}",
        ]
        described = ", ".join(fact for fact in facts if isinstance(fact, str))
        return f"WorstExit: {head}\n  {described}; method {self.method}; {self._state}"


def result_of(
    problem: Problem, proof: Proof, latest: LateExit | None, bound: ExitBound | None, rtol: float
) -> WorstExit:
    """The result that a proof of the upper end and an exit at the lower end amount to."""
    lower, checks = math.inf if proof.method == "infinite" else 0.0, proof.checks
    if problem.t_max < math.inf:
        checks += (decided("within the horizon", proof.upper <= problem.t_max),)
    if latest is not None:
        lower = max(lower, latest.time)
        room = 1 - latest.time / proof.upper if proof.upper else 0.0
        checks += (Check("start", lower <= proof.upper, room),)
    saved_bound = None if bound is None else document_of(bound)
    evidence = {
        "method": proof.method,
        "all_leave": proof.all_leave,
        **({"start": None} if latest is None else latest.document()),
        "evidence": proof.evidence,
        "bound": saved_bound and {k: v for k, v in saved_bound.items() if k != "problem"},
    }
    witness = () if latest is None else (latest.scenario.start.point, latest.scenario.signal)
    return WorstExit(Ends(problem, lower, proof.upper, checks, evidence, *witness), rtol)


def check_problem(problem: Problem) -> None:
    """Refuses a problem that has no bracket, whether it is posed or read from a file."""
    if problem.uncertainty is not None and problem.inputs is None:
        raise InputError(
            "worst_exit_time takes bounded inputs, but not a list of systems. For matrices that "
            "move in a hull, use exit_bound."
        )
    remedy = 'Use exit_bound with method="closed_form", or reduce the model.'
    problem.check_size("worst_exit_time", MAX_STATES, MAX_FACES, remedy, MAX_INPUTS)
    if problem.t_max == math.inf:
        problem.check_stable(_HORIZON)
        if problem.inputs is None:
            problem.check_equilibrium(_HORIZON)


def case_of(problem: Problem) -> Case | None:
    """Where the equilibrium lies, if there is just one and it is not on the boundary."""
    if problem.inputs is not None or hom.equilibrium(hom.field_of(problem.system)) is None:
        return None
    return problem.case if max(problem.heights.values(), default=-1) else None


def is_close(problem: Problem, lower: float, upper: float, rtol: float) -> bool:
    """Whether a bracket counts as converged."""
    return upper <= ((1 + rtol) * lower or NEGLIGIBLE * quickest(problem))


def quickest(problem: Problem) -> float:
    """The fastest time constant, or `t_max` if that is shorter."""
    fastest = float(np.abs(np.linalg.eigvals(problem.system.A)).max())
    return min(problem.t_max, 1 / fastest if fastest else math.inf)


def _read(problem: Problem, document: Document) -> WorstExit:
    check_problem(problem)
    if released := document["version"] == 1:
        problem = problem.with_start_inside()
    bound = None if document["bound"] is None else read_bound(_plain(problem), document["bound"])
    with np.errstate(all="ignore"):
        proof, latest, lower, upper = (version1.read if released else _read_ends)(
            problem, document, bound
        )
    rtol = read_rtol(document["rtol"], FINEST_RTOL)
    worst = result_of(problem, proof, latest, bound, rtol)
    check_stated(worst, lower, upper)
    if not released and document["all_leave"] is not worst.all_leave:
        raise NotProvedError("What it states as all_leave is not what its evidence shows.")
    return worst


register_kind("worst_exit", _read)


def _read_ends(
    problem: Problem, document: Document, bound: ExitBound | None
) -> tuple[Proof, LateExit | None, float, float]:
    """The proofs of both ends, and the ends that the file states."""
    shortened, latest = proofs.within_one_period(problem), None
    proof = proofs.read(shortened, document["method"], document["evidence"], bound)
    if document["start"] is not None:
        start = Member.read(document["start"], problem.system.dim)
        horizon = min(time_limit(problem, bound, start), 2 * proof.upper + math.ulp(0.0))
        if (latest := LateExit.read(problem, document, horizon)) is None:
            raise NotProvedError("Its start is not among the starts, or is not shown to leave.")
    return proof, latest, *stated_ends(document)


def _plain(problem: Problem) -> Problem:
    """The problem that a saved `exit_bound` is about, which takes no inputs here."""
    if problem.inputs is not None:
        raise ValueError("a bracket with inputs holds no bound")
    return replace(problem, t_max=math.inf)
