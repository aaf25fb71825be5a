"""Quadratic inequalities that a region's faces imply.

A flat face tells the S-procedure nothing about curvature, but -E·F <= 0 does, for any two affine
functions E and F that are <= 0 on the region. Floats only choose E and F: every choice is sound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.optimize
from flint import fmpq, fmpq_mat

from ..algebra import QuadFn
from ..algebra.arrays import as_vector
from ..algebra.exact import Matrix, fraction, rational
from ..algebra.quadfn import from_row
from ..errors import InputError
from .geometry import Faces, Survey


class Plane(NamedTuple):
    """`weight` times a face: the face itself if it is flat, or else its tangent at `point`."""

    face: int
    weight: float = 1.0
    point: tuple[float, ...] | None = None


# The two factors, each a sum of planes.
Product = tuple[tuple[Plane, ...], tuple[Plane, ...]]


@dataclass(frozen=True)
class Sorted:
    """The faces that matter, by index: `opposite` pairs, other `flat` ones and `curved` ones."""

    faces: Sequence[QuadFn]
    opposite: tuple[tuple[int, int], ...]
    flat: tuple[int, ...]
    curved: tuple[int, ...]
    pinched: tuple[int, ...]  # one face of each opposite pair that has no room between

    def singly(self) -> tuple[QuadFn, ...]:
        """The faces, one by one."""
        indices = sorted([*sum(self.opposite, ()), *self.flat, *self.curved])
        return tuple(self.faces[i] for i in indices)

    def slabs(self) -> tuple[QuadFn, ...]:
        """For each opposite pair, the one function that is <= 0 just between the two."""
        return tuple(-(self.faces[i] * self.faces[j]) for i, j in self.opposite)

    def joined(self) -> tuple[QuadFn, ...]:
        """The faces, with a slab in place of each opposite pair."""
        return self.slabs() + tuple(self.faces[i] for i in self.flat + self.curved)


def sort_faces(faces: Sequence[QuadFn]) -> Sorted:
    """Pairs opposite faces, and drops those that a parallel face implies. All of it is exact."""
    tightest: dict[str, dict[bool, tuple[fmpq, int]]] = {}
    curved = []
    for i, face in enumerate(faces):
        if face._row is None:
            curved.append(i)
            continue
        *normal, constant = face._row.exact.entries()
        lead = next((entry for entry in normal if entry), None)
        if lead is None:  # Region has refused a constant face that is false
            continue
        sides = tightest.setdefault(str([entry / lead if entry else 0 for entry in normal]), {})
        if (lead > 0) not in sides or constant / abs(lead) > sides[lead > 0][0]:
            sides[lead > 0] = constant / abs(lead), i
    opposite, flat, pinched = [], [], []
    for sides in tightest.values():
        if len(sides) == 2 and sides[True][0] + sides[False][0] <= 0:
            opposite.append((sides[True][1], sides[False][1]))
            pinched += [sides[True][1]] if sides[True][0] == -sides[False][0] else []
        else:
            flat += [i for _, i in sides.values()]
    return Sorted(faces, tuple(opposite), tuple(flat), tuple(curved), tuple(pinched))


def multiply(faces: Sequence[QuadFn], product: Product) -> QuadFn:
    """The function -E·F, which is <= 0 wherever the convex `faces` all are."""
    first, second = (_sum(faces, planes) for planes in product)
    return -(first * second)


def _sum(faces: Sequence[QuadFn], planes: Sequence[Plane]) -> QuadFn:
    dim = faces[0].dim
    total = fmpq_mat(1, dim + 1)
    for index, weight, point in planes:
        if not (weight >= 0 and 0 <= index < len(faces)):
            raise InputError("An implied face needs faces of the region, with weights >= 0.")
        if (flat := faces[index]._row) is not None:
            row = flat.exact
        else:
            lifted = rational(np.append(as_vector(point, "A tangent point", dim), 1.0))
            half = lifted.transpose() * faces[index].exact
            row = 2 * half
            row[0, dim] -= (half * lifted)[0, 0]
        total += row * fraction(weight)
    return from_row(Matrix(total))


def choose_products(kinds: Sorted, layout: Survey) -> tuple[Product, ...]:
    """Products that, with the slabs and the curved faces, enclose a bounded region.

    A face with no opposite is multiplied by the plane that touches the region from the other side.
    That plane is a nonnegative combination of faces, found by an LP.
    """
    if not layout.bounded or not (kinds.flat or kinds.curved):
        return ()
    dim, axes = len(layout.center), layout.axes
    faces = Faces.about(kinds.faces, layout.center)
    # Each plane is a face's tangent at a step from the centre. The first few need a partner.
    steps = [(i, np.zeros(dim)) for i in kinds.flat + sum(kinds.opposite, ())]
    firsts = len(kinds.flat)
    if kinds.curved:
        bends = [faces.slopes[[i for i, _ in kinds.opposite]], *faces.roots.values()]
        rows = np.vstack(bends) @ axes
        if np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1)[:, None], rtol=1e-6) < dim:
            # The curved faces leave a direction open, so their tangents have to help close it.
            steps[firsts:firsts] = [(i, np.zeros(dim)) for i in kinds.curved]
            firsts += len(kinds.curved)
            radii = np.array([2, -2, 4 * len(kinds.faces), -4 * len(kinds.faces)])
            steps += [(i, r * axis) for i in kinds.curved for r in radii for axis in axes.T]
    if not firsts:
        return ()

    gradients = np.array([faces.gradients(step)[i] for i, step in steps])
    heights = np.array(
        [g @ step - faces(step)[i] for g, (i, step) in zip(gradients, steps, strict=True)]
    )
    normals = gradients @ axes
    norms = np.hypot(np.linalg.norm(normals, axis=1), heights)
    norms[norms == 0] = 1.0
    normals, heights = normals / norms[:, None], heights / norms

    def plane(k: int, weight: float) -> Plane:
        i, step = steps[k]
        point = tuple((layout.center + step).tolist()) if i in kinds.curved else None
        return Plane(i, float(weight / norms[k]), point)

    products = []
    for k, normal in enumerate(normals[:firsts]):
        if (length := np.linalg.norm(normal)) < 1e-6:  # too far away to matter
            continue
        answer = scipy.optimize.linprog(heights, A_eq=normals.T, b_eq=-normal / length)
        if answer.status == 0:
            others = tuple(plane(j, answer.x[j]) for j in np.flatnonzero(answer.x > 0).tolist())
            products.append(((plane(k, 1.0),), others))
    return tuple(products)
