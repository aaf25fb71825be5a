"""Scans one trajectory in floats, for where it pokes out of the region and where it leaves."""

import numpy as np

from ...algebra.arrays import Array
from ...reach.envelope import Outputs
from ...reach.polynomials import DEGREE, bernstein
from ..response import Response, resolution
from ..samples import Sample
from ..witness import Replay
from .times import power_of_two_below

_MOST_PEAKS = 96
# Points in each cell of the adjoint, and at least in all.
_PER_CELL, _FEWEST = 32, 128


def axes_of(outputs: Outputs, values: Array) -> Array:
    """A face's linear part and then its axes, from values of the directions along the last axis."""
    count = 1 + len(outputs.most)
    return (values[..., outputs.directions] * outputs.signs + outputs.offsets)[..., :count]


def height_of(outputs: Outputs, values: Array) -> Array:
    """The face itself, from the same."""
    axes = axes_of(outputs, values)
    return axes[..., 0] + axes[..., 1:] ** 2 @ outputs.most


def rows_at(response: Response, times: Array) -> Array:
    """The row of each direction at some times, with shape (times, directions, unknowns + 1)."""
    index, shares = response.at(times)
    points = response.cells(0.0).points
    rows = np.empty((len(times), points.shape[1], points.shape[3]))
    for cell in np.unique(index):
        rows[index == cell] = (shares[index == cell] @ points[cell]).swapaxes(0, 1)
    return rows


def grid(edges: Array) -> Array:
    """Times that resolve the polynomials between `edges`."""
    count = max(_PER_CELL, _FEWEST // (len(edges) - 1))
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(count) / count
    return np.append(inner, edges[-1])


class Trace:
    """The faces along a trajectory, up to the time `end`."""

    def __init__(self, replay: Replay, end: float) -> None:
        response = replay.response
        self._edges = replay.edges(0.0, end)
        self._points = replay.outputs(self._edges[:-1], self._edges[1:])[0]
        self.faces = list(response.sweep.places)
        self.outputs = [response.faces[face] for face in self.faces]
        # A start on a face may poke out for a moment only.
        times = grid(response.edges(0.0, end))
        early = power_of_two_below(times[1]) / 4.0 ** np.arange(1, 9)
        self.times = np.unique(np.concatenate([times, early, grid(self._edges)[::8]]))

    def values(self, times: Array) -> Array:
        """The directions at some times, with shape (times, directions)."""
        edges = self._edges
        piece = np.minimum(edges.searchsorted(times, "right"), len(edges) - 1) - 1
        shares = bernstein(DEGREE + 1, (times - edges[piece]) / np.diff(edges)[piece])
        return (shares[:, None] @ self._points[piece])[:, 0]

    def touch(self, face: int, time: float) -> tuple[float, ...]:
        """The values of a face's axes at a time."""
        axes = axes_of(self.outputs[self.faces.index(face)], self.values(np.array([time]))[0])
        return tuple(axes[1:].tolist())

    def heights(self, times: Array) -> Array:
        """The faces at some times, with shape (faces, times)."""
        values = self.values(times)
        return np.array([height_of(outputs, values) for outputs in self.outputs])


def peaks(replay: Replay, end: float) -> list[Sample]:
    """The highest points at which a trajectory is outside up to the time `end`."""
    trace = Trace(replay, end or replay.response.cells(0.0).edges[1])
    times = trace.times if end else np.zeros(1)
    heights = trace.heights(times)
    spans = np.abs(heights).max(axis=1) + 1e-300
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    left, right = padded[:, :-2], padded[:, 2:]
    # A parabola through three samples rises above the middle one by less than its larger drop.
    reach = heights + np.where(np.isinf(left + right), 0.0, heights - np.minimum(left, right))
    face, k = np.nonzero((heights >= left) & (heights > right) & (reach > 0))
    best = np.argsort(-heights[face, k] / spans[face])[:_MOST_PEAKS]
    face, k = face[best], k[best]
    low, high = times[np.maximum(k - 1, 0)], times[np.minimum(k + 1, len(times) - 1)]
    when, top, each = times[k], heights[face, k], np.arange(len(k))
    for _ in range(4 if len(k) else 0):
        near = np.linspace(low, high, 17).T
        closer = trace.heights(near.ravel()).reshape(-1, *near.shape)[face, each]
        step, top = (high - low) / 16, closer.max(axis=1)
        when = near[each, closer.argmax(axis=1)]
        low, high = np.maximum(when - step, low), np.minimum(when + step, high)
    out = top > 1e-13 * spans[face]
    found = ((trace.faces[i], time) for i, time in zip(face[out], when[out].tolist(), strict=True))
    flat = replay.response.flat
    return [Sample(i, time, () if i in flat else trace.touch(i, time)) for i, time in found]


def crossing(replay: Replay, after: float, end: float) -> float | None:
    """The first time between two at which a trajectory is outside, to rounding."""
    trace = Trace(replay, end)
    times = np.append(after, trace.times[trace.times > after])
    for _ in range(12):
        outside = trace.heights(times).max(axis=0) > 0
        if not outside.any():
            return None
        if not (k := int(outside.argmax())) or times[k] - times[k - 1] < 16 * resolution(end):
            break
        times = np.linspace(times[k - 1], times[k], 17)
        k = 16
    return float(times[k])
