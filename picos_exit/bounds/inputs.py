"""How the uncertainty of a problem becomes a list of vertices. All is exact."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array, as_square, as_vector
from ..algebra.exact import Matrix, affine_map, fraction, rational
from ..algebra.form import Form
from ..errors import InputError, TooLargeError
from ..files import Document
from ..model.hull import Hull, points_of, regions_of
from ..model.products import Product, read_products
from ..model.region import Region, faces_of
from ..results.problem import Problem
from .vertices import Vertex

MAX_VERTICES = 1_000
# A box stands for its corners only up to this many inputs, and a hull for a constant input only
# up to this many points.
MAX_CORNER_INPUTS = 8
MAX_CONSTANT_POINTS = 10

InputModel = Literal["faces", "corners", "constant"]


@dataclass(frozen=True, eq=False)
class InputAxes:
    """Coordinates v for a region of inputs, u = center + axes @ v, and its implied faces."""

    center: Array
    axes: Array
    products: tuple[Product, ...] = ()


@dataclass(frozen=True, eq=False)
class InputCover:
    """How the inputs enter a proof. Any such choice is sound.

    The `model` is "faces" (by the S-procedure), "corners" (the same, but a box is the hull of its
    corners) or "constant" (one vertex, whose v does not change). `regions` has an entry for each
    of `oblique_regions`.
    """

    model: InputModel = "faces"
    regions: tuple[InputAxes, ...] = ()

    @classmethod
    def read(cls, problem: Problem, entry: Document) -> "InputCover":
        """The cover that a file holds."""
        if entry["model"] not in get_args(InputModel):
            raise ValueError(f"no inputs have the model {entry['model']!r}")
        regions = (
            InputAxes(
                as_vector(each["center"], "center", region.dim),
                as_square(each["axes"], "axes", region.dim),
                read_products(each["products"]),
            )
            for region, each in zip(oblique_regions(problem), entry["regions"], strict=True)
        )
        return cls(entry["model"], tuple(regions))

    def document(self) -> Document:
        """The inverse of `read`."""
        regions = [
            {"center": each.center.tolist(), "axes": each.axes.tolist(), "products": each.products}
            for each in self.regions
        ]
        return {"model": self.model, "regions": regions}

    def vertices(self, problem: Problem) -> tuple[Vertex, ...]:
        """The problem's vertices, each once, and all with the same number of inputs."""
        distinct: dict[object, Vertex] = {}
        for vertex in self._vertices(problem):
            key = len(distinct) if vertex.limits else tuple(vertex.velocity.entries())
            distinct.setdefault(key, vertex)
            if len(distinct) > MAX_VERTICES:
                raise TooLargeError(
                    f"exit_bound is limited to {MAX_VERTICES:,} systems in a list, or members in "
                    "a hull of inputs. Remove the inner ones, or give the inputs as a Region."
                )
        found = list(distinct.values())
        if self.model == "constant":
            return (_held(problem, found),)
        if len(found) == 1:
            return tuple(found)
        count = max(vertex.B.ncols() for vertex in found)
        return tuple(replace(_padded(v, count), label=f"[{k}]") for k, v in enumerate(found))

    def _vertices(self, problem: Problem) -> Iterator[Vertex]:
        uncertain, none = problem.uncertainty, fmpq_mat(problem.system.dim, 0)
        if uncertain is None or uncertain.B is None or not uncertain.B.any():
            for system in (problem.system,) if uncertain is None else uncertain.vertices:
                yield Vertex(rational(system.A), rational(system.b), none)
            return
        A, b, B = map(rational, (problem.system.A, problem.system.b, uncertain.B))
        for point in points_of(problem.inputs) if isinstance(problem.inputs, Hull) else ():
            yield Vertex(A, b + B * rational(point), none)
        oblique = iter(self.regions)
        for faces in map(faces_of, _regions(problem)):
            if faces.limits is not None:
                yield from self._of_box(Vertex(A, b, B), *faces.limits)
            elif faces.point is not None:
                yield Vertex(A, b + B * faces.point, none)
            else:
                chosen = next(oblique)
                center, axes = rational(chosen.center), rational(chosen.axes)
                if not axes.det():
                    raise InputError("The axes of the inputs are singular.")
                to_u, (cell,) = affine_map(axes, center), faces.shape(chosen.products).cells
                yield Vertex(A, b + B * center, B * axes, tuple(f.compose(to_u) for f in cell))

    def _of_box(self, system: Vertex, lower: Array, upper: Array) -> Iterator[Vertex]:
        """Each input that has a range, and an effect, becomes one with -1 <= v <= 1."""
        if not np.isfinite([lower, upper]).all():
            raise InputError("inputs is unbounded; give each input a lower and an upper limit.")
        b = system.b + system.B * (rational(lower) + rational(upper)) / 2
        spans = zip(system.B.transpose().tolist(), lower.tolist(), upper.tolist(), strict=True)
        columns = [
            [entry * (fraction(high) - fraction(low)) / 2 for entry in column]
            for column, low, high in spans
            if low != high and any(column)
        ]
        B = _side_by_side(columns, b.nrows())
        if self.model != "corners" or not columns:
            rows = np.eye(len(columns), len(columns) + 1)
            inputs = (Form.of_row(Matrix(row[None])) for row in rows)
            yield Vertex(system.A, b, B, tuple(v * v - 1 for v in inputs))
            return
        if len(columns) > MAX_CORNER_INPUTS:
            raise TooLargeError(f"A box of {len(columns)} inputs has too many corners.")
        for signs in itertools.product((-1, 1), repeat=len(columns)):
            yield Vertex(system.A, b + B * fmpq_mat(len(signs), 1, signs), fmpq_mat(b.nrows(), 0))


def oblique_regions(problem: Problem) -> list[Region]:
    """The regions of inputs that are neither a box nor a point."""
    return [
        r for r in _regions(problem) if faces_of(r).limits is None and faces_of(r).point is None
    ]


def can_hold(problem: Problem, vertices: Sequence[Vertex]) -> bool:
    """Whether the input is constant, and the model "constant" can take these vertices."""
    few_points = len(vertices) <= MAX_CONSTANT_POINTS and not any(v.limits for v in vertices)
    constant = problem.uncertainty is not None and problem.uncertainty.constant
    return constant and (len(vertices) == 1 or few_points)


def _held(problem: Problem, vertices: Sequence[Vertex]) -> Vertex:
    """One vertex for a constant input. In a hull of points, v holds the shares of all but one."""
    if not can_hold(problem, vertices):
        raise InputError("The proof takes the input for constant, which it cannot be taken for.")
    first, *others = vertices
    if not others:
        return first
    rows = np.eye(len(others), len(vertices))
    rest = np.append(-np.ones(len(others)), 1.0)
    shares = [Form.of_row(Matrix(row[None])) for row in (rest, *rows)]
    B = _side_by_side([(other.b - first.b).entries() for other in others], first.b.nrows())
    limits = tuple(-(f * g) for f, g in itertools.combinations(shares, 2))
    return Vertex(first.A, first.b, B, limits)


def _regions(problem: Problem) -> tuple[Region, ...]:
    return () if problem.inputs is None else regions_of(problem.inputs)


def _side_by_side(columns: list[list[fmpq]], dim: int) -> fmpq_mat:
    return fmpq_mat(len(columns), dim, [*itertools.chain(*columns)]).transpose()


def _padded(vertex: Vertex, count: int) -> Vertex:
    """The same system, with inputs added that do nothing."""
    used = vertex.B.ncols()
    if used == count:
        return vertex
    leading = Matrix(np.eye(count + 1)[[*range(used), count]])
    B = _side_by_side(
        vertex.B.transpose().tolist() + [[0] * vertex.b.nrows()] * (count - used), vertex.b.nrows()
    )
    return replace(vertex, B=B, limits=tuple(f.compose(leading) for f in vertex.limits))
