"""Which set stands for the starts in a proof, and an ellipsoid around it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..algebra import QuadFn
from ..algebra.arrays import Array
from ..algebra.inequality import Shape
from ..errors import InputError, NotProvedError
from ..model import Hull, Region
from ..model.hull import lifted
from ..model.implied import Product
from .frame import Frame
from .problem import Problem

# With unbounded starts there is no worst case to minimise. A ball of this radius in the frame,
# where the nearest face is at distance 1, takes its place; nothing is claimed about that ball.
NOMINAL_RADIUS = 8.0

Source = Literal["initial", "overlap", "nominal"]


@dataclass(frozen=True)
class Cover:
    """A set that holds every start: `initial`, or its `overlap` with the region, or else none.

    For each region among its members, `products` names the implied faces in use. With `weights`,
    that region's faces are summed into one enclosing ellipsoid. Any such choice is sound.
    """

    source: Source
    products: tuple[tuple[Product, ...], ...] = ()
    weights: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def choose(cls, problem: Problem, strengthen: bool = True) -> "Cover":
        """The cover to use. Only a strengthened program may cut `initial` down to the region."""
        sources: list[Source] = ["overlap"]
        if isinstance(problem.initial, Hull) or (problem.initial is not None and not strengthen):
            sources.insert(0, "initial")
        for source in sources:
            regions, _ = cls(source).members(problem)
            if all(region._survey.bounded for region in regions):
                return cls(source, tuple(region._products for region in regions))
        return cls("nominal")

    def members(self, problem: Problem) -> tuple[tuple[Region, ...], Array]:
        """Regions, and points as rows, whose convex hull is the cover."""
        none = np.empty((0, problem.system.dim))
        if self.source == "nominal":
            return (), none
        starts = (self.source == "initial" and problem.initial) or problem.overlap
        if isinstance(starts, Hull):
            return starts._regions, starts._points
        # Multipliers can close in on a single point only by growing without end.
        return ((starts,), none) if starts._point is None else ((), starts._point)

    def cells(self, problem: Problem) -> tuple[tuple[QuadFn, ...], ...]:
        """For each region among the members, functions of x that are <= 0 on it."""
        pairs = zip(self.members(problem)[0], self.products, strict=True)
        cells = tuple(region._shape(True, products).cells[0] for region, products in pairs)
        if self.weights is None:
            return cells
        if not all(weight >= 0 for weights in self.weights for weight in weights):
            raise InputError("An enclosure needs weights >= 0.")
        return tuple(
            (sum((w * f for w, f in zip(weights, cell, strict=True)), 0 * cell[0]),)
            for weights, cell in zip(self.weights, cells, strict=True)
        )

    def shape(self, problem: Problem, frame: Frame) -> Shape:
        """The cover in the frame's coordinates."""
        dim = problem.system.dim
        if self.source == "nominal":
            return Shape(dim, ((QuadFn(np.eye(dim), c=-(NOMINAL_RADIUS**2)),),))
        return frame.pull_shape(Shape(dim, self.cells(problem), lifted(self.members(problem)[1])))

    def enclosed(self, problem: Problem, thinnest: float) -> "Cover":
        """The cover with one ellipsoid around each region: for a box, sum(((x - c) / r)^2) <= n.

        Each curved function is scaled to -1 at the centre. One that is 0 there, as on a flat set,
        counts as if the set were `thinnest` times as thick that way as in others.
        """
        weights = []
        for region, cell in zip(self.members(problem)[0], self.cells(problem), strict=True):
            axes, center = region._survey.axes, region._survey.center
            local = (face.compose(axes, center) for face in cell)
            depths = ((max(-f.c, thinnest**2 * f.Q.trace()), f.Q.any()) for f in local)
            weights.append(tuple(float(1 / d) if curved and d > 0 else 0.0 for d, curved in depths))
        return replace(self, weights=tuple(weights))

    def ellipsoids(self, problem: Problem) -> list["Ellipsoid"]:
        """The members of an `enclosed` cover, in floats, as offsets from the equilibrium."""
        regions, points = self.members(problem)
        rest = np.asarray(problem.system.equilibrium)
        found = []
        for region, (face,) in zip(regions, self.cells(problem), strict=True):
            axes, center = region._survey.axes, region._survey.center
            local = face.compose(axes, center)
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
