"""Chooses the set that stands for the starts, and an ellipsoid around it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.arrays import Array
from ...algebra.quadfn import function_of
from ...errors import NotProvedError
from ...model.hull import Hull, regions_of
from ...model.region import faces_of
from ...model.rounding import beyond
from ...model.search.hulls import is_bounded
from ...model.search.products import products_for
from ...model.search.survey import survey
from ...results.problem import Problem
from ..cover import Cover, Source, starts_of


@dataclass(frozen=True)
class Ellipsoid:
    """The points center + axes @ v where |v|^2 - level, a cover's summed face, is <= 0."""

    center: Array
    axes: Array
    level: float

    @property
    def spread(self) -> Array:
        """Columns whose span, and whose sizes, are those of the ellipsoid's points."""
        return np.column_stack([self.center, np.sqrt(self.level / len(self.center)) * self.axes])


def choose_cover(problem: Problem, strengthen: bool = True) -> Cover:
    """The cover to use. Only a strengthened program may cut `initial` down to the region."""
    sources: list[Source] = ["overlap"]
    if isinstance(problem.initial, Hull) or (problem.initial is not None and not strengthen):
        sources.insert(0, "initial")
    for source in sources:
        starts = starts_of(problem, source)
        assert starts is not None
        if not isinstance(starts, Hull) and faces_of(starts).point is not None:
            return Cover(source)
        if is_bounded(starts):
            return Cover(source, tuple(map(products_for, regions_of(starts))))
    return Cover("nominal")


def covers(problem: Problem, strengthen: bool) -> Iterator[Cover]:
    """The covers that a program is worth solving for."""
    cover = choose_cover(problem, strengthen)
    yield cover if strengthen else enclosed(cover, problem, thinnest=1e-2)
    # A hull cannot be cut down to the region. If it sticks out, the region may do better.
    if strengthen and cover.source == "initial" and survey(problem.region).bounded:
        regions, points = cover.members(problem)[0], _points_in(cover, problem)
        ends = [survey(region).axis_ends for region in regions]
        if beyond(faces_of(problem.region), np.vstack([points, *ends]), mixed=True).any():
            yield Cover("overlap", (products_for(problem.region),))


def _points_in(cover: Cover, problem: Problem) -> Array:
    """The members of a cover that are points, with shape (k, n)."""
    points = [point.floats[:-1, 0] for point in cover.members(problem)[1]]
    return np.reshape(points, (-1, problem.system.dim))


def enclosed(cover: Cover, problem: Problem, thinnest: float) -> Cover:
    """The cover with one ellipsoid around each region: for a box, sum(((x - c) / r)^2) <= n.

    Each curved function is scaled to -1 at the centre. One that is 0 there, as on a flat set,
    counts as if the set were `thinnest` times as thick that way as in others.
    """
    weights = []
    for region, cell in zip(cover.members(problem)[0], cover.cells(problem), strict=True):
        axes, center = survey(region).axes, survey(region).center
        local = (function_of(face).compose(axes, center) for face in cell)
        depths = ((max(-f.c, thinnest**2 * f.Q.trace()), f.Q.any()) for f in local)
        weights.append(tuple(float(1 / d) if curved and d > 0 else 0.0 for d, curved in depths))
    return replace(cover, weights=tuple(weights))


def ellipsoids(cover: Cover, problem: Problem) -> list[Ellipsoid]:
    """The members of an `enclosed` cover, in floats, as offsets from the equilibrium."""
    regions, points = cover.members(problem)[0], _points_in(cover, problem)
    rest = np.asarray(problem.system.equilibrium)
    found = []
    for region, (face,) in zip(regions, cover.cells(problem), strict=True):
        axes, center = survey(region).axes, survey(region).center
        local = function_of(face).compose(axes, center)
        try:
            root = np.linalg.inv(np.linalg.cholesky(local.Q)).T
        except np.linalg.LinAlgError:
            raise NotProvedError(
                "No ellipsoid was found around the starts; pass one as initial."
            ) from None
        half = root.T @ local.b
        level = max(float(half @ half) - local.c, 1e-8)
        found.append(Ellipsoid(center - rest - axes @ (root @ half), axes @ root, level))
    return found + [Ellipsoid(p - rest, np.empty((len(p), 0)), 0.0) for p in points]
