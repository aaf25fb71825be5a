"""Closed convex regions, given by flat and curved faces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from ..algebra.arrays import (
    Array,
    as_count,
    as_matrix,
    as_symmetric,
    as_vector,
    at_points,
    is_sparse,
)
from ..algebra.exact import Matrix, as_column, rational
from ..algebra.form import Form, form_of
from ..algebra.inequality import Inequality, bare_function
from ..algebra.lazy import cached_property
from ..algebra.quadfn import QuadFn, function_of
from ..algebra.terms import Term
from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .faces import Faces
from .rounding import beyond
from .sparse import Nonzeros

_FACES_SHOWN = 8


class Region:
    """The closed convex set where each of `faces` is <= 0.

    `r1 & r2` is the intersection, with the faces of `r1` first. `x in r` is decided exactly.

    Parameters
    ----------
    faces : list of QuadFn or Inequality
        Convex numeric functions, or inequalities between them such as `x * x + y * y <= 1`.
    dim : int, optional
        The number n of coordinates. It is needed only where there is no face.

    Raises
    ------
    InputError
        If a face is not convex, or the dimensions differ.

    Examples
    --------
    >>> import picos_exit as px
    >>> x, y = px.QuadFn.coordinates(2)
    >>> half_disc = px.Region([x * x + y * y <= 1, y >= 0])
    >>> half_disc
    Region(dim=2; 0: x0^2 + x1^2 <= 1; 1: x1 >= 0)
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
        forms = [_as_face(face, i) for i, face in enumerate(faces)]
        dims = {form.dim for form in forms} | (set() if dim is None else {as_count(dim, "dim")})
        if len(dims) != 1:
            raise InputError(
                f"The faces have different dimensions, {sorted(dims)}; they must agree."
                if dims
                else "A region with no faces needs its dimension: Region([], dim=n)."
            )
        self._faces = Faces(dims.pop(), forms)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Region:
        """The box lower <= x <= upper.

        Parameters
        ----------
        lower, upper : arrays of shape (n,)
            The limits. They may be infinite, or equal.

        Returns
        -------
        Region
            Its faces are the finite upper limits in order, and then the finite lower limits.
        """
        low = as_vector(lower, "lower", infinite=True)
        high = as_vector(upper, "upper", len(low), infinite=True)
        for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise InputError(
                f"The box is empty: lower[{i}] is {low[i]} and upper[{i}] is {high[i]}; each "
                "lower limit must be at most its upper limit."
            )
        if not len(low):
            raise InputError("lower and upper are empty; they need one limit for each state.")
        h = np.concatenate([high, 0.0 - low])
        (kept,) = np.nonzero(np.isfinite(h))
        signs, shape = np.where(kept < len(low), 1.0, -1.0), (len(kept), len(low))
        return of_rows(Nonzeros.listed(shape, range(len(kept)), kept % len(low), signs), h[kept])

    @classmethod
    def polytope(cls, H: ArrayLike, h: ArrayLike | None = None) -> Region:
        """The set Hx <= h, which need not be bounded.

        Parameters
        ----------
        H : array or sparse matrix of shape (m, n), or polytope.Polytope
            A sparse one stays sparse. A polytope stands for both H and h.
        h : array of shape (m,)

        Returns
        -------
        Region
            Face i is row i.
        """
        if h is None:
            if not is_polytope(H):
                raise InputTypeError("h is missing: give H and h, or one polytope.Polytope.")
            H, h = _rows_of_polytope(H)
        limits = as_vector(h, "h")
        normals = H if is_sparse(H) else as_matrix(H, "H", (len(limits), None))
        return of_rows(Nonzeros.of(normals, "H"), limits)

    @classmethod
    def ellipsoid(cls, center: ArrayLike, P: ArrayLike) -> Region:
        """The set (x - center)'P(x - center) <= 1.

        Parameters
        ----------
        center : array of shape (n,)
        P : array of shape (n, n)
            Symmetric and positive semidefinite. A singular one gives a cylinder.

        Returns
        -------
        Region
            It has one face.
        """
        point = as_vector(center, "center")
        square = rational(as_symmetric(P, "P", len(point)))
        offset = Matrix(np.column_stack([np.eye(len(point)), -point]))
        form = Term(fmpq(1), offset, offset, Matrix((square + square.transpose()) / 2))
        return cls([function_of(Form(len(point), [form]) - 1)])

    @property
    def faces(self) -> tuple[QuadFn, ...]:
        """The functions that are <= 0 on the region."""
        return self._functions

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._faces.dim

    @overload
    def contains(self, x: Sequence[float]) -> bool: ...
    @overload
    def contains(self, x: ArrayLike) -> Any: ...
    def contains(self, x: ArrayLike) -> bool | Array:
        """Whether x is in the region, give or take rounding.

        A point may be past a face by a few hundred roundings of its coordinates, and never by
        more than 1e-12 of the largest of them. `x in region` forgives nothing.

        Parameters
        ----------
        x : array of shape (n,) or (k, n)
            One point, or k of them.

        Returns
        -------
        bool, or array of shape (k,)
        """
        return at_points(lambda points: ~beyond(self._faces, points).any(axis=1), x, "x", self.dim)

    def __contains__(self, x: ArrayLike) -> bool:
        return self._faces.hold_at(as_column(x, "x", self.dim))

    def __and__(self, other: Region) -> Region:
        mine, theirs = self._faces, faces_of(as_region(other, "The other operand", self.dim))
        if mine.given_as_rows and theirs.given_as_rows and mine.rows and theirs.rows:
            return of_rows(
                mine.rows[0].above(theirs.rows[0]), np.append(mine.rows[1], theirs.rows[1])
            )
        return _of_faces(Faces(self.dim, mine.forms + theirs.forms))

    def __eq__(self, other: object) -> bool:
        """Whether the faces are the same functions, in the same order."""
        if not isinstance(other, Region):
            return NotImplemented
        mine, theirs = self._faces, faces_of(other)
        if mine.rows and theirs.rows:
            return mine.rows[0] == theirs.rows[0] and np.array_equal(mine.rows[1], theirs.rows[1])
        if mine.rows or theirs.rows:
            return False
        first, second = ([(f.row or f.matrix).exact for f in r.forms] for r in (mine, theirs))
        return first == second

    def __hash__(self) -> int:
        rows = self._faces.rows
        return hash((self.dim, *(rows[1].tolist() if rows else [len(self._faces)])))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._faces.given_as_rows and (rows := self._faces.rows):
            return stored("polytope", rows[0].data(), rows[1])
        return stored("Region", self.faces, self.dim)

    def __repr__(self) -> str:
        count = len(self._faces)
        shown = [f"{i}: {_as_text(self._faces.form(i))}" for i in range(min(count, _FACES_SHOWN))]
        more = [f"and {count - _FACES_SHOWN:,} more faces"] * (count > _FACES_SHOWN)
        return f"Region({'; '.join([f'dim={self.dim}', *shown, *more])})"

    @cached_property
    def _functions(self) -> tuple[QuadFn, ...]:
        return tuple(map(function_of, self._faces.forms))


def faces_of(region: Region) -> Faces:
    """The exact faces behind a region."""
    return region._faces  # noqa: SLF001


def of_rows(H: Nonzeros, h: Array) -> Region:
    """The region Hx <= h."""
    h = as_vector(h, "h", H.shape[0])
    if not H.shape[1]:
        raise InputError("H has no columns; it needs one for each state.")
    constant = np.bincount(H.rows, minlength=len(h)) == 0
    for index in np.flatnonzero(constant & (h < 0)):
        raise InputError(f"The region is empty: face {index} reads {-h[index]} <= 0. Remove it.")
    return _of_faces(Faces(H.shape[1], rows=(H, h)))


register("Region", Region)
register("polytope", lambda H, h: of_rows(Nonzeros.listed(*H), h))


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
    """Whether `value` is a set of the `polytope` package, told without importing that."""
    is_one = any(kind.__name__ == "Polytope" for kind in type(value).__mro__)
    return (is_one and hasattr(value, "A")) or hasattr(value, "list_poly")


def _rows_of_polytope(value: Any) -> tuple[Array, Array]:
    pieces = getattr(value, "list_poly", [value])
    if len(pieces) > 1:
        raise InputError(
            f"The polytope.Region has {len(pieces)} pieces, whose union need not be convex. "
            "Pass one piece, or their polytope.envelope if that is the same set."
        )
    if not pieces or not np.size(pieces[0].A):
        raise InputError("The polytope is empty, as after intersecting two that do not meet.")
    return pieces[0].A, pieces[0].b


def _of_faces(faces: Faces) -> Region:
    region = object.__new__(Region)
    vars(region).update(_faces=faces)
    return region


def _as_text(form: Form) -> str:
    """A face as an inequality, with its constant on the right."""
    constant = (form.row or form.matrix).exact.entries()[-1]
    if form.is_affine and form.b.any() and np.all(form.b <= 0):
        return f"{-form + constant} >= {form.c + 0.0:.6g}"
    return f"{form - constant} <= {0.0 - form.c:.6g}"


def _as_face(given: Any, index: int) -> Form:
    face = form_of(given) if isinstance(given, QuadFn) else None
    if (function := bare_function(given)) is not None:
        face = -function
    if face is None or face.unknowns:
        raise InputTypeError(
            f"Face {index} must be a numeric QuadFn, or a <= or >= between such, not {given!r}. "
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
    if face.compact.degree == 0 and sum(term.weight for term in face.compact.terms) > 0:
        raise InputError(f"The region is empty: face {index} reads {face.c} <= 0. Remove it.")
    return face.compact
