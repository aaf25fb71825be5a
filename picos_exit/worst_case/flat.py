"""Probes an event by a linear program, where every face is flat."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.optimize

from ..algebra.arrays import Array
from .conditions import Condition, Event, Exclusion, Kind
from .linear import LinearChecker
from .probe import NOISE, Probe, Prober, Trial
from .scene import Scene
from .starts import Start

_HIGHS = {
    "presolve": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "maxiter": 20_000,
}


class FlatProber(Prober):
    """Minimises the worst violation of the conditions. The LP's dual solution is the proof."""

    def __init__(self, scene: Scene, effort: float) -> None:
        super().__init__(scene, effort)
        self._checker = LinearChecker(scene.problem)
        self._faces: dict[tuple[Kind, int], Array] = {}
        self._rows: dict[Condition, Array] = {}
        self._corners = None if self.hull is None else scene.lift(self.hull._points)

    def rank(self, faces: list[int], time: float) -> list[int]:
        """Orders the faces by how far an ellipsoid of staying starts reaches toward each."""
        if len(faces) < 2:
            return faces
        stay = self._sampled(self.scene.times(time, 12))
        root = np.linalg.qr(
            (stay / np.abs(stay[..., -1:]))[..., :-1].reshape(-1, self.scene.dim), mode="r"
        )
        ends = self._matrix([Condition("region", j, time) for j in faces])
        reach = np.linalg.norm(np.linalg.lstsq(root.T, ends[:, :-1].T)[0], axis=0)
        return [faces[k] for k in np.argsort(np.abs(ends[:, -1]) / reach)]

    def _sampled(self, times: list[float]) -> Array:
        """The row of every face at every time, with shape (times, faces, n + 1)."""
        faces = self._matrix(self.at_start[: len(self.scene.faces)])
        return faces @ np.array([self.scene.flow(time) for time in times])

    def _samples(self, event: Event) -> list[Condition]:
        scene = self.scene
        times = scene.times(event.time, 12 + scene.dim // 2)
        return [Condition("region", j, t) for t in times for j in scene.faces]

    def _matrix(self, conditions: Sequence[Condition]) -> Array:
        """A row r for each condition, which reads r @ h <= 0."""
        scene = self.scene
        for condition in conditions:
            if condition not in self._rows:
                if condition[:2] not in self._faces:
                    pulled = scene.frame.pull(condition.function(scene.problem))
                    self._faces[condition[:2]] = np.append(2 * pulled.b, pulled.c)
                self._rows[condition] = self._faces[condition[:2]] @ scene.flow(condition.time)
        return np.array([self._rows[condition] for condition in conditions])

    def _attempt(self, event: Event, conditions: list[Condition]) -> Trial | None:
        rows, size = self._matrix(conditions), self.scene.dim + 1
        self.effort -= 1 + len(rows) * size**2 / 4e4
        end = None if event.face is None else self._matrix([Condition("beyond", *event)])[0]
        if self._corners is None:
            basis = np.eye(size) if end is None else _plane(end)
        else:
            basis = self._corners

        def scaled(rows: Array) -> tuple[Array, Array]:
            """The rows on the unknowns, at unit size. One that is all rounding gets no weight."""
            seen = rows @ basis
            norms = np.abs(seen).max(axis=1) if self.hull else np.linalg.norm(seen, axis=1)
            noise = 1e-13 * (np.abs(rows) @ np.abs(basis)).max(axis=1)
            scales = 1 / np.where(norms > noise, norms, np.inf)
            return seen * scales[:, None], scales

        table, scales = scaled(rows)
        soft = (scales > 0) * 1.0
        # Starts with no interior leave no room for a margin on the conditions that describe them.
        first = slice(len(self.at_start))
        if self._corners is not None:
            soft[first] *= table[first].min(axis=1) < -NOISE
            answer = _mix(table, soft, None if end is None else scaled(end[None])[0])
        else:
            soft[first] *= self.scene.problem.overlap._survey.kind == "solid"
            answer = _place(table, soft)
        if answer is None:
            return None
        margin, unknowns, duals = answer

        def start() -> Start:
            scene, axes = self.scene, self.scene.frame.axes
            if self.hull is not None:
                return Start.mixed(self.hull, unknowns, np.empty((0, scene.dim)), axes)
            return Start.within(scene.problem.overlap, scene.state(basis @ unknowns), axes)

        def prove() -> Exclusion:
            return self._prove(event, conditions, rows, duals * scales, end)

        def score(others: Sequence[Condition]) -> Array:
            table, scales = scaled(self._matrix(others))
            return np.where(scales > 0, table @ unknowns, -1.0)

        return Trial(Probe(margin, start, prove), basis @ unknowns, score)

    def _prove(
        self,
        event: Event,
        conditions: list[Condition],
        rows: Array,
        duals: Array,
        end: Array | None,
    ) -> Exclusion:
        """Checks the LP's weights, after adding a little of each face that holds the starts in.

        Those faces let the check cancel a residual in any direction.
        """
        if end is not None:  # the state is on the face, so this weight may have either sign
            slope, weight = duals @ rows[:, :-1], 1.0
            if end[:-1] @ end[:-1] > 0:
                weight = -(slope @ end[:-1]) / (end[:-1] @ end[:-1])
            else:
                duals = 0 * duals
            last = Condition("beyond" if weight > 0 else "region", *event)
            conditions, duals = [*conditions, last], np.append(duals, abs(weight))
            rows = np.vstack([rows, np.sign(weight) * end])

        def check(padding: Array) -> Exclusion:
            gap, cost = duals @ rows[:, -1], np.abs(padding @ rows[:, -1])
            weights = duals + padding * gap / (4 * cost or 1.0)
            summed: dict[Condition, float] = {}
            for k in np.flatnonzero(weights > 0):
                summed[conditions[k]] = summed.get(conditions[k], 0.0) + float(weights[k])
            return self._checker.exclude(event, summed)

        if self.hull is not None:
            return check(0 * duals)
        padded = check(np.pad(self._enclosure, (0, len(rows) - len(self._enclosure))))
        if padded or self.scene.problem.overlap._survey.bounded:
            return padded
        return check(0 * duals) or check(_balanced(rows[:, :-1]))

    @cached_property
    def _enclosure(self) -> Array:
        return _balanced(self._matrix(self.at_start)[:, :-1])


def _plane(row: Array) -> Array:
    """B such that the points h with row @ h = 0 are B @ (u, 1). Any B will do if there are none."""
    length = np.linalg.norm(row[:-1])
    if length <= 1e-100 * abs(row[-1]):
        return np.eye(len(row))
    axes = np.linalg.qr(row[:-1, None], mode="complete")[0]
    basis = np.zeros((len(row), len(row) - 1))
    basis[:-1, :-1], basis[:-1, -1] = axes[:, 1:], -row[:-1] / length * (row[-1] / length)
    basis[-1, -1] = 1.0
    return basis


def _place(table: Array, soft: Array) -> tuple[float, Array, Array] | None:
    """The least s >= -1 with table @ (u, 1) <= soft * s; that (u, 1); and the rows' weights.

    HiGHS is given the dual, whose basis is only as large as u.
    """
    count = table.shape[1]
    columns = np.vstack([np.column_stack([table[:, :-1], soft]), np.eye(count)[-1]])
    answer = scipy.optimize.linprog(
        np.append(-table[:, -1], 1.0),
        A_eq=columns.T,
        b_eq=np.eye(count)[-1],
        method="highs-ds",
        options=_HIGHS,
    )
    if answer.status != 0:
        return None
    return -answer.fun, np.append(answer.eqlin.marginals[:-1], 1.0), answer.x[:-1]


def _mix(table: Array, soft: Array, end: Array | None) -> tuple[float, Array, Array] | None:
    """The same over shares u >= 0 that sum to 1, with table @ u <= soft * s and end @ u = 0."""
    count = table.shape[1]
    equal = np.vstack([np.ones(count), *([] if end is None else end)])
    answer = scipy.optimize.linprog(
        np.append(np.zeros(count), 1.0),
        A_ub=np.column_stack([table, -soft]),
        b_ub=np.zeros(len(table)),
        A_eq=np.column_stack([equal, np.zeros(len(equal))]),
        b_eq=np.eye(len(equal))[0],
        bounds=[(0, None)] * count + [(-1, None)],
        method="highs-ds",
        options=_HIGHS,
    )
    return None if answer.status != 0 else (answer.fun, answer.x[:-1], -answer.ineqlin.marginals)


def _balanced(slopes: Array) -> Array:
    """Weights >= 0 that sum the rows to zero and are positive on a basis of them, or else zeros."""
    scales = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)
    units = slopes * scales[:, None]
    triangle, order = scipy.linalg.qr(units.T, mode="r", pivoting=True)
    weights = np.zeros(len(units))
    weights[order[: np.sum(np.abs(np.diag(triangle)) > 1e-9)]] = 1.0
    rest, residual = scipy.optimize.nnls(units.T, -weights @ units, maxiter=50 * len(units))
    return (weights + rest) * scales * (residual < 1e-9)
