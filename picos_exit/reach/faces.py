"""Faces as exact planes and quadrics, which cost only the states that they involve."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction, rounded
from ..algebra.form import Form
from ..algebra.lazy import cached_property
from ..errors import InputError
from ..model.region import Region, faces_of
from .rounding import TINY, above, gamma, power_of_two_above

# A vector of rationals, as its nonzero entries.
Entries = dict[int, fmpq]


def entries_of(indices: Array, values: Array) -> Entries:
    """The vector with these float `values` at these `indices`."""
    return {i: fraction(v) for i, v in zip(indices.tolist(), values.tolist(), strict=True) if v}


def dot(entries: Entries, x: Array) -> fmpq:
    """The exact product with a vector of floats or rationals."""
    return sum((entry * _exact(x[i]) for i, entry in entries.items() if x[i]), fmpq(0))


def _exact(value: float | fmpq) -> fmpq:
    return value if isinstance(value, fmpq) else fraction(float(value))


def nearest(value: fmpq) -> float:
    """The nearest float, which is within a relative rounding of `value`."""
    if abs(value) > 2**1000 or (abs(value) < fmpq(1, 2**1000) and fraction(float(value)) != value):
        raise InputError("A face takes values beyond the range of floats. Choose other units.")
    return float(value)


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """The face normal'x - level <= 0."""

    normal: Entries
    level: fmpq

    @cached_property
    def states(self) -> Array:
        """The states that it involves."""
        return np.fromiter(self.normal, np.intp, len(self.normal))

    @property
    def planes(self) -> list[HalfSpace]:
        """The face itself, as its one output."""
        return [self]

    def row(self, dim: int) -> Array:
        """The normal, to the nearest floats."""
        row = np.zeros(dim)
        row[self.states] = [nearest(entry) for entry in self.normal.values()]
        return row

    def at(self, x: Array) -> fmpq:
        """The exact value of the face at x."""
        return dot(self.normal, x) - self.level

    def negated(self) -> HalfSpace:
        """The same plane, facing the other way."""
        return HalfSpace({i: -entry for i, entry in self.normal.items()}, -self.level)


class Quadric:
    """A curved face, as a plane plus squares: it is `linear` + Σ w[i] `axes`[i]².

    That holds at each x for some w between `least` and `most`. `matrix` is the face itself, acting
    on (x[states], 1). The axes meet at `centre`, and `inverse_rows` is about the inverse
    transpose of their normals.
    """

    def __init__(self, form: Form) -> None:
        whole = form.matrix.exact.tolist()
        kept = [i for i, row in enumerate(whole[:-1]) if any(row)]
        self.states = np.array(kept, dtype=np.intp)
        self.matrix = fmpq_mat([[whole[i][j] for j in [*kept, -1]] for i in [*kept, -1]])
        floats = np.reshape([nearest(v) for v in self.matrix.entries()], (len(kept) + 1, -1))
        bent = np.flatnonzero(np.diag(floats)[:-1])
        scales = power_of_two_above(np.sqrt(np.diag(floats)[bent]))
        Q = floats[np.ix_(bent, bent)] / scales / scales[:, None]
        bends, V = np.linalg.eigh(Q)
        # Q - V diag(bends) V' is at most `error` in norm, and |V'y|² >= (1 - skew)|y|².
        rounding, size = gamma(len(Q) + 4), np.abs(V)
        misfit = np.abs(Q - V * bends @ V.T) + rounding * (
            np.abs(Q) + size * np.abs(bends) @ size.T
        )
        skew = np.abs(np.eye(len(Q)) - V @ V.T) + rounding * (size @ size.T)
        self.skew = float(above(skew.sum(axis=1).max()))
        error = above(np.linalg.norm(misfit) + TINY) / (1 - self.skew) + rounding * np.abs(bends)
        self.least, self.most = bends - error, np.maximum(bends + error, 0.0)
        self.is_ellipsoid = len(bent) == len(kept) and self.least.min() > 0
        rows, self.inverse_rows = np.zeros((2, len(bent), len(kept)))
        rows[:, bent], self.inverse_rows[:, bent] = V.T * scales, V.T / scales
        pull = np.where(bends > 1e3 * error, self.inverse_rows @ floats[:-1, -1], 0.0)
        self.centre = np.zeros(form.dim)
        self.centre[self.states] = -(pull / np.maximum(bends, error)) @ self.inverse_rows
        self.linear = self.tangent(self.centre)
        normals = (entries_of(self.states, row) for row in rows)
        self.axes = [HalfSpace(normal, dot(normal, self.centre)) for normal in normals]

    @property
    def planes(self) -> list[HalfSpace]:
        """Its outputs: the linear part, then all axes upward, and then all downward."""
        return [self.linear, *self.axes, *(axis.negated() for axis in self.axes)]

    def tangent(self, x: Array) -> HalfSpace:
        """The face's linear part about x. By convexity it is nowhere above the face."""
        point = fmpq_mat([[_exact(v)] for v in [*x[self.states], 1.0]])
        half = self.matrix * point
        slopes = zip(self.states.tolist(), half.entries(), strict=False)
        normal = {i: 2 * slope for i, slope in slopes if slope}
        return HalfSpace(normal, dot(normal, x) - (point.transpose() * half)[0, 0])

    @cached_property
    def floats(self) -> Array:
        """`matrix`, to the nearest floats."""
        return rounded(self.matrix)


Face = HalfSpace | Quadric


def faces_in(region: Region) -> list[Face]:
    """The faces of a region, in order."""
    faces = faces_of(region)
    if faces.given_as_rows and faces.rows is not None:
        H, h = faces.rows
        ends = np.searchsorted(H.rows, np.arange(len(h) + 1)).tolist()
        return [
            HalfSpace(entries_of(H.columns[i:j], H.values[i:j]), fraction(level))
            for (i, j), level in zip(pairwise(ends), h.tolist(), strict=True)
        ]
    return [Quadric(form) if form.row is None else _plane(form.row.exact) for form in faces.forms]


def _plane(row: fmpq_mat) -> HalfSpace:
    *normal, constant = row.entries()
    return HalfSpace({i: entry for i, entry in enumerate(normal) if entry}, -constant)
