"""Chooses products of faces that enclose a region."""

import numpy as np
import scipy

from ...algebra.arrays import Array
from ..faces import Faces
from ..products import Plane, Product
from ..region import Region, faces_of
from .survey import FloatFaces, Survey, survey

_MANY_SIDES = 100


def products_for(region: Region) -> tuple[Product, ...]:
    """Products that, with the slabs and the curved faces, enclose a bounded region.

    A face with no opposite is multiplied by the plane that touches the region from the other side.
    That plane is a nonnegative combination of faces, found by an LP.
    """
    faces = faces_of(region)
    if "products" not in faces.hints:
        faces.hints["products"] = _choose(faces, survey(region))
    return faces.hints["products"]


def _choose(exact: Faces, layout: Survey) -> tuple[Product, ...]:
    groups = exact.groups
    if not layout.bounded or not (groups.flat or groups.curved):
        return ()
    dim, axes = len(layout.center), layout.axes
    faces = FloatFaces.about(exact.forms, layout.center)
    # Each plane is a face's tangent at a step from the centre. The first few need a partner.
    steps = [(i, np.zeros(dim)) for i in groups.flat + sum(groups.opposite, ())]
    firsts = len(groups.flat)
    if groups.curved:
        bends = [faces.slopes[[i for i, _ in groups.opposite]], *faces.roots.values()]
        rows = np.vstack(bends) @ axes
        if np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1)[:, None], rtol=1e-6) < dim:
            # The curved faces leave a direction open, so their tangents have to help close it.
            steps[firsts:firsts] = [(i, np.zeros(dim)) for i in groups.curved]
            firsts += len(groups.curved)
            radii = np.array([2, -2, 4 * len(exact), -4 * len(exact)])
            steps += [(i, r * axis) for i in groups.curved for r in radii for axis in axes.T]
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
        point = tuple((layout.center + step).tolist()) if i in groups.curved else None
        return Plane(i, float(weight / norms[k]), point)

    lengths = np.linalg.norm(normals[:firsts], axis=1)
    near = np.flatnonzero(lengths >= 1e-6)  # the others are too far away to matter
    opposites = -normals[near] / lengths[near, None]
    found = _by_corners(normals, heights, opposites) or [
        _by_lp(normals, heights, c) for c in opposites
    ]
    return tuple(
        (
            (plane(k, 1.0),),
            tuple(plane(j, weight) for j, weight in sorted(weights.items()) if weight > 0),
        )
        for k, weights in zip(near.tolist(), found, strict=True)
        if weights
    )


def _by_lp(normals: Array, heights: Array, direction: Array) -> dict[int, float]:
    """Weights that sum the planes to the nearest one with the normal `direction`."""
    answer = scipy.optimize.linprog(heights, A_eq=normals.T, b_eq=direction)
    return {int(j): answer.x[j] for j in np.flatnonzero(answer.x)} if answer.status == 0 else {}


def _by_corners(normals: Array, heights: Array, directions: Array) -> list[dict[int, float]]:
    """The same for all `directions` at once, from the corners of a polygon with many sides."""
    if normals.shape[1] != 2 or len(directions) < _MANY_SIDES or heights.min() < 1e-9:
        return []
    try:  # each edge of the polar set is a corner
        polar = scipy.spatial.ConvexHull(normals / heights[:, None])
    except scipy.spatial.QhullError:
        return []
    if polar.equations[:, -1].max() > -1e-9:
        return []
    corners = polar.equations[:, :-1] / -polar.equations[:, -1:]
    sides = polar.simplices[[np.argmax(corners @ direction) for direction in directions]]
    weights = np.linalg.pinv(normals[sides].swapaxes(1, 2)) @ directions[:, :, None]
    return [
        dict(zip(*pair, strict=True))
        for pair in zip(sides.tolist(), weights[..., 0].tolist(), strict=True)
    ]
