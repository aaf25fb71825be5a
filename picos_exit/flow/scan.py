"""The scan for a first exit: floats with error bounds, and balls where they fail."""

import math
from typing import Literal

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction
from . import homogeneous as hom
from .balls import advance
from .polynomials import polish, to_bernstein, to_halves
from .screen import WIDTH, Screen
from .tables import STEPS, Flow, Level, pair_of
from .trajectory import Finding, Trajectory

MAX_BLOCKS = 2**19
LEAP_BUDGET = 64

_MAX_CELLS = 2**15
_WINDOW_BUDGET = 4096
_MAX_HALVINGS = 12
# Rounding errors are relative only above the subnormal range, so smaller values prove nothing.
_TINY = 2.0**-900


class Scan:
    """Looks for the first exit from `start`, which must satisfy every face exactly."""

    @np.errstate(all="ignore")  # a step on which floats overflow goes to ball arithmetic
    def __init__(self, field: fmpq_mat, faces: list[fmpq_mat], start: fmpq_mat) -> None:
        self.trajectory = Trajectory(field, start, faces)
        self._findings: dict[int, Finding] = {}  # crossings and doubts, by face
        self._time = self._end = fmpq(0)  # how far the scan has come, and must go
        self.watched: list[int] = []  # the faces that the state does not run along
        for index, face in enumerate(faces):
            sign = hom.departure(face, field, start)[1]
            if sign > 0:
                self._findings[index] = Finding("crossing", self._time, self._time)
            elif sign < 0:
                self.watched.append(index)
        # Measured from the start, the tables lose nothing to a distant origin.
        self.flow = Flow(hom.centred_field(field, start))
        self._start = hom.point(np.zeros(field.nrows() - 1))
        centred = [hom.centred_face(faces[index], start) for index in self.watched]
        self._screen = Screen(self.flow, centred, strict=True)
        self._holds = dict.fromkeys(self.watched, self._time)  # as far as balls have shown
        self._blocks = 0

    @np.errstate(all="ignore")
    def run(self, until: float) -> dict[int, Finding]:
        """Goes on to `until`. Returns the first crossing or doubt and all that tie with it."""
        # A little further, to see a crossing that falls on `until` itself.
        self._end = fraction(until) * fmpq(2**40 + 1, 2**40)
        for finding in self._findings.values():
            self._end = min(self._end, finding.high)
        rounds = 0
        while self.watched and self._time < self._end:
            if self._blocks > MAX_BLOCKS or self.trajectory.cells > _MAX_CELLS:
                self._record(-1, Finding("doubt", self._time, self._time))
                break
            self._scan()
            rounds += 1
            if rounds.bit_count() == 1:  # ever more seldom, where it does not pay
                self._leap()
        return {i: f for i, f in sorted(self._findings.items()) if f.low <= self._end}

    def _record(self, index: int, finding: Finding) -> None:
        self._findings[index] = finding
        self._end = min(self._end, finding.high)

    def _scan(self) -> None:
        """Goes through the tables once, from the present time."""
        offset = self._time
        pair = pair_of(np.eye(self.flow.size)[-1])
        if offset:
            pair = advance(self.flow.field, self._start, offset)
        for block in self.flow.blocks():
            self._blocks += 1
            rows = block.rows(pair)
            passed = self._screen.heights(block.level, rows) < -_TINY
            if not passed.all():
                for step, k in np.argwhere(~passed.reshape(STEPS, -1, WIDTH).all(axis=2)).tolist():
                    begin = offset + fraction(block.start + step * block.level.step)
                    if begin > self._end:
                        break
                    self._examine(k, block.level, rows[step], begin)
            self._time = min(offset + fraction(block.end), self._end)
            if self._time == self._end:
                return

    def _examine(self, k: int, level: Level, row: Array, begin: fmpq) -> None:
        """Settles one step of the k-th watched face."""
        index, width = self.watched[k], fraction(level.step)
        needed = min(begin + width, self._end)
        if index in self._findings or self._holds[index] >= needed:
            return
        values, rounding, remainder, _ = self._screen.polynomial(level, k, row)
        outcome = _isolate(values, rounding + remainder)
        if isinstance(outcome, tuple):
            guess = polish(values.tolist(), *outcome, sum(outcome) / 2)[0]
            low, high, time = (begin + width * fraction(s) for s in (*outcome, guess))
            self._record(index, self.trajectory.refine(index, low, high, time))
        elif outcome == "unknown":
            # A face that floats cannot read tends to stay so: take it well beyond this step.
            goal = max(needed, min(4 * begin, self._end))
            self._follow(index, begin, goal, width, _WINDOW_BUDGET)
            if index not in self._findings and self._holds[index] < needed:
                self._record(index, Finding("doubt", self._holds[index], self._holds[index]))

    def _leap(self) -> None:
        """Skips as far as the envelopes of the faces allow."""
        goal = self._end
        for index in self.watched:
            if index not in self._findings and self._time < goal:
                self._follow(index, self._time, goal, self._time, LEAP_BUDGET)
                goal = min(goal, self._holds[index])
        self._time = max(self._time, goal)

    def _follow(self, index: int, start: fmpq, goal: fmpq, width: fmpq, budget: int) -> None:
        finding = self.trajectory.follow(index, max(start, self._holds[index]), goal, width, budget)
        self._holds[index] = finding.low
        if finding.kind != "clear":
            self._record(index, finding)


def _isolate(values: Array, errors: Array) -> tuple[float, float] | Literal["clear", "unknown"]:
    """A bracket of the first root on which the polynomial surely rises, whatever its errors."""
    degree = len(values) - 1
    pending = [(0.0, 1.0, to_bernstein(degree) @ np.column_stack([values, errors]))]
    while pending:
        start, width, table = pending.pop()
        heights, margins = table[:, 0], table[:, 1] + _TINY
        if np.all(heights[1:] + margins[1:] < 0):
            continue
        if heights[-1] > margins[-1] and np.diff(heights).min() > 2 * margins.max():
            return start, start + width
        if width <= 2.0**-_MAX_HALVINGS or not math.isfinite(table.sum()):
            return "unknown"
        left, right = to_halves(degree) @ table
        pending += [(start + width / 2, width / 2, right), (start, width / 2, left)]
    return "clear"
