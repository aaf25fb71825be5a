"""A problem in floats, in coordinates that suit its starts."""

import math
from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import rounded
from ...algebra.form import Form
from ...bounds.coordinates import Coordinates
from ...bounds.search.closed_form import CentredProblem
from ...bounds.search.metric import shortened
from ...model.hull import Hull, points_of, regions_of
from ...model.region import Region, faces_of
from ...model.search.survey import faces_about, survey
from ...results.member import Member
from ...results.problem import Problem
from ..conditions import Condition, Kind, TransitionMatrices, last_digit
from ..result import case_of
from .times import power_of_two_below, snapped

# A scan takes steps of this many radians, within these limits on their number.
_RADIANS = 0.25
_FEWEST_STEPS, _MOST_STEPS = 256, 2**15
# Parts of the flow that die out early get a scan of their own, over this share of the time.
_LAYER = 1 / 32


class Scaled(NamedTuple):
    """`scale` times a function, as h' `form` h. Its affine part is `row` @ h."""

    form: Array
    row: Array
    scale: float


class FloatProblem:
    """The flow and the faces on h = (z, 1), where z are the coordinates of `coordinates`.

    `faces` are the indices of the region's faces that matter. `rtol` sets how finely times are
    told apart.
    """

    def __init__(self, problem: Problem, rtol: float) -> None:
        self.problem, self.coordinates = problem, _coordinates_for(problem)
        self.dim, self.faces = problem.system.dim, faces_of(problem.region).groups.needed
        self.field = self.coordinates.vector_field.floats
        self._eigenvalues = np.linalg.eigvals(problem.system.A)
        self._balls = TransitionMatrices(self.coordinates.vector_field.exact, 320)
        self._origin = rounded(self.coordinates.origin).ravel()
        # A point well inside the region, from which the faces are measured.
        self.inner = self.lift(survey(problem.region).center[None])[:, 0]
        if case_of(problem) == "inside":
            self.inner = np.append(self.coordinates.equilibrium, 1.0)
        self._flows = {0.0: np.eye(self.dim + 1)}
        self._digits = max(round(-math.log2(rtol) / 2), 2)
        self._functions: dict[tuple[Kind, int], Scaled] = {}
        scaled = [self.function(Condition("region", j, 0.0)) for j in self.faces]
        self._rows = np.array([f.row for f in scaled]).reshape(-1, self.dim + 1)
        self._bends = {k: Q for k, f in enumerate(scaled) if (Q := f.form[:-1, :-1]).any()}

    def function(self, condition: Condition) -> Scaled:
        """A condition as a function of the state at its time, at unit size."""
        if condition[:2] not in self._functions:
            matrix = form(self.coordinates.pull(condition.function(self.problem)))
            scale = 1 / (float(np.abs(matrix).max()) or 1.0)
            row = np.append(2 * matrix[-1, :-1], matrix[-1, -1])
            self._functions[condition[:2]] = Scaled(scale * matrix, scale * row, scale)
        return self._functions[condition[:2]]

    def flow(self, time: float) -> Array:
        """The map from h(0) to h(time). Rounding it from balls makes it immune to bad scaling."""
        if time not in self._flows:
            digit = last_digit(time)
            if digit == time:
                self._flows[time] = rounded(self._balls(time))
            else:
                self._flows[time] = self.flow(time - digit) @ self.flow(digit)
        return self._flows[time]

    def lift(self, x: Array) -> Array:
        """Points x of shape (k, n), as the columns h of an array of shape (n + 1, k)."""
        return np.vstack(
            [np.linalg.solve(self.coordinates.axes, (x - self._origin).T), np.ones(len(x))]
        )

    def state(self, h: Array) -> Array:
        """The point x that h stands for."""
        return self._origin + self.coordinates.axes @ h[:-1]

    def start_near(self, x: Array) -> Member | None:
        """A point of the region and of `initial`, near one that a solver left just outside."""
        return Member.near(self.problem.overlap, self.pushed_into(self.problem.overlap, x))

    def mixture_near(self, hull: Hull, shares: Array, parts: Array) -> Member | None:
        """The same for a mixture of the members of a hull."""
        pairs = zip(regions_of(hull), parts, strict=True)
        moved = np.reshape([self.pushed_into(region, part) for region, part in pairs], parts.shape)
        return Member.mixed(hull, shares, moved)

    def pushed_into(self, region: Region, x: Array) -> Array:
        """Projects onto one violated face after another, until only rounding is left to mend."""
        weights = np.sum(self.coordinates.axes**2, axis=1)
        for _ in range(8):
            if region.contains(x):
                break
            near, step = faces_about(region, x), np.zeros(len(x))
            for j in range(len(near.values)):
                if (excess := near(step)[j]) > 0:
                    slope = near.gradients(step)[j]
                    step -= excess * (weights * slope / (slope @ (weights * slope) or np.inf))
            x = x + step
        return x

    def times(self, end: float, count: int) -> list[float]:
        """About `count` times from 0 to `end`, closer at both ends, and with few binary digits."""
        shares = (1 - np.cos(np.linspace(0, np.pi, count)[1:-1])) / 2
        inner = (snapped(end * s, end * min(s, 1 - s) ** 0.5 / count) for s in shares.tolist())
        return sorted({0.0, end, *(time for time in inner if time < end)})

    def peaks(self, h: Array, end: float, count: int) -> list[Condition]:
        """The `count` highest peaks of the faces along the trajectory from h, before `end`."""
        if not end:
            return []
        times, states = self.trajectory(h, end)
        heights, rates = self.heights(states), self._rates(states)
        face, k = np.nonzero((rates[:, :-1] > 0) & (rates[:, 1:] < 0))
        steps, rise = np.diff(times)[k], rates[face, k]
        delays = steps * rise / (rise - rates[face, k + 1])
        tops = heights[face, k] + rise * delays / 2
        # A peak just after a start on a face must not be rounded to that start.
        when = times[k] + delays
        accuracy = np.minimum(steps / 2**self._digits, when / 2)
        best = np.argsort(-tops)[:count]
        found = ((self.faces[face[i]], snapped(when[i], accuracy[i])) for i in best)
        return [Condition("region", j, time) for j, time in found if time < end]

    def trajectory(self, h: Array, end: float) -> tuple[Array, Array]:
        """Times up to `end` that resolve each eigenvalue while it counts, and h at each."""
        times, states = [np.array([end])], [(self.flow(end) @ h)[:, None]]
        speeds = np.abs(self._eigenvalues)
        while True:
            fastest = speeds[self._eigenvalues.real * end * _LAYER > -20].max(initial=0.0)
            count = min(max(end * fastest / _RADIANS, _FEWEST_STEPS), _MOST_STEPS)
            step = power_of_two_below(end / count)
            run = h[:, None]
            while run.shape[1] * step < end:
                run = np.hstack([run, self.flow(run.shape[1] * step) @ run])
            grid, last = step * np.arange(run.shape[1]), fastest == speeds.max()
            kept = (grid < end) & (last | (grid >= end * _LAYER))
            times.insert(0, grid[kept])
            states.insert(0, run[:, kept])
            if last:
                return np.concatenate(times), np.hstack(states)
            end *= _LAYER

    def heights(self, states: Array) -> Array:
        """The value of each face, scaled to about unit size, at the columns of `states`."""
        values = self._rows @ states
        for k, Q in self._bends.items():
            values[k] += np.einsum("ij,ij->j", states[:-1], Q @ states[:-1])
        return values

    def _rates(self, states: Array) -> Array:
        velocities = self.field @ states
        values = self._rows @ velocities
        for k, Q in self._bends.items():
            values[k] += 2 * np.einsum("ij,ij->j", velocities[:-1], Q @ states[:-1])
        return values


def form(function: Form) -> Array:
    """The symmetric matrix M with function(z) = h'Mh."""
    matrix = np.empty((function.dim + 1,) * 2)
    matrix[:-1, :-1], matrix[-1, -1] = function.Q, function.c
    matrix[-1, :-1] = matrix[:-1, -1] = function.b
    return matrix


def _coordinates_for(problem: Problem) -> Coordinates:
    """Coordinates in which the starts, or failing that the region, are about the unit ball."""
    system, layout = problem.system, survey(problem.overlap)
    if layout.bounded:
        return Coordinates(system, shortened(layout.axes, 1e-3), layout.center)
    if not (system.is_stable and case_of(problem)):
        widths = np.linalg.norm(layout.root, axis=0)
        widths = 1 / np.where(widths > 0, widths, widths.max(initial=0.0) or 1.0)
        return Coordinates(system, shortened(np.diag(widths), 1e-3), layout.center)
    rate = system.stability_margin / 2
    if not isinstance(problem.initial, Hull):
        return Coordinates(system, shortened(CentredProblem(problem).axes(rate, None), 1e-3))
    members = regions_of(problem.initial)
    centers = np.vstack([points_of(problem.initial), *(survey(m).center for m in members)])
    center = centers.mean(axis=0)
    spans = (survey(m).axes for m in members if survey(m).bounded)
    spread = np.hstack([(centers - center).T, *spans])
    axes = CentredProblem(problem).axes(rate, None)
    return Coordinates(
        system, shortened(axes * (np.abs(np.linalg.solve(axes, spread)).max() or 1.0), 1e-3), center
    )
