"""Bounded convex sets of starts or inputs, known by upper bounds on their support functions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from ..algebra.arrays import Array
from ..algebra.exact import fraction, round_up
from ..errors import InputError, NotProvedError
from ..model.hull import Hull, points_of, regions_of
from ..model.region import Region, faces_of
from .faces import Entries, Face, HalfSpace, Quadric, dot, faces_in
from .lengths import longest
from .rounding import TINY, above, dominate, gamma, power_of_two_above

# A box with up to this many sides of some width counts as its corners, for a curved face.
_MOST_SIDES = 6


class ConvexSet:
    """A set that lies within `extent` of `centre` in each coordinate.

    `wide` lists the coordinates with some extent. Directions are given in those alone, along their
    last axis. A support may be short by gamma(breadth) |λ|'extent, which callers allow for.
    """

    def __init__(self, centre: Array, extent: Array, pieces: int = 1) -> None:
        self.centre, self.extent = centre, extent * (1 + gamma(4))
        if not self.extent.sum() < 2.0**1000:
            raise NotProvedError("A set of starts or inputs is not shown to be bounded.")
        self.wide = np.flatnonzero(extent)
        self.breadth = len(self.wide) + pieces + 8

    def support(self, directions: Array) -> Array:
        """An upper bound on λ'(x - centre) over the set, for each direction λ."""
        raise NotImplementedError

    def supports(self, directions: Array) -> Array:
        """The same for each of some pieces whose hull is the set, along a new last axis."""
        return self.support(directions)[..., None]

    def highest(self, normal: Entries) -> fmpq:
        """A rational bound on normal'x. It is exact for boxes and points."""
        scale, row, blur = self._rounded(normal)
        return dot(normal, self.centre) + scale * (
            fraction(float(self.support(row))) + fraction(blur)
        )

    def _rounded(self, normal: Entries) -> tuple[fmpq, Array, float]:
        """The size of a normal, its direction in floats, and the error of a support of that."""
        entries = [normal.get(i, fmpq(0)) for i in self.wide.tolist()]
        scale = max(map(abs, entries), default=fmpq(0))
        row = np.array([float(entry and entry / scale) for entry in entries])
        blur = (gamma(self.breadth + 2) * np.abs(row) + TINY**2) @ self.extent[self.wide]
        return scale, row, float(blur + TINY**2)

    def within(self, whole: ConvexSet) -> Array:
        """Where this set's wide coordinates stand among those of a set that holds it."""
        return np.searchsorted(whole.wide, self.wide)


class Box(ConvexSet):
    """The set lower <= x <= upper."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        centre = np.where(lower == upper, lower, lower / 2 + upper / 2)
        super().__init__(centre, np.maximum(upper - centre, centre - lower))
        self._down, self._up = (lower - centre)[self.wide], (upper - centre)[self.wide]
        self.breadth += 2 ** min(len(self.wide), _MOST_SIDES) * (len(self.wide) <= _MOST_SIDES)

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        middle, half = (self._up + self._down) / 2, (self._up - self._down) / 2
        return np.abs(directions) @ half + (directions @ middle if middle.any() else 0.0)

    def supports(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        if len(self.wide) > _MOST_SIDES:
            return super().supports(directions)
        corners = itertools.product(*zip(self._down, self._up, strict=True))
        return directions @ np.array(list(corners)).T

    def highest(self, normal: Entries) -> fmpq:
        """See `ConvexSet`."""
        ends = (
            (entry, self.upper[i] if entry > 0 else self.lower[i]) for i, entry in normal.items()
        )
        return sum((entry * fraction(float(end)) for entry, end in ends if end), fmpq(0))


class Points(ConvexSet):
    """The hull of the rows of `points`."""

    def __init__(self, points: Array) -> None:
        self.points, box = points, Box(points.min(axis=0), points.max(axis=0))
        super().__init__(box.centre, box.extent, len(points))
        self._offsets = (points - self.centre)[:, self.wide].T

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        return self.supports(directions).max(axis=-1)

    def supports(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        return directions @ self._offsets

    def highest(self, normal: Entries) -> fmpq:
        """See `ConvexSet`."""
        _, row, blur = self._rounded(normal)
        heights = self.supports(row)
        return max(
            dot(normal, point) for point in self.points[~(heights < heights.max() - 2 * blur)]
        )


class SolidEllipsoid(ConvexSet):
    """Where a quadric that `is_ellipsoid` is <= 0, in its own states. The others count as 0."""

    def __init__(self, face: Quadric) -> None:
        self.face, roots = face, np.sqrt(face.least)
        # With z = roots * axes, the face is at least |z|² + g'(x - centre) - depth, and
        # λ'(x - centre) is (`whitening` @ λ)'z but for `_slack`'|λ| |z|.
        self.whitening = face.inverse_rows / roots[:, None]
        self._slack = np.abs(self.whitening).sum(axis=0) * gamma(len(roots) + 8)
        self._slack += 2 * face.skew * np.abs(face.inverse_rows).sum(axis=0) / roots.min()
        depth = round_up(-face.linear.at(face.centre))
        slope = face.linear.row(len(face.centre))[face.states]
        self.shift = -(self.whitening @ slope) / 2
        error = 2 * self._slack @ np.abs(slope)
        self.radius = np.sqrt(max(depth, 0.0) + self.shift @ self.shift) * (
            1 + gamma(len(roots) + 8)
        )
        self.radius += 2 * error + TINY * self.shift.any()
        extent, units = np.zeros(len(face.centre)), np.eye(len(roots))
        extent[face.states] = above(np.maximum(self.support(units), self.support(-units))) + TINY**2
        super().__init__(face.centre, extent)

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        turned, slack = self._turned(directions)
        return self.radius * _length(turned) + turned @ self.shift + slack

    def farthest(self, offsets: Array, maps: Array) -> Array:
        """Bounds on |offset + map (x - centre)|, for stacks of shapes (s, k) and (s, k, wide)."""
        turned, slack = self._turned(maps)
        middle = longest(offsets + turned @ self.shift, self.radius * turned)
        return middle + _length(2 * slack + gamma(2) * np.abs(offsets))

    def _turned(self, directions: Array) -> tuple[Array, Array]:
        """Directions as they act on z, and how far that may be off."""
        size = self.radius + np.linalg.norm(self.shift)
        slack = 2 * size * (np.abs(directions) @ self._slack + TINY**2)
        return directions @ self.whitening.T, slack


def _length(vectors: Array) -> Array:
    return np.hypot.reduce(np.abs(vectors), axis=-1)


@dataclass(eq=False)
class Cuts:
    """What a search has found out about a region that has no formula for its support.

    The region's rows are its flat faces, and then the `tangents`: a curved face, by its place among
    those, and a point. Each list in `bounding` and `active` names rows that meet at a corner. The
    former are for the coordinates in turn, first upward and then downward from `centre`.
    """

    centre: Array
    bounding: list[Array]
    tangents: list[tuple[int, Array]] = field(default_factory=list)
    active: list[Array] = field(default_factory=list)


class Polytope(ConvexSet):
    """A set inside the rows Hδ <= h, for δ = (x - centre)[states]. Other states count as 0.

    For any weights y >= 0, λ'δ <= y'h + |λ - H'y|'extent. Least squares on the rows of a corner
    gives the weights, which are the best ones for every λ that points at that corner.
    """

    def __init__(self, faces: Sequence[Face], states: Array, cuts: Cuts) -> None:
        self.faces, self.states, self.cuts = faces, states, cuts
        self.H, self.h = rows_about(planes_of(faces, cuts), states, cuts.centre)
        self._corners: list[tuple[Array, Array]] = []
        units = np.vstack([np.eye(len(states)), -np.eye(len(states))])
        pairs = zip(units, cuts.bounding, strict=True)
        bounds = [self._bound(unit, *self._corner(rows)) for unit, rows in pairs]
        heights, leaks = (np.array(part) for part in zip(*bounds, strict=True))
        heights = (
            np.where(np.isfinite(heights), np.maximum(heights, 0.0), np.inf)
            .reshape(2, -1)
            .max(axis=0)
        )
        leaks = leaks.reshape(2, len(states), -1).max(axis=0)
        # |δ| <= heights + leaks |δ|, which bounds δ if the leaks are small.
        extent = np.zeros(len(cuts.centre))
        extent[states] = dominate(lambda bound: heights + leaks @ bound, heights)
        centre = np.where(extent > 0, cuts.centre, 0.0)
        super().__init__(centre, extent)
        whole = (f for f in faces if isinstance(f, Quadric) and len(f.states) == len(states))
        self._ellipsoids = [SolidEllipsoid(face) for face in whole if face.is_ellipsoid]
        self.update()

    def update(self) -> None:
        """Takes in what has been added to `cuts`."""
        flat = sum(isinstance(face, HalfSpace) for face in self.faces)
        if fresh := self.cuts.tangents[len(self.h) - flat :]:
            planes = planes_of(self.faces, Cuts(self.centre, [], fresh))[flat:]
            H, h = rows_about(planes, self.states, self.centre)
            self.H, self.h = np.vstack([self.H, H]), np.append(self.h, h)
        self._corners += map(self._corner, self.cuts.active[len(self._corners) :])

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        extent, flat = self.extent[self.wide], directions.reshape(-1, len(self.wide))
        best = np.abs(flat) @ extent
        for ellipsoid in self._ellipsoids:
            shift, bound = (ellipsoid.centre - self.centre)[self.wide], ellipsoid.support(flat)
            rounding = gamma(len(shift) + 3) * (np.abs(flat) @ np.abs(shift) + np.abs(bound))
            best = np.fmin(best, bound + flat @ shift + rounding)
        for corner in self._corners:
            heights, leaks = self._bound(flat, *corner)
            best = np.fmin(best, np.where(np.isfinite(heights), heights + leaks @ extent, np.inf))
        return best.reshape(directions.shape[:-1])

    def _corner(self, rows: Array) -> tuple[Array, Array]:
        """The rows, and the matrix that takes a direction to their weights."""
        H = self.H[rows]
        units = power_of_two_above(np.abs(H).max(axis=0, initial=0.0))
        lengths = power_of_two_above(np.abs(H / units).max(axis=1))
        return rows, np.linalg.pinv(H / units / lengths[:, None]) / units[:, None] / lengths

    def _bound(self, directions: Array, rows: Array, solver: Array) -> tuple[Array, Array]:
        H, h, rounding = self.H[rows], self.h[rows], gamma(len(rows) + 4)
        weights = np.maximum(directions @ solver, 0.0)
        leaks = np.abs(directions - weights @ H) * (1 + gamma(self.H.shape[1] + 4))
        return weights @ (h + rounding * np.abs(h)), leaks + rounding * (weights @ np.abs(H))


def planes_of(faces: Sequence[Face], cuts: Cuts) -> list[HalfSpace]:
    """The rows that `cuts` speaks of."""
    curved = [face for face in faces if isinstance(face, Quadric)]
    flat = [face for face in faces if isinstance(face, HalfSpace)]
    return flat + [curved[index].tangent(point) for index, point in cuts.tangents]


def rows_about(planes: Sequence[HalfSpace], states: Array, centre: Array) -> tuple[Array, Array]:
    """H, to the nearest floats, and h, rounded up, such that H (x - centre)[states] <= h."""
    H = np.reshape([plane.row(len(centre))[states] for plane in planes], (-1, len(states)))
    return H, np.array([round_up(-plane.at(centre)) for plane in planes])


class CartesianProduct(ConvexSet):
    """Two sets on separate coordinates, each of which is 0 in those of the other."""

    def __init__(self, *factors: ConvexSet) -> None:
        self.factors = factors
        centre, extent = (
            np.sum(v, axis=0) for v in zip(*((f.centre, f.extent) for f in factors), strict=True)
        )
        super().__init__(centre, extent, sum(factor.breadth for factor in factors))

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        return np.sum([f.support(directions[..., f.within(self)]) for f in self.factors], axis=0)

    def highest(self, normal: Entries) -> fmpq:
        """See `ConvexSet`."""
        return sum((factor.highest(normal) for factor in self.factors), fmpq(0))


class Union(ConvexSet):
    """The hull of several sets."""

    def __init__(self, members: Sequence[ConvexSet]) -> None:
        self.members = members
        centre = Points(np.array([member.centre for member in members])).centre
        extent = np.max([np.abs(m.centre - centre) + m.extent for m in members], axis=0)
        super().__init__(centre, extent, sum(member.breadth for member in members))

    def support(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        own = (m.support(directions[..., m.within(self)]) for m in self.members)
        return np.max(
            [bound + self._lift(m, directions) for m, bound in zip(self.members, own, strict=True)],
            axis=0,
        )

    def supports(self, directions: Array) -> Array:
        """See `ConvexSet`."""
        pieces = [
            member.supports(directions[..., member.within(self)])
            + self._lift(member, directions)[..., None]
            for member in self.members
        ]
        return np.concatenate(pieces, axis=-1)

    def highest(self, normal: Entries) -> fmpq:
        """See `ConvexSet`."""
        return max(member.highest(normal) for member in self.members)

    def _lift(self, member: ConvexSet, directions: Array) -> Array:
        return directions @ (member.centre - self.centre)[self.wide]


# Gives the cuts for some faces, which involve the given states out of so many.
CutsSource = Callable[[Sequence[Face], Array, int], Cuts]


def convex_set(given: Region | Hull, name: str, source: CutsSource) -> ConvexSet:
    """A region or hull, called `name` in errors. `source` is asked once for each `Polytope`."""
    if isinstance(given, Region):
        return _region(given, name, source)
    points = points_of(given)
    members: list[ConvexSet] = [Points(points)] if len(points) else []
    members += [_region(region, name, source) for region in regions_of(given)]
    return members[0] if len(members) == 1 else Union(members)


def _region(region: Region, name: str, source: CutsSource) -> ConvexSet:
    """The states that only have limits of their own make a box, and the rest another factor."""
    if (limits := faces_of(region).limits) is not None:
        return _box(*limits, name)
    faces, n = faces_in(region), region.dim
    tied = np.zeros(n, dtype=bool)
    for face in faces:
        tied[face.states] |= _limit(face) is None
    lower, upper = np.where(tied, 0.0, -np.inf), np.where(tied, 0.0, np.inf)
    for face in faces:
        if not tied[face.states].any() and (limit := _limit(face)) is not None:
            i, value, is_upper = limit
            lower[i], upper[i] = (
                (lower[i], min(upper[i], value)) if is_upper else (max(lower[i], value), upper[i])
            )
    box, rest = _box(lower, upper, name), [face for face in faces if tied[face.states].any()]
    if not rest:
        return box
    states = np.flatnonzero(tied)
    if len(rest) == 1 and isinstance(rest[0], Quadric) and rest[0].is_ellipsoid:
        other: ConvexSet = SolidEllipsoid(rest[0])
        if rest[0].linear.at(rest[0].centre) > 0 and faces_of(region).plainly_empty:
            raise InputError(f"{name} is empty: its curved face is above 0 everywhere.")
    else:
        try:
            other = Polytope(rest, states, source(rest, states, n))
        except InputError as error:
            raise InputError(f"{name} {error}") from None
    return other if tied.all() else CartesianProduct(box, other)


def _limit(face: Face) -> tuple[int, float, bool] | None:
    """For a face that holds one state to a float: the state, the float, and whether from above."""
    if isinstance(face, Quadric) or len(face.normal) != 1:
        return None
    ((i, entry),) = face.normal.items()
    value = float(face.level / entry)
    return (i, value, entry > 0) if fraction(value) * entry == face.level else None


def _box(lower: Array, upper: Array, name: str) -> Box:
    if not np.isfinite([lower, upper]).all():
        raise InputError(f"{name} is unbounded; give each coordinate a lower and an upper limit.")
    if np.any(lower > upper):
        raise InputError(f"{name} is empty: its faces contradict each other.")
    return Box(lower, upper)
