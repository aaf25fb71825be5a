"""Moves a point that rounding has left outside a region into it, in exact arithmetic."""

import math

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.exact import fraction, lift, rational, rounded
from ..algebra.form import Form
from .faces import Faces

_ROUNDS = 40
# Stepping this far inside, relative to a face's terms, leaves room to round to floats.
_ROOM = fmpq(1, 2**51)


def moved_into(faces: Faces, x: fmpq_mat) -> fmpq_mat | None:
    """A column near x that is exactly in the region, or None if none was found.

    It is made of floats where the region has room for that.
    """
    if faces.hold_at(x):
        return x
    if faces.limits is not None:
        clipped = rational(np.clip(rounded(x).ravel(), *faces.limits))
        return clipped if faces.hold_at(clipped) else None
    if (roomy := _project(faces, x, _ROOM)) is not None:
        floats = rational(rounded(roomy))
        return floats if faces.hold_at(floats) else roomy
    return _project(faces, x, fmpq(0))


def _project(faces: Faces, x: fmpq_mat, room: fmpq) -> fmpq_mat | None:
    """Steps onto the tangents of the violated faces, adding any that the step then violates."""
    sizes = np.abs(rounded(x)).ravel()
    sizes = np.maximum(sizes, sizes.max() / 2**30 or 1.0)
    units = [fraction(math.ldexp(1.0, math.frexp(size)[1])) for size in sizes.tolist()]
    pinched = {i for pair in faces.groups.opposite if pair[0] in faces.groups.pinched for i in pair}
    start, moved = faces.values(x), x
    tangents: dict[int, tuple[list[fmpq], fmpq]] = {}  # a face's slope, and the change to make
    for _ in range(_ROUNDS):
        values = faces.values(moved)
        violated = sorted(
            (i for i, value in enumerate(values) if value > 0), key=values.__getitem__
        )
        if not violated:
            return moved
        for i in violated:
            form = faces.forms[i]
            slope = [g * unit for g, unit in zip(_gradient(form, x), units, strict=True)]
            change = -start[i] - (0 if i in pinched else room * sum(map(abs, slope)))
            if not form.is_affine:  # a tangent falls short of a convex face
                change = tangents.get(i, (slope, change))[1] - values[i]
            tangents.pop(i, None)
            tangents[i] = slope, change
        # Where the faces are not independent, the latest to be violated count.
        listed = list(tangents.values())[::-1]
        reduced, rank = fmpq_mat([slope for slope, _ in listed]).transpose().rref()
        if not rank:
            return None
        kept = [listed[next(j for j, v in enumerate(row) if v)] for row in reduced.tolist()[:rank]]
        G, changes = fmpq_mat([slope for slope, _ in kept]), fmpq_mat([[c] for _, c in kept])
        step = (G.transpose() * (G * G.transpose()).solve(changes)).entries()
        moved = x + fmpq_mat([[s * unit] for s, unit in zip(step, units, strict=True)])
    return None


def _gradient(form: Form, x: fmpq_mat) -> list[fmpq]:
    return list((form.row.exact if form.row else 2 * form.matrix.exact * lift(x)).entries()[:-1])
