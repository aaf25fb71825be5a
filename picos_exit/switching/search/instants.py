"""The switches that happen at one moment, and the ways in which they can fail to end."""

from itertools import combinations, product, takewhile
from typing import NamedTuple

from ...algebra.arrays import Array
from ..modes import listing
from ..regimes import Regime
from .frames import LocalFrame
from .geometry import Geometry, Halt, Outcome
from .sliding import Slide, members_of
from .surfaces import Side

_MAX_AT_ONE_TIME = 1000

ZENO = Halt(
    "zeno", "Events accumulate at this time. Add a mode, such as rest, for what follows it."
)


class Departure(NamedTuple):
    """The end of a stay."""

    regime: Regime
    faces: tuple[int, ...]
    pair: Array
    reset: bool
    beyond: bool  # whether the state was already past the faces
    stays: int  # how many have been recorded

    def sides(self) -> list[Side]:
        """The faces of a mode that were crossed."""
        crossed = not self.beyond and not isinstance(self.regime, Slide)
        return [Side(self.regime, face) for face in self.faces if crossed]


class Instant:
    """The departures since time last moved."""

    def __init__(self, geometry: Geometry) -> None:
        self.departures: list[Departure] = []
        self._geometry = geometry

    def review(
        self, departure: Departure, target: Outcome, frame: LocalFrame
    ) -> tuple[Outcome, Departure]:
        """What really follows a departure, in view of those before it.

        If the modes since an earlier departure were never really entered, the outcome follows
        from that one. It is returned too.
        """
        reviewed = self._loop(departure, frame) or self._turned_back(departure, target)
        return reviewed or (target, departure)

    def _turned_back(
        self, departure: Departure, target: Outcome
    ) -> tuple[Outcome, Departure] | None:
        """Sliding, if a mode sends the state straight back over the surface that it came by."""
        last = self.departures[-1]
        if last.reset or departure.reset or not isinstance(target, Regime):
            return None
        if last.regime not in members_of(target) or last.stays == departure.stays:
            return None
        for first, second in product(last.sides(), departure.sides()):
            if self._geometry.surfaces.oppose(first, second):
                known = isinstance(target, Slide)
                return target if known else self._geometry.between(first, second), last
        return None

    def _loop(self, departure: Departure, frame: LocalFrame) -> tuple[Outcome, Departure] | None:
        """What follows if switches that take no time have come full circle."""
        earlier, geometry = self.departures, self._geometry
        # With no reset in between, a mode that is left twice in the same way is a loop.
        unmoved = list(takewhile(lambda other: not other.reset, reversed(earlier)))[::-1]
        circle = any(other[:2] == departure[:2] for other in unmoved)
        endless = len(earlier) >= _MAX_AT_ONE_TIME + len(geometry.modes)
        state = departure.pair[: frame.size].tobytes()
        alike = (other for other in earlier if other[:2] == departure[:2])
        if not (circle or endless or any(o.pair[: frame.size].tobytes() == state for o in alike)):
            return None
        if departure.beyond:
            cycle = [other for other in (*earlier, departure) if other.beyond]
            first = cycle[0]
            if all(min(o.faces) >= o.regime.walls for o in cycle):
                names = listing(dict.fromkeys(other.regime.name for other in cycle))
                return Halt(
                    "left_domain",
                    f"A guard already holds on entering each of {names}, so the transitions never "
                    "end. Check the direction of each guard, and the resets.",
                ), first
            return Halt(
                "left_domain",
                f"The state is beyond {geometry.describe(Side(first.regime, first.faces[0]))}, and "
                "the transitions from there never end. Check their targets and resets.",
            ), first
        sides = [side for other in unmoved for side in other.sides()]
        if endless or not circle:
            return ZENO, departure
        if not any(geometry.surfaces.oppose(a, b) for a, b in combinations(sides, 2)):
            return ZENO, departure
        outcome = geometry.after_loop(frame, sides, departure.pair)
        if any(other.regime is outcome for other in (*unmoved, departure)):
            outcome = geometry.corner(sides)
        return outcome, unmoved[0]
