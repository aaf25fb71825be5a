"""The scan for a first exit: floats with error bounds, and balls where they fail."""

import math
from typing import Any, Literal

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction, rational, round_up
from ..algebra.lazy import cached_property
from . import homogeneous as hom
from .balls import advance
from .polynomials import polish, to_bernstein, to_halves
from .screen import WIDTH, Screen, is_below
from .tables import STEPS, Flow, Level, pair_of
from .trajectory import Finding, Trajectory

MAX_BLOCKS = 2**19
LEAP_BUDGET = 64

_MAX_CELLS = 2**15
_WINDOW_BUDGET = 4096
MAX_HALVINGS = 12


class Scan:
    """Looks for the first exit from `start`, which must satisfy every face exactly."""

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
        self._holds = dict.fromkeys(self.watched, self._time)  # as far as balls have shown
        self._blocks = 0

    @cached_property
    def flow(self) -> Flow:
        """The tables. Measured from the start, they lose nothing to a distant origin."""
        return Flow(hom.centred_field(self.trajectory.field, self.trajectory.start))

    @cached_property
    def _screen(self) -> Screen:
        faces, start = self.trajectory.faces, self.trajectory.start
        centred = [hom.centred_face(faces[index], start) for index in self.watched]
        return Screen(self.flow, centred)

    @np.errstate(all="ignore")  # a step on which floats overflow goes to ball arithmetic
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
            pair = advance(self.flow.field, rational(pair[: self.flow.size]), offset)
        for block in self.flow.blocks():
            self._blocks += 1 + (self.flow.size // 16) ** 2  # larger blocks count for more
            rows = block.rows(pair)
            floor = self._screen.floor(block, float(np.abs(pair).max()))
            passed = is_below(self._screen.heights(block.level, rows), -floor)
            suspect: Array = ~np.all(passed.reshape(STEPS, -1, WIDTH), axis=2)
            for step in np.flatnonzero(suspect.any(axis=1)).tolist():
                begin = offset + fraction(block.start + step * block.level.step)
                if begin > self._end:
                    break
                suspects = np.flatnonzero(suspect[step]).tolist()
                self._examine(suspects, block.level, rows[step], begin, floor)
            self._time = min(offset + fraction(block.end), self._end)
            if self._time == self._end:
                return

    def _examine(
        self, suspects: list[int], level: Level, row: Array, begin: fmpq, floor: float
    ) -> None:
        """Settles one step of these watched faces."""
        width, rising, unknown = fraction(level.step), [], []
        for k in suspects:
            index = self.watched[k]
            if index in self._findings or self._holds[index] >= min(begin + width, self._end):
                continue
            values, rounding, remainder, _ = self._screen.polynomial(level, k, row)
            table = np.column_stack([values, rounding + remainder])
            outcome = _isolate(table, floor)
            if isinstance(outcome, tuple):
                guess = polish(values.tolist(), *outcome, sum(outcome) / 2)[0]
                rising.append((guess, index, outcome, table))
            elif outcome == "unknown":
                unknown.append(index)
        # Balls are dear, so take the earliest first, and then only those that may tie with it.
        for guess, index, bracket, table in sorted(rising):
            share = (self._end - begin) / width
            if share >= 1 or not _is_clear_until(table, round_up(share), floor):
                low, high, time = (begin + width * fraction(s) for s in (*bracket, guess))
                self._record(index, self.trajectory.refine(index, low, high, time))
        for index in unknown:
            # A face that floats cannot read tends to stay so: take it well beyond this step.
            needed = min(begin + width, self._end)
            self._follow(
                index, begin, max(needed, min(4 * begin, self._end)), width, _WINDOW_BUDGET
            )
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


def is_clear(heights: Array, margins: Array) -> Any:
    """Whether a face that is not positive at the start of a piece stays negative on it.

    The last axis holds its Bernstein coefficients, and the bounds on their errors.
    """
    return is_below(heights[..., 1:] + margins[..., 1:], 0.0).all(axis=-1)


def is_rising(heights: Array, margins: Array) -> Any:
    """Whether a face rises throughout a piece, and is positive at its end."""
    steep = is_below(-np.diff(heights), -2 * margins.max(axis=-1, keepdims=True)).all(axis=-1)
    return steep & ends_positive(heights, margins)


def ends_positive(heights: Array, margins: Array) -> Any:
    """Whether a face is positive at the end of a piece."""
    return is_below(-heights[..., -1], -margins[..., -1])


def _is_clear_until(table: Array, share: float, floor: float) -> bool:
    """Whether a polynomial, given beside its errors, stays negative on this share of its step."""
    # The roundings here are fewer than those of the halvings that the errors allow for.
    powers = np.vander([max(share, 2.0**-20)], len(table), increasing=True).T
    heights, margins = (to_bernstein(len(table) - 1) @ (table * powers)).T
    return bool(is_clear(heights, margins + floor))


def _isolate(table: Array, floor: float) -> tuple[float, float] | Literal["clear", "unknown"]:
    """A bracket of the first root on which the polynomial surely rises, whatever its errors."""
    degree = len(table) - 1
    pending = [(0.0, 1.0, to_bernstein(degree) @ table)]
    while pending:
        start, width, table = pending.pop()
        heights, margins = table[:, 0], table[:, 1] + floor
        if is_clear(heights, margins):
            continue
        if is_rising(heights, margins):
            return start, start + width
        if width <= 2.0**-MAX_HALVINGS or not math.isfinite(table.sum()):
            return "unknown"
        left, right = to_halves(degree) @ table
        pending += [(start + width / 2, width / 2, right), (start, width / 2, left)]
    return "clear"
