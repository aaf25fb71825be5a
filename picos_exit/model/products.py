"""Quadratic inequalities that a region's faces imply.

A flat face tells the S-procedure nothing about curvature, but -E·F <= 0 does, for any two affine
functions E and F that are <= 0 on the region. A search chooses E and F: every choice is sound.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from flint import fmpq_mat

from ..algebra.arrays import as_vector
from ..algebra.exact import Matrix, fraction, lift, rational
from ..algebra.form import Form
from ..errors import InputError


class Plane(NamedTuple):
    """`weight` times a face: the face itself if it is flat, or else its tangent at `point`."""

    face: int
    weight: float = 1.0
    point: tuple[float, ...] | None = None


# The two factors, each a sum of planes.
Product = tuple[tuple[Plane, ...], tuple[Plane, ...]]


def multiply(faces: Sequence[Form], product: Product) -> Form:
    """The function -E·F, which is <= 0 wherever the convex `faces` all are."""
    first, second = (_sum(faces, planes) for planes in product)
    return -(first * second)


def _sum(faces: Sequence[Form], planes: Sequence[Plane]) -> Form:
    dim = faces[0].dim
    total = fmpq_mat(1, dim + 1)
    for index, weight, point in planes:
        if not (weight >= 0 and 0 <= index < len(faces)):
            raise InputError("An implied face needs faces of the region, with weights >= 0.")
        if (flat := faces[index].row) is not None:
            row = flat.exact
        else:
            lifted = lift(rational(as_vector(point, "A tangent point", dim)))
            half = lifted.transpose() * faces[index].matrix.exact
            row = 2 * half
            row[0, dim] -= (half * lifted)[0, 0]
        total += row * fraction(weight)
    return Form.of_row(Matrix(total))


def read_products(entries: Any) -> tuple[Product, ...]:
    """Products as JSON holds them."""
    return tuple(
        (tuple(Plane(*plane) for plane in first), tuple(Plane(*plane) for plane in second))
        for first, second in entries
    )
