"""Guesses at late exits, for a set of starts whose exit times may have gaps between them."""

import numpy as np

from ...algebra.arrays import Array
from ...model.hull import Hull, points_of, regions_of
from ...model.region import Region
from ...model.search.survey import faces_about, survey
from ...results.member import Member
from ..conditions import Hypothesis
from .floats import FloatProblem, nearest

_SAMPLES = 96
_HYPOTHESES = 64


def guesses(floats: FloatProblem, ceiling: float) -> tuple[list[Member | None], list[Hypothesis]]:
    """The slowest of some sample starts, and their near approaches to a face, latest first."""
    rng, hull = np.random.default_rng(0), floats.problem.initial
    aims = _aims(floats, ceiling, rng)
    # Half of the samples are extreme points, and the others are drawn toward the middle.
    depths = np.where(np.arange(_SAMPLES) % 2, rng.uniform(size=_SAMPLES), 1.0)[:, None]
    if isinstance(hull, Hull):
        parts = [_extremes(region, aims, floats)[1:] for region in regions_of(hull)]
        members = np.stack([*(np.tile(p, (_SAMPLES, 1)) for p in points_of(hull)), *parts], axis=1)
        farthest = np.einsum("kmi,ki->km", members, aims).argmax(axis=1)
        shares = (1 - depths) * rng.dirichlet(np.full(members.shape[1], 0.3), _SAMPLES)
        shares[np.arange(_SAMPLES), farthest] += depths[:, 0]
        points = np.einsum("km,kmi->ki", shares, members)
    else:
        cloud = _extremes(floats.problem.overlap, aims, floats)
        points = cloud[0] + depths * (cloud[1:] - cloud[0])

    def start(k: int) -> Member | None:
        if isinstance(hull, Hull):
            return floats.mixture_near(hull, shares[k], members[k, len(points_of(hull)) :])
        return floats.start_near(points[k])

    exits, highest = np.full(_SAMPLES, -1.0), np.array(-np.inf)
    for k, h in enumerate(floats.lift(points).T):
        times, states = floats.trajectory(h, ceiling)
        heights = floats.heights(states)
        outside, highest = heights.max(axis=0) > 1e-12, np.maximum(highest, heights)
        if outside.any() and not outside[0]:
            exits[k] = times[outside.argmax()]
    slowest = [start(k) for k in np.argsort(-exits)[:3] if exits[k] >= 0]
    return slowest, _approaches(floats, times, highest, rng)


def _aims(floats: FloatProblem, ceiling: float, rng: np.random.Generator) -> Array:
    """Rows a such that a @ x, at the start, tells how near some face is at some time."""
    axes, rest = floats.coordinates.axes, np.asarray(floats.problem.system.equilibrium)
    faces = faces_about(floats.problem.region, rest)
    normals = np.vstack([faces.slopes, *faces.roots.values(), *(-r for r in faces.roots.values())])
    chosen = normals[rng.integers(len(normals), size=_SAMPLES)] @ axes
    times = ceiling * 1e-3 ** rng.uniform(size=_SAMPLES)
    flows = (floats.flow(nearest(time, time / 8))[:-1, :-1] for time in times.tolist())
    aims = np.array([normal @ flow for normal, flow in zip(chosen, flows, strict=True)])
    return np.linalg.solve(axes.T, aims.T).T


def _extremes(region: Region, aims: Array, floats: FloatProblem) -> Array:
    """A middle point of `region`, and for each aim a point that is about farthest that way."""
    layout = survey(region)
    axes = layout.axes if layout.bounded else floats.coordinates.axes
    faces = faces_about(region, layout.center).along(axes)
    z = np.vstack([np.zeros(floats.dim), aims @ axes])
    z *= 30 / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-150)
    for _ in range(20):  # onto one face after another
        for j, (value, slope) in enumerate(zip(faces.values, faces.slopes, strict=True)):
            root = faces.roots.get(j, np.zeros((0, floats.dim)))
            excess = np.maximum(value + z @ slope + np.sum((z @ root.T) ** 2, axis=1), 0.0)
            slopes = slope + 2 * (z @ root.T) @ root
            z -= (excess / np.maximum(np.sum(slopes**2, axis=1), 1e-150))[:, None] * slopes
    return layout.center + z @ axes.T


def _approaches(
    floats: FloatProblem, times: Array, highest: Array, rng: np.random.Generator
) -> list[Hypothesis]:
    """Hypotheses at which the highest of the samples is beyond a face, or else has a high peak."""
    depths = -floats.heights(floats.rest[:, None])
    nearness = highest / np.maximum(depths, 1e-150)
    inner = nearness[:, 1:-1]
    peaks = np.argwhere((inner > nearness[:, :-2]) & (inner >= nearness[:, 2:]) & (inner > -0.5))
    beyond = np.argwhere(inner > 0)
    chosen = np.vstack(
        [
            peaks[np.argsort(-np.abs(inner[*peaks.T]))][-_HYPOTHESES // 2 :],
            rng.permutation(beyond)[: _HYPOTHESES // 2],
        ]
    )
    found = ((floats.faces[j], float(times[k])) for j, k in chosen if k)
    hypotheses = (Hypothesis(face, nearest(time, time / 1024)) for face, time in found)
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.time)
