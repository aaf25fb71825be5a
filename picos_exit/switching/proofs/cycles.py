"""The proof that a periodic orbit lies in a small box, by Krawczyk's test on the return map."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

from flint import arb, arb_mat, fmpq, fmpq_mat

from ...algebra.exact import precision
from ...errors import InputError
from ..clocks import Every
from ..plant import SwitchedSystem
from .automaton import Automaton, Ticks, clocks_of
from .locus import Locus
from .rules import Leg, Moment, Rules
from .stability import stability
from .stays import PRECISIONS, Imprecise, Unproved

# An orbit is reported in floats, so its enclosures must be narrower than their rounding.
_SHARP = arb((1, -56))
# A state that is zero at every event has no size to be measured against.
_NOTHING = arb((1, -600))


class Stage(NamedTuple):
    """One leg of an itinerary: its mode, the face that ends it, and the reset that follows."""

    mode: Hashable
    face: int
    reset: fmpq_mat

    @classmethod
    def of(cls, leg: Leg) -> "Stage":
        """The stage that a leg follows."""
        return cls(leg.start.mode, leg.passage.index, leg.reset)


class Candidate(NamedTuple):
    """What a search proposes. None of it is trusted.

    `period` is None unless the plant has periodic clocks. The box has a `centre` and a `radius`
    for each free coordinate of the section, and `duration` bounds the time of any leg.
    """

    itinerary: list[Stage]
    passed: frozenset[int]
    period: fmpq | None
    centre: list[fmpq]
    radius: list[fmpq]
    duration: fmpq
    bits: int

    def plain(self) -> dict[str, Any]:
        """The same in numbers, text and lists, for a pickle."""
        return {
            "itinerary": [
                (mode, face, _text(reset.entries())) for mode, face, reset in self.itinerary
            ],
            "passed": sorted(self.passed),
            "period": None if self.period is None else str(self.period),
            "centre": _text(self.centre),
            "radius": _text(self.radius),
            "duration": str(self.duration),
            "bits": self.bits,
        }

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Candidate":
        """The inverse of `plain`."""
        itinerary = []
        for mode, face, entries in data["itinerary"]:
            size = round(len(entries) ** 0.5)
            itinerary.append(Stage(mode, face, fmpq_mat(size, size, list(map(fmpq, entries)))))
        period = None if data["period"] is None else fmpq(data["period"])
        centre, radius = (list(map(fmpq, data[name])) for name in ("centre", "radius"))
        passed, duration = frozenset(data["passed"]), fmpq(data["duration"])
        return cls(itinerary, passed, period, centre, radius, duration, data["bits"])


def _text(numbers: list[fmpq]) -> list[str]:
    return list(map(str, numbers))


class ReturnMap:
    """A plant, followed from one pass through a section to the next.

    With a `period`, the section is at the multiples of that time, which one more clock marks.
    Use it at a precision of `bits`.
    """

    def __init__(self, plant: SwitchedSystem, period: fmpq | None, bits: int) -> None:
        clocks = clocks_of(plant)
        if (period is None) == bool(clocks) or (period is not None and period <= 0):
            raise ValueError("the period does not go with the clocks")
        for clock in clocks:
            if clock.offset > clock.period:
                raise InputError(
                    f"The clock {Every(*map(float, clock))} is silent for more than a period at "
                    "first, so nothing repeats from time 0. For the steady state that follows, "
                    "give offset % period."
                )
        if bits not in PRECISIONS:
            raise ValueError(f"no proof uses {bits} bits")
        if period is not None and Ticks(period, fmpq(0)) not in clocks:
            clocks.append(Ticks(period, fmpq(0)))
        self.period, self.bits, self.automaton = period, bits, Automaton(plant, clocks)
        self.rules = Rules(self.automaton)
        self._at_time_zero = self.automaton.at_phases(self.phases(fmpq(0)))
        self._latest: tuple[list[Stage], Locus] | None = None  # an itinerary, and its section

    def phases(self, time: fmpq) -> list[fmpq]:
        """Minus the time to the next tick of each clock, once all have been running for long."""
        turns = [((time - offset) / period, period) for period, offset in self.automaton.clocks]
        return [(turn - turn.floor() - 1) * period for turn, period in turns]

    def marks(self, leg: Leg) -> bool:
        """Whether a leg ends at a multiple of the period, and so winds that clock back."""
        clocks, size = self.automaton.clocks, self.automaton.size
        row = size - 1 - len(clocks) + clocks.index(Ticks(self.period, fmpq(0)))
        return leg.reset[row, size - 1] != 0

    def section(self, itinerary: list[Stage]) -> Locus:
        """What is known exactly of any state that has followed the itinerary from time 0.

        Since this assumes nothing of the start, it holds for an orbit's neighbours too.
        """
        if self._latest is not None and self._latest[0] == itinerary:
            return self._latest[1]
        locus = self._at_time_zero
        for mode, face, reset in itinerary:
            locus = self.rules.arrival(locus, mode, face).mapped(reset)
        if not locus.lies_in(self._at_time_zero) or locus.lies_on(self.automaton.rows[-1]):
            raise Unproved("the clocks do not come back to their phases", final=True)
        self._latest = list(itinerary), locus
        return locus


def monodromy(legs: list[Leg], chart: fmpq_mat, free: list[int]) -> arb_mat:
    """The derivative of the return map, in the free coordinates of the section."""
    rows = reduce(lambda product, leg: leg.jacobian() * product, legs, arb_mat(chart)).tolist()
    return arb_mat(len(free), len(free), [entry for i in free for entry in rows[i][:-1]])


@dataclass(frozen=True)
class Cycle:
    """A proved orbit: its legs for all starts in the box, and the derivative of its return map."""

    legs: list[Leg]
    times: list[arb]  # at which the legs end
    monodromy: arb_mat
    stable: bool | None
    slack: float  # the share of the box that Krawczyk's test left free


def prove_cycle(returns: ReturnMap, candidate: Candidate) -> Cycle:
    """Proves that the box holds just one fixed point of the return map."""
    itinerary = candidate.itinerary
    if not itinerary or candidate.period != returns.period:
        raise Unproved("it is no candidate for an orbit", final=True)
    with precision(returns.bits):
        section = returns.section(itinerary)
        chart, free = section.chart()
        # Rounding the box does no harm, since any box will do.
        centre = [arb(value).mid() for value in candidate.centre]
        box = [arb(c, arb(r).mid()) for c, r in zip(centre, candidate.radius, strict=True)]
        start = Moment(itinerary[0].mode, chart * _column([*box, 1]), section, candidate.passed)
        legs = _followed(returns.rules, start, len(itinerary), arb(candidate.duration))
        if list(map(Stage.of, legs)) != itinerary:
            raise Unproved("the trajectory does not follow its sequence of modes", final=True)
        if returns.period is not None and sum(map(returns.marks, legs)) != 1:
            raise Unproved("the trajectory does not take one period of the clocks", final=True)
        image = reduce(lambda z, leg: leg.image(z), legs, chart * _column([*centre, 1]))
        derivative = monodromy(legs, chart, free)
        slack = _krawczyk(centre, box, [image[i, 0] for i in free], derivative)
        times = list(accumulate(leg.passage.duration for leg in legs))
        _check_sharp(legs, times, returns.automaton.plant.dim)
        return Cycle(legs, times, derivative, stability(returns.rules, legs, derivative), slack)


def _check_sharp(legs: list[Leg], times: list[arb], n: int) -> None:
    """Raises unless the times and each state are known to rounding, beside their largest size."""
    balls = [z for leg in legs for switch in leg.switches for z in (switch.before, switch.after)]
    states = [z.entries()[:n] for z in (*balls, legs[-1].end.z)]
    for values in (times, *zip(*states, strict=True)):
        limit = _SHARP * max(value.abs_lower() for value in values) + _NOTHING
        if not all(value.rad() < limit for value in values):
            raise Imprecise("the orbit cannot be enclosed narrowly enough")


def _column(entries: list[Any]) -> arb_mat:
    return arb_mat(len(entries), 1, entries)


def _followed(rules: Rules, start: Moment, count: int, duration: arb) -> list[Leg]:
    legs, moment = [], start
    for _ in range(count):
        leg = rules.leg(moment, duration)
        if leg is None:
            raise Unproved("the trajectory stays too long in one mode", final=True)
        legs.append(leg)
        moment = leg.end
    if (moment.mode, moment.passed) != (start.mode, start.passed):
        raise Unproved("the trajectory does not come back to its mode", final=True)
    if not any(leg.switches for leg in legs):
        raise Unproved("the state settles at an equilibrium, with no event", final=True)
    return legs


def _krawczyk(centre: list[arb], box: list[arb], image: list[arb], derivative: arb_mat) -> float:
    """Raises unless the box holds just one fixed point. `image` is that of its centre."""
    if not box:
        return 1.0
    identity = derivative**0
    try:
        inverse = (identity - derivative).mid().inv().mid()
    except ZeroDivisionError:
        raise Unproved(NOT_ISOLATED) from None
    middle = _column(centre)
    enclosure = middle + inverse * (_column(image) - middle)
    enclosure += (identity - inverse * (identity - derivative)) * (_column(box) - middle)
    pairs = list(zip(box, enclosure.entries(), strict=True))
    if not all(side.is_finite() and side.contains_interior(entry) for side, entry in pairs):
        raise Unproved(NOT_ISOLATED)
    return 1 - max(float(abs(entry - side.mid()).upper() / side.rad()) for side, entry in pairs)


NOT_ISOLATED = (
    "no single orbit can be enclosed; a multiplier may be 1, as in a family of orbits, with a "
    "conserved quantity or at a fold"
)
