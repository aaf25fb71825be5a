"""The least value of an affine function on a convex set, with multipliers that show it exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from flint import fmpq, fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import fraction, lift
from ...algebra.form import Form
from ...algebra.linear import Equations
from ...model.search.survey import FloatFaces

# The set is cut down to a ball of this radius, so that an unbounded one has a centre too.
_RADIUS = 1e6
_STAGES = 20
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Minimum:
    """f + sum(multipliers[i] * faces[i]) is least at the column `point`, where it is `value`."""

    value: fmpq
    point: fmpq_mat
    multipliers: list[fmpq]


def sizes(faces: FloatFaces) -> Array:
    """How large each face is on the unit ball."""
    bends = np.zeros(len(faces.values))
    for i, root in faces.roots.items():
        bends[i] = np.sum(root**2)
    return np.abs(faces.values) + np.linalg.norm(faces.slopes, axis=1) + bends


def about_origin(faces: Sequence[Form], dim: int) -> FloatFaces:
    """The faces in floats. Those of a flat set are moved a little, to leave the origin inside."""
    floats = FloatFaces.of(faces, dim)
    return floats.shifted(np.maximum(floats.values + 1e-10 * sizes(floats), 0.0))


def central_path(
    cost: Array, faces: FloatFaces, x: Array, rtol: float
) -> list[tuple[Array, Array]]:
    """Points and multipliers that make cost @ (x, 1) ever smaller, the best first.

    This is the barrier method, from an interior point x, until the gap is `rtol` of the value.
    """
    dim = len(x)
    faces = FloatFaces(
        np.append(faces.values, -1.0),
        np.vstack([faces.slopes, np.zeros(dim)]),
        faces.roots | {len(faces.values): np.eye(dim) / _RADIUS},
    )
    path, weight = [], 1 / (float(np.linalg.norm(cost[:-1])) or 1.0)
    for _ in range(_STAGES):
        if (centred := _centre(weight * cost[:-1], faces, x)) is None:
            break
        x, multipliers = centred
        path.append((x, multipliers[:-1] / weight))
        if len(multipliers) <= rtol * weight * abs(cost[:-1] @ x + cost[-1]):
            break
        weight *= 20
    return path[::-1]


def _centre(cost: Array, faces: FloatFaces, x: Array) -> tuple[Array, Array] | None:
    """The least point of cost @ x plus the barrier, and its multipliers, if floats reach it."""
    for _ in range(_NEWTON_STEPS):
        slack, root = -faces(x), faces.barrier_root(x)
        rows, triangle = root[: len(slack)], np.linalg.qr(root, mode="r")
        step = -scipy.linalg.cho_solve((triangle, False), cost + rows.sum(axis=0))
        if np.linalg.norm(triangle @ step) < 0.2:
            return x, (1 + rows @ step) / slack
        for length in 0.5 ** np.arange(30):
            left = -faces(x + length * step) / slack
            if left.min() > 0.02 and length * (cost @ step) < np.log(left).sum():
                x = x + length * step
                break
        else:
            break
    return None


def lowest(f: Form, faces: Sequence[Form], floats: FloatFaces) -> Minimum | None:
    """A lower bound on an affine f where convex `faces` are <= 0. `floats` is `about_origin`."""
    cost = np.append(2 * f.b, f.c)
    path = central_path(cost, floats, np.zeros(f.dim), 1e-7) if f.b.any() else []
    for multipliers in [m for _, m in path] or [np.zeros(len(faces))]:
        if (found := exact_minimum(f, faces, multipliers)) is not None:
            return found
    return None


def exact_minimum(f: Form, faces: Sequence[Form], multipliers: Array) -> Minimum | None:
    """The least value of f + sum(m[i] * faces[i]), for exact m >= 0 near `multipliers`.

    Where the sum is not curved its slope must cancel exactly, so the largest multipliers of flat
    faces are solved for, together with the point.
    """
    weights = [fraction(m) for m in multipliers.tolist()]
    total = sum((face * w for face, w in zip(faces, weights, strict=True) if w), f)
    *gradient, last = total.matrix.exact.tolist()
    flat = [(i, row) for i in np.argsort(-multipliers).tolist() if (row := faces[i].row)]
    equations = [
        [*line[:-1], *(row.exact[0, j] / 2 for _, row in flat), line[-1]]
        for j, line in enumerate(gradient)
    ]
    if (root := solve(equations, f.dim + len(flat))) is None:
        return None
    point = fmpq_mat(f.dim, 1, root[: f.dim])
    value = (fmpq_mat([last]) * lift(point))[0, 0]
    for (i, row), change in zip(flat, root[f.dim :], strict=True):
        weights[i] += change
        value += change * ((row.exact * lift(point))[0, 0] + row.exact[0, f.dim]) / 2
    return Minimum(value, point, weights) if min(weights, default=0) >= 0 else None


def solve(equations: list[list[fmpq]], count: int) -> list[fmpq] | None:
    """An x with equations @ (x, 1) = 0 that uses the earliest unknowns, if there is any."""
    reduced = Equations(count + 1, equations)
    solved = {j: -row[-1] for j, row in zip(reduced.pivots, reduced.rows, strict=True)}
    return None if reduced.contradict else [solved.get(j, fmpq(0)) for j in range(count)]
