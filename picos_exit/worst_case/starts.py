"""A start, with what shows that it is one of the problem's starts."""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, as_matrix, as_vector, frozen
from ..bounds import ExitBound
from ..bounds.problem import Problem
from ..bounds.storage import Document
from ..errors import NotProvedError
from ..flow import Exit, exit_time
from ..model import Hull, Region
from ..model.geometry import Faces

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Start:
    """A `point`. In a hull it is mixed, by `shares`, from the hull's points and then from `parts`,
    which holds a point of each of the hull's regions.
    """

    point: Array
    shares: Array | None = None
    parts: Array | None = None

    @classmethod
    def within(cls, region: Region, point: Array, axes: Array) -> "Start":
        """A point that a solver's tolerance may have left just outside `region`, moved back."""
        return cls(frozen(_moved_into(region, point, axes)))

    @classmethod
    def mixed(cls, hull: Hull, shares: Array, parts: Array, axes: Array) -> "Start":
        """The same for a mixture of the members of `hull`."""
        shares = np.maximum(shares, 0.0) / np.maximum(shares, 0.0).sum()
        moved = [_moved_into(r, part, axes) for r, part in zip(hull._regions, parts, strict=True)]
        parts = np.reshape(moved, (-1, hull.dim))
        points = np.vstack([hull._points, parts])
        # Clipping keeps a coordinate exact where all the members agree on it.
        point = np.clip(shares @ points, points.min(axis=0), points.max(axis=0))
        return cls(frozen(point), shares, parts)

    @classmethod
    def corner(cls, hull: Hull, index: int) -> "Start":
        """One of the points of a hull that has only points."""
        points = hull._points
        return cls(frozen(points[index]), 1.0 * (np.arange(len(points)) == index), points[:0])

    def belongs(self, problem: Problem) -> bool:
        """Whether the point is in the region and in `initial`, give or take rounding."""
        hull = problem.initial
        if not problem.overlap.contains(self.point):
            return False
        if not isinstance(hull, Hull):
            return True
        if self.shares is None or self.parts is None or self.shares.min() < 0:
            return False
        points = np.vstack([hull._points, self.parts])
        noise = 4 * len(points) * _EPS
        error = np.abs(self.shares @ points - self.point)
        return bool(
            abs(self.shares.sum() - 1) <= noise
            and np.all(error <= noise * (self.shares @ np.abs(points)))
            and all(r.contains(part) for r, part in zip(hull._regions, self.parts, strict=True))
        )

    def document(self) -> Document:
        """The start as JSON holds it."""
        return {name: value.tolist() for name, value in vars(self).items() if value is not None}

    @classmethod
    def read(cls, document: Document, dim: int) -> "Start":
        """The inverse of `document`."""
        point = as_vector(document["point"], "point", dim)
        if "shares" not in document:
            return cls(point)
        rows = document["parts"]
        parts = as_matrix(rows, "parts", (len(rows), dim)) if rows else np.empty((0, dim))
        return cls(point, as_vector(document["shares"], "shares"), parts)


@dataclass(frozen=True, eq=False)
class Witness:
    """A start of a problem, and its first exit."""

    start: Start
    exit: Exit

    @classmethod
    def follow(cls, problem: Problem, start: Start, bound: ExitBound | None) -> "Witness | None":
        """The witness that `start` is; None if it is no start of the problem, or does not leave."""
        hit = first_exit(problem, start.point, bound) if start.belongs(problem) else None
        return cls(start, hit) if hit is not None and hit.status == "exit" else None


def first_exit(problem: Problem, point: Array, bound: ExitBound | None) -> Exit | None:
    """What `exit_time` finds from a point of the region; None if it could not tell when to stop."""
    try:
        return exit_time(problem.system, problem.region, point, bound=bound)
    except NotProvedError:
        return None


def _moved_into(region: Region, point: Array, axes: Array) -> Array:
    """Projects onto one violated face after another, which is exact for a box."""
    weights = np.sum(axes**2, axis=1)
    faces = region._sorted.singly()
    for _ in range(8):
        if point in region:
            break
        near = Faces.about(faces, point)
        step = np.zeros(len(point))
        for j in range(len(faces)):
            if (excess := near(step)[j]) > 0:
                slope = near.gradients(step)[j]
                step -= excess * (weights * slope / (slope @ (weights * slope) or np.inf))
        point = point + step
    return point
