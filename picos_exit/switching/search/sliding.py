"""Sliding between modes, where the motion is affine."""

from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import rational, rounded
from ...flow import homogeneous as hom
from ...flow.balls import EPS
from ..regimes import Jump, Regime

# People compute the data of neighbouring modes in floats, so they agree only to a few roundings.
_AGREEMENT = 16 * EPS
# The first faces of a sliding regime: where one side, or the other, stops pushing.
RELEASES = 2


@dataclass(frozen=True)
class Side:
    """One flat face of one mode."""

    regime: Regime
    face: int

    @property
    def row(self) -> fmpq_mat:
        """The face itself."""
        return self.regime.faces[self.face]

    def opposes(self, other: "Side") -> bool:
        """Whether the two are the two sides of one surface."""
        return self.regime is not other.regime and _same_half_space(self.row, -other.row)

    def shares_surface(self, other: "Side") -> bool:
        """Whether the two lie on one surface, whichever way they face."""
        return _same_half_space(self.row, other.row) or _same_half_space(self.row, -other.row)

    def __str__(self) -> str:
        text = f"face {self.face} of {self.regime.name!r}"
        if not hom.is_flat(self.row):
            return text
        *normal, offset = rounded(self.row)[0].tolist()
        terms = " + ".join(f"{weight:g} x[{i}]" for i, weight in enumerate(normal) if weight)
        return f"{terms.replace('+ -', '- ')} = {0.0 - offset:g} ({text})"


def sliding(first: Side, second: Side) -> Regime | None:
    """Filippov's motion between two opposed sides, or None if it is not affine.

    It lasts while each mode pushes the state at the other, and the state is within their other
    faces.
    """
    field = _filippov(first.row, first.regime.field, second.regime.field)
    if field is None:
        return None
    faces = [-hom.lie(side.row, side.regime.field) for side in (first, second)]
    jumps = []
    for side in (first, second):
        places = {}
        for index, face in enumerate(side.regime.faces):
            if not _same_half_space(face, side.row):
                places[index] = len(faces)
                faces.append(face)
        jumps += [
            replace(j, trigger=places[j.trigger]) for j in side.regime.jumps if j.trigger in places
        ]
    jumps += [Jump(0, first.regime.name, []), Jump(1, second.regime.name, [])]
    name = f"sliding({first.regime.name}, {second.regime.name})"
    return Regime(name, field, faces, len(faces), jumps, (first.regime, second.regime), first.face)


def _filippov(row: fmpq_mat, first: fmpq_mat, second: fmpq_mat) -> fmpq_mat | None:
    """The mixture of two fields that keeps wz = 0, where that is linear in z.

    With D the difference of the fields, it is (M - Dz wM / wDz) z. On the surface that is linear
    if Dz has a fixed direction, or if the share wMz / wDz is constant.
    """
    # Eliminating one coordinate restricts a matrix to the surface.
    pivot = int(np.abs(rounded(row)[0, :-1]).argmax())
    identity = rational(np.eye(row.ncols()))
    along = rational(np.eye(row.ncols())[pivot])
    restrict = identity - along * row / row[0, pivot]
    difference = (second - first) * restrict
    sizes = (np.abs(rounded(first)) + np.abs(rounded(second))) @ np.abs(rounded(restrict))
    gaps, gap_sizes = row * difference, np.abs(rounded(row)) @ sizes
    significance = np.abs(rounded(gaps)[0]) / np.maximum(gap_sizes[0], np.finfo(float).tiny)
    column = int(significance.argmax())
    if significance[column] <= _AGREEMENT:
        return None  # switching has no direct hold on wz: sliding of a higher order
    select = rational(np.eye(row.ncols())[column]) / gaps[0, column]
    direction = difference * select
    direction_sizes = sizes @ np.abs(rounded(select))
    errors = (
        sizes + np.abs(rounded(direction)) @ gap_sizes + direction_sizes @ np.abs(rounded(gaps))
    )
    if _negligible(difference - direction * gaps, errors):
        return first - direction * row * first
    pushes = row * first * restrict
    share = (pushes * select)[0, 0]
    if _negligible(pushes - gaps * share, (1 + abs(float(share))) * gap_sizes):
        mixture = first - (second - first) * share
        return mixture - along * row * mixture / row[0, pivot]
    return None


def _negligible(matrix: fmpq_mat, sizes: Array) -> bool:
    return bool(np.all(np.abs(rounded(matrix)) <= _AGREEMENT * sizes))


def _same_half_space(first: fmpq_mat, second: fmpq_mat) -> bool:
    if not (hom.is_flat(first) and hom.is_flat(second)):
        return False
    row = np.abs(rounded(first))
    pivot = int(row[0, :-1].argmax())
    if first[0, pivot] * second[0, pivot] <= 0:
        return False
    return _negligible(first - second * (first[0, pivot] / second[0, pivot]), row)
