"""Inequalities between quadratic functions, and the S-procedure that restricts them to a set."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ..errors import InputError, InputTypeError
from .arrays import as_vector
from .exact import Matrix

if TYPE_CHECKING:
    from .quadfn import QuadFn


@dataclass(frozen=True)
class Shape:
    """A set, as the S-procedure sees it.

    The set lies in the convex hull of `points` (columns (x, 1)) and `cells` (each the set where
    all of its functions are <= 0). Off the set's interior, one of the `walls` is >= 0.
    """

    dim: int
    cells: tuple[tuple[QuadFn, ...], ...] = ()
    points: tuple[Matrix, ...] = ()
    walls: tuple[QuadFn, ...] | None = None

    def _shape(self, strengthen: bool) -> Shape:
        return self


@dataclass(frozen=True, eq=False)
class Inequality:
    """The statement f(x) >= 0, for every x unless `on` or `outside` narrows it.

    Made by `>=` and `<=` on `QuadFn`, and used by `Program.require`.
    """

    _function: QuadFn
    _set: Shape | None = None
    _inside: bool = True

    def on(self, where: Any, *, strengthen: bool = True) -> Inequality:
        """The inequality on a `Region`, a `Hull` or a point of shape (n,).

        On a region with faces E_i <= 0 this requires f + sum(m_i E_i) >= 0 for every x, with new
        multipliers m_i >= 0. `strengthen` adds products of flat faces, which the region implies.
        On a hull, f is required on every member, and to be concave so that it holds between them.
        """
        if hasattr(where, "_shape"):
            return self._narrow(where._shape(strengthen), inside=True)
        if isinstance(where, Inequality):
            raise InputTypeError("on() takes a set, not an inequality; wrap it in Region([...]).")
        dim = self._function.dim
        point = np.append(as_vector(where, "The point", dim), 1.0)
        return self._narrow(Shape(dim, points=(Matrix(point[:, None]),)), inside=True)

    def outside(self, region: Any, *, strengthen: bool = True) -> Inequality:
        """The inequality on the boundary of a `Region` and beyond it.

        For each face E_i <= 0 this requires f - m_i E_i >= 0 for every x, with a new multiplier
        m_i >= 0. `strengthen` joins two opposite faces in one LMI.
        """
        shape = region._shape(strengthen) if hasattr(region, "_shape") else None
        if shape is None or shape.walls is None:
            raise InputTypeError(f"outside() takes a Region, not {type(region).__name__}.")
        return self._narrow(shape, inside=False)

    def __bool__(self) -> NoReturn:
        raise InputTypeError(
            "An inequality between functions has no truth value. Pass it to Program.require, and "
            "write a chain such as 0 <= V <= 1 as two inequalities."
        )

    def __repr__(self) -> str:
        where = "everywhere" if self._set is None else "on a set"
        return (
            f"Inequality({self._function!r} >= 0 {where if self._inside else 'outside a region'})"
        )

    def _narrow(self, shape: Shape, inside: bool) -> Inequality:
        if self._set is not None:
            raise InputError("The inequality is already on a set; intersect regions with &.")
        self._function._check_dim(shape.dim, "the set")
        return replace(self, _set=shape, _inside=inside)

    def _lmis(self, name: str, multiplier: Callable[[str], QuadFn]) -> Iterator[tuple[str, QuadFn]]:
        """Named functions that imply the inequality if each is nonnegative everywhere."""
        f, shape = self._function, self._set
        if shape is None:
            yield name, f
        elif not self._inside:
            for i, wall in enumerate(shape.walls or ()):
                yield f"{name}[{i}]", f - multiplier(f"{name}[{i}]:0") * wall
        else:
            members = len(shape.cells) + len(shape.points)
            labels = iter([name] if members == 1 else [f"{name}[{i}]" for i in range(members)])
            for cell, label in zip(shape.cells, labels, strict=False):
                yield label, sum((multiplier(f"{label}:{j}") * E for j, E in enumerate(cell)), f)
            for point, label in zip(shape.points, labels, strict=True):
                yield label, f._summed(point)
            if members > 1:
                yield f"{name}[between]", -f._curvature()
