"""Moves a point that rounding has left outside a region into it, in exact arithmetic.

It only proposes, and each result is tested against the faces. It is no search, since opening a file
of version 1 needs it.
"""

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
    pinched = set(faces.groups.pinched)
    start, moved = faces.values(x), x
    tangents: dict[int, tuple[list[fmpq], fmpq]] = {}  # a face's slope, and the change to make
    for _ in range(_ROUNDS):
        values = faces.values(moved)
        violated = [i for i, value in enumerate(values) if value > 0]
        if not violated:
            return moved
        for i in violated:
            form = faces.forms[i]
            slope = [g * unit for g, unit in zip(_gradient(form, x), units, strict=True)]
            change = -start[i] - (0 if i in pinched else room * sum(map(abs, slope)))
            if not form.is_affine:  # a tangent falls short of a convex face
                change = tangents.get(i, (slope, change))[1] - values[i]
            tangents[i] = slope, change
        step = _shortest_step(*map(list, zip(*tangents.values(), strict=True)))
        if step is None:
            return None
        moved = x + fmpq_mat([[s * unit] for s, unit in zip(step.entries(), units, strict=True)])
    return None


def _shortest_step(slopes: list[list[fmpq]], changes: list[fmpq]) -> fmpq_mat | None:
    """The shortest s with slopes[i]'s <= changes[i] for all i, or None if there is no such s.

    This is Goldfarb and Idnani's dual method. Where more faces meet than fix a corner, a step
    onto any others than those that bind could be long.
    """
    G = fmpq_mat(slopes)
    gram = (G * G.transpose()).tolist()

    def solve(active: list[int], right: list[fmpq]) -> dict[int, fmpq]:
        block = fmpq_mat([[gram[i][j] for j in active] for i in active])
        solution = block.solve(fmpq_mat([[right[i]] for i in active])).entries() if active else []
        return dict(zip(active, solution, strict=True))

    # The step is -sum(weights[i] * slopes[i]). Mostly all independent faces bind: start there.
    reduced, rank = G.transpose().rref()
    active = [next(j for j, v in enumerate(row) if v) for row in reduced.tolist()[:rank]]
    while min((weights := solve(active, [-c for c in changes])).values(), default=0) < 0:
        active = [i for i in active if weights[i] >= 0]
    while (new := _most_violated(gram, changes, weights)) is not None:
        gained = fmpq(0)
        while new not in weights:
            shares = solve(list(weights), gram[new])
            rate = gram[new][new] - sum(gram[new][i] * shares[i] for i in shares)
            excess = _excess(gram[new], changes[new], weights | {new: gained})
            stops = [(weights[i] / shares[i], i) for i in shares if shares[i] > 0]
            if not stops and not rate:
                return None
            length, stop = min(stops + ([(excess / rate, new)] if rate else []))
            gained += length
            for i, share in shares.items():
                weights[i] -= length * share
            if stop == new:
                weights[new] = gained
            else:
                del weights[stop]
    return -G.transpose() * fmpq_mat([[weights.get(i, 0)] for i in range(len(slopes))])


def _most_violated(
    gram: list[list[fmpq]], changes: list[fmpq], weights: dict[int, fmpq]
) -> int | None:
    others = (i for i in range(len(gram)) if i not in weights)
    excess, index = max(
        ((_excess(gram[i], changes[i], weights), i) for i in others), default=(0, 0)
    )
    return index if excess > 0 else None


def _excess(products: list[fmpq], change: fmpq, weights: dict[int, fmpq]) -> fmpq:
    return -change - sum(products[i] * weight for i, weight in weights.items())


def _gradient(form: Form, x: fmpq_mat) -> list[fmpq]:
    return list((form.row.exact if form.row else 2 * form.matrix.exact * lift(x)).entries()[:-1])
