"""Excludes exits by a curved face, with a polytope around the starts that have not left.

A convex face is greatest at a corner. The polytope begins as a simplex of the unknowns, and each
cut is made in rationals, on the shares of that simplex's corners.
"""

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array, as_number, as_vector, frozen
from ..algebra.exact import rational, rounded
from ..errors import NotProvedError
from ..files import Document
from ..reach.envelope import Outputs
from ..reach.rounding import above
from ..reach.sets import Points
from .response import Response, is_negative
from .samples import Sample, read_samples, room, write_samples

MOST_UNKNOWNS, _MOST_CORNERS, _MOST_CUTS = 16, 3000, 1000

# How far ahead the face is looked at, in lengths of a cell.
LEADS = frozen(np.array([0.0, 2.0**-8, 2.0**-5]))
# A sample; or the slopes of a row, which is to touch the sets of starts and of constant inputs.
Cut = Sample | Array


class Enclosure:
    """A polytope that holds the unknowns of every trajectory that stays until the time `stay`.

    It is kept simple: each corner lies on as many cuts as it has dimensions. Two corners are then
    joined by an edge just if they share all of those but one.
    """

    def __init__(self, response: Response, stay: float) -> None:
        self._response, self.stay, self._simplex = response, stay, _simplex(response)
        count = len(self._simplex)
        if response.free or count > MOST_UNKNOWNS + 1:
            raise NotProvedError("There are too many unknowns to list the corners of a polytope.")
        units = np.eye(count)
        # By the bits of the cuts that it lies on, each corner's shares. The first are the sides.
        self._corners = {2**count - 1 - 2**k: rational(units[k][None]) for k in range(count)}
        self._bits = count
        self.cuts: list[Cut] = []

    @property
    def corners(self) -> Array:
        """The corners, to rounding, of shape (k, 1 + unknowns)."""
        shares = [rounded(each)[0] for each in self._corners.values()]
        return np.reshape(shares, (-1, len(self._simplex))) @ self._simplex

    def heights(self, cut: Cut, points: Array) -> Array:
        """An affine function of the unknowns, which is <= 0 for all that stay."""
        response = self._response
        if isinstance(cut, Sample):
            row = -room(response, {cut: 1.0}, self.stay)
        else:
            lost = response.underflow(response.faces[0], 0.0, np.abs(cut).sum())
            row = np.append(-response.highest(np.append(lost, cut)), cut)
        return points @ row - response.rounding(np.abs(row) @ np.abs(self._simplex).max(axis=0))

    def add(self, cut: Cut) -> None:
        """Cuts the polytope."""
        heights = self.heights(cut, self._simplex)
        if len(self._corners) > _MOST_CORNERS or len(self.cuts) > _MOST_CUTS:
            raise NotProvedError("The polytope has too many corners.")
        if not np.isfinite(heights).all():
            raise NotProvedError("A cut is beyond the range of floats.")
        column = rational(heights)
        values = {on: (shares * column)[0, 0] for on, shares in self._corners.items()}
        if not all(values.values()):  # moved outward a little, the cut passes through no corner
            nudge = min((abs(value) for value in values.values() if value), default=fmpq(1)) / 2**64
            values = {on: value - nudge for on, value in values.items()}
        kept = {on: shares for on, shares in self._corners.items() if values[on] < 0}
        lost = {edge: on for on in values if on not in kept for edge in _edges(on)}
        crossings: dict[int, fmpq_mat] = {}
        for on, shares in kept.items():
            for edge in filter(lost.__contains__, _edges(on)):
                low, high, other = values[on], values[lost[edge]], self._corners[lost[edge]]
                crossings[edge + 2**self._bits] = (shares * high - other * low) / (high - low)
        self._corners, self._bits = kept | crossings, self._bits + 1
        self.cuts.append(cut)

    def excludes(self, face: int, begin: float, end: float) -> bool:
        """Whether no point of the polytope gets to a face, moving outward, between two times.

        Such a point x would have E(x + lead · dx/dt) >= 0 for any lead >= 0, since E is convex.
        """
        response, corners = self._response, self.corners
        outputs, rates, cells = response.faces[face], response.rates[face], response.cells(end)
        reach = np.abs(self._simplex).max(axis=0)

        def at_corners(each: Outputs, index: int, matrix: Array) -> tuple[Array, Array]:
            points = cells.points[index, each.directions] * each.signs[:, None, None]
            slips = response.rounding((np.abs(points) @ reach).max(axis=1) + np.abs(each.offsets))
            return (matrix @ points @ corners.T).T, cells.errors[index, each.directions] + slips

        def bound(index: int, matrix: Array) -> Array:
            values, errors = at_corners(outputs, index, matrix)
            speeds, slips = at_corners(rates, index, matrix)
            heights = np.array(
                [
                    outputs.above(
                        values + lead * (speeds + rates.offsets), above(errors + lead * slips)
                    )
                    for lead in LEADS * np.diff(cells.edges)[index]
                ]
            ).max(axis=1)
            # The best lead may change within a piece, which is then worth halving.
            return np.array([heights[:, 0].min(), heights.max(axis=1).min(), heights[:, -1].min()])

        def bounds(lefts: Array, rights: Array) -> Array:
            return np.array([*map(bound, *response.between(lefts, rights))])

        return not len(corners) or is_negative(bounds, response.edges(begin, end))


@dataclass(frozen=True)
class CuttingPlanes:
    """The `cuts` of an `Enclosure` that does not cross a face during the `span` of time."""

    face: int
    span: tuple[float, float]
    cuts: tuple[Cut, ...]

    def holds(self, response: Response, stay: float) -> bool:
        """Whether, in its span, no trajectory that has stayed until `stay` leaves by its face."""
        if not 0 <= self.span[0] < self.span[1] < math.inf:
            return False
        enclosure = Enclosure(response, stay)
        for cut in self.cuts:
            enclosure.add(cut)
        return enclosure.excludes(self.face, *self.span)

    def document(self) -> Document:
        """The span and the cuts, as JSON holds them."""
        cuts = [
            {"sample": write_samples({cut: 1.0})[0]}
            if isinstance(cut, Sample)
            else {"slopes": cut.tolist()}
            for cut in self.cuts
        ]
        return {"face": self.face, "span": list(self.span), "cuts": cuts}

    @classmethod
    def read(cls, face: int, document: Document) -> "CuttingPlanes":
        """The inverse of `document`."""
        begin, end = (as_number(time, "A time") for time in document["span"])
        cuts = (
            next(iter(read_samples([cut["sample"]])))
            if "sample" in cut
            else as_vector(cut["slopes"], "slopes")
            for cut in document["cuts"]
        )
        return cls(face, (begin, end), tuple(cuts))


def _simplex(response: Response) -> Array:
    """Points (1, unknowns) whose hull holds the sets; for a hull of few points, to rounding."""
    starts, count = response.plant.starts, len(response.extents)
    if isinstance(starts, Points) and len(starts.points) <= count == 1 + len(starts.wide):
        return np.insert((starts.points - starts.centre)[:, starts.wide], 0, 1.0, axis=1)
    corners = (2 * count * np.eye(count) - 1) * response.extents
    corners[:, 0] = 1.0
    return corners


def _edges(on: int) -> list[int]:
    """The cuts that each edge at a corner lies on."""
    edges, rest = [], on
    while rest:
        edges.append(on - (rest & -rest))
        rest &= rest - 1
    return edges
