"""Guesses at late exits, for a set of starts whose exit times may have gaps between them."""

import numpy as np

from ..algebra.arrays import Array
from ..model import Hull, Region
from ..model.geometry import Faces
from .conditions import Event
from .scene import Scene, nearest
from .starts import Start

_SAMPLES = 96
_EVENTS = 64


def guesses(scene: Scene, ceiling: float) -> tuple[list[Start], list[Event]]:
    """The slowest of some sample starts, and events where those come near a face, latest first."""
    rng, hull = np.random.default_rng(0), scene.problem.initial
    aims = _aims(scene, ceiling, rng)
    # Half of the samples are extreme points, and the others are drawn toward the middle.
    depths = np.where(np.arange(_SAMPLES) % 2, rng.uniform(size=_SAMPLES), 1.0)[:, None]
    if isinstance(hull, Hull):
        parts = [_extremes(region, aims, scene)[1:] for region in hull._regions]
        members = np.stack([*(np.tile(p, (_SAMPLES, 1)) for p in hull._points), *parts], axis=1)
        farthest = np.einsum("kmi,ki->km", members, aims).argmax(axis=1)
        shares = (1 - depths) * rng.dirichlet(np.full(members.shape[1], 0.3), _SAMPLES)
        shares[np.arange(_SAMPLES), farthest] += depths[:, 0]
        points = np.einsum("km,kmi->ki", shares, members)
    else:
        cloud = _extremes(scene.problem.overlap, aims, scene)
        points = cloud[0] + depths * (cloud[1:] - cloud[0])

    def start(k: int) -> Start:
        if isinstance(hull, Hull):
            return Start.mixed(hull, shares[k], members[k, len(hull._points) :], scene.frame.axes)
        return Start.within(scene.problem.overlap, points[k], scene.frame.axes)

    exits, highest = np.full(_SAMPLES, -1.0), np.array(-np.inf)
    for k, h in enumerate(scene.lift(points).T):
        times, states = scene.trajectory(h, ceiling)
        heights = scene.heights(states)
        outside, highest = heights.max(axis=0) > 1e-12, np.maximum(highest, heights)
        if outside.any() and not outside[0]:
            exits[k] = times[outside.argmax()]
    slowest = [start(k) for k in np.argsort(-exits)[:3] if exits[k] >= 0]
    return slowest, _approaches(scene, times, highest, rng)


def _aims(scene: Scene, ceiling: float, rng: np.random.Generator) -> Array:
    """Rows a such that a @ x, at the start, tells how near some face is at some time."""
    axes, rest = scene.frame.axes, np.asarray(scene.problem.system.equilibrium)
    faces = Faces.about(scene.problem.region._sorted.singly(), rest)
    normals = np.vstack([faces.slopes, *faces.roots.values(), *(-r for r in faces.roots.values())])
    chosen = normals[rng.integers(len(normals), size=_SAMPLES)] @ axes
    times = ceiling * 1e-3 ** rng.uniform(size=_SAMPLES)
    flows = (scene.flow(nearest(time, time / 8))[:-1, :-1] for time in times.tolist())
    aims = np.array([normal @ flow for normal, flow in zip(chosen, flows, strict=True)])
    return np.linalg.solve(axes.T, aims.T).T


def _extremes(region: Region, aims: Array, scene: Scene) -> Array:
    """A middle point of `region`, and for each aim a point that is about farthest that way."""
    layout = region._survey
    axes = layout.axes if layout.bounded else scene.frame.axes
    faces = Faces.about(region._sorted.singly(), layout.center).along(axes)
    z = np.vstack([np.zeros(scene.dim), aims @ axes])
    z *= 30 / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-150)
    for _ in range(20):  # onto one face after another
        for j, (value, slope) in enumerate(zip(faces.values, faces.slopes, strict=True)):
            root = faces.roots.get(j, np.zeros((0, scene.dim)))
            excess = np.maximum(value + z @ slope + np.sum((z @ root.T) ** 2, axis=1), 0.0)
            slopes = slope + 2 * (z @ root.T) @ root
            z -= (excess / np.maximum(np.sum(slopes**2, axis=1), 1e-150))[:, None] * slopes
    return layout.center + z @ axes.T


def _approaches(
    scene: Scene, times: Array, highest: Array, rng: np.random.Generator
) -> list[Event]:
    """Events at which the highest of the samples is beyond a face, or else has a high peak."""
    depths = -scene.heights(scene.rest[:, None])
    nearness = highest / np.maximum(depths, 1e-150)
    inner = nearness[:, 1:-1]
    peaks = np.argwhere((inner > nearness[:, :-2]) & (inner >= nearness[:, 2:]) & (inner > -0.5))
    beyond = np.argwhere(inner > 0)
    chosen = np.vstack(
        [
            peaks[np.argsort(-np.abs(inner[*peaks.T]))][-_EVENTS // 2 :],
            rng.permutation(beyond)[: _EVENTS // 2],
        ]
    )
    found = ((scene.faces[j], float(times[k])) for j, k in chosen if k)
    events = (Event(face, nearest(time, time / 1024)) for face, time in found)
    return sorted(events, key=lambda event: -event.time)
