"""A rational point, with what shows exactly that it lies in a set of starts or of inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import Matrix, fraction, rational, rounded
from ..files import Document
from ..model.hull import Hull, points_of, regions_of
from ..model.projection import moved_into
from ..model.region import Region, faces_of


@dataclass(frozen=True, eq=False)
class Member:
    """A `point`, as a column.

    In a hull it is the mixture, by `shares`, of the hull's points and then of `parts`, which holds
    a column in each of the hull's regions.
    """

    point: fmpq_mat
    shares: tuple[fmpq, ...] = ()
    parts: tuple[fmpq_mat, ...] = ()

    @classmethod
    def near(cls, region: Region, point: Array) -> Member | None:
        """A point of `region` near one that rounding may have left outside, if one is found."""
        moved = moved_into(faces_of(region), rational(point))
        return None if moved is None else cls(moved)

    @classmethod
    def mixed(cls, hull: Hull, shares: Array, parts: Array) -> Member | None:
        """The same for a mixture: `shares` need sum to 1 only roughly. `parts` has shape (k, n)."""
        weights = [fraction(max(share, 0.0)) for share in shares.tolist()]
        pairs = zip(regions_of(hull), parts, strict=True)
        moved = [moved_into(faces_of(region), rational(part)) for region, part in pairs]
        if not any(weights) or any(part is None for part in moved):
            return None
        total = sum(weights)
        exact = tuple(weight / total for weight in weights)
        return cls(_mixture(hull, exact, tuple(moved)), exact, tuple(moved))

    @classmethod
    def corner(cls, hull: Hull, index: int) -> Member:
        """One of the points of a hull that has only points."""
        points = points_of(hull)
        return cls(
            rational(points[index]), tuple(fmpq(int(k == index)) for k in range(len(points)))
        )

    @property
    def floats(self) -> Array:
        """The nearest floats to the point, of shape (n,)."""
        return rounded(self.point).ravel()

    def lies_in(self, where: Region | Hull | None) -> bool:
        """Whether the point is shown to be in the set. None stands for the whole space."""
        if not isinstance(where, Hull):
            return where is None or faces_of(where).hold_at(self.point)
        regions = regions_of(where)
        return (
            (len(self.shares), len(self.parts)) == (len(where.members), len(regions))
            and min(self.shares) >= 0
            and sum(self.shares) == 1
            and all(faces_of(r).hold_at(part) for r, part in zip(regions, self.parts, strict=True))
            and _mixture(where, self.shares, self.parts) == self.point
        )

    def document(self) -> Document:
        """The member as JSON holds it."""
        content = {"point": _spell(self.point.entries())}
        if self.shares:
            parts = [_spell(part.entries()) for part in self.parts]
            return content | {"shares": _spell(list(self.shares)), "parts": parts}
        return content

    @classmethod
    def read(cls, document: Document, dim: int) -> Member:
        """The inverse of `document`."""
        point, *parts = (
            _column(each, dim) for each in [document["point"], *document.get("parts", ())]
        )
        shares = document.get("shares")
        return cls(
            point,
            () if shares is None else tuple(_column(shares, len(shares)).entries()),
            tuple(parts),
        )


def _mixture(hull: Hull, shares: tuple[fmpq, ...], parts: tuple[fmpq_mat, ...]) -> fmpq_mat:
    points, total = points_of(hull), fmpq_mat(hull.dim, 1)
    for k in np.flatnonzero([bool(share) for share in shares]).tolist():
        total += shares[k] * (rational(points[k]) if k < len(points) else parts[k - len(points)])
    return total


def _spell(entries: list[fmpq]) -> list[float | str]:
    return Matrix(fmpq_mat([entries])).spell()[0]


def _column(entries: list[float | str], size: int) -> fmpq_mat:
    if len(entries) != size:
        raise ValueError(f"a point has {len(entries)} entries where {size} are needed")
    return Matrix.parse([entries]).exact.transpose()
