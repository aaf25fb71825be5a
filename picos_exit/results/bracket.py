"""A time that is proved to lie between two ends."""

import math
from dataclasses import dataclass
from typing import Any

from flint import fmpq_mat

from ..algebra.arrays import Array, as_number
from ..algebra.exact import ExactPoint
from ..algebra.report import Check, Report, require_proof
from ..errors import InputError, NotProvedError
from ..files import Document
from .problem import Problem
from .proved import Proved, shown
from .signal import InputSignal


@dataclass(frozen=True, eq=False)
class Ends:
    """What a check makes of some `evidence` about a `problem`: two ends, if its `checks` hold.

    `evidence` is as JSON holds it. `start`, a column, and `input` attain one of the ends.
    """

    problem: Problem
    lower: float
    upper: float
    checks: tuple[Check, ...]
    evidence: Document
    start: fmpq_mat | None = None
    input: InputSignal | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Bracket(Proved):
    """A time that is proved to lie between `lower` and `upper`.

    It is what `earliest_exit_time`, `worst_exit_time` and `settling_time` return. One trajectory,
    from `start` and under `input`, attains one end, and a proof about all of them gives the other.

    Attributes
    ----------
    rtol : float
        The relative width that was asked for.
    """

    _ends: Ends
    rtol: float

    def __post_init__(self) -> None:
        require_proof(self.verify())
        if not 0 <= self.lower <= self.upper:
            raise NotProvedError(f"[{self.lower}, {self.upper}] is no bracket on a time.")

    @property
    def lower(self) -> float:
        """The lower end, rounded down."""
        return self._ends.lower

    @property
    def upper(self) -> float:
        """The upper end, rounded up. It is inf if no finite one was proved."""
        return self._ends.upper

    @property
    def start(self) -> Array | None:
        """The start of the trajectory that attains one end, of shape (n,); None if there is none.

        It is exactly among the starts. Where no float is, `start.exact` is the rational point.
        """
        return None if self._ends.start is None else ExactPoint.of(self._ends.start)

    @property
    def input(self) -> InputSignal | None:
        """The input along that trajectory. None if there is none, or the system has no inputs."""
        signal = self._ends.input
        return signal and InputSignal(*signal)

    @property
    def t_max(self) -> float | None:
        """The horizon that was given, if one was."""
        return self._problem.t_max if self._problem.t_max < math.inf else None

    @property
    def converged(self) -> bool:
        """Whether the bracket is as narrow as was asked: upper <= (1 + rtol) lower."""
        return self.upper <= (1 + self.rtol) * self.lower

    def verify(self) -> Report:
        """The rigorous check of both ends. The report is true, and prints one row for each part."""
        return Report(self._ends.checks)

    @property
    def _problem(self) -> Problem:
        return self._ends.problem

    @property
    def _interval(self) -> str:
        """The two ends for printing, rounded outward."""
        return f"[{shown(self.lower, up=False)}, {shown(self.upper, up=True)}]"

    @property
    def _state(self) -> str:
        """Whether it converged, for printing."""
        return f"{'' if self.converged else 'NOT '}converged at rtol {self.rtol:g}"

    def _content(self) -> Document:
        lower, upper = (end if end < math.inf else None for end in (self.lower, self.upper))
        return {"lower": lower, "upper": upper, "rtol": self.rtol, **self._ends.evidence}


def ends_of(bracket: Bracket) -> Ends:
    """The checked evidence behind a bracket."""
    return bracket._ends  # noqa: SLF001


def stated_ends(document: Document) -> tuple[float, float]:
    """The bracket that a file claims."""
    lower, upper = (
        math.inf if document[key] is None else as_number(document[key], key)
        for key in ("lower", "upper")
    )
    return lower, upper


def check_stated(bracket: Bracket, lower: float, upper: float) -> None:
    """Refuses a file that claims a narrower bracket than its evidence proves."""
    if not (0 <= lower <= bracket.lower and bracket.upper <= upper):
        raise NotProvedError(
            f"It states the bracket [{lower}, {upper}], but proves "
            f"[{bracket.lower}, {bracket.upper}]."
        )


def read_rtol(value: Any, finest: float) -> float:
    """`value` as a relative width that can be asked for."""
    rtol = as_number(value, "rtol")
    if rtol < finest:
        raise InputError(
            f"rtol must be at least {finest:g}, not {rtol:g}: the search runs in double "
            "precision. For the exit time of one start, to rounding, use exit_time."
        )
    return rtol
