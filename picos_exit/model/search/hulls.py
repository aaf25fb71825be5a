"""Where a hull lies beside a region, in floats."""

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...errors import InputError
from ..hull import Hull, points_of, regions_of
from ..region import Region, faces_of
from ..rounding import beyond
from .survey import faces_about, survey

_ROUNDS = 60


def check_members(hull: Hull) -> None:
    """Refuses a hull that has an empty member."""
    for i, member in enumerate(hull.members):
        if isinstance(member, Region) and survey(member).kind == "empty":
            raise InputError(f"members[{i}] is empty; leave it out.")


def is_bounded(where: Region | Hull) -> bool:
    """Whether floats find the set to be bounded."""
    return all(survey(region).bounded for region in regions_of(where))


def misses(hull: Hull, region: Region) -> bool:
    """Whether the hull clearly has no point in a solid region. It is False where in doubt.

    An LP mixes points of the members to get inside planes that the region lies behind. Each
    round adds the planes that its answer is cut off by, and the points that would do better.
    """
    center, regions = survey(region).center, regions_of(hull)
    points = np.vstack([points_of(hull), *(survey(member).center for member in regions)])
    if not beyond(faces_of(region), points, mixed=True).any(axis=1).all():
        return False
    if not is_bounded(hull):
        return False
    if len(points) == 1 and not regions:
        return True
    faces = faces_about(region, center)
    depth, x = -faces.values, np.zeros(hull.dim)
    points, planes, heights = points - center, np.empty((0, hull.dim)), np.empty(0)
    for _ in range(_ROUNDS):
        slopes = faces.gradients(x) / depth[:, None]
        planes = np.vstack([planes, slopes])
        heights = np.concatenate([heights, faces(x) / depth - slopes @ x])
        values = planes @ points.T + heights[:, None]
        size = np.abs(values).max() or 1.0
        answer = scipy.optimize.linprog(
            np.append(np.zeros(len(points)), 1.0),
            A_ub=np.column_stack([values / size, -np.ones(len(values))]),
            b_ub=np.zeros(len(values)),
            A_eq=np.append(np.ones(len(points)), 0.0)[None],
            b_eq=[1.0],
            bounds=[(0, None)] * len(points) + [(None, None)],
        )
        if answer.status != 0 or faces(x := answer.x[:-1] @ points).max() <= 0:
            return False
        weights = -answer.ineqlin.marginals
        normal = weights @ planes
        lowest = (lowest_point(member, normal) - center for member in regions)
        points = np.vstack([points, *lowest])
        if np.min(points @ normal) + weights @ heights > 1e-6 * size:
            return True
    return False


def lowest_point(region: Region, normal: Array) -> Array:
    """A point of a bounded region where normal @ x is about least."""
    center, axes = survey(region).center, survey(region).axes
    faces, cost = faces_about(region, center), normal @ axes
    cost /= np.linalg.norm(cost) or 1.0
    scale = np.maximum(np.abs(faces.values), np.linalg.norm(faces.slopes @ axes, axis=1))
    inside = {"type": "ineq", "fun": lambda z: -faces(axes @ z) / np.where(scale > 0, scale, 1.0)}
    answer = scipy.optimize.minimize(
        lambda z: cost @ z, 0 * center, method="SLSQP", constraints=inside, tol=1e-10
    )
    return center + axes @ answer.x
