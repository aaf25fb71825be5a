"""Looks for a periodic orbit by Newton's method on the return map."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from ...algebra.arrays import Array
from ...algebra.exact import fraction
from ...flow.balls import midpoint, midpoints
from ..proofs.cycles import NOT_ISOLATED, Candidate, ReturnMap, Stage, monodromy
from ..proofs.locus import Locus
from ..proofs.rules import Leg, Moment
from ..proofs.stays import Unproved

MAX_LEGS = 2000  # in one period
_ITERATIONS = 30
_SHARES = (1, 1 / 2, 1 / 8, 1 / 64)  # of Newton's step, tried in turn
_SETBACKS = 4  # how often the whole step may fail, or none of them help
# Without a clock, this many legs are searched for returns to an event, and so many returns tried.
_SCOUTED, _TRIED = 64, 3
# An iteration whose orbit shrinks or grows by this factor is heading for none.
_RANGE = 2.0**48

_NO_CONVERGENCE = "Newton's method does not converge"

Round = list[Leg]


@dataclass(frozen=True)
class Guess:
    """A state in a mode at a time, `age` after the last event."""

    mode: Hashable
    state: Array
    time: float = 0.0
    age: float = 0.0


class Shooting:
    """Proposes orbits of a plant, at the present precision. `period` is a guess, or None."""

    def __init__(self, returns: ReturnMap, period: float | None) -> None:
        self._returns, self._rules, self._period = returns, returns.rules, period

    def candidates(self, guess: Guess) -> Iterator[Candidate | Unproved]:
        """Orbits near the trajectory from `guess`, and the reason for each try that gives none."""
        x, phases = map(fraction, guess.state.tolist()), self._returns.phases(fraction(guess.time))
        automaton = self._returns.automaton
        z = automaton.point(x, fraction(guess.age), phases)
        locus = Locus.spanned(z)
        if all(automaton.location(name).is_timed for name in automaton.plant.modes):
            locus = automaton.freed(locus)  # x decides nothing, and the proof can use this work
        try:
            start = self._rules.settle(Moment(guess.mode, arb_mat(z), locus))[0]
            if self._returns.period is None:
                rounds = self._returning_rounds(start)
            else:
                first = self._round(start, [])
                rounds = iter([self._round(first[-1].end, []) if guess.time else first])
            for legs in rounds:
                try:
                    yield self._newton(legs)
                except Unproved as failure:
                    yield failure
        except Unproved as failure:
            yield failure

    def _returning_rounds(self, start: Moment) -> Iterator[Round]:
        """Stretches of the trajectory between like events, the most promising first."""
        period, plant = self._period, self._returns.automaton.plant
        fastest = max(np.abs(mode.system.A).max() for mode in plant.modes.values())
        patience = arb(2.0**64) / fastest if fastest else arb(1e100)
        legs = [self._leg(start, patience)]
        if period is None:
            while len(legs) < MAX_LEGS and not _returns_to(legs, len(legs) - 1):
                legs.append(self._leg(legs[-1].end, patience))
            yield from _returns_to(legs, len(legs) - 1)  # the first return often serves
        while len(legs) < MAX_LEGS and (
            len(legs) < _SCOUTED if period is None else _duration(legs[1:]) < 3 * period
        ):
            legs.append(self._leg(legs[-1].end, patience))
        ends = range(len(legs))[-8:]
        rounds = [found for end in ends for found in _returns_to(legs, end)]
        if period is None:
            # A longer stretch must close much better, or it is a shorter one taken twice.
            rounds.sort(key=lambda found: (_gap(found, _sizes(found)) + 1e-6) * len(found) ** 3)
        else:
            rounds.sort(key=lambda found: abs(math.log(_duration(found) / period)))
        if not rounds:
            raise Unproved("the trajectory does not come back to an event in that time", final=True)
        yield from rounds[:_TRIED]

    def _leg(self, moment: Moment, horizon: arb) -> Leg:
        # Going on from the centre keeps the ball narrow.
        leg = self._rules.leg(moment._replace(z=moment.z.mid()), horizon)
        if leg is None:
            raise Unproved(f"no event ends the stay in {moment.mode!r}", final=True)
        if not all(abs(x) < 1e300 for x in leg.end.z.entries()):
            raise Unproved("the state grows without bound", final=True)
        return leg

    def _round(self, start: Moment, like: Round) -> Round:
        """One period of the clocks; without clocks, as many returns as the round `like` makes."""
        period = self._returns.period
        if period is None:
            label, horizon = _label(like[-1]), arb(16 * _duration(like))
            remaining = sum(_label(leg) == label for leg in like)
        else:
            horizon, remaining = arb(2 * period), 1
        legs: Round = []
        while remaining:
            if len(legs) >= (4 * len(like) + 8 if period is None else MAX_LEGS):
                raise Unproved("one period has too many events", final=True)
            legs.append(self._leg(legs[-1].end if legs else start, horizon))
            last = legs[-1]
            remaining -= _label(last) == label if period is None else self._returns.marks(last)
        return legs

    def _newton(self, legs: Round) -> Candidate:
        """Each step takes the sequence of modes as it finds it, so that may change on the way."""
        setbacks, first = 0, legs
        for _ in range(_ITERATIONS):
            if legs is not first:
                _check_range(legs, first)
            itinerary, start, end = list(map(Stage.of, legs)), legs[0].start, legs[-1].end
            section, sizes = self._returns.section(itinerary), _sizes(legs)
            chart, free = section.chart()
            here, there = (_coordinates(moment.z, free) for moment in (start, end))
            derivative = monodromy(legs, chart, free).mid()
            try:
                step = (derivative**0 - derivative).solve(there - here).mid()
            except ZeroDivisionError:
                raise Unproved(NOT_ISOLATED, final=True) from None
            if self._has_converged(legs, section, step, [sizes[i] for i in free]):
                once = (
                    _shortest(legs)
                    if (self._period, self._returns.period) == (None, None)
                    else None
                )
                if once is not None:
                    return self._newton(once)
                centre = list(map(midpoint, (here + step).entries()))
                share = fmpq(1, 2 ** (ctx.prec * 5 // 8))
                radius = [share * max(sizes[i], abs(x)) for i, x in zip(free, centre, strict=True)]
                duration, period = fraction(2 * _duration(legs)), self._returns.period
                return Candidate(itinerary, end.passed, period, centre, radius, duration, ctx.prec)
            trials = (self._try(legs, section, here + step * share) for share in _SHARES)
            whole = next(trials)
            gap = _gap(legs, sizes)
            rounds = (trial for trial in chain([whole], trials) if not isinstance(trial, Unproved))
            better = next((trial for trial in rounds if _gap(trial, sizes) < gap), None)
            setbacks += better is None or isinstance(whole, Unproved)
            if setbacks > _SETBACKS:
                raise (
                    whole if isinstance(whole, Unproved) else Unproved(_NO_CONVERGENCE, final=True)
                )
            legs = better or self._round_from(legs, section, there)
        raise Unproved(_NO_CONVERGENCE, final=True)

    def _has_converged(self, legs: Round, section: Locus, step: arb_mat, sizes: list[fmpq]) -> bool:
        """Whether this step of Newton's method is the last that matters."""
        start, end = legs[0].start, legs[-1].end
        if (start.mode, start.passed) != (end.mode, end.passed) or not start.locus.lies_in(section):
            return False
        locations = (self._returns.automaton.location(leg.start.mode) for leg in legs)
        if all(location.is_timed for location in locations):
            return True  # the return map is affine
        small = arb(2) ** (-ctx.prec * 7 // 16)  # its square is far inside the box
        return all(abs(d) < small * size for d, size in zip(step.entries(), sizes, strict=True))

    def _try(self, legs: Round, section: Locus, point: arb_mat) -> Round | Unproved:
        try:
            return self._round_from(legs, section, point)
        except Unproved as failure:
            return failure

    def _round_from(self, legs: Round, section: Locus, point: arb_mat) -> Round:
        z = section.chart()[0] * arb_mat(point.nrows() + 1, 1, [*point.entries(), 1])
        start = self._rules.settle(legs[-1].end._replace(z=z.mid(), locus=section))[0]
        return self._round(start, legs)


def _label(leg: Leg) -> Hashable:
    """What like events have in common. None for a leg that ends with no event."""
    return (leg.start.mode, leg.passage.index, leg.end.mode) if leg.switches else None


def _returns_to(legs: list[Leg], end: int) -> list[Round]:
    """The stretches that lead up to leg `end` from an event like its own, shortest first."""
    label = _label(legs[end])
    starts = [k for k in reversed(range(end)) if label and _label(legs[k]) == label]
    return [legs[k + 1 : end + 1] for k in starts]


def _shortest(legs: Round) -> Round | None:
    """The first part of a closed round that goes round one orbit several times."""
    sizes = _sizes(legs)
    parts = (legs[:count] for count in range(1, len(legs) // 2 + 1))
    return next(
        (p for p in parts if _label(p[-1]) == _label(legs[-1]) and _gap(p, sizes) < 1e-12), None
    )


def _coordinates(z: arb_mat, free: list[int]) -> arb_mat:
    return arb_mat(len(free), 1, [z[i, 0].mid() for i in free])


def _duration(legs: Round) -> float:
    return sum(float(leg.passage.duration) for leg in legs)


def _largest(legs: Round) -> Array:
    """How large each coordinate is at the events."""
    return np.abs(
        [midpoints(z)[:-1, 0] for leg in legs for z in (leg.start.z, leg.passage.end)]
    ).max(axis=0)


def _sizes(legs: Round) -> list[fmpq]:
    """A scale for each coordinate. One that stays near zero takes a share of the largest."""
    largest = _largest(legs)
    return [
        fraction(size or 1.0) for size in np.maximum(largest, largest.max() * 2.0**-40).tolist()
    ]


def _gap(legs: Round, sizes: list[fmpq]) -> float:
    """How far a round is from closing, relative to the size of each coordinate."""
    changes = (legs[-1].end.z - legs[0].start.z).entries()[:-1]
    return sum(float(abs(change) / size) for change, size in zip(changes, sizes, strict=True))


def _check_range(legs: Round, first: Round) -> None:
    if (
        _duration(legs) * _RANGE < _duration(first)
        or _largest(legs).max() * _RANGE < _largest(first).max()
    ):
        raise Unproved(
            "Newton's method heads for a single point, such as an equilibrium", final=True
        )
