"""Sets, as the S-procedure sees them."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from ..pickling import register, stored
from .exact import Matrix
from .form import Form


@dataclass(frozen=True)
class Shape:
    """A set that lies in the convex hull of `points` and `cells`.

    A point is a column (x, 1), and a cell is the set where all of its functions are <= 0. Off the
    set's interior, one of the `walls` is >= 0. If given, `planes` holds for each cell affine
    functions that are <= 0 on it, whose products are to be used too.
    """

    dim: int
    cells: tuple[tuple[Form, ...], ...] = ()
    points: tuple[Matrix, ...] = ()
    walls: tuple[Form, ...] | None = None
    planes: tuple[tuple[Form, ...], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Shape", self.dim, self.cells, self.points, self.walls, self.planes)


register("Shape", Shape)


@singledispatch
def shape_of(where: object, strengthen: bool) -> Shape | None:
    """The shape of a set, or None for anything else. `model` adds its regions and hulls."""
    return where if isinstance(where, Shape) else None
