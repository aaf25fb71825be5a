"""Probes a hypothesis by a linear program, where every face is flat."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...algebra.lazy import cached_property
from ...model.hull import points_of
from ...model.search.fits import nonnegative_fit
from ...model.search.survey import survey
from ...results.member import Member
from ..conditions import Condition, Exclusion, Hypothesis
from ..linear import LinearChecker
from .floats import FloatProblem
from .probe import HIGHS, NOISE, Probe, Prober, Relaxation


class FlatProber(Prober):
    """Minimises the worst violation of the conditions. The LP's dual solution is the proof."""

    def __init__(self, floats: FloatProblem, effort: float) -> None:
        super().__init__(floats, effort)
        self._checker = LinearChecker(floats.problem)
        self._rows: dict[Condition, Array] = {}
        self._leverages: dict[float, Array] = {}
        self._asked: set[int | None] = {None}
        # A face that depends this little on the start is out of reach, with no need of an LP.
        self._faint = 1e-9 if survey(floats.problem.overlap).bounded else 1e-100
        self._corners = None if self.hull is None else floats.lift(points_of(self.hull))

    def rank(self, faces: list[int], time: float) -> list[int]:
        """Orders the faces by how near to each the starts that stay until `time` can come."""
        nearness = dict(zip(self.floats.faces, self._nearness(time)[-1], strict=True))
        return sorted(faces, key=lambda face: -nearness[face])

    def _times(self, end: float) -> list[float]:
        return self.floats.times(end, min(12 + self.floats.dim // 2, 24))

    def _nearness(self, end: float) -> Array:
        """For each time and face, its leverage: how close it is to an ellipsoid within them all."""
        if end not in self._leverages:
            floats, faces = self.floats, self._matrix(self.at_start[: len(self.floats.faces)])
            flows = np.array([floats.flow(time) for time in self._times(end)])
            rows = faces / (faces @ floats.inner)[:, None] @ flows
            basis = np.linalg.qr(rows[..., :-1].reshape(-1, floats.dim))[0]
            self._leverages[end] = np.sum(basis**2, axis=1).reshape(len(flows), -1)
        return self._leverages[end].copy()

    def _samples(self, hypothesis: Hypothesis) -> list[Condition]:
        """Every face at every time; or, where each face needs an LP, those that matter most."""
        faces, times = self.floats.faces, self._times(hypothesis.time)
        chosen = np.ones((len(times), len(faces)), dtype=bool)
        if hypothesis.face is not None:
            nearness = self._nearness(hypothesis.time)
            nearness[[0, -1]] = nearness[:, faces.index(hypothesis.face)] = np.inf
            count = np.isinf(nearness).sum() + 5 * self.floats.dim + 10
            chosen = nearness >= np.sort(nearness, axis=None)[-count:][0]
        return [Condition("region", faces[j], times[k]) for k, j in np.argwhere(chosen).tolist()]

    def _matrix(self, conditions: Sequence[Condition]) -> Array:
        """A row r for each condition, which reads r @ h <= 0."""
        floats = self.floats
        for condition in conditions:
            if condition not in self._rows:
                self._rows[condition] = floats.function(condition).row @ floats.flow(condition.time)
        return np.array([self._rows[condition] for condition in conditions])

    def _attempt(self, hypothesis: Hypothesis, conditions: list[Condition]) -> Relaxation | None:
        rows, size = self._matrix(conditions), self.floats.dim + 1
        cost = 1 + len(rows) * size**2 / 4e4
        end = None if hypothesis.face is None else self._matrix([hypothesis.at("beyond")])[0]
        if end is not None and np.linalg.norm(end[:-1]) <= self._faint * end[-1]:
            alone = partial(self._prove, hypothesis, conditions, rows, np.zeros(len(rows)), end)
            return Relaxation(Probe(1.0, prove=alone))
        if self._corners is None:
            basis = np.eye(size) if end is None else _plane(end)
        else:
            basis = self._corners
        # Each row is measured by how it varies on the face. For a plane the basis sees to that.
        across = np.zeros(basis.shape[1]) if end is None or self.hull is None else end @ basis
        across /= np.linalg.norm(across) or 1.0

        def scaled(rows: Array) -> tuple[Array, Array]:
            """The rows on the unknowns, at unit size. One that is all rounding gets no weight."""
            seen = rows @ basis
            seen -= np.outer(seen @ across, across)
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
            answer = _mix(table, soft, across)
        else:
            soft[first] *= survey(self.floats.problem.overlap).kind == "solid"
            answer = None if hypothesis.face in self._asked else _refute(table)
            self._asked.add(hypothesis.face)
            answer, cost = (answer, cost / 10) if answer else (_place(table, soft), cost)
        self.effort -= cost
        if answer is None:
            return None
        margin, unknowns, duals = answer

        def start() -> Member | None:
            floats = self.floats
            if self.hull is not None:
                return Member.mixed(self.hull, unknowns, np.empty((0, floats.dim)))
            return floats.start_near(floats.state(basis @ unknowns))

        def prove() -> Exclusion:
            return self._prove(hypothesis, conditions, rows, duals * scales, end)

        def score(others: Sequence[Condition]) -> Array:
            table, scales = scaled(self._matrix(others))
            return np.where(scales > 0, table @ unknowns, -1.0)

        return Relaxation(Probe(margin, start, prove), basis @ unknowns, score)

    def _prove(
        self,
        hypothesis: Hypothesis,
        conditions: list[Condition],
        rows: Array,
        duals: Array,
        end: Array | None,
    ) -> Exclusion:
        """Checks the LP's weights, after adding a little of each face that holds the starts in.

        Those faces let the check cancel a residual in any direction.
        """
        if end is not None:  # the state is on the face, so this weight may have either sign
            slope = end[:-1]
            weight = -(duals @ rows[:, :-1] @ slope) / (slope @ slope) if duals.any() else 1.0
            last = hypothesis.at("beyond" if weight > 0 else "region")
            conditions, duals = [*conditions, last], np.append(duals, abs(weight))
            rows = np.vstack([rows, np.sign(weight) * end])

        def check(padding: Array) -> Exclusion:
            gap, cost = duals @ rows[:, -1], np.abs(padding @ rows[:, -1])
            weights = duals + padding * gap / (4 * cost or 1.0)
            summed: dict[Condition, float] = {}
            for k in np.flatnonzero(weights > 0):
                weight = float(weights[k]) * self.floats.function(conditions[k]).scale
                summed[conditions[k]] = summed.get(conditions[k], 0.0) + weight
            return self._checker.exclude(hypothesis, summed)

        if self.hull is not None:
            return check(0 * duals)
        padded = check(np.pad(self._enclosure, (0, len(rows) - len(self._enclosure))))
        if padded or survey(self.floats.problem.overlap).bounded:
            return padded
        return check(0 * duals) or check(_balanced(rows[:, :-1]))

    @cached_property
    def _enclosure(self) -> Array:
        return _balanced(self._matrix(self.at_start)[:, :-1])


def _plane(row: Array) -> Array:
    """B such that the points h with row @ h = 0 are B @ (u, 1)."""
    length = np.linalg.norm(row[:-1])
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
        options=HIGHS,
    )
    if answer.status != 0:
        return None
    return -answer.fun, np.append(answer.eqlin.marginals[:-1], 1.0), answer.x[:-1]


def _refute(table: Array) -> tuple[float, Array, Array] | None:
    """Weights that show s > 0 with room to spare, if least squares finds them.

    Most faces are settled at the first time that is tried, and this costs a tenth of an LP.
    """
    target = np.eye(table.shape[1])[-1]
    if (answer := nonnegative_fit(table.T, target)) is None:
        return None
    weights = answer[0]
    if np.abs(weights @ table - target).max() > 1e-10 or weights.sum() > 1e5:
        return None
    return 1 / weights.sum(), target, weights / weights.sum()


def _mix(table: Array, soft: Array, end: Array) -> tuple[float, Array, Array] | None:
    """The same over shares u >= 0 that sum to 1, with table @ u <= soft * s and end @ u = 0."""
    count = table.shape[1]
    equal = np.vstack([np.ones(count), end])
    answer = scipy.optimize.linprog(
        np.append(np.zeros(count), 1.0),
        A_ub=np.column_stack([table, -soft]),
        b_ub=np.zeros(len(table)),
        A_eq=np.column_stack([equal, np.zeros(len(equal))]),
        b_eq=np.eye(len(equal))[0],
        bounds=[(0, None)] * count + [(-1, None)],
        method="highs-ds",
        options=HIGHS,
    )
    return None if answer.status != 0 else (answer.fun, answer.x[:-1], -answer.ineqlin.marginals)


def _balanced(slopes: Array) -> Array:
    """Weights >= 0 that sum the rows to zero and are positive on a basis of them, or else zeros."""
    scales = 1 / np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)
    units = slopes * scales[:, None]
    triangle, order = scipy.linalg.qr(units.T, mode="r", pivoting=True)
    weights = np.zeros(len(units))
    weights[order[: np.sum(np.abs(np.diag(triangle)) > 1e-9)]] = 1.0
    rest, residual = nonnegative_fit(units.T, -weights @ units) or (0 * weights, np.inf)
    return (weights + rest) * scales * (residual < 1e-9)
