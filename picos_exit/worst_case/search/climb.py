"""Raises the lower end, with the trajectories that linear programs find."""

import math
from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array
from ...reach.search.corners import Corners
from ...reach.search.witness import Witnesses
from ...results.problem import Problem
from ..response import Response, with_starts
from ..result import NEGLIGIBLE, quickest
from ..samples import Sample, tangent
from ..witness import LateExit
from .incumbent import Incumbent
from .peaks import Trace, axes_of, crossing, rows_at
from .table import Goal
from .times import power_of_two_below, short
from .trials import Trial, Trials

Attempt = Callable[[float], Trial]
# The work that the programs of one search may do, in units of about one small LP.
EFFORT = 6000


class Climb:
    """The programs of a problem, and the `incumbent` that they feed.

    `upper` is the upper end that proofs aim at, which grows as they fail. `floor` is a time so
    short that an upper end there counts as 0.
    """

    def __init__(
        self, problem: Problem, response: Response, incumbent: Incumbent, rtol: float
    ) -> None:
        self.problem, self.response, self.incumbent, self.rtol = problem, response, incumbent, rtol
        self.corners = Corners()
        starts = with_starts(problem, response.source)
        self.witnesses = Witnesses(starts, response.sweep, self.corners)
        self.trials = Trials(problem, response, self.corners, EFFORT)
        self.floor = power_of_two_below(NEGLIGIBLE * quickest(problem) / 64)
        self.upper, self._patience = 0.0, 1.0

    @property
    def goal(self) -> float:
        """An upper end that would make the bracket narrow enough."""
        return min(short(self.incumbent.time * (1 + 0.9 * self.rtol)), self.problem.t_max)

    def offer(self, trial: Trial, horizon: float) -> float:
        """Proves when the trajectory of a trial leaves, if it does by `horizon`. Else gives 0."""
        problem, response, scenario = self.problem, self.response, trial.scenario(self.problem)
        horizon, found = min(horizon, problem.t_max), None
        if scenario is not None and len(scenario.values) <= 1:
            found = LateExit.follow(problem, scenario, horizon)
        elif scenario is not None and (
            time := crossing(scenario.replay(response), scenario.times[1], horizon)
        ):
            for share in (1e-9, 1e-7, 1e-5, 1e-3):
                times = time * (1 - share), min(time * (1 + share), problem.t_max)
                if found := LateExit.replayed(problem, response, scenario, *times):
                    break
        return 0.0 if self.incumbent.keep(found) is None or found is None else found.time

    def bisect(
        self, attempt: Attempt, low: float, high: float, horizon: float, rtol: float | None = None
    ) -> None:
        """Offers the trajectory for the latest time between two at which `attempt` succeeds."""
        successes = []
        while high > low * (1 + (rtol or self.rtol / 3)) and high > self.floor / 2**16:
            time = short(math.sqrt(low) * math.sqrt(high) if low else high / 8)
            if (trial := attempt(time)).succeeds:
                low = time
                successes.append((time, trial))
            else:
                high = time
        for time, trial in reversed(successes):
            if time <= self.incumbent.time or self.offer(trial, horizon) >= time * (
                1 - self.rtol / 8
            ):
                break

    def near(self, sample: Sample) -> Trial:
        """Looks for a trajectory that leaves by a face, or its tangent, just before a time."""
        sample = sample._replace(time=short(sample.time * (1 - self.rtol / 32)))
        if self.problem.inputs is None and not sample.touch:
            return self.trials(sample.time, Goal(sample, exactly=True))
        return self.trials(short(sample.time * (1 - self.rtol / 4)), Goal(sample))

    def toward(self, goal: Goal, stay: float, trial: Trial) -> None:
        """Offers the latest exit that can be had on the way to a goal, which `trial` aimed at."""
        time, before = goal.sample.time, self.incumbent.best
        if time and not goal.lasting and (close := self.near(goal.sample)).succeeds:
            self.offer(close, time)
        if trial.succeeds and self.incumbent.time < time / (1 + self.rtol):
            self.offer(trial, time)
            low = max(stay, self.incumbent.time)
            self.bisect(lambda until: self.trials(until, goal), low, time, time, 0.1)
        if self.incumbent.best is not before:
            self.ascend(min(2 * time, self.problem.t_max))

    def retreat(self, goal: Goal, trial: Trial) -> None:
        """Raises `upper` where a goal could not be excluded: to a later exit, if one is found."""
        before = self.upper
        self.toward(goal, before, trial)
        self.upper = max(before, self.goal)
        if self.upper == before:
            self.give_way(before if goal.lasting else goal.sample.time)

    def give_way(self, time: float) -> None:
        """Raises `upper` past a time at which neither an exit nor a proof was found."""
        if self.upper < self.floor:
            self.upper = self.floor
            return
        self.upper = short(max(time, self.upper) * (1 + self._patience * self.rtol / 16))
        self._patience *= 2

    def ascend(self, ceiling: float) -> None:
        """Moves the best exit later along its face, for as long as that can be done."""
        best, response = self.incumbent.best, self.response
        if best is None or not best.time or (face := best.faces[0]) not in response.sweep.places:
            return
        replay = best.scenario.replay(response)

        def attempt(time: float) -> Trial:
            nonlocal replay
            touch = () if face in response.flat else Trace(replay, time).touch(face, time)
            trial = self.near(Sample(face, time, touch))
            replay = trial.replay if trial.succeeds and trial.replay else replay
            return trial

        self.gallop(attempt, best.time, ceiling)

    def gallop(self, attempt: Attempt, low: float, ceiling: float) -> float:
        """`bisect`, after strides that grow from `low`. Returns a time at which it failed."""
        growth = self.rtol / 2
        while (high := min(short(low * (1 + growth)), ceiling)) < ceiling and attempt(
            high
        ).succeeds:
            low, growth = high / (1 + self.rtol / 2), min(8 * growth, 0.25)
        self.bisect(attempt, low, high, 2 * high)
        return high

    def aimed(self, face: int, time: float) -> Sample:
        """A sample of a face. A curved one is touched where some trajectory is farthest out."""
        response, outputs = self.response, self.response.faces[face]
        if face in response.flat:
            return Sample(face, time)
        rows = rows_at(response, np.array([time]))[0]
        widest = np.argmax(np.abs(rows[outputs.directions[1:]]) @ response.extents)
        touch = axes_of(outputs, rows[:, 0])[1:] + 0.0
        touch[widest % len(touch)] *= 2
        touch += 1e-3 * (np.abs(rows[outputs.directions[1 : 1 + len(touch)]]) @ response.extents)
        for _ in range(6):
            row = tangent(response, face, tuple(touch))[0][:-1] @ rows
            farthest = (
                (self.corners.farthest(where, part[None])[0] - where.centre)[where.wide]
                for where, part in zip(response.sets, response.parts(row), strict=True)
            )
            linear, *axes = axes_of(outputs, rows @ np.concatenate([[1.0], *farthest]))
            touch = np.array(axes)
        # A tangent that is taken off the face lies outside, where no first exit gets to.
        if linear < 0 < (squares := outputs.most @ touch**2):
            touch *= math.sqrt(-linear / squares)
        return Sample(face, time, tuple(touch.tolist()))

    def tighten(self, rows: Array) -> bool:
        """Sharpens the sets' supports for some rows, and says whether that added anything."""
        parts = self.response.parts(rows.reshape(-1, rows.shape[-1]))
        pairs = zip(self.response.sets, parts, strict=True)
        return any([self.corners.tighten(where, part, 1e-9, 8) for where, part in pairs])
