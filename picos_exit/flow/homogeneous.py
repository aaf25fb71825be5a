"""Flows and faces as exact matrices that act on z = (x, 1).

The flow is z' = Mz with M = [[A, b], [0, 0]]. A flat face is a row w, with value wz, and a curved
face is a symmetric matrix F, with value z'Fz. The state is inside where the value is not positive.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import rational
from ..algebra.form import form_of
from ..model.region import Region
from ..model.system import AffineSystem


def point(x: Array) -> fmpq_mat:
    """The column (x, 1)."""
    return rational(np.append(x, 1.0))


def field_of(system: AffineSystem) -> fmpq_mat:
    """The matrix M."""
    return rational(np.vstack([np.column_stack([system.A, system.b]), np.zeros(system.dim + 1)]))


def faces_of(region: Region | None) -> list[fmpq_mat]:
    """A row for each flat face and a matrix for each curved one, in the region's order."""
    faces = []
    for face in () if region is None else region.faces:
        faces.append(fmpq_mat((form_of(face).row or form_of(face).matrix).exact))
    return faces


def is_flat(face: Any) -> bool:
    """Whether the face is a row."""
    return face.nrows() == 1


def value(face: Any, z: Any) -> Any:
    """The value of a face at z, in rational or ball arithmetic as z is."""
    return (face * z if is_flat(face) else z.transpose() * (face * z))[0, 0]


def lie(face: fmpq_mat, field: fmpq_mat) -> fmpq_mat:
    """The face whose value is the rate of change of this one's."""
    product = face * field
    return product if is_flat(face) else product + product.transpose()


def derivatives(face: fmpq_mat, field: fmpq_mat, z: fmpq_mat) -> Iterator[fmpq]:
    """The value and its time derivatives at z. If all that come are zero, so are all others."""
    size = field.nrows()
    for _ in range(size if is_flat(face) else size * (size + 1) // 2):
        yield value(face, z)
        face = lie(face, field)
        if not any(face.entries()):
            return


def departure(face: fmpq_mat, field: fmpq_mat, z: fmpq_mat) -> tuple[int, int]:
    """The order and the sign of the first derivative that is not zero. Sign 0: there is none."""
    for order, derivative in enumerate(derivatives(face, field, z)):
        if derivative:
            return order, 1 if derivative > 0 else -1
    return 0, 0


def lowered(face: fmpq_mat, amount: fmpq) -> fmpq_mat:
    """The face with `amount` taken off its value."""
    copy = fmpq_mat(face)
    copy[face.nrows() - 1, face.ncols() - 1] -= amount
    return copy


def translation(origin: fmpq_mat, sign: int = 1) -> fmpq_mat:
    """The matrix that adds `sign` times the point `origin` to x."""
    size = origin.nrows()
    matrix = fmpq_mat(size, size)
    for i in range(size):
        matrix[i, size - 1] = sign * origin[i, 0]
        matrix[i, i] = 1
    return matrix


def centred_field(field: fmpq_mat, origin: fmpq_mat) -> fmpq_mat:
    """The same flow, for a state that is measured from `origin`."""
    return field * translation(origin)


def centred_face(face: fmpq_mat, origin: fmpq_mat) -> fmpq_mat:
    """The same face, for a state that is measured from `origin`."""
    if is_flat(face):
        return lowered(face, face[0, face.ncols() - 1] - value(face, origin))
    shift = translation(origin)
    return shift.transpose() * face * shift


def equilibrium(field: fmpq_mat) -> fmpq_mat | None:
    """The one point with Mz = 0, or None if A is singular."""
    size = field.nrows()
    square, last = fmpq_mat(field), fmpq_mat(size, 1)
    square[size - 1, size - 1] = last[size - 1, 0] = 1
    try:
        return square.solve(last)
    except ZeroDivisionError:
        return None
