"""Convex hulls of points and ellipsoids."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_array, as_vector
from ..algebra.exact import Matrix
from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .region import Region, as_region, faces_of, is_polytope


class Hull:
    """The convex hull of points and bounded regions, as a set of starts or of inputs.

    Parameters
    ----------
    members : list of points and Regions, or array of shape (k, n)
        A point has shape (n,). An array gives k points.

    Raises
    ------
    InputError
        If there is no member, the dimensions differ, or a member is empty.

    Examples
    --------
    >>> import picos_exit as px
    >>> px.Hull([[2, 0], px.Region.ellipsoid([0, 0], [[1, 0], [0, 4]])])
    Hull(dim=2, points=1, regions=1)
    """

    def __init__(self, members: Iterable[ArrayLike | Region]) -> None:
        listed: Any = [members] if _is_region(members) else members
        if hasattr(listed, "shape"):
            listed = as_array(listed, "members").tolist()
        if not isinstance(listed, Iterable):
            raise InputTypeError("members must be a list of points and ellipsoids.")
        self._members = tuple(
            as_region(member, f"members[{i}]")
            if _is_region(member)
            else as_vector(member, f"members[{i}]")
            for i, member in enumerate(listed)
        )
        dims = {m.dim if isinstance(m, Region) else len(m) for m in self._members}
        if len(dims) != 1:
            raise InputError(
                f"members needs one or more sets of one dimension, but has {sorted(dims)}."
            )
        self._dim = dims.pop()
        if not self._dim:
            raise InputError("members are points with no entries; each needs one for each state.")
        for i, member in enumerate(self._members):
            if isinstance(member, Region) and faces_of(member).plainly_empty:
                raise InputError(f"members[{i}] is empty; leave it out.")

    @property
    def members(self) -> tuple[Array | Region, ...]:
        """The points and regions, in the order given."""
        return tuple(m if isinstance(m, Region) else m.view() for m in self._members)

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._dim

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hull):
            return NotImplemented
        return regions_of(self) == regions_of(other) and np.array_equal(
            points_of(self), points_of(other)
        )

    def __hash__(self) -> int:
        return hash((regions_of(self), *points_of(self).ravel().tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Hull", self._members)

    def __repr__(self) -> str:
        return (
            f"Hull(dim={self._dim}, points={len(points_of(self))}, regions={len(regions_of(self))})"
        )


register("Hull", Hull)


def points_of(hull: Hull) -> Array:
    """The members that are points, with shape (k, n)."""
    points = [member for member in hull.members if not isinstance(member, Region)]
    return np.array(points).reshape(-1, hull.dim)


def regions_of(where: Hull | Region) -> tuple[Region, ...]:
    """The members that are regions. A region is its own one member."""
    members = where.members if isinstance(where, Hull) else (where,)
    return tuple(member for member in members if isinstance(member, Region))


def lifted(points: Array) -> tuple[Matrix, ...]:
    """Each row x as the column (x, 1)."""
    return tuple(Matrix(np.append(point, 1.0)[:, None]) for point in points)


def as_initial(value: Any, dim: int) -> Region | Hull | None:
    """A set of starts, given as a region, a hull or a point. A point becomes a hull."""
    if value is None:
        return None
    if isinstance(value, Hull):
        if value.dim != dim:
            raise InputError(f"initial has dimension {value.dim} where {dim} is needed.")
        return value
    if _is_region(value):
        return as_region(value, "initial", dim)
    points = as_array(value, "initial")
    if points.ndim == 2 and min(points.shape) > 1:
        raise InputError(f"initial has shape {points.shape}; for many points, pass Hull(points).")
    return Hull([as_vector(points, "initial", dim)])


def _is_region(value: Any) -> bool:
    return isinstance(value, Region) or is_polytope(value)
