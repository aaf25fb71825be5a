"""The unknowns of a local search for a start: its coordinates, or its make-up in a hull."""

from typing import Any

import numpy as np

from ..algebra.arrays import Array
from ..model import Hull
from .probe import NOISE
from .scene import Scene, form
from .starts import Start


class Unknowns:
    """A vector w that stands for a start. `bounds` and `constraints` are for SLSQP, on (w, s).

    For a hull, w holds a share of each member, and then a point in each of its regions, in that
    region's own coordinates. Otherwise w is the start, in the scene's coordinates.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene, initial, dim = scene, scene.problem.initial, scene.dim
        self._hull = initial if isinstance(initial, Hull) else None
        self.middle, self.constraints = np.zeros(dim), []
        self.bounds: list[tuple[float | None, None]] = [(None, None)] * dim
        if self._hull is None:
            self.middle = scene.lift(scene.problem.overlap._survey.center[None])[:-1, 0]
            return
        layouts = [region._survey for region in self._hull._regions]
        self._axes = [each.axes if each.bounded else scene.frame.axes for each in layouts]
        self._centers = np.vstack([self._hull._points, *(each.center for each in layouts)])
        self._lifted = scene.lift(self._centers)
        self._spans = [np.linalg.solve(scene.frame.axes, axes) for axes in self._axes]
        count, free = len(self._centers), dim * len(layouts)
        self.middle = np.append(np.full(count, 1 / count), np.zeros(free))
        self.bounds = [(0.0, None)] * count + [(None, None)] * free  # type: ignore[assignment]
        shares = np.append(np.ones(count), np.zeros(free + 1))
        self.constraints = [
            {"type": "eq", "fun": lambda v: shares @ v - 1, "jac": lambda v: shares}
        ]
        for m, (region, layout) in enumerate(zip(self._hull._regions, layouts, strict=True)):
            faces = (f.compose(self._axes[m], layout.center) for f in region._sorted.singly())
            forms = np.array([matrix / np.linalg.norm(matrix) for matrix in map(form, faces)])
            self.constraints.append(_within(forms, slice(count + m * dim, count + (m + 1) * dim)))

    def point(self, w: Array) -> tuple[Array, Array]:
        """The start h = (z, 1), and its derivative with respect to w."""
        if self._hull is None:
            return np.append(w, 1.0), np.eye(len(w) + 1, len(w))
        shares, steps = self._split(w)
        first, members = len(shares) - len(steps), self._lifted[:-1].copy()
        for m, step in enumerate(steps):
            members[:, first + m] += self._spans[m] @ step
        slopes = np.hstack([members, *(shares[first + m] * s for m, s in enumerate(self._spans))])
        return np.append(members @ shares, 1.0), np.vstack([slopes, np.zeros(len(w))])

    def start(self, w: Array) -> Start:
        """The start in the user's coordinates."""
        scene = self._scene
        if self._hull is None:
            point = scene.state(np.append(w, 1.0))
            return Start.within(scene.problem.overlap, point, scene.frame.axes)
        shares, steps = self._split(w)
        moves = np.reshape([a @ s for a, s in zip(self._axes, steps, strict=True)], steps.shape)
        parts = self._centers[len(shares) - len(steps) :] + moves
        return Start.mixed(self._hull, shares, parts, scene.frame.axes)

    def have_room(self, forms: Array) -> Any:
        """For conditions on the start itself, whether the starts can meet each with a margin."""
        if self._hull is None:
            return self._scene.problem.overlap._survey.kind == "solid"
        h = self.point(self.middle)[0]
        return np.abs(forms @ h @ h) > NOISE

    def _split(self, w: Array) -> tuple[Array, Array]:
        count = len(self._centers)
        return w[:count], w[count:].reshape(-1, self._scene.dim)


def _within(forms: Array, part: slice) -> dict[str, Any]:
    """The constraint that v[part] meets every form."""

    def values(v: Array) -> Array:
        h = np.append(v[part], 1.0)
        return -(forms @ h @ h)

    def slopes(v: Array) -> Array:
        rows = np.zeros((len(forms), len(v)))
        rows[:, part] = -2 * (forms @ np.append(v[part], 1.0))[:, :-1]
        return rows

    return {"type": "ineq", "fun": values, "jac": slopes}
