"""The results of `earliest_exit_time` and `settling_time`."""

import math
from typing import Literal, NoReturn

from ..algebra.report import counted
from ..files import Document
from ..model.system import dynamics_of
from ..results.bracket import Bracket, read_rtol
from ..results.problem import Problem
from ..results.proved import register_kind, shown
from .claims import read_ends
from .plant import natural_rate

FINEST_RTOL = 1e-9
# With a lower end of 0, an upper end of this share of the fastest time constant will do.
_NEGLIGIBLE = 1e-6
# Up to this many states, the exact equilibrium is quick enough to find for printing.
_FEW = 100


def is_close(problem: Problem, lower: float, upper: float, rtol: float) -> bool:
    """Whether a bracket is as narrow as was asked."""
    if lower or not upper:
        return upper <= (1 + rtol) * lower
    rate = natural_rate(dynamics_of(problem.system).nonzeros.csr())
    return 0 < upper * rate <= _NEGLIGIBLE


class EarliestExit(Bracket):
    """A bracket on the earliest exit over a set of starts. `earliest_exit_time` makes one.

    No trajectory leaves the region before `lower`. The one from `start`, under `input`, is outside
    at the time `upper`. If none was found to leave, `upper` is inf, and `status` says why.

    Attributes
    ----------
    lower, upper : float
        The ends of the bracket.
    status : {"exit", "never", "horizon", "undecided"}
        What is proved.
    start : array of shape (n,), or None
        The start of the trajectory that is outside at `upper`.
    input : InputSignal or None
        Its input, if the system has one.
    face : int or None
        The index of the face that it is then beyond.
    converged : bool
        Whether there is proved to be no exit, or the bracket is as narrow as `rtol` asks.
    rtol, t_max, system, region, initial
        The question.
    """

    _KIND = "earliest_exit"

    @property
    def status(self) -> Literal["exit", "never", "horizon", "undecided"]:
        """What is proved: an "exit" by `upper`, that there is "never" one, or none by "horizon".

        It is "undecided" if a trajectory comes too close to a face, after `lower`, to tell.
        """
        if self.upper < math.inf:
            return "exit"
        if self.lower == math.inf:
            return "never"
        return "horizon" if self.lower == self.t_max else "undecided"

    @property
    def face(self) -> int | None:
        """The index of the face that the trajectory from `start` is beyond at `upper`, or None."""
        witness = self._ends.evidence["witness"]
        return witness and witness["face"]

    @property
    def converged(self) -> bool:
        """Whether there is proved to be no exit, or upper <= (1 + rtol) lower.

        If `lower` is 0, an `upper` of 1e-6 of the fastest time constant counts too.
        """
        safe = self.status in ("never", "horizon")
        return safe or is_close(self._problem, self.lower, self.upper, self.rtol)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            'An EarliestExit is neither true nor false. For safety, test `status == "never"`, or '
            '`status == "horizon"` with t_max.'
        )

    def __str__(self) -> str:
        lower = shown(self.lower, up=False)
        head = {
            "exit": f"earliest exit in {self._interval}, through face {self.face}, proved",
            "never": "no trajectory ever leaves, proved",
            "horizon": f"no trajectory leaves up to t_max = {lower}, proved",
            "undecided": f"no trajectory leaves before {lower}, proved; undecided after that",
        }[self.status]
        return f"EarliestExit: {head}\n  {_described(self._problem)}; {self._state}"


class SettlingTime(Bracket):
    """A bracket on the last time that a trajectory is outside a region. `settling_time` makes one.

    Every trajectory is in the region from `upper` on. The one from `start`, under `input`, is
    outside at the time `lower`. Both ends are 0 if none is ever outside. Both are inf if they do
    not all settle: the trajectory from `start`, with `input` repeated every `period`, is then
    outside at the end of each repeat.

    Attributes
    ----------
    lower, upper : float
        The ends of the bracket.
    start : array of shape (n,), or None
        The start of the trajectory that is outside at `lower`.
    input : InputSignal or None
        Its input, if the system has one.
    period : float or None
        If `lower` is inf, the length of one repeat of `input`.
    converged : bool
        Whether the bracket is as narrow as `rtol` asks.
    rtol, system, region, initial
        The question.
    """

    _KIND = "settling_time"

    @property
    def period(self) -> float | None:
        """If `lower` is inf, the time after which `input` is to begin again; otherwise None."""
        return self._ends.evidence["witness"]["time"] if self.lower == math.inf else None

    @property
    def converged(self) -> bool:
        """Whether upper <= (1 + rtol) lower.

        If `lower` is 0, an `upper` of 1e-6 of the fastest time constant counts too.
        """
        return is_close(self._problem, self.lower, self.upper, self.rtol)

    @property
    def _cause(self) -> str:
        problem, face = self._problem, self._ends.evidence["witness"]["face"]
        if problem.uncertainty is None and problem.system.dim <= _FEW and problem.system.is_stable:
            place = "outside the region, beyond" if problem.heights[face] > 0 else "on"
            return f"the equilibrium is {place} face {face}"
        return f"some trajectory never settles, but is beyond face {face} again and again"

    def __str__(self) -> str:
        if self.lower == math.inf:
            head = f"infinite, proved: {self._cause}"
        elif self.upper == math.inf:
            head = f"at least {shown(self.lower, up=False)}, proved; it may be infinite"
        else:
            head = f"in the region for good at a time in {self._interval}, proved"
        return f"SettlingTime: {head}\n  {_described(self._problem)}; {self._state}"


def _described(problem: Problem) -> str:
    states, uncertainty = counted(problem.system.dim, "state"), problem.uncertainty
    if uncertainty is None or uncertainty.inputs is None:
        return states
    kind = "constant input" if uncertainty.constant else "varying input"
    return f"{states}, {counted(uncertainty.inputs.dim, kind)}"


def _read_earliest(problem: Problem, document: Document) -> EarliestExit:
    rtol = read_rtol(document["rtol"], FINEST_RTOL)
    return EarliestExit(read_ends(problem, document, first=True), rtol)


def _read_settling(problem: Problem, document: Document) -> SettlingTime:
    rtol = read_rtol(document["rtol"], FINEST_RTOL)
    return SettlingTime(read_ends(problem, document, first=False), rtol)


register_kind("earliest_exit", _read_earliest)
register_kind("settling_time", _read_settling)
