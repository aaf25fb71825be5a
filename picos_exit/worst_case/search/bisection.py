"""Closes in on the latest exit: starts raise the lower end, and exclusions lower the upper end."""

import logging
import math
from collections.abc import Callable, Sequence

from ..conditions import Condition, Exclusion, Hypothesis
from ..result import quickest
from .incumbent import Incumbent
from .probe import Probe, Prober
from .times import power_of_two_below

logger = logging.getLogger(__name__)

_STEPS = 60
# With no sign of any exit, times below this share of the fastest time constant are not explored.
_SHORTEST = 1e-8
# With no bound to start from, nor are times above this many of the slowest time constants.
_LONGEST = 64.0

# Takes the start of the probe of a face at a time as the lower end, or says that it will not do.
Accept = Callable[[int | None, float], bool]


class Bisection:
    """Brackets, for each face or for none, the last time at which its hypothesis can happen.

    `ceiling` is an upper end that is known already. With `known`, the exclusions of some faces,
    each other face gets a hypothesis. Without it, the one hypothesis is that some start stays.
    """

    def __init__(
        self,
        prober: Prober,
        incumbent: Incumbent,
        ceiling: float,
        rtol: float,
        known: Sequence[Exclusion] | None = None,
    ) -> None:
        self._known = {exclusion.hypothesis.face: exclusion for exclusion in known or ()}
        self._prober, self._incumbent, self._rtol = prober, incumbent, rtol
        floats = prober.floats
        self._quickest = quickest(floats.problem)
        self.ceiling = ceiling
        if ceiling == math.inf:
            self.ceiling = _LONGEST / floats.problem.system.stability_margin
        self._claim: Hypothesis | None = None  # the latest exit that floats alone vouch for
        self._probes: dict[int | None, dict[float, Probe]] = {None: {}}
        if known is not None:
            self._probes = {face: {} for face in floats.faces if face not in self._known}

    def climb(self) -> None:
        """Raises the incumbent until no hypothesis seems possible `rtol` later.

        Following a start costs several probes, so at first only the slowest of all is followed.
        If that one does not bear out its probe, each is followed as it is found.
        """
        if len(self._probes) > 1:
            self._visit(self._trust)
            claim, self._claim = self._claim, None
            if claim is None or self._confirm(*claim):
                return
        self._visit(self._confirm)

    def _visit(self, accept: Accept) -> None:
        """Narrows each hypothesis, the likeliest first."""
        pending = list(self._probes)
        while pending:
            before = self._lower
            if faces := [face for face in pending if face is not None]:
                pending = [*self._prober.rank(faces, self._goal(before) or self._guess())]
            while pending and self._lower == before:
                self._narrow(pending.pop(0), accept)

    @property
    def _lower(self) -> float:
        return max(self._incumbent.time, self._claim.time if self._claim else 0.0)

    def _trust(self, face: int | None, time: float) -> bool:
        self._claim = Hypothesis(face, time)
        return True

    def exclusions(self) -> list[Exclusion] | None:
        """A proved exclusion for every face, as early as can be had; None if one has none."""
        found = dict(self._known)
        for face in self._probes:
            if face not in found:
                # There is nothing to gain below the time that another face has needed.
                needed = max((e.hypothesis.time for e in found.values()), default=0.0)
                if (exclusion := self._prove(face, needed)) is None:
                    return None
                found[face] = exclusion
        return list(found.values())

    def _guess(self) -> float:
        return power_of_two_below(min(4 * self._quickest, self.ceiling / 2))

    def _probe(self, face: int | None, time: float) -> Probe:
        probes = self._probes[face]
        if time not in probes:
            probes[time] = self._prober(Hypothesis(face, time))
            logger.debug("face %s at t = %g: margin %g", face, time, probes[time].margin)
        return probes[time]

    def _short(self, time: float) -> float:
        """`time`, rounded down to the digits that count at this tolerance."""
        unit = power_of_two_below(time * min(self._rtol, 0.01) / 16)
        return math.floor(time / unit) * unit if time else 0.0

    def _goal(self, lower: float) -> float:
        return self._short(lower * (1 + 0.99 * self._rtol))

    def _narrow(self, face: int | None, accept: Accept) -> None:
        """Finds where the margin of one hypothesis changes sign, if that is past the best exit."""
        probes = self._probes[face]
        for _ in range(_STEPS):
            reached = max((t for t, probe in probes.items() if probe.start), default=0.0)
            low = max(reached, self._lower)
            high = min((t for t, p in probes.items() if not p.start and t > low), default=math.inf)
            time = self._next(face, low, high) if self._prober.effort > 0 else None
            if time is not None and time not in probes:
                self._probe(face, time)
            elif reached <= self._lower or accept(face, reached):
                return
        for time in sorted((t for t, probe in probes.items() if probe.start), reverse=True):
            if time <= self._lower or accept(face, time):
                return

    def _confirm(self, face: int | None, time: float) -> bool:
        """Whether a probe's start does take that long. If not, the probe is struck off."""
        start = self._probes[face][time].start
        found = self._incumbent.offer(start()) if start else None
        if self._incumbent.time >= time * (1 - self._rtol / 200):
            return True
        if found is not None:
            self._prober.remember([Condition("region", j, found.time) for j in found.faces])
        self._probes[face][time] = Probe(math.nan)
        return False

    def _next(self, face: int | None, low: float, high: float) -> float | None:
        """The time to try between one that a start attains and one that none was found for."""
        probes = self._probes[face]
        if not low:
            if high == math.inf:
                return self._guess()
            first = self._probe(face, 0.0)
            if first.prove or (not first.start and high < _SHORTEST * self._quickest):
                return None
            return high / (16 if len(probes) > 3 else 4)
        goal = self._goal(low)
        if goal >= self.ceiling:
            return None
        if high <= goal:
            # A probe that settled nothing is too close to call, so the start must come closer.
            close = probes[high].prove or high <= low * (1 + self._rtol / 4)
            return None if close else self._short((low + high) / 2)
        if low not in probes or not probes[low].start:
            return goal
        top = min(high, self.ceiling)
        aim = self._root(probes, low, top) / (1 + self._rtol / 2)
        return max(goal, self._short(min(aim, top / (1 + 0.9 * self._rtol))))

    def _root(self, probes: dict[float, Probe], low: float, high: float) -> float:
        """Where the margin may cross zero: by secants while they make headway, else by halving."""
        times = list(probes)
        middle = math.sqrt(low * high) if high in probes else min(math.sqrt(low * high), 4 * low)
        if len(times) < 2:
            return min(middle, 1.25 * low if self._lower else 2 * low)
        (a, b), margins = times[-2:], [probes[time].margin for time in times]
        if len(times) > 3 and not abs(margins[-1]) < abs(margins[-3]) / 2:
            return middle
        for first, second in ((a, b), (low, high)):
            if second in probes and (change := probes[second].margin - probes[first].margin):
                root = first - probes[first].margin * (second - first) / change
                if low < root < high:
                    return root if high in probes else min(root, 4 * low)
        return middle

    def _prove(self, face: int | None, needed: float) -> Exclusion | None:
        """The earliest exclusion that passes the check, or any that is early enough."""
        probes, tried = self._probes[face], set()

        def attempt(time: float) -> Exclusion | None:
            prove = None if time in tried else self._probe(face, time).prove
            tried.add(time)
            exclusion = (prove() if prove else None) or None
            logger.debug("face %s at t = %g: excluded %s", face, time, exclusion is not None)
            return exclusion

        goal = max(self._goal(self._incumbent.time), needed)
        early = [time for time, probe in probes.items() if probe.prove and time <= goal]
        for time in (*sorted(early)[-1:], goal):
            if exclusion := attempt(time):
                return exclusion
        low, best = goal or _SHORTEST * self._quickest / 4, None
        growth = self._rtol if goal else 1.0
        while best is None and low < self.ceiling and self._prober.effort > 0:
            growth = min(4 * growth, 15.0)
            time = self._short(min(low * (1 + growth), math.sqrt(low * self.ceiling)))
            if time <= low * (1 + self._rtol / 2):
                break
            if (best := attempt(time)) is None:
                low = time
        for time in sorted(probes):  # with no effort left, a time that was probed before may do
            best = best or attempt(time)
        for _ in range(4):
            if best is None or best.hypothesis.time <= low * (1 + self._rtol):
                break
            time = self._short(math.sqrt(low * best.hypothesis.time))
            earlier = attempt(time)
            low, best = (time, best) if earlier is None else (low, earlier)
        return best
