"""A set of starts or of inputs, as the variables of a linear program."""

import copy

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...model.hull import Hull, points_of, regions_of
from ...model.region import Region, faces_of
from ...reach.faces import HalfSpace, faces_in
from ...reach.search.corners import Corners
from ...reach.sets import Box, ConvexSet, Union, rows_about
from ...results.member import Member
from .probe import HIGHS


class Domain:
    """Variables w, for the point that is `columns` @ w from the centre in the wide coordinates.

    They lie within `limits`, of shape (variables, 2), and meet the `rows` (H, h) as Hw <= h. If
    the domain `mixes`, they also sum to 1. This class serves regions with flat faces.
    """

    mixes = False

    def __init__(self, given: Region | Hull, where: ConvexSet) -> None:
        self.given, self.where, extent = given, where, where.extent[where.wide]
        self.columns, self.limits = np.diag(extent), np.tile([-1.0, 1.0], (len(extent), 1))
        self.rows = np.empty((0, len(extent))), np.empty(0)
        if isinstance(where, Box):
            ends = np.column_stack([where.lower, where.upper]) - where.centre[:, None]
            self.limits = ends[where.wide] / extent[:, None]
        elif isinstance(given, Region):
            planes = [face for face in faces_in(given) if isinstance(face, HalfSpace)]
            H, h = rows_about(planes, where.wide, where.centre)
            lengths = np.linalg.norm(H * extent, axis=1)
            kept = lengths > 0
            self.rows = H[kept] * extent / lengths[kept, None], h[kept] / lengths[kept]

    def fresh(self) -> "Domain":
        """A domain of the same set, for another piece of an input."""
        return self

    def extend(self, direction: Array) -> float:
        """Adds a variable if that reaches farther in a direction, and says how much farther."""
        return 0.0

    def member(self, w: Array) -> Member | None:
        """The point, exactly in the set."""
        assert isinstance(self.given, Region)
        point, where = self.where.centre.copy(), self.where
        point[where.wide] += self.columns @ w
        if isinstance(where, Box):  # what is at a limit but for rounding is put on it
            for ends, limits in zip((where.lower, where.upper), self.limits.T, strict=True):
                there = where.wide[np.abs(w - limits) < 1e-13]
                point[there] = ends[there]
        return Member.near(self.given, point)


class Mixtures(Domain):
    """For a hull or a curved set: shares of some of its points, which grow in number on demand."""

    mixes = True

    def __init__(self, given: Region | Hull, where: ConvexSet, corners: Corners) -> None:
        self.given, self.where, self._corners = given, where, corners
        listed = points_of(given) if isinstance(given, Hull) else np.empty((0, where.centre.size))
        self._first = len(listed)
        self._regions = len(regions_of(given))
        # Each point comes with the member that it belongs to: the hull's points, then its regions.
        self._points, self._owners = listed, np.arange(len(listed))
        self._set(self._points, self._owners)
        if self._regions:
            units = np.eye(max(len(where.wide), 1), len(where.wide))
            for direction in (*units, *-units):
                self._add(direction)

    def fresh(self) -> "Domain":
        """See `Domain`."""
        return copy.copy(self)

    def extend(self, direction: Array) -> float:
        """See `Domain`."""
        if not self._regions or not direction.any():
            return 0.0
        before = (direction @ self.columns).max()
        self._add(direction)
        return float(max((direction @ self.columns).max() - before, 0.0))

    def member(self, w: Array) -> Member | None:
        """See `Domain`."""
        w = np.maximum(np.pad(w, (0, len(self._points) - len(w))), 0.0)
        shares, parts = np.bincount(self._owners, w), []
        for owner in range(self._first, self._first + self._regions):
            own = self._owners == owner
            points, weights = self._points[own], w[own] if shares[owner] else np.ones(own.sum())
            base = points[weights.argmax()]
            parts.append(base + weights @ (points - base) / weights.sum())
        if isinstance(self.given, Region):
            return Member.near(self.given, parts[0])
        return Member.mixed(self.given, shares, np.reshape(parts, (-1, self.given.dim)))

    def _add(self, direction: Array) -> None:
        where, corners = self.where, self._corners
        corners.tighten(where, direction[None], 1e-9, 1)
        if isinstance(where, Union):
            found = corners.of_members(where, direction[None])[-self._regions :, 0]
        else:
            found = corners.farthest(where, direction[None])
        owners = self._first + np.arange(self._regions)
        known = [
            np.all(self._points[self._owners == k] == p, axis=1).any()
            for k, p in zip(owners, found, strict=True)
        ]
        new = ~np.array(known)
        self._set(np.vstack([self._points, found[new]]), np.append(self._owners, owners[new]))

    def _set(self, points: Array, owners: Array) -> None:
        self._points, self._owners = points, owners
        self.columns = (points - self.where.centre)[:, self.where.wide].T
        self.limits = np.tile([0.0, 1.0], (len(points), 1))
        self.rows = np.empty((0, len(points))), np.empty(0)


def domain_of(given: Region | Hull, where: ConvexSet, corners: Corners) -> Domain:
    """The domain that suits a set, which `where` bounds."""
    if isinstance(given, Region) and not faces_of(given).groups.curved:
        return Domain(given, where)
    return Mixtures(given, where, corners)


def least_violation(
    matrix: Array, soft: Array, domains: tuple[Domain, ...]
) -> tuple[float, tuple[Array, ...], Array] | None:
    """The least s >= -1 with matrix @ (w, 1) <= soft * s; w for each domain; the rows' weights."""
    if not np.isfinite(matrix).all():
        return None
    own = scipy.linalg.block_diag(*(d.rows[0] for d in domains), np.empty((0, 1)))
    sums = scipy.linalg.block_diag(
        *(np.ones((int(d.mixes), len(d.limits))) for d in domains), np.empty((0, 1))
    )
    answer = scipy.optimize.linprog(
        np.eye(1, matrix.shape[1], matrix.shape[1] - 1)[0],
        A_ub=np.vstack([np.column_stack([matrix[:, :-1], -1.0 * soft]), own]),
        b_ub=np.concatenate([-matrix[:, -1], *(d.rows[1] for d in domains)]),
        A_eq=sums,
        b_eq=np.ones(len(sums)),
        bounds=np.vstack([*(d.limits for d in domains), [-1.0, np.inf]]),
        method="highs-ds",
        options=HIGHS,
    )
    if answer.status != 0:
        return None
    values = np.split(answer.x, np.cumsum([len(d.limits) for d in domains]))[:-1]
    return answer.fun, tuple(values), np.maximum(-answer.ineqlin.marginals, 0.0)
