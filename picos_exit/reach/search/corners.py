"""Finds the point of a set that lies farthest in a direction, and cuts for sets that need them."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...errors import InputError, NotProvedError
from ..faces import Face, Quadric
from ..sets import (
    Box,
    CartesianProduct,
    ConvexSet,
    Cuts,
    Points,
    Polytope,
    SolidEllipsoid,
    Union,
    planes_of,
    rows_about,
)

_MOST_CORNERS = 1500
_ACCURATE = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def first_cuts(faces: Sequence[Face], states: Array, dim: int) -> Cuts:
    """Cuts that bound each of `states`, from one linear program for each side."""
    cuts = Cuts(np.zeros(dim), [])
    curved = [face for face in faces if isinstance(face, Quadric)]
    for index, face in enumerate(curved):
        depth = abs(float(face.linear.at(face.centre))) or 1.0
        bent = face.least > 0
        for axis in face.inverse_rows[bent] * np.sqrt(depth / face.least[bent])[:, None]:
            for step in (axis, -axis):
                point = face.centre.copy()
                point[face.states] += step
                cuts.tangents.append((index, point))
    planes, units = planes_of(faces, cuts), np.vstack([np.eye(len(states)), -np.eye(len(states))])
    for _ in range(2):  # the second fit finds what the first lost to a distant origin
        H, h = rows_about(planes, states, cuts.centre)
        scales = _units(H)
        lengths = np.linalg.norm(H * scales, axis=1) + 1e-300
        cuts.centre[states] += (
            scales * np.linalg.lstsq(H * scales / lengths[:, None], h / lengths)[0]
        )
    H, h = rows_about(planes, states, cuts.centre)
    scales = scales * (np.median(np.abs(h) / lengths) or np.max(np.abs(h) / lengths) or 1.0)
    for _ in range(3):
        points, cuts.bounding = map(
            list, zip(*(_solve(H, h, scales, u) for u in units), strict=True)
        )
        high, low = np.diag(points[: len(states)]), np.diag(points[len(states) :])
        cuts.centre[states] += (high + low) / 2
        widths = np.where(high - low > 1e-9 * scales, high - low, scales)
        if np.all(np.abs(np.log10(widths / scales)) < 3):
            break
        (H, h), scales = rows_about(planes, states, cuts.centre), widths
    return cuts


def _units(H: Array) -> Array:
    """Scales for the columns under which the entries of each row are of one size."""
    used, logs, scales = H != 0, np.log(np.abs(H) + (H == 0)), np.zeros(H.shape[1])
    for _ in range(30):
        rows = ((logs + scales) * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        scales = ((rows[:, None] - logs) * used).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    return np.exp(scales)


def _solve(H: Array, h: Array, scales: Array, direction: Array) -> tuple[Array, Array]:
    """The point of Hδ <= h that is farthest in a direction, and the rows that hold it there."""
    lengths, cost = np.linalg.norm(H * scales, axis=1) + 1e-300, direction * scales
    answer = scipy.optimize.linprog(
        -cost / (np.abs(cost).max() or 1.0),
        H * scales / lengths[:, None],
        h / lengths,
        bounds=(None, None),
        method="highs-ds",
        options={"presolve": False, **_ACCURATE},
    )
    if answer.status in (2, 3):
        fault = "empty: its faces conflict" if answer.status == 2 else "unbounded; limit each side"
        raise InputError(f"is {fault}.")  # the caller knows which set it is
    if answer.status:
        raise NotProvedError(f"No corner of a set of starts or inputs was found: {answer.message}")
    return scales * answer.x, np.flatnonzero(answer.ineqlin.marginals)


class Corners:
    """The points that are known of each polytope, with the directions that found them."""

    def __init__(self) -> None:
        self.added = 0
        self._known: dict[Polytope, list[tuple[Array, Array, Array]]] = {}

    def farthest(self, where: ConvexSet, directions: Array) -> Array:
        """For directions of shape (k, wide), points of shape (k, dim), inside but for rounding."""
        points = np.tile(where.centre, (len(directions), 1))
        match where:
            case Box():
                ends = where.upper[where.wide], where.lower[where.wide]
                points[:, where.wide] = np.where(directions >= 0, *ends)
            case Points():
                points = where.points[where.supports(directions).argmax(axis=1)]
            case SolidEllipsoid():
                points[:, where.wide] += _on_ellipsoid(where, directions)
            case Polytope():
                if where not in self._known:
                    self._add(where, directions[0])
                offsets = np.array([offset for _, offset, _ in self._known[where]])
                points[:, where.wide] += offsets[(directions @ offsets.T).argmax(axis=1)]
            case CartesianProduct():
                parts = [self.farthest(f, directions[:, f.within(where)]) for f in where.factors]
                points = np.sum(parts, axis=0)
            case Union():
                each = self.of_members(where, directions)
                heights = np.sum((each - where.centre)[..., where.wide] * directions, axis=2)
                points = each[heights.argmax(axis=0), np.arange(len(directions))]
        return points

    def of_members(self, union: Union, directions: Array) -> Array:
        """`farthest` for each member, along a new first axis."""
        return np.array([self.farthest(m, directions[:, m.within(union)]) for m in union.members])

    def tighten(self, where: ConvexSet, directions: Array, gap: float, most: int) -> bool:
        """Adds up to `most` cuts to each polytope in a set, and says whether any was added.

        It stops once no support exceeds what a known point attains by the share `gap`.
        """
        added = False
        for polytope, columns in _polytopes(where, np.arange(len(where.wide))):
            open_ = directions[:, columns]
            open_ = open_[open_.any(axis=1)]
            for _ in range(most):
                if not len(open_) or len(polytope.cuts.active) > _MOST_CORNERS:
                    break
                gaps = np.ones(len(open_))
                if known := self._known.get(polytope):
                    attained = (open_ @ np.array([offset for _, offset, _ in known]).T).max(axis=1)
                    gaps = polytope.support(open_) - attained
                    gaps /= np.abs(open_) @ polytope.extent[polytope.wide]
                if gaps[worst := gaps.argmax()] <= gap:
                    break
                added |= self._add(polytope, open_[worst])
                gaps[worst] = 0.0
                open_ = open_[gaps > gap]
        return added

    def _add(self, polytope: Polytope, direction: Array) -> bool:
        """Finds the corner for a direction. Says whether it is a new one."""
        extent, cuts = polytope.extent[polytope.wide], polytope.cuts
        scales = np.where(extent > 1e-9 * _natural(polytope), extent, _natural(polytope))
        known = self._known.setdefault(polytope, [])
        offset, rows = _solve(polytope.H, polytope.h, scales, direction)
        unit = direction * scales / (np.linalg.norm(direction * scales) or 1.0)
        if any(isinstance(face, Quadric) for face in polytope.faces):
            offset = _touch(polytope, scales, unit, offset)
            rows = _solve(polytope.H, polytope.h, scales, direction)[1]
            # Tangents at neighbouring directions bound those between them to second order.
            for _, _, others in sorted(known, key=lambda each: -each[0] @ unit)[:2]:
                cuts.active.append(np.union1d(rows, others))
        elif any(np.array_equal(rows, others) for _, _, others in known):
            return False
        else:
            offset = _drawn_in(polytope, scales, offset)
        self.added += 1
        known.append((unit, offset, rows))
        cuts.active.append(rows)
        polytope.update()
        return True


def _drawn_in(polytope: Polytope, scales: Array, corner: Array) -> Array:
    """A corner; or, if more rows meet there than fix it, a point just inside them all.

    Rounding splits such a corner, and rows that nearly depend on each other may then meet far away.
    """
    H, h = polytope.H, polytope.h
    lengths, past = np.linalg.norm(H * scales, axis=1), H @ corner - h
    meeting = past > -1e-9 * lengths
    if meeting.sum() <= len(corner):
        return corner
    up = np.eye(len(corner) + 1)[-1]
    middle = _solve(np.column_stack([H, lengths]), h, np.append(scales, 1.0), up)[0][:-1]
    blur = np.abs(H) @ (np.spacing(np.abs(polytope.centre[polytope.states])) + 1e-15 * scales)
    share = np.max((2 * blur + np.maximum(past, 0.0)) / np.abs(h - H @ middle))
    return corner + share * (middle - corner) if share < 1e-4 else corner


def _natural(polytope: Polytope) -> Array:
    """A scale for each state, which serves also where the polytope has no width."""
    units = _units(polytope.H)
    return units * np.max(polytope.extent[polytope.wide] / units)


def _touch(polytope: Polytope, scales: Array, unit: Array, guess: Array) -> Array:
    """The farthest point of a set with curved faces. Their tangents there become rows."""
    curved = [face for face in polytope.faces if isinstance(face, Quadric)]
    flat = len(polytope.faces) - len(curved)
    tangents = [face.tangent(polytope.centre) for face in curved]
    slopes, levels = rows_about(tangents, polytope.states, polytope.centre)
    H, h = np.vstack([polytope.H[:flat], slopes]) * scales, np.append(polytope.h[:flat], levels)
    bends = np.zeros((len(curved), len(scales), len(scales)))
    for Q, face in zip(bends, curved, strict=True):
        places = np.searchsorted(polytope.states, face.states)
        Q[np.ix_(places, places)] = face.floats[:-1, :-1] * np.outer(scales[places], scales[places])
    sizes = np.linalg.norm(H, axis=1) + np.append(
        np.zeros(flat), np.linalg.norm(bends, axis=(1, 2))
    )

    def room(z: Array) -> Array:
        return (h - H @ z - np.append(np.zeros(flat), bends @ z @ z)) / sizes

    def slope(z: Array) -> Array:
        return -(H + np.vstack([np.zeros((flat, len(z))), 2 * bends @ z])) / sizes[:, None]

    z = scipy.optimize.minimize(
        lambda z: (-unit @ z, -unit),
        guess / scales,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": slope},
        tol=1e-14,
    ).x
    point = polytope.centre.copy()
    point[polytope.states] += scales * z
    polytope.cuts.tangents += [(int(i), point) for i in np.flatnonzero(room(z)[flat:] < 1e-6)]
    polytope.update()
    return scales * z


def _on_ellipsoid(ellipsoid: SolidEllipsoid, directions: Array) -> Array:
    """Offsets from the centre, drawn in so far that rounding leaves them inside."""
    face, turned = ellipsoid.face, directions @ ellipsoid.whitening.T
    turned = turned / (np.abs(turned).max(axis=1, keepdims=True) + 1e-300)
    turned /= np.linalg.norm(turned, axis=1, keepdims=True) + 1e-300
    blur = np.abs(np.linalg.inv(ellipsoid.whitening).T) @ np.spacing(
        np.abs(face.centre[face.states])
    )
    radius = ellipsoid.radius * (np.min(face.least / face.most) - 1e-12) - np.linalg.norm(blur)
    return (ellipsoid.shift + max(radius, 0.0) * turned) @ ellipsoid.whitening


def _polytopes(where: ConvexSet, columns: Array) -> Iterator[tuple[Polytope, Array]]:
    """The polytopes in a set, each with the places of its states among the whole's wide ones."""
    if isinstance(where, Polytope):
        yield where, columns
    parts = (
        where.members
        if isinstance(where, Union)
        else where.factors
        if isinstance(where, CartesianProduct)
        else ()
    )
    for part in parts:
        yield from _polytopes(part, columns[part.within(where)])


def has_polytope(where: ConvexSet) -> bool:
    """Whether the set's support depends on cuts."""
    return any(_polytopes(where, np.arange(len(where.wide))))
