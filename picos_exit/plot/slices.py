"""Where sets lie in the plane of two coordinates, to choose what a picture shows."""

import numpy as np
import scipy

from ..algebra.arrays import Array
from ..algebra.quadfn import QuadFn
from ..bounds.bound import ExitBound, certificate_of
from ..model.hull import Hull, points_of, regions_of
from ..model.region import Region
from ..model.search.hulls import lowest_point
from ..model.search.survey import faces_about, survey

_ANGLES = np.linspace(0, 2 * np.pi, 65)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def least_point(function: QuadFn, region: Region, guess: Array) -> Array:
    """A point of the region, found from `guess`, where `function` is about least."""
    axes = survey(region).axes if survey(region).bounded else np.eye(region.dim)
    local, faces = function.compose(axes, guess), faces_about(region, guess).along(axes)
    size = np.abs(local.Q).max() + np.abs(local.b).max() or 1.0
    inside = {"type": "ineq", "fun": lambda z: -faces(z)}
    answer = scipy.optimize.minimize(lambda z: local(z) / size, 0 * guess, constraints=inside)
    return guess + axes @ answer.x if answer.success else guess


def _restrict(function: QuadFn, pair: list[int], anchor: Array) -> QuadFn:
    columns = np.eye(len(anchor))[:, pair]
    return function.compose(columns, anchor - columns @ anchor[pair])


def extent(bound: ExitBound, pair: list[int], anchor: Array) -> Array:
    """Planar points that span the region's slice, or the part of interest if it is unbounded."""
    faces = (_restrict(face, pair, anchor) for face in bound.region.faces)
    section = Region([face for face in faces if face.Q.any() or face.b.any()], dim=2)
    if not (survey(section).bounded and survey(section).kind == "solid"):
        # The region has no size of its own, so borrow the certificate's, and take in the starts.
        reach = 2 * np.linalg.norm(certificate_of(bound).claim.coordinates.axes[pair], axis=1)
        near = np.vstack([anchor[pair], survey(section).center, outline(bound.initial, pair)])
        corners = np.array([near.min(axis=0) - reach, near.max(axis=0) + reach])
        section &= Region.box(*corners)
        if survey(section).kind != "solid":
            return corners
    return np.array([lowest_point(section, normal) for normal in _CIRCLE[::16]])


def outline(initial: Region | Hull | None, pair: list[int]) -> Array:
    """The edge of the projection of a bounded set of starts."""
    hull = Hull([initial]) if isinstance(initial, Region) else initial
    if hull is None or not all(survey(member).bounded for member in regions_of(hull)):
        return np.empty((0, 2))
    spans = [points_of(hull), *(survey(member).axis_ends for member in regions_of(hull))]
    units = np.ptp(np.vstack(spans)[:, pair], axis=0)
    edge = []
    for normal in (_CIRCLE / np.where(units > 0, units, 1.0)) @ np.eye(hull.dim)[pair]:
        points = np.vstack([points_of(hull), *(lowest_point(m, normal) for m in regions_of(hull))])
        edge.append(points[np.argmin(points @ normal), pair])
    return np.array(edge)


def ellipse(function: QuadFn, pair: list[int], anchor: Array) -> Array:
    """Points of the slice of {function = 0}, if that is an ellipse."""
    f = _restrict(function, pair, anchor)
    try:
        root = np.linalg.inv(np.linalg.cholesky(f.Q))
    except np.linalg.LinAlgError:
        return np.empty((0, 2))
    center = -root.T @ root @ f.b
    return center + np.sqrt(max(-f(center), 0.0)) * _CIRCLE @ root
