"""The faces of a region, exactly: their values, which of them matter, and their slabs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array, check_dense, frozen
from ..algebra.definite import semidefinite
from ..algebra.exact import Matrix, fraction, lift
from ..algebra.form import Form
from ..algebra.lazy import cached_property
from ..algebra.shape import Shape
from .products import Product, multiply
from .sparse import Nonzeros


@dataclass(frozen=True)
class Groups:
    """The faces that matter, by index: `opposite` pairs, other `flat` ones and `curved` ones.

    A face does not matter if it is constant, or if a parallel face implies it.
    """

    opposite: tuple[tuple[int, int], ...]
    flat: tuple[int, ...]
    curved: tuple[int, ...]
    pinched: tuple[int, ...]  # both faces, in turn, of each opposite pair with no room between
    crossed: bool  # whether some opposite pair has less than none

    @property
    def needed(self) -> list[int]:
        """All of them, in order."""
        return sorted([*(i for pair in self.opposite for i in pair), *self.flat, *self.curved])


class Faces:
    """Convex functions that are <= 0 on a region. It is never changed once made.

    They are given as `forms`, or as the rows of Hx <= h, which cost only their nonzeros until the
    forms are asked for. `hints` is where searches keep what they found; no check reads it.
    """

    def __init__(
        self, dim: int, forms: Iterable[Form] = (), rows: tuple[Nonzeros, Array] | None = None
    ) -> None:
        self.dim, self.given_as_rows = dim, rows is not None
        self.hints: dict[str, Any] = {}
        vars(self).update({"forms": tuple(forms)} if rows is None else {"rows": rows})

    def __len__(self) -> int:
        return len(self.rows[1] if self.given_as_rows and self.rows else self.forms)

    @cached_property
    def forms(self) -> tuple[Form, ...]:
        """Each face as a function."""
        check_dense((len(self), self.dim), "The region's faces")
        return tuple(map(self._from_row, range(len(self))))

    def form(self, index: int) -> Form:
        """One face as a function, at no cost for the others."""
        return self.forms[index] if "forms" in vars(self) else self._from_row(index)

    def _from_row(self, index: int) -> Form:
        assert self.rows is not None
        (H, h), row = self.rows, np.zeros((1, self.dim + 1))
        entries = slice(*H.rows.searchsorted([index, index + 1]))
        row[0, H.columns[entries]], row[0, -1] = H.values[entries], 0.0 - h[index]
        return Form.of_row(Matrix(row)) if row[0, :-1].any() else Form(self.dim, ()) + row[0, -1]

    @cached_property
    def rows(self) -> tuple[Nonzeros, Array] | None:
        """H and h, if the faces are exactly the rows of Hx <= h in floats."""
        rows = [form.row for form in self.forms]
        if not all(row and row.is_floats for row in rows):
            return None
        table = np.reshape([row.floats for row in rows if row], (-1, self.dim + 1))
        return Nonzeros.of(table[:, :-1]), frozen(0.0 - table[:, -1])

    @cached_property
    def limits(self) -> tuple[Array, Array] | None:
        """The exact lower and upper limits, if the region is a box. They may be infinite."""
        if self.rows is None:
            return None
        H, h = self.rows
        if np.any(np.diff(H.rows) == 0) or np.any(np.abs(H.values) != 1):
            return None
        lower, upper, up = np.full(self.dim, -np.inf), np.full(self.dim, np.inf), H.values > 0
        np.minimum.at(upper, H.columns[up], h[H.rows[up]])
        np.maximum.at(lower, H.columns[~up], 0.0 - h[H.rows[~up]])
        return frozen(lower), frozen(upper)

    def values(self, x: fmpq_mat) -> list[fmpq]:
        """The exact value of each face at the column x."""
        if not self.given_as_rows or self.rows is None:
            point = lift(x)
            return [form.value(point) for form in self.forms]
        (H, h), entries = self.rows, x.entries()
        values = [-fraction(limit) for limit in h.tolist()]
        for i, j, entry in zip(H.rows.tolist(), H.columns.tolist(), H.values.tolist(), strict=True):
            values[i] += fraction(entry) * entries[j]
        return values

    def hold_at(self, x: fmpq_mat) -> bool:
        """Whether the column x is in the region, exactly."""
        return all(value <= 0 for value in self.values(x))

    @cached_property
    def groups(self) -> Groups:
        """The faces, sorted by what the S-procedure can do with them."""
        tightest: dict[str, dict[bool, tuple[fmpq, int]]] = {}
        curved = []
        for i, form in enumerate(self.forms):
            if form.row is None:
                curved.append(i)
                continue
            *normal, constant = form.row.exact.entries()
            lead = next((entry for entry in normal if entry), None)
            if lead is None:  # Region has refused a constant face that is false
                continue
            sides = tightest.setdefault(str([entry / lead if entry else 0 for entry in normal]), {})
            if (lead > 0) not in sides or constant / abs(lead) > sides[lead > 0][0]:
                sides[lead > 0] = constant / abs(lead), i
        opposite, flat, pinched, crossed = [], [], list[int](), False
        for sides in tightest.values():
            if len(sides) == 2 and sides[True][0] + sides[False][0] <= 0:
                opposite.append((sides[True][1], sides[False][1]))
                pinched += opposite[-1] if sides[True][0] == -sides[False][0] else ()
            else:
                flat += [i for _, i in sides.values()]
                crossed |= len(sides) == 2
        return Groups(tuple(opposite), tuple(flat), tuple(curved), tuple(pinched), crossed)

    @cached_property
    def needed(self) -> tuple[Form, ...]:
        """The faces that matter, one by one."""
        return tuple(self.forms[i] for i in self.groups.needed)

    @cached_property
    def walls(self) -> tuple[Form, ...]:
        """The faces that matter, with the slab -E·F in place of each opposite pair."""
        forms, groups = self.forms, self.groups
        slabs = tuple(-(forms[i] * forms[j]) for i, j in groups.opposite)
        return slabs + tuple(forms[i] for i in groups.flat + groups.curved)

    @cached_property
    def point(self) -> fmpq_mat | None:
        """The region's one point, as a column, if its opposite faces leave no other."""
        rows = [self.forms[i].row for i in self.groups.pinched[::2]]
        if len(rows) < self.dim:
            return None
        reduced, _ = fmpq_mat([row.exact.entries() for row in rows if row]).rref()
        if not all(reduced[i, i] for i in range(self.dim)):
            return None
        point = fmpq_mat([[-reduced[i, self.dim]] for i in range(self.dim)])
        return point if self.hold_at(point) else None

    @property
    def plainly_empty(self) -> bool:
        """Whether two opposite faces, or one curved face alone, leave no point."""
        if self.limits is not None:
            return bool(np.any(self.limits[0] > self.limits[1]))
        return self.groups.crossed or any(_is_positive(self.forms[i]) for i in self.groups.curved)

    def shape(self, products: Iterable[Product] | None) -> Shape:
        """The region by its walls and these `products`; or, with None, by its faces alone."""
        if products is None:
            return Shape(self.dim, (self.needed,), walls=self.needed)
        implied = tuple(multiply(self.forms, product) for product in products)
        return Shape(self.dim, (self.walls + implied,), walls=self.walls)


def _is_positive(form: Form) -> bool:
    """Whether a function is positive everywhere: it is nowhere negative, and its least is not 0."""
    matrix = form.matrix.exact
    return semidefinite(matrix)[0] and matrix.rank() > form.curvature().matrix.exact.rank()
