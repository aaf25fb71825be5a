"""Sliding on one surface or several, as a regime with the faces that end it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...flow import homogeneous as hom
from ...flow.balls import nearest
from ...model.search.fits import nonnegative_fit
from ..clocks import Every
from ..regimes import Jump, Regime
from .filippov import sliding_field, steady_rates
from .surfaces import Side, Surfaces, evened

# Unit normals are dependent if a sum of them is this short.
_DEPENDENCE = 2.0**-40
_MAX_SURFACES = 12


class Junction(NamedTuple):
    """Where `surfaces` meet, with the modes around that place. A lone mode has no surfaces."""

    members: tuple[Regime, ...]
    surfaces: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Slide(Regime):
    """The motion along a junction.

    It lasts while the motion along each neighbouring junction, of one surface fewer, pushes the
    state back. So its first faces are those pushes, and `releases` holds where each leads. Then
    come the members' other faces. `sides` are faces of members that pin the state down.
    """

    junction: Junction
    releases: list[Junction]
    sides: list[Side]


def members_of(regime: Regime) -> tuple[Regime, ...]:
    """The modes that a regime mixes: for a mode, just itself."""
    return regime.junction.members if isinstance(regime, Slide) else (regime,)


class Slides:
    """The sliding regimes of a plant, each made when it is first needed."""

    def __init__(self, modes: Iterable[Regime], surfaces: Surfaces) -> None:
        self._order = {mode: k for k, mode in enumerate(modes)}
        self._surfaces = surfaces
        self._signs: dict[Regime, dict[int, int]] = {}
        self._floats: dict[Regime, Array] = {}
        self._fields: dict[Junction, fmpq_mat | None] = {}
        self._slides: dict[Junction, Slide | None] = {}

    def junction(self, members: Iterable[Regime], surfaces: Iterable[int]) -> Junction:
        """The junction of these modes, on those of the surfaces that part them."""
        ordered = tuple(sorted(set(members), key=self._order.__getitem__))
        parting = (k for k in surfaces if len({self._sign(m, k) for m in ordered} - {0}) == 2)
        return Junction(ordered, tuple(sorted(parting)))

    def regime(self, junction: Junction) -> Regime | None:
        """The motion along a junction, or None if it is not affine and unique."""
        if len(junction.members) == 1:
            return junction.members[0]
        if junction not in self._slides:
            self._slides[junction] = self._slide(junction)
        return self._slides[junction]

    def pinned(self, surfaces: Iterable[int], among: Iterable[int]) -> list[int]:
        """Those of `among` that the state is on whenever it is on all of `surfaces`."""
        given = list(surfaces)
        rank = self._rank(given)
        return [k for k in among if k in given or self._rank([*given, k]) == rank]

    def _slide(self, junction: Junction) -> Slide | None:
        field = self._field(junction)
        if field is None or not self._surrounded(junction):
            return None
        faces, releases = [], []
        for neighbour, side in () if self._is_trap(junction) else self._neighbours(junction):
            motion = self._field(neighbour)
            if motion is None:
                return None
            faces.append(-hom.lie(side.row, motion))
            releases.append(neighbour)
        others = [
            Side(member, face)
            for member in junction.members
            for face in range(len(member.faces))
            if self._surfaces.locate(Side(member, face))[0] not in junction.surfaces
        ]
        places: dict[tuple[int, int], int] = {}
        walls = len(faces)
        for side in sorted(others, key=lambda side: side.face >= side.regime.walls):
            if places.setdefault(self._surfaces.locate(side), len(faces)) == len(faces):
                faces.append(side.row)
                walls += side.face < side.regime.walls
        name = f"sliding({', '.join(str(member.name) for member in junction.members)})"
        jumps = list(self._inherited(junction, places))
        return Slide(name, field, faces, walls, jumps, junction, releases, self._sides(junction))

    def _inherited(self, junction: Junction, places: dict[tuple[int, int], int]) -> Iterator[Jump]:
        """The members' jumps. Those of `After` are left out, since chatter restarts that clock."""
        for member in junction.members:
            for jump in member.jumps:
                if isinstance(jump.trigger, Every):
                    yield jump
                elif isinstance(jump.trigger, int):
                    place = self._surfaces.locate(Side(member, jump.trigger))
                    if place in places:
                        yield replace(jump, trigger=places[place])

    def _field(self, junction: Junction) -> fmpq_mat | None:
        members, surfaces = junction
        if len(members) == 1:
            return members[0].field
        flat = all(hom.is_flat(self._surfaces.faces[k]) for k in surfaces)
        if not flat or not 0 < len(surfaces) <= _MAX_SURFACES:
            return None
        if junction not in self._fields:
            self._fields[junction] = sliding_field(
                [side.row for side in self._sides(junction)],
                [member.field for member in members],
                self._rounded(members),
            )
        return self._fields[junction]

    def _rounded(self, members: tuple[Regime, ...]) -> Array:
        for member in members:
            if member not in self._floats:
                self._floats[member] = nearest(member.field)
        return np.array([self._floats[member] for member in members])

    def _is_trap(self, junction: Junction) -> bool:
        """Whether the pushes at a junction never change, and can balance, but not as a vortex."""
        members, surfaces = junction
        rows = [side.row for side in self._sides(junction)]
        faces = [self._surfaces.faces[k] for k in surfaces]
        rates = steady_rates(faces, rows, self._rounded(members)) if len(rows) > 1 else None
        if rates is None or not _can_cancel(evened(rates)):
            return False
        pushes = {
            (member, k): self._sign(member, k) * rate
            for member, row in zip(members, rates.tolist(), strict=True)
            for k, rate in zip(surfaces, row, strict=True)
        }
        # In a vortex, no neighbour draws the state in from all sides.
        return any(
            all(pushes[pair] >= 0 for pair in product(*neighbour))
            for neighbour, _ in self._neighbours(junction)
        )

    def _sides(self, junction: Junction) -> list[Side]:
        """One face on each of as many surfaces as are independent."""
        basis: list[int] = []
        for surface in junction.surfaces:
            if self._rank([*basis, surface]) > len(basis):
                basis.append(surface)
        return [self._side(junction.members, surface) for surface in basis]

    def _side(self, members: Iterable[Regime], surface: int) -> Side:
        sides = (Side(member, face) for member in members for face in range(len(member.faces)))
        return next(side for side in sides if self._surfaces.locate(side)[0] == surface)

    def _neighbours(self, junction: Junction) -> Iterator[tuple[Junction, Side]]:
        """The junctions of one dimension more that end at this one, each with that end."""
        members, surfaces = junction
        normals, rank = self._surfaces.normals(surfaces), self._rank(list(surfaces))
        seen = set()
        for chosen in combinations(surfaces, rank - 1):
            kept = tuple(self.pinned(chosen, surfaces))
            if kept in seen or self._rank(list(chosen)) < rank - 1:
                continue
            seen.add(kept)
            freed = [k for k in surfaces if k not in kept]
            # A step along the kept surfaces, and the sides of the others that it leads to.
            fixed = normals[[surfaces.index(k) for k in (freed[0], *chosen)]]
            step = np.linalg.lstsq(fixed, np.eye(rank)[0])[0]
            signs = dict(zip(surfaces, np.sign(normals @ step).tolist(), strict=True))
            for way in (1, -1):
                there = [
                    m for m in members if all(self._sign(m, k) != way * signs[k] for k in freed)
                ]
                ends = [k for k in freed if any(self._sign(m, k) for m in there)]
                if ends:
                    yield self.junction(there, kept), self._side(there, ends[0])

    def _surrounded(self, junction: Junction) -> bool:
        """Whether each of the sectors around a junction belongs to just one member."""
        members, surfaces = junction
        sectors = np.array(list(product((1, -1), repeat=len(surfaces))))
        signs = np.array([[self._sign(member, k) for k in surfaces] for member in members])
        owners = (sectors @ signs.T == np.abs(signs).sum(axis=1)).sum(axis=1)
        normals = self._surfaces.normals(surfaces)
        # By Gordan's theorem, a sector is empty just if its normals can cancel.
        return all(_can_cancel(sector[:, None] * normals) for sector in sectors[owners != 1])

    def _sign(self, mode: Regime, surface: int) -> int:
        if mode not in self._signs:
            self._signs[mode] = self._surfaces.signs(mode)
        return self._signs[mode].get(surface, 0)

    def _rank(self, surfaces: list[int]) -> int:
        if len(surfaces) < 2:
            return len(surfaces)
        return int(np.linalg.matrix_rank(self._surfaces.normals(surfaces), tol=_DEPENDENCE))


def _can_cancel(vectors: Array) -> bool:
    """Whether some weighted mean of these rows is 0."""
    system = np.vstack([vectors.T, np.ones(len(vectors))])
    fit = nonnegative_fit(system, np.eye(len(system))[-1])
    return fit is not None and fit[1] < _DEPENDENCE
