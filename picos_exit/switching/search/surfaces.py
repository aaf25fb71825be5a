"""Tells which faces of different modes lie on one surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...flow import homogeneous as hom
from ...flow.balls import EPS, nearest
from ..regimes import Regime

# People compute the data of neighbouring modes in floats, so they agree only to a few roundings.
AGREEMENT = 32 * EPS


class Side(NamedTuple):
    """One face of one regime."""

    regime: Regime
    face: int

    @property
    def row(self) -> fmpq_mat:
        """The face itself."""
        return self.regime.faces[self.face]

    def describe(self, states: Sequence[str]) -> str:
        """The face in words, for a message."""
        text = f"face {self.face} of {self.regime.name!r}"
        if not hom.is_flat(self.row):
            return text
        *normal, offset = nearest(self.row)[0].tolist()
        terms = " + ".join(f"{w:g} {name}" for w, name in zip(normal, states, strict=True) if w)
        return f"{terms.replace('+ -', '- ')} = {0.0 - offset:g} ({text})"


class Surfaces:
    """Numbers the surfaces in the order in which they are met."""

    def __init__(self) -> None:
        self.faces: list[fmpq_mat] = []  # the first face that was met on each
        self._floats: list[Array] = []
        self._places: dict[Side, tuple[int, int]] = {}

    def locate(self, side: Side) -> tuple[int, int]:
        """The number of the surface that a face lies on, and 1 or -1 for the way that it faces."""
        if side not in self._places:
            self._places[side] = self._find(side.row)
        return self._places[side]

    def oppose(self, first: Side, second: Side) -> bool:
        """Whether two faces are the two sides of one surface."""
        surface, sign = self.locate(first)
        return first.regime is not second.regime and self.locate(second) == (surface, -sign)

    def signs(self, regime: Regime, faces: Sequence[int] | None = None) -> dict[int, int]:
        """For the surface of each of these faces, by default all, the way that it faces."""
        faces = range(len(regime.faces)) if faces is None else faces
        return dict(self.locate(Side(regime, face)) for face in faces)

    def normals(self, surfaces: Sequence[int]) -> Array:
        """The normals of flat surfaces as rows, in units that make their entries alike in size."""
        return evened(np.array([self._floats[surface][:-1] for surface in surfaces]))

    def _find(self, face: fmpq_mat) -> tuple[int, int]:
        entries = nearest(face).ravel()
        pivot = int(np.abs(entries[:-1]).argmax())
        alike = [k for k, known in enumerate(self._floats) if len(known) == len(entries)]
        if alike:
            known = np.array([self._floats[k] for k in alike])
            ratios = entries[pivot] / known[:, pivot]
            close = np.abs(entries - ratios[:, None] * known) <= AGREEMENT * np.abs(entries)
            for k in np.flatnonzero(close.all(axis=1) & (ratios != 0)):
                return alike[k], 1 if ratios[k] > 0 else -1
        self.faces.append(face)
        self._floats.append(entries)
        return len(self.faces) - 1, 1


def evened(matrix: Array) -> Array:
    """A matrix with its rows and columns scaled so that the largest entry of each is about 1."""
    for axis in (1, 0, 1):
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest > 0, largest, 1.0)
    return matrix
