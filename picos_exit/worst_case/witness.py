"""Single trajectories: the one that attains the lower end, and the corners of a hull."""

import math
import sys
from dataclasses import dataclass

from flint import fmpq_mat

from ..bounds.bound import ExitBound, certificate_of
from ..flow.exit import Exit, first_exit
from ..model.faces import Faces
from ..results.member import Member
from ..results.problem import Problem

# With no bound, a start is followed for this many of the slowest time constants.
_LONGEST = 1e4
_MOST_CORNERS = 256


@dataclass(frozen=True, eq=False)
class Witness:
    """A start of a problem, and its first exit."""

    start: Member
    exit: Exit

    @classmethod
    def follow(cls, problem: Problem, start: Member, horizon: float) -> "Witness | None":
        """The witness that `start` is; None if it is no start, or has not left by `horizon`."""
        if not (start.lies_in(problem.region) and start.lies_in(problem.initial)):
            return None
        hit = first_exit(problem.system, problem.region, start.point, horizon)
        return cls(start, hit) if hit.status == "exit" else None

    @property
    def time(self) -> float:
        """The exit time, rounded down."""
        return self.exit.interval[0]


def time_limit(problem: Problem, bound: ExitBound | None, start: Member) -> float:
    """How long to follow a start. With a `bound`, its first exit cannot come later."""
    if bound is None:
        return min(_LONGEST / problem.system.stability_margin, sys.float_info.max)
    return min(certificate_of(bound).time_from(start.point), sys.float_info.max)


def never_leaves(problem: Problem, bound: ExitBound | None, start: fmpq_mat) -> bool:
    """Whether a start in the region stays there until `bound` shows that it always will."""
    settled = math.inf
    if bound is not None and bound.case == "inside":
        settled = certificate_of(bound).time_from(start)
    hit = first_exit(problem.system, problem.region, start, settled if settled < math.inf else 0.0)
    return hit.status == "never" or (hit.status == "horizon" and settled < math.inf)


def cut_to(faces: Faces, corners: list[fmpq_mat]) -> list[fmpq_mat] | None:
    """Points in a region whose hull is the part of that of `corners` which lies in the region.

    It is None if a corner is beyond a curved face, or if that takes too many points.
    """
    for index, face in enumerate(faces.forms):
        if all(faces.hold_at(corner) for corner in corners):
            break
        heights = [(corner, faces.values(corner)[index]) for corner in corners]
        inside, beyond = ([(x, h) for x, h in heights if (h > 0) == side] for side in (False, True))
        if beyond and (not face.is_affine or len(inside) * (1 + len(beyond)) > _MOST_CORNERS):
            return None
        crossings = [(x * k - y * h) / (k - h) for x, h in inside for y, k in beyond if h]
        corners = [x for x, _ in inside] + crossings
    return corners
