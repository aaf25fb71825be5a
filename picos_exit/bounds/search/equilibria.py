"""Finds an equilibrium in a region, or else a direction in which the whole region drifts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat, fmpz_mat

from ...algebra.arrays import Array
from ...algebra.exact import Matrix, affine_map, lift, rational, rounded
from ...algebra.form import Form
from ...model.search.survey import FloatFaces
from .barrier import Minimum, central_path, exact_minimum, sizes, solve

# An equilibrium that floats put nearer than this to the region, and that no exact plane parts from
# it, is taken to lie on its boundary.
_TOUCHING = 1e-9


@dataclass(frozen=True)
class Drift:
    """The column `direction` has direction'x' <= -speed.value, as speed.multipliers show."""

    direction: fmpq_mat
    speed: Minimum


def drift_or_equilibrium(velocity: fmpq_mat, faces: Sequence[Form]) -> Drift | Array | None:
    """A drift, or else a point w where the `faces` are <= 0 and velocity @ (w, 1) = 0.

    The equilibria form an affine set. If some weighted sum of faces is positive all over it, the
    sum's tangent plane is a combination of the velocity's rows, and that combination is the drift.
    """
    *columns, offset = velocity.transpose().tolist()
    slopes, dim = fmpq_mat(columns).transpose(), len(columns)
    if (onto := _equilibria(slopes, fmpq_mat([offset]).transpose())) is None:
        unmoved = _null_space(slopes.transpose())
        along = unmoved.transpose() * fmpq_mat([offset]).transpose()
        shares = (unmoved.transpose() * unmoved).solve(along)
        speed = Minimum((along.transpose() * shares)[0, 0], fmpq_mat(dim, 1), [0] * len(faces))
        return Drift(-unmoved * shares, speed)
    restricted, scales = [face.compose(onto) for face in faces], sizes(FloatFaces.of(faces, dim))
    height, point, candidates = _least_violation(restricted, scales, onto.shape[1] - 1)
    for multipliers in candidates:
        found = exact_minimum(Form(len(point), ()), restricted, multipliers)
        if found is not None and found.value > 0:
            total = sum(
                (f * m for f, m in zip(faces, found.multipliers, strict=True) if m), Form(dim, ())
            )
            tangent = (2 * total.matrix.exact * (onto.exact * lift(found.point))).entries()
            equations = [[*column, -t] for column, t in zip(columns, tangent, strict=False)]
            direction = solve(equations, len(offset))
            return Drift(fmpq_mat(len(offset), 1, direction), found)
    return onto.floats[:-1] @ np.append(point, 1.0) if height < _TOUCHING else None


def _equilibria(slopes: fmpq_mat, offset: fmpq_mat) -> Matrix | None:
    """A map onto the points w with slopes @ w + offset = 0, about the nearest and to scale."""
    gram = slopes * slopes.transpose()
    rows = zip(gram.tolist(), offset.entries(), strict=True)
    if (shares := solve([[*row, end] for row, end in rows], gram.nrows())) is None:
        return None
    free = _null_space(slopes)
    if free.ncols():
        free *= rational(np.linalg.inv(np.linalg.qr(rounded(free), mode="r")))
    else:  # a function needs at least one coordinate
        free = fmpq_mat(free.nrows(), 1)
    return affine_map(free, slopes.transpose() * fmpq_mat(len(shares), 1, shares))


def _null_space(matrix: fmpq_mat) -> fmpq_mat:
    """A basis as columns, each with a largest entry of 1."""
    basis, count = fmpz_mat(matrix.numer_denom()[0]).nullspace()
    columns = fmpq_mat(basis).transpose().tolist()[:count]
    entries = [entry / size for c in columns for size in [max(map(abs, c))] for entry in c]
    return fmpq_mat(count, matrix.ncols(), entries).transpose()


def _least_violation(
    faces: Sequence[Form], scales: Array, dim: int
) -> tuple[float, Array, list[Array]]:
    """The least t with every face <= t times its scale, the point, and multipliers to try."""
    floats, origin = FloatFaces.of(faces, dim), np.zeros(dim)
    heights = np.array([face.c for face in faces]) / scales
    level = np.array([face.is_affine and not face.b.any() for face in faces], dtype=bool)
    if (level & (heights > 0)).any():  # one face is enough, however near it is
        worst = int(np.argmax(np.where(level, heights, 0.0)))
        return heights[worst], origin, [np.eye(1, len(faces), worst)[0]]
    if level.all():
        return 0.0, origin, []
    unit = max(heights.max(), 1.0)
    raised = FloatFaces(
        floats.values,
        np.column_stack([floats.slopes, -unit * scales]),
        {i: np.pad(root, ((0, 0), (0, 1))) for i, root in floats.roots.items()},
    )
    path = central_path(np.eye(dim + 2)[dim], raised, np.append(origin, 2.0), 1e-2)
    if not path:
        return np.inf, origin, []
    *point, height = path[0][0]
    return unit * height, np.array(point), [m for _, m in path] if height > 0 else []
