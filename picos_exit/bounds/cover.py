"""The set that stands for the starts in a proof."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..algebra.exact import Matrix, lift
from ..algebra.form import Form
from ..algebra.shape import Shape
from ..errors import InputError
from ..files import Document
from ..model.hull import Hull, lifted, points_of, regions_of
from ..model.products import Product, read_products
from ..model.region import Region, faces_of
from ..results.problem import Problem
from .coordinates import Coordinates

# With unbounded starts there is no worst case to minimise. A ball of this radius in the
# certificate's coordinates, where the nearest face is at distance 1, takes its place; nothing is
# claimed about that ball.
NOMINAL_RADIUS = 8.0

Source = Literal["initial", "overlap", "nominal"]


@dataclass(frozen=True)
class Cover:
    """A set that holds every start: `initial`, or its `overlap` with the region, or else none.

    For each region among its members, `products` names the implied faces in use. With `weights`,
    that region's faces are summed into one enclosing ellipsoid. Any such choice is sound.
    A region with no entry in `products` stands for its one point, which it must be.
    """

    source: Source
    products: tuple[tuple[Product, ...], ...] = ()
    weights: tuple[tuple[float, ...], ...] | None = None

    @classmethod
    def read(cls, entry: Document) -> "Cover":
        """The cover that a file holds."""
        if entry["source"] not in ("initial", "overlap", "nominal"):
            raise ValueError(f"no cover has the source {entry['source']!r}")
        weights = entry.get("weights")
        weights = None if weights is None else tuple(map(tuple, weights))
        return cls(entry["source"], tuple(map(read_products, entry["products"])), weights)

    def document(self) -> Document:
        """The inverse of `read`."""
        return {"source": self.source, "products": self.products, "weights": self.weights}

    def members(self, problem: Problem) -> tuple[tuple[Region, ...], tuple[Matrix, ...]]:
        """Regions, and points as columns (x, 1), whose convex hull is the cover."""
        starts = starts_of(problem, self.source)
        if starts is None:
            return (), ()
        if isinstance(starts, Hull):
            return regions_of(starts), lifted(points_of(starts))
        if self.products:
            return (starts,), ()
        # Multipliers can close in on a single point only by growing without end.
        if (point := faces_of(starts).point) is None:
            raise InputError("The cover takes the starts for one point, which they are not.")
        return (), (Matrix(lift(point)),)

    def cells(self, problem: Problem) -> tuple[tuple[Form, ...], ...]:
        """For each region among the members, functions of x that are <= 0 on it."""
        pairs = zip(self.members(problem)[0], self.products, strict=True)
        cells = tuple(faces_of(region).shape(products).cells[0] for region, products in pairs)
        if self.weights is None:
            return cells
        if not all(weight >= 0 for weights in self.weights for weight in weights):
            raise InputError("An enclosure needs weights >= 0.")
        return tuple(
            (sum((f * w for w, f in zip(weights, cell, strict=True)), cell[0] * 0),)
            for weights, cell in zip(self.weights, cells, strict=True)
        )

    def shape(self, problem: Problem, coordinates: Coordinates) -> Shape:
        """The cover in the certificate's coordinates."""
        dim = problem.system.dim
        if self.source == "nominal":
            ball = Matrix(np.diag([*[1.0] * dim, -(NOMINAL_RADIUS**2)]))
            return Shape(dim, ((Form.of_matrix(ball),),))
        return coordinates.pull_shape(Shape(dim, self.cells(problem), self.members(problem)[1]))


def starts_of(problem: Problem, source: Source) -> Region | Hull | None:
    """The set that a cover with this source is of."""
    if source == "nominal":
        return None
    return problem.overlap if source == "overlap" or problem.initial is None else problem.initial
