"""Inequalities between quadratic functions, and the S-procedure that restricts them to a set."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .arrays import as_vector
from .exact import Matrix
from .form import Form, form_of
from .shape import Shape, shape_of


@dataclass(frozen=True, eq=False)
class Inequality:
    """The statement f(x) >= 0, for every x unless `on` or `outside` narrows it.

    Made by `>=` and `<=` on `QuadFn`, and used by `Program.require`.
    """

    _function: Form
    _set: Shape | None = None
    _inside: bool = True

    def on(self, where: Any, *, strengthen: bool = True) -> Inequality:
        """The inequality on a `Region`, a `Hull` or a point of shape (n,).

        On a region with faces E_i <= 0 this requires f + sum(m_i E_i) >= 0 for every x, with new
        multipliers m_i >= 0. `strengthen` adds products of flat faces, which the region implies.
        On a hull, f is required on every member, and to be concave so that it holds between them.
        """
        if (shape := shape_of(where, strengthen)) is not None:
            return self._narrow(shape, inside=True)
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
        shape = shape_of(region, strengthen)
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
        where = where if self._inside else "outside a region"
        return f"Inequality(QuadFn({self._function}) >= 0 {where})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Inequality", self._function, self._set, self._inside)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc, which holds each function as a `QuadFn`."""
        if (shape := state["_set"]) is not None:
            cells = tuple(tuple(map(form_of, cell)) for cell in shape.cells)
            shape = replace(
                shape, cells=cells, walls=shape.walls and tuple(map(form_of, shape.walls))
            )
        vars(self).update(state, _function=form_of(state["_function"]), _set=shape)

    def _narrow(self, shape: Shape, inside: bool) -> Inequality:
        if self._set is not None:
            raise InputError("The inequality is already on a set; intersect regions with &.")
        self._function.check_dim(shape.dim, "the set")
        return replace(self, _set=shape, _inside=inside)


register("Inequality", Inequality)


def parts_of(inequality: Inequality) -> tuple[Form, Shape | None, bool]:
    """The function that is to be >= 0, the set if there is one, and whether on it or outside."""
    return inequality._function, inequality._set, inequality._inside  # noqa: SLF001


def s_procedure(
    inequality: Inequality, name: str, multiplier: Callable[[str], Form]
) -> Iterator[tuple[str, Form]]:
    """Named functions that imply the inequality if each is nonnegative everywhere."""
    f, shape, inside = parts_of(inequality)
    if shape is None:
        yield name, f
    elif not inside:
        for i, wall in enumerate(shape.walls or ()):
            yield f"{name}[{i}]", f - multiplier(f"{name}[{i}]:0") * wall
    else:
        members = len(shape.cells) + len(shape.points)
        labels = iter([name] if members == 1 else [f"{name}[{i}]" for i in range(members)])
        for cell, label in zip(shape.cells, labels, strict=False):
            yield label, sum((multiplier(f"{label}:{j}") * E for j, E in enumerate(cell)), f)
        for point, label in zip(shape.points, labels, strict=True):
            yield label, f.summed(point)
        if members > 1:
            yield f"{name}[between]", -f.curvature()
