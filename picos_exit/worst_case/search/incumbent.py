"""The latest exit that has been found and proved so far."""

from dataclasses import dataclass

from ...bounds.bound import ExitBound
from ...results.member import Member
from ...results.problem import Problem
from ..hulls import remixed
from ..witness import LateExit, Scenario, time_limit


@dataclass
class Incumbent:
    """The `best` exit of a problem. A `bound` says how long a start has to be followed."""

    problem: Problem
    bound: ExitBound | None = None
    best: LateExit | None = None

    @property
    def time(self) -> float:
        """The lower end."""
        return 0.0 if self.best is None else self.best.time

    def offer(self, start: Member | None) -> LateExit | None:
        """Follows a start of a system with no inputs, and keeps its exit if that is later."""
        if start is None or (start := remixed(self.problem, start)) is None:
            return None
        horizon = time_limit(self.problem, self.bound, start)
        return self.keep(LateExit.follow(self.problem, Scenario(start), horizon))

    def keep(self, found: LateExit | None) -> LateExit | None:
        """Keeps an exit if it is later, and returns it either way."""
        if found is not None and (self.best is None or found.time > self.time):
            self.best = found
        return found
