"""Exact points for the part of a hull of starts that lies in the region."""

import math

import numpy as np
from flint import arb_mat, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import affine_map, lift, precision, rational, rounded
from ..flow import homogeneous as hom
from ..model.faces import Faces
from ..model.hull import Hull, points_of
from ..model.projection import moved_into
from ..model.region import Region, faces_of
from ..results.member import Member
from ..results.problem import Problem
from .conditions import TransitionMatrices

_MOST_CORNERS, _BITS = 256, 192
# The most members of a hull, besides those that it is mixed from, that a start is moved toward.
_MOST_MEMBERS = 32


def cut_to(faces: Faces, corners: list[fmpq_mat]) -> list[fmpq_mat] | None:
    """Points in a region whose hull is the part of that of `corners` which lies in the region.

    It is None if a corner is beyond a curved face, or if that takes too many points.
    """
    for index, face in enumerate(faces.forms):
        if all(faces.hold_at(corner) for corner in corners):
            break
        heights = [(corner, faces.values(corner)[index]) for corner in corners]
        inside, beyond = ([(x, h) for x, h in heights if (h > 0) == side] for side in (False, True))
        if beyond and (not face.is_affine or len(inside) * (1 + len(beyond)) > _MOST_CORNERS):
            return None
        crossings = [(x * k - y * h) / (k - h) for x, h in inside for y, k in beyond if h]
        corners = [x for x, _ in inside] + crossings
    return corners


def corners_after(problem: Problem, points: Array, time: float) -> list[fmpq_mat] | None:
    """Points in the region whose hull holds the states that `points` have moved to at a time.

    Those states are irrational, so each is enclosed in a simplex. None if one is not in the region.
    """
    flow = TransitionMatrices(hom.field_of(problem.system), _BITS)(time)
    n, corners = problem.system.dim, []
    for point in points:
        with precision(_BITS):
            state = flow * arb_mat(lift(rational(point)))
            if not np.isfinite(middle := rounded(state)).all():
                return None
            slips = (state - arb_mat(rational(middle))).entries()[:n]
            radii = np.nextafter([float(abs(slip).upper()) for slip in slips], math.inf)
        if not np.isfinite(radii).all():
            return None
        least = rational(middle[:n]) - rational(radii)
        corners += [least + 2 * n * rational(side) for side in np.eye(n + 1, n) * radii]
    return corners if all(map(faces_of(problem.region).hold_at, corners)) else None


def remixed(problem: Problem, start: Member) -> Member | None:
    """A start of a hull that rounding has left outside the region, with shares that bring it in."""
    region, hull = problem.region, problem.initial
    if not isinstance(hull, Hull) or start.lies_in(region):
        return start
    members, shares = [*map(rational, points_of(hull)), *start.parts], list(start.shares)
    first = shares.index(max(shares))
    others = [k for k, share in enumerate(shares) if k != first and (share or k < _MOST_MEMBERS)]
    if not others or not region.contains(start.floats):
        return None
    sides = fmpq_mat([(members[k] - members[first]).entries() for k in others]).transpose()
    forms = [face.compose(affine_map(sides, members[first])) for face in faces_of(region).forms]
    count = len(others)
    simplex = Region.polytope(np.vstack([-np.eye(count), np.ones(count)]), np.eye(count + 1)[-1])
    faces = Faces(count, [*forms, *faces_of(simplex).forms])
    if (moved := moved_into(faces, fmpq_mat([[shares[k]] for k in others]))) is None:
        return None
    for k, share in zip(
        [first, *others], [1 - sum(moved.entries()), *moved.entries()], strict=True
    ):
        shares[k] = share
    return Member(members[first] + sides * moved, tuple(shares), start.parts)
