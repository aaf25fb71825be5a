"""Builds the passages, from late times to early ones, and moves the upper end where it must."""

import math
from itertools import pairwise

import numpy as np

from ...algebra.arrays import Array
from ...errors import NotProvedError
from ..passages import Blend, Node, Passage, lasting_row
from ..response import is_negative
from ..samples import Sample
from ..survivors import CurvedPassage, Cut, Enclosure
from .climb import Climb, short
from .peaks import axes_of, grid, height_of, rows_at
from .table import Goal
from .trials import Trial

# Windows of time in which an exit is hunted for where no passage can be had.
_WINDOWS = 12


class Crossings:
    """`passages` that exclude every first exit after the time `upper`, which only ever grows.

    They use samples up to that time, so they stay true as it grows.
    """

    def __init__(self, climb: Climb) -> None:
        self.climb, self.response, self.rtol = climb, climb.response, climb.rtol
        self.upper, self.passages = climb.goal, list[Passage | CurvedPassage]()
        self._patience = 1.0

    def close(self, faces: list[int], end: float) -> None:
        """Covers the times up to `end`. The face that is in doubt the latest goes first."""
        doubts = {face: self._last_doubt(face, end) for face in faces}
        while doubts and doubts[face := max(doubts, key=doubts.__getitem__)] > self.upper:
            begin = high = doubts[face]
            try:
                if self.response.free:
                    raise NotProvedError("A passage takes no free input.")
                if face in self.response.rates:
                    self._flat(face, begin := self._window(face, high), high)
                else:
                    self._curved(face, high)
                    begin = 0.0
            except NotProvedError:
                self.hunt(face, high)
                self.upper = max(self.upper, min(high * (1 + self.rtol / 32), end))
                # Other faces may still give a later start.
                for other in faces:
                    if other != face and doubts[other] > self.climb.goal:
                        self.hunt(other, doubts[other])
                return
            doubts[face] = self._last_doubt(face, begin)

    def last(self, face: int, end: float) -> bool:
        """Covers all times from `end`, that of a stretch, on. Says whether that could be done."""
        goal = Goal(Sample(face, end), lasting=True)
        while face in self.response.rates and not self.response.free and self.upper < end / 2:
            trial, before = self.climb.trials(self.upper, goal), self.upper
            if trial.refutes:
                passage = Passage(face, (trial.node(end),), lasting=True)
                self.climb.tighten(lasting_row(self.response, face, trial.node(end), self.upper))
                if passage.holds(self.response, self.upper):
                    self.passages.append(passage)
                    return True
            self.climb.toward(goal, self.upper, trial)
            self.upper = max(self.upper, self.climb.goal)
            if self.upper == before:
                self._give_way(before)
        return False

    def hunt(self, face: int, end: float) -> None:
        """Looks for a late exit where nothing can be proved."""
        climb, failed = self.climb, end
        for count in range(_WINDOWS):
            if end <= climb.goal or climb.trials.effort <= 0:
                return
            begin = self._window(face, end, climb.incumbent.time)
            for share in (1.0, 0.5, 0.2, 0.05)[count > 0 :]:
                time = begin + share * (end - begin)
                trial = climb.near(climb.aimed(face, time))
                if trial.succeeds and climb.offer(trial, time):
                    climb.ascend(failed)
                    return
                failed = time
            goal = Goal(climb.aimed(face, (begin + end) / 2))
            if count % 4 == 0 and (stay := climb.goal) < goal.sample.time:
                climb.toward(goal, stay, climb.trials(stay, goal))
            failed = end = self._last_doubt(face, begin, climb.incumbent.time)

    def _last_doubt(self, face: int, end: float, begin: float | None = None) -> float:
        """The last time before `end` at which the envelope may be beyond a face; else 0."""
        sweep = self.response.sweep
        place, envelope = sweep.places[face], sweep.envelope
        span = max(self.upper if begin is None else begin, sweep.spans[place][0]), end
        stretches = []
        for stretch in envelope.adjoint.stretches(span[0]) if span[0] < end else ():
            stretches.append(stretch)
            if stretch.end >= end:
                break
        for stretch in reversed(stretches):
            while (found := envelope.doubt(place, stretch, span, self.rtol / 32, True)) is not None:
                if not self.climb.witnesses.tighten(place, found[0], self.rtol / 64):
                    return min(found[1] * (1 + 2.0**-40), end)
        return 0.0

    def _window(self, face: int, end: float, earliest: float | None = None) -> float:
        """A time before `end` at which the envelope seems to be within the face again."""
        response, earliest = self.response, self.upper if earliest is None else earliest
        sweep, place = response.sweep, response.sweep.places[face]
        edges = response.edges(min(earliest, end / 2), end)
        for left, right in zip(edges[-2::-1].tolist(), edges[:0:-1].tolist(), strict=True):
            stretch = next(sweep.envelope.adjoint.stretches(left))
            lefts, bounds = sweep.envelope.bounds(place, stretch, 4)
            clear = lefts[(bounds[:, 0] < 0) & (lefts >= left) & (lefts < right)]
            if len(clear):
                return max(float(clear[-1]), earliest)
        return earliest

    def _flat(self, face: int, begin: float, end: float) -> None:
        """A passage from `begin`, or from `upper` if that is later, to `end`."""
        nodes: list[Node] = []
        pending, known = [begin, end], dict[float, Node]()
        while pending and self.upper < (proved := nodes[-1].time if nodes else end):
            time = max(pending[-1], self.upper)
            if self.climb.trials.effort <= 0:
                self.upper = proved
            elif (node := known.get(time) or self._node(face, time)) is None:
                pending = [t for t in pending if t > self.upper] or [begin]
                if nodes and proved > self.upper * (1 + self.rtol / 2):
                    pending = [begin, (self.upper + proved) / 2]
            elif not nodes or self._joins(face, known.setdefault(time, node), nodes[-1]):
                nodes.append(node)
                pending.pop()
            elif proved - time < self.rtol * max(proved, self.climb.floor) / 2**12:
                self._give_way(proved)
            else:
                pending.append((time + proved) / 2)
        if len(nodes) > 1:
            self.passages.append(Passage(face, tuple(reversed(nodes))))

    def _node(self, face: int, time: float) -> Node | None:
        """Weights that exclude an exit at one time. If there are none, `upper` grows."""
        trial = self.climb.trials(self.upper, goal := Goal(Sample(face, time)))
        if trial.refutes:
            return trial.node(time)
        self._retreat(goal, trial)
        return None

    def _joins(self, face: int, first: Node, last: Node) -> bool:
        blend = Blend(self.response, face, first, last, self.upper)
        edges = self.response.edges(first.time, last.time)
        if is_negative(blend, edges):
            return True
        rows = blend.rows(edges[:-1], edges[1:])[:, ::2]
        rows = rows[self.response.highest(rows) >= 0]
        return len(rows) > 0 and self.climb.tighten(rows) and is_negative(blend, edges)

    def _curved(self, face: int, end: float) -> None:
        """Cuts off the corners that cross the face late, until none does."""
        response, climb = self.response, self.climb
        enclosure, outputs = Enclosure(response, self.upper), response.faces[face]
        fineness = 1
        while self.upper < end:
            if climb.trials.effort <= 0:
                raise NotProvedError("The limit on work was reached.")
            enclosure.stay, corners = self.upper, enclosure.corners
            times = grid(response.edges(self.upper, end))
            times = np.interp(
                np.arange(0, len(times) - 0.9, 1 / fineness), range(len(times)), times
            )
            climb.trials.effort -= len(times) * corners.size / 1e5
            values = (rows_at(response, times) @ corners.T).mT
            heights = height_of(outputs, values)
            tops = heights.max(axis=1, initial=-math.inf)
            if not (tops >= 0).any():
                if enclosure.is_inside(face, self.upper, end):
                    self.passages.append(CurvedPassage(face, (self.upper, end), (*enclosure.cuts,)))
                    return
                if fineness >= 64:
                    self._give_way(float(times[tops.argmax()]))
                fineness = 4 * fineness % 256 or 1
                continue
            k = int(np.flatnonzero(tops >= 0)[-1])
            while k and tops[k - 1] > tops[k]:
                k -= 1
            corner = int(heights[k].argmax())
            touch = tuple(axes_of(outputs, values[k, corner])[1:].tolist())
            trial = climb.trials(self.upper, goal := Goal(Sample(face, float(times[k]), touch)))
            if not (trial.refutes and self._cut(enclosure, trial, corners[corner])):
                self._retreat(goal, trial)

    def _cut(self, enclosure: Enclosure, trial: Trial, corner: Array) -> bool:
        """Adds those conditions of a trial that a corner violates, and says whether any does."""
        cuts: list[Cut] = [*trial.samples]
        row = np.concatenate([[0.0], *trial.directions])
        self.climb.tighten(row)
        ends = np.cumsum([0, *map(len, trial.directions)])
        cuts += [
            np.where((i <= np.arange(ends[-1])) & (np.arange(ends[-1]) < j), row[1:], 0.0)
            for i, j in pairwise(ends)
        ]
        useful = [cut for cut in cuts if enclosure.heights(cut, corner) > 0]
        for cut in useful:
            enclosure.add(cut)
        return bool(useful)

    def _retreat(self, goal: Goal, trial: Trial) -> None:
        """Raises `upper` where a goal could not be excluded: to a later exit, if one is found."""
        before = self.upper
        self.climb.toward(goal, before, trial)
        self.upper = max(before, self.climb.goal)
        if self.upper == before:
            self._give_way(goal.sample.time)

    def _give_way(self, time: float) -> None:
        """Raises `upper` past a time at which neither an exit nor a proof was found."""
        if self.upper < self.climb.floor:
            self.upper = self.climb.floor
            return
        self.upper = short(max(time, self.upper) * (1 + self._patience * self.rtol / 16))
        self._patience *= 2
