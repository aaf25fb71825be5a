"""Closed convex regions, given by flat and curved faces."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from ..algebra import Inequality, QuadFn
from ..algebra.arrays import Array, as_count, as_matrix, as_symmetric, as_vector, at_points
from ..algebra.exact import Matrix, rational
from ..algebra.inequality import Shape
from ..algebra.lazy import cached_property
from ..algebra.quadfn import from_row, from_terms
from ..algebra.terms import Term
from ..errors import InputError, InputTypeError
from .geometry import Faces, Survey, middle_of, survey
from .implied import Product, Sorted, choose_products, multiply, sort_faces

# How many roundings a point may have met and still count as on a face.
_ROUNDINGS = 256


class Region:
    """The closed convex set where each of `faces` is <= 0.

    A face is a convex numeric `QuadFn`, or an inequality between such functions. `dim` is needed
    only where there is no face. `r1 & r2` is the intersection, with the faces of `r1` first, and
    `x in r` is decided exactly.

    >>> import picos_exit as px
    >>> x, y = px.QuadFn.coordinates(2)
    >>> half_disc = px.Region([x * x + y * y <= 1, y >= 0])
    >>> [0, 1] in half_disc, [0, -0.5] in half_disc
    (True, False)
    """

    def __init__(self, faces: Iterable[QuadFn | Inequality], dim: int | None = None) -> None:
        if isinstance(faces, np.ndarray) and faces.dtype != object:
            raise InputTypeError("faces must be a list of QuadFn. For Hx <= h use Region.polytope.")
        if isinstance(faces, QuadFn | Inequality):
            faces = [faces]
        if not isinstance(faces, Iterable):
            raise InputTypeError(f"faces must be a list of QuadFn, not {type(faces).__name__}.")
        self._faces = tuple(_as_face(face, i) for i, face in enumerate(faces))
        dims = {face.dim for face in self._faces} | (
            set() if dim is None else {as_count(dim, "dim")}
        )
        if len(dims) != 1:
            raise InputError(
                f"The faces have different dimensions, {sorted(dims)}; they must agree."
                if dims
                else "A region with no faces needs its dimension: Region([], dim=n)."
            )
        self._dim = dims.pop()

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Region:
        """The box lower <= x <= upper, with limits of shape (n,) that may be infinite or equal.

        The faces are the finite upper limits in order, and then the finite lower limits.
        """
        low = as_vector(lower, "lower", infinite=True)
        high = as_vector(upper, "upper", len(low), infinite=True)
        for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise InputError(
                f"The box is empty: lower[{i}] is {low[i]} and upper[{i}] is {high[i]}; each "
                "lower limit must be at most its upper limit."
            )
        H, h = np.vstack([np.eye(len(low)), 0.0 - np.eye(len(low))]), np.concatenate([high, -low])
        return cls.polytope(H[np.isfinite(h)], h[np.isfinite(h)])

    @classmethod
    def polytope(cls, H: Any, h: ArrayLike | None = None) -> Region:
        """The set Hx <= h, with H of shape (m, n) and h of shape (m,). Face i is row i.

        It need not be bounded. A `polytope.Polytope` may stand alone in place of H and h.
        """
        if h is None:
            if not is_polytope(H):
                raise InputTypeError("h is missing: give H and h, or one polytope.Polytope.")
            H, h = H.A, H.b
        limits = as_vector(h, "h")
        normals = as_matrix(H, "H", (len(limits), None))
        if not normals.shape[1]:
            raise InputError("H has no columns; it needs one for each state.")
        rows = np.column_stack([normals, 0.0 - limits])
        return cls([from_row(Matrix(row[None])) for row in rows], normals.shape[1])

    @classmethod
    def ellipsoid(cls, center: ArrayLike, P: ArrayLike) -> Region:
        """The set (x - center)'P(x - center) <= 1. P, of shape (n, n), may be singular."""
        point = as_vector(center, "center")
        square = rational(as_symmetric(P, "P", len(point)))
        offset = Matrix(np.column_stack([np.eye(len(point)), -point]))
        form = Term(fmpq(1), offset, offset, Matrix((square + square.transpose()) / 2))
        return cls([from_terms(len(point), [form]) - 1])

    @property
    def faces(self) -> tuple[QuadFn, ...]:
        """The functions that are <= 0 on the region."""
        return self._faces

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._dim

    def contains(self, x: ArrayLike) -> Any:
        """Whether x is in the region, give or take rounding: (n,) -> bool, (k, n) -> (k,)."""
        return at_points(lambda points: ~self._beyond(points).any(axis=1), x, "x", self._dim)

    def __contains__(self, x: ArrayLike) -> bool:
        point = Matrix(np.append(as_vector(x, "x", self._dim), 1.0)[:, None])
        return all(value <= 0 for value in self._values(point))

    def __and__(self, other: Region) -> Region:
        return Region(
            self._faces + as_region(other, "The other operand", self._dim)._faces, self._dim
        )

    def __eq__(self, other: object) -> bool:
        """Whether the faces are the same functions, in the same order."""
        if not isinstance(other, Region):
            return NotImplemented
        mine, theirs = ([(f._row or f._matrix).exact for f in r._faces] for r in (self, other))
        return self._dim == other._dim and mine == theirs

    def __hash__(self) -> int:
        return hash((self._dim, *(face.c for face in self._faces)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Region, (self._faces, self._dim)

    def __repr__(self) -> str:
        flat = sum(face.is_affine for face in self._faces)
        return f"Region(dim={self._dim}, {flat} flat and {len(self._faces) - flat} curved faces)"

    def _values(self, point: Matrix) -> list[fmpq]:
        """The exact value of each face at the column (x, 1)."""
        x = point.exact
        products = (
            f._row.exact * x if f._row else x.transpose() * f.exact * x for f in self._faces
        )
        return [product[0, 0] for product in products]

    def _strays(self, starts: Array) -> Any:
        """As `_beyond`, for starts whose small coordinates may be the rounding of larger ones."""
        largest = np.abs(starts).max(axis=1, keepdims=True)
        return self._beyond(starts, np.minimum(self._extent, largest))

    def _beyond(self, points: Array, spread: Array | float = 0.0) -> Any:
        """For each point and face, whether the point is past the face by more than rounding.

        `spread` is the size of the numbers that each coordinate may have been computed from.
        """
        floats = self._floats
        with np.errstate(over="ignore", invalid="ignore"):
            sizes = np.abs(points) + spread
            values = points @ floats.slopes.T + floats.values
            noise = sizes @ np.abs(floats.slopes.T) + np.abs(floats.values)
            for i, (middle, face) in self._centred.items():
                steps = points - middle
                values[:, i] = np.einsum("ij,ij->i", steps @ face.Q + 2 * face.b, steps) + face.c
                slopes = 2 * (np.abs(steps) @ np.abs(face.Q) + np.abs(face.b))
                noise[:, i] = np.einsum("ij,ij->i", slopes, sizes + np.abs(steps)) + abs(face.c)
        beyond = values > _ROUNDINGS * np.finfo(float).eps * noise
        for k in np.flatnonzero(~np.isfinite(noise).all(axis=1)):  # floats overflowed
            beyond[k] = [v > 0 for v in self._values(Matrix(np.append(points[k], 1.0)[:, None]))]
        return beyond

    @cached_property
    def _floats(self) -> Faces:
        return Faces.of(self._faces, self._dim)

    @cached_property
    def _extent(self) -> Array:
        """About how wide the region is in each coordinate, or inf where no plain limits say."""
        if self._survey.bounded:
            return np.linalg.norm(self._survey.axes, axis=1)
        low, high = np.full(self._dim, -np.inf), np.full(self._dim, np.inf)
        for face in self._faces:
            if face.is_affine and np.count_nonzero(face.b) == 1:
                (i,) = np.flatnonzero(face.b)
                limits, tighter = (high, min) if face.b[i] > 0 else (low, max)
                limits[i] = tighter(limits[i], -face.c / (2 * face.b[i]))
        return high - low

    @cached_property
    def _centred(self) -> dict[int, tuple[Array, QuadFn]]:
        """Each curved face about its own centre, since one far from the origin drowns the rest."""
        middles = {i: middle_of(f) for i, f in enumerate(self._faces) if not f.is_affine}
        return {i: (x, self._faces[i].compose(np.eye(self._dim), x)) for i, x in middles.items()}

    @cached_property
    def _sorted(self) -> Sorted:
        return sort_faces(self._faces)

    @cached_property
    def _survey(self) -> Survey:
        return survey(self._sorted.singly(), self._dim, flat=bool(self._sorted.pinched))

    @cached_property
    def _point(self) -> Array | None:
        """The one point that a box whose limits are all equal holds, as a row."""
        pinched = Faces.of([self._faces[i] for i in self._sorted.pinched], self._dim)
        if np.count_nonzero(pinched.slopes) != self._dim or not pinched.slopes.any(axis=0).all():
            return None
        point = -pinched.values @ pinched.slopes / np.square(pinched.slopes).sum(axis=0)
        return point[None] if len(pinched.values) == self._dim and point in self else None

    @cached_property
    def _products(self) -> tuple[Product, ...]:
        return choose_products(self._sorted, self._survey)

    def _shape(self, strengthen: bool, products: Iterable[Product] | None = None) -> Shape:
        if not strengthen:
            return Shape(self._dim, (self._sorted.singly(),), walls=self._sorted.singly())
        products = self._products if products is None else products
        walls = self._sorted.joined()
        implied = tuple(multiply(self._faces, product) for product in products)
        return Shape(self._dim, (walls + implied,), walls=walls)


def as_region(value: Any, name: str = "region", dim: int | None = None) -> Region:
    """`value`, a `Region` or a `polytope.Polytope`, as a `Region` of dimension `dim`."""
    region = Region.polytope(value) if is_polytope(value) else value
    if not isinstance(region, Region):
        raise InputTypeError(
            f"{name} must be a Region, not {type(value).__name__}; use Region.box, "
            "Region.polytope, Region.ellipsoid or Region([inequality, ...])."
        )
    if dim not in (None, region.dim):
        raise InputError(f"{name} has dimension {region.dim} where {dim} is needed.")
    return region


def is_polytope(value: Any) -> bool:
    """Whether `value` is a `polytope.Polytope`, told without importing that package."""
    return any(kind.__name__ == "Polytope" for kind in type(value).__mro__) and hasattr(value, "A")


def _as_face(face: Any, index: int) -> QuadFn:
    if isinstance(face, Inequality) and face._set is None:
        face = -face._function
    if not isinstance(face, QuadFn) or not face.is_numeric:
        raise InputTypeError(
            f"Face {index} must be a numeric QuadFn, or a <= or >= between such, not {face!r}. "
            "For Hx <= h use Region.polytope, and write an equality as two faces."
        )
    if not face.is_convex:
        bends = np.linalg.eigvalsh(face.Q)
        remedy = "Check its sign: the outside of a curved set is no convex region."
        if -bends[0] < 1e-6 * bends[-1]:
            remedy = (
                "If rounding in a product C'C is the cause, write the face as "
                "QuadFn(np.eye(k), c=-1).compose(C), which is exact."
            )
        raise InputError(
            f"Face {index} is not convex: its matrix is not positive semidefinite (least "
            f"eigenvalue about {bends[0]:.3g}). {remedy}"
        )
    if face.is_affine and face.c > 0 and not face.b.any():
        raise InputError(f"The region is empty: face {index} reads {face.c} <= 0. Remove it.")
    return face._compact
