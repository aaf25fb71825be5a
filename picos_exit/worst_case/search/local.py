"""A local search for the start that best meets some quadratic conditions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...algebra.form import form_of
from ...algebra.quadfn import function_of
from ...model.hull import Hull, points_of, regions_of
from ...model.region import faces_of
from ...model.search.survey import survey
from ...results.member import Member
from .floats import FloatProblem, form
from .probe import NOISE

# Takes the unknowns to a point h = (z, 1) and to its derivative.
Chart = Callable[[Array], tuple[Array, Array]]


class LocalSearch:
    """A vector w that stands for a start: here its coordinates in the floats."""

    def __init__(self, floats: FloatProblem) -> None:
        self.floats = floats
        self.middle = floats.lift(survey(floats.problem.overlap).center[None])[:-1, 0]

    def point(self, w: Array) -> tuple[Array, Array]:
        """The start h = (z, 1), and its derivative with respect to w."""
        return np.append(w, 1.0), np.eye(len(w) + 1, len(w))

    def start(self, w: Array) -> Member | None:
        """The start in the user's coordinates."""
        return self.floats.start_near(self.floats.state(np.append(w, 1.0)))

    def have_room(self, forms: Array) -> Any:
        """For conditions on the start itself, whether the starts can meet each with a margin."""
        return survey(self.floats.problem.overlap).kind == "solid"

    def descend(
        self, forms: Array, soft: Array, end: Array | None, seed: Array
    ) -> tuple[tuple[float, Array] | None, int]:
        """A local minimum (s, w) of s >= -1 with h'Mh <= soft * s for each form, and h'(end)h = 0.

        It is None if no w meets those that are not soft. The number of steps comes second.
        """
        used = forms.any(axis=(1, 2))
        forms, soft = forms[used], soft[used]
        constraints = [_constraint("ineq", self.point, forms, soft), *self._constraints()]
        if end is not None:
            constraints.append(_constraint("eq", self.point, end[None], np.zeros(1)))
        w, last, steps = seed, np.eye(len(seed) + 1)[-1], 0
        with np.errstate(all="ignore"):
            for floors in self._floors():
                h = self.point(w := np.maximum(w, floors))[0]
                answer = scipy.optimize.minimize(
                    lambda v: v[-1],
                    np.append(w, np.max(forms @ h @ h, initial=-1.0)),
                    jac=lambda v: last,
                    method="SLSQP",
                    bounds=scipy.optimize.Bounds(np.append(floors, -1.0), np.inf),
                    constraints=constraints,
                    options={"ftol": 1e-12, "maxiter": 100 + 2 * len(seed)},
                )
                w, steps = answer.x[:-1], steps + answer.nit
            h = self.point(w)[0]
            values, off = forms @ h @ h, 0.0 if end is None else abs(h @ end @ h)
        if not (np.isfinite(values).all() and values[soft == 0].max(initial=off) < 1e-8):
            return None, steps
        return (float(values[soft > 0].max(initial=-1.0)), w), steps

    def _constraints(self) -> list[dict[str, Any]]:
        return []

    def _floors(self) -> list[Array]:
        """Lower limits on w, for each of a series of searches."""
        return [np.full(len(self.middle), -np.inf)]


class HullSearch(LocalSearch):
    """In a hull, w holds a share of each member, then a point of each region along its axes."""

    def __init__(self, floats: FloatProblem, hull: Hull) -> None:
        self.floats, self._hull = floats, hull
        layouts = [survey(region) for region in regions_of(hull)]
        self._axes = [each.axes if each.bounded else floats.coordinates.axes for each in layouts]
        self._spans = [np.linalg.solve(floats.coordinates.axes, axes) for axes in self._axes]
        self._centers = np.vstack([points_of(hull), *(each.center for each in layouts)])
        self._lifted, self._count = floats.lift(self._centers)[:-1], len(self._centers)
        self._first = self._count - len(layouts)
        self.middle = np.pad(np.full(self._count, 1 / self._count), (0, floats.dim * len(layouts)))

    def point(self, w: Array) -> tuple[Array, Array]:
        """The start h = (z, 1), and its derivative with respect to w."""
        (shares, steps), members = self._split(w), self._lifted.copy()
        slopes = [members]
        for m, (span, step) in enumerate(zip(self._spans, steps, strict=True), self._first):
            members[:, m] += span @ step
            slopes.append(shares[m] * span)
        return np.append(members @ shares, 1.0), np.vstack([np.hstack(slopes), np.zeros(len(w))])

    def start(self, w: Array) -> Member | None:
        """The start in the user's coordinates."""
        shares, steps = self._split(w)
        moves = np.reshape([a @ s for a, s in zip(self._axes, steps, strict=True)], steps.shape)
        parts = self._centers[self._first :] + moves
        return self.floats.mixture_near(self._hull, shares, parts)

    def have_room(self, forms: Array) -> Any:
        """Only a face that the whole hull lies on leaves none."""
        h = self.point(self.middle)[0]
        return np.abs(forms @ h @ h) > NOISE

    def _constraints(self) -> list[dict[str, Any]]:
        ones = 1.0 * (np.arange(len(self.middle) + 1) < self._count)
        constraints = [{"type": "eq", "fun": lambda v: ones @ v - 1, "jac": lambda v: ones}]
        for m, region in enumerate(regions_of(self._hull)):
            center, faces = self._centers[self._first + m], faces_of(region).needed
            forms = np.array(
                [form(form_of(function_of(face).compose(self._axes[m], center))) for face in faces]
            )
            forms /= np.linalg.norm(forms, axis=(1, 2), keepdims=True)
            constraints.append(_constraint("ineq", self._chart(m), forms, np.zeros(len(forms))))
        return constraints

    def _chart(self, m: int) -> Chart:
        dim = self.floats.dim
        picks = np.pad(np.eye(dim, len(self.middle), self._count + m * dim), ((0, 1), (0, 0)))
        return lambda w: (np.append(picks[:-1] @ w, 1.0), picks)

    def _floors(self) -> list[Array]:
        # The point of a region with no share has no effect, so it would stay wherever it was.
        index = np.arange(len(self.middle))
        last = np.where(index < self._count, 0.0, -np.inf)
        return [last + (index >= self._first) * 0.02 / self._count, last]

    def _split(self, w: Array) -> tuple[Array, Array]:
        return w[: self._count], w[self._count :].reshape(-1, self.floats.dim)


def _constraint(kind: str, chart: Chart, forms: Array, soft: Array) -> dict[str, Any]:
    """SLSQP's constraint on v = (w, s) that compares soft * s with h'Mh, for h from `chart`."""

    def values(v: Array) -> Array:
        h = chart(v[:-1])[0]
        return soft * v[-1] - forms @ h @ h

    def slopes(v: Array) -> Array:
        h, derivative = chart(v[:-1])
        return np.column_stack([-2 * (forms @ h) @ derivative, soft])

    return {"type": kind, "fun": values, "jac": slopes}
