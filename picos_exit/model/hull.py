"""Convex hulls of points and ellipsoids."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_array, as_vector
from ..algebra.exact import Matrix
from ..algebra.inequality import Shape
from ..errors import InputError, InputTypeError
from .geometry import Faces
from .region import Region, as_region, is_polytope

_ROUNDS = 60


class Hull:
    """The convex hull of `members`: points of shape (n,), and ellipsoids made by `Region`.

    An array of shape (k, n) gives k points. Any bounded `Region` may be a member.

    >>> import picos_exit as px
    >>> px.Hull([[2, 0], px.Region.ellipsoid([0, 0], [[1, 0], [0, 4]])])
    Hull(dim=2, points=1, regions=1)
    """

    def __init__(self, members: Iterable[ArrayLike | Region]) -> None:
        listed: Any = [members] if isinstance(members, Region) else members
        if hasattr(listed, "shape"):
            listed = as_array(listed, "members").tolist()
        if not isinstance(listed, Iterable):
            raise InputTypeError("members must be a list of points and ellipsoids.")
        self._members = tuple(
            member if isinstance(member, Region) else as_vector(member, f"members[{i}]")
            for i, member in enumerate(listed)
        )
        dims = {m.dim if isinstance(m, Region) else len(m) for m in self._members}
        if len(dims) != 1:
            raise InputError(
                f"members needs one or more sets of one dimension, but has {sorted(dims)}."
            )
        self._dim = dims.pop()
        for i, member in enumerate(self._members):
            if isinstance(member, Region) and member._survey.kind == "empty":
                raise InputError(f"members[{i}] is empty; leave it out.")

    @property
    def members(self) -> tuple[Array | Region, ...]:
        """The points and regions, in the order given."""
        return self._members

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._dim

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hull):
            return NotImplemented
        return self._regions == other._regions and np.array_equal(self._points, other._points)

    def __hash__(self) -> int:
        return hash((self._regions, *self._points.ravel().tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Hull, (self._members,)

    def __repr__(self) -> str:
        return f"Hull(dim={self._dim}, points={len(self._points)}, regions={len(self._regions)})"

    @property
    def _points(self) -> Array:
        points = [member for member in self._members if not isinstance(member, Region)]
        return np.array(points).reshape(-1, self._dim)

    @property
    def _regions(self) -> tuple[Region, ...]:
        return tuple(member for member in self._members if isinstance(member, Region))

    def _shape(self, strengthen: bool) -> Shape:
        cells = tuple(region._shape(strengthen).cells[0] for region in self._regions)
        return Shape(self._dim, cells, lifted(self._points))

    def _misses(self, region: Region) -> bool:
        """Whether the hull clearly has no point in a solid region. It is False where in doubt.

        An LP mixes points of the members to get inside planes that the region lies behind. Each
        round adds the planes that its answer is cut off by, and the points that would do better.
        """
        center = region._survey.center
        points = np.vstack([self._points, *(member._survey.center for member in self._regions)])
        if not region._strays(points).any(axis=1).all():
            return False
        if not all(member._survey.bounded for member in self._regions):
            return False
        if len(points) == 1 and not self._regions:
            return True
        faces = Faces.about(region._sorted.singly(), center)
        depth, x = -faces.values, np.zeros(self._dim)
        points, planes, heights = points - center, np.empty((0, self._dim)), np.empty(0)
        for _ in range(_ROUNDS):
            slopes = faces.gradients(x) / depth[:, None]
            planes = np.vstack([planes, slopes])
            heights = np.concatenate([heights, faces(x) / depth - slopes @ x])
            values = planes @ points.T + heights[:, None]
            size = np.abs(values).max() or 1.0
            answer = scipy.optimize.linprog(
                np.append(np.zeros(len(points)), 1.0),
                A_ub=np.column_stack([values / size, -np.ones(len(values))]),
                b_ub=np.zeros(len(values)),
                A_eq=np.append(np.ones(len(points)), 0.0)[None],
                b_eq=[1.0],
                bounds=[(0, None)] * len(points) + [(None, None)],
            )
            if answer.status != 0 or faces(x := answer.x[:-1] @ points).max() <= 0:
                return False
            weights = -answer.ineqlin.marginals
            normal = weights @ planes
            lowest = (lowest_point(member, normal) - center for member in self._regions)
            points = np.vstack([points, *lowest])
            if np.min(points @ normal) + weights @ heights > 1e-6 * size:
                return True
        return False


def lifted(points: Array) -> tuple[Matrix, ...]:
    """Each row x as the column (x, 1)."""
    return tuple(Matrix(np.append(point, 1.0)[:, None]) for point in points)


def lowest_point(region: Region, normal: Array) -> Array:
    """A point of a bounded region where normal @ x is about least."""
    center, axes = region._survey.center, region._survey.axes
    faces, cost = Faces.about(region._sorted.singly(), center), normal @ axes
    cost /= np.linalg.norm(cost) or 1.0
    scale = np.maximum(np.abs(faces.values), np.linalg.norm(faces.slopes @ axes, axis=1))
    inside = {"type": "ineq", "fun": lambda z: -faces(axes @ z) / np.where(scale > 0, scale, 1.0)}
    answer = scipy.optimize.minimize(
        lambda z: cost @ z, 0 * center, method="SLSQP", constraints=inside, tol=1e-10
    )
    return center + axes @ answer.x


def as_initial(value: Any, dim: int) -> Region | Hull | None:
    """A set of starts, given as a region, a hull or a point. A point becomes a hull."""
    if value is None:
        return None
    if isinstance(value, Hull):
        if value.dim != dim:
            raise InputError(f"initial has dimension {value.dim} where {dim} is needed.")
        return value
    if isinstance(value, Region) or is_polytope(value):
        return as_region(value, "initial", dim)
    points = as_array(value, "initial")
    if points.ndim == 2 and min(points.shape) > 1:
        raise InputError(f"initial has shape {points.shape}; for many points, pass Hull(points).")
    return Hull([as_vector(points, "initial", dim)])
