"""The proof that the true trajectory takes the events of a run."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq

from ... import pickling
from ...algebra.arrays import Array, frozen
from ...algebra.exact import fraction, precision
from ...algebra.report import Check, Report, counted, decided
from ...errors import TooLargeError
from ...flow.balls import float_bounds, midpoints
from ..events import Event
from ..modes import Transition, are_alike
from ..plant import SwitchedSystem
from .automaton import Automaton, Ticks, clocks_of
from .locus import Locus
from .rules import Leg, Moment, Rules, Switch
from .stays import PRECISIONS, Unproved

MAX_EVENTS = 1_000_000
# Ticks that a mode ignores, and guards that it passes, are followed one by one too.
_MAX_SILENT_LEGS = 100_000
_ENDINGS = {"zeno": "the accumulation of events", "sliding": "the sliding"}

_Events = Iterator[tuple[arb, Switch]]


@dataclass(frozen=True, repr=False, eq=False)
class RunReport(Report):
    """What `Run.verify` proved. It is true if the whole run is proved.

    Attributes
    ----------
    times : array of shape (k, 2)
        For each of the first k events, which are proved, floats on each side of its true time.
    first_unproved : int or None
        That k, an index into `run.events`, if the proof stopped. It is `len(run.events)` if only
        the last stay is not proved.
    """

    times: Array
    first_unproved: int | None

    def __reduce__(self) -> tuple[Any, ...]:
        checks = [(check.name, check.holds, check.slack) for check in self.checks]
        return pickling.stored("RunReport", checks, self.times, self.first_unproved)

    def __str__(self) -> str:
        proved, *stopped = (check.name for check in self.checks)
        return f"NOT proved: {stopped[0]}\n  proved: {proved}" if stopped else f"proved: {proved}"


pickling.register(
    "RunReport",
    lambda checks, times, first: RunReport(tuple(Check(*c) for c in checks), frozen(times), first),
)


class RunRecord(NamedTuple):
    """What a run says. Without `has_causes`, its events name no transition and no face."""

    x0: Array
    mode: Hashable
    events: Sequence[Event]
    t_final: float
    status: str
    has_causes: bool


def verify_run(plant: SwitchedSystem, record: RunRecord, rtol: float) -> RunReport:
    """Follows the true trajectory from the record's start, and compares their events."""
    events = record.events
    if len(events) > MAX_EVENTS:
        raise TooLargeError(
            f"The run has {len(events):,} events, and verify is limited to {MAX_EVENTS:,}. "
            "Verify a shorter run, or prove its steady state with periodic_orbit."
        )
    best: list[tuple[float, float]] = []
    reason = ""
    for bits in PRECISIONS:
        times, sizes = [], np.abs(record.x0)
        try:
            with precision(bits):
                end = arb(record.t_final) * (1 + 2 * arb(rtol))
                truth = _true_events(plant, record.x0, record.mode, end)
                for event in events:
                    if event.target not in plant.modes:
                        raise Unproved("sliding is not covered by the proof", final=True)
                    time, switch = _match(event, truth, rtol)
                    if record.has_causes:
                        _check_cause(event, switch)
                    sizes = np.maximum(sizes, np.abs(event.state))
                    _check_reset(event, switch.transition, sizes, rtol)
                    times.append(float_bounds(time))
                omitted = _omitted(truth, record, rtol)
            others = "and no other" + ("" if omitted is None else f" before t = {omitted:.15g}")
            claim = f"{counted(len(times), 'event')}, each within {rtol:g} of its time, {others}"
            return RunReport((decided(claim, True),), _stacked(times), None)
        except Unproved as failure:
            if len(times) >= len(best):
                best, reason = times, str(failure)
            if failure.final:
                break
    count = len(best)
    claim = f"the first {counted(count, 'event')}, each within {rtol:g} of its time"
    where = f"event {count}, {events[count]!r}" if count < len(events) else "the last stay"
    checks = decided(claim, True), decided(f"{where}: {reason}", False)
    return RunReport(checks, _stacked(best), count)


def _match(event: Event, truth: _Events, rtol: float) -> tuple[arb, Switch]:
    """The next true event, which must join the same modes as `event`, at about its time."""
    for time, switch in truth:
        error = abs(time - event.time) - arb(rtol) * event.time
        if (switch.source, switch.target) != (event.source, event.target) or error > 0:
            raise Unproved(
                f"the true trajectory has {_described(time, switch)} instead", final=True
            )
        if not error <= 0:
            raise Unproved("its time cannot be enclosed narrowly enough")
        return time, switch
    raise Unproved("the true trajectory has no further event", final=True)


def _check_cause(event: Event, switch: Switch) -> None:
    if event.face != switch.face or not are_alike(event.transition, switch.transition):
        way = "at a tick" if switch.face is None else f"by face {switch.face}"
        taken = "no transition" if switch.transition is None else repr(switch.transition)
        raise Unproved(f"the true trajectory leaves {way}, and takes {taken}", final=True)


def _check_reset(event: Event, transition: Transition | None, sizes: Array, rtol: float) -> None:
    """Raises unless the record's state jumps as it should, to `rtol` of the states' sizes."""
    expected, scales = event.state, sizes
    with np.errstate(all="ignore"):
        if transition is not None and transition.reset is not None:
            R, r = transition.reset
            expected, scales = R @ event.state + r, sizes + np.abs(R) @ sizes + np.abs(r)
        if not np.all(np.abs(event.state_after - expected) <= rtol * scales):
            raise Unproved("its state_after does not follow from its state", final=True)


def _omitted(truth: _Events, record: RunRecord, rtol: float) -> float | None:
    """Checks the last stay. Gives the time of a true event that may lie just before its end."""
    if record.status in _ENDINGS:
        raise Unproved(f"{_ENDINGS[record.status]} is not covered by the proof", final=True)
    first, finished = None, record.status == "finished"
    for time, switch in truth:
        if time > record.t_final:
            break
        # A crossing at the very end may fall on either side of it. A tick is never left out.
        if (finished and switch.face is None) or not time >= record.t_final * (1 - arb(rtol)):
            raise Unproved(f"the true trajectory has {_described(time, switch)} too", final=True)
        first = float_bounds(time)[0] if first is None else first
        if not finished:
            break
    return first


def _described(time: arb, switch: Switch) -> str:
    return f"{switch.source!r} -> {switch.target!r} at t = {float(time):.15g}"


def _stacked(times: list[tuple[float, float]]) -> Array:
    return frozen(np.array(times).reshape(-1, 2))


def _true_events(plant: SwitchedSystem, x0: Array, mode: Hashable, end: arb) -> _Events:
    """The events of the true trajectory up to the time `end`, each with its time."""
    if mode not in plant.modes:
        raise Unproved("sliding is not covered by the proof", final=True)
    automaton = Automaton(plant, clocks_of(plant))
    rules, phases = Rules(automaton), map(_first_phase, automaton.clocks)
    start = automaton.point(map(fraction, x0.tolist()), fmpq(0), phases)
    moment, switches, _ = rules.settle(Moment(mode, arb_mat(start), Locus.spanned(start)))
    now, box, silent = arb(0), _Parallelotope.around(moment.z), 0
    yield from ((now, switch) for switch in switches)
    while leg := rules.leg(moment._replace(z=box.hull()), end - now):
        now, moment, box = now + leg.passage.duration, leg.end, box.after(leg)
        yield from ((now, switch) for switch in leg.switches)
        silent = 0 if leg.switches else silent + 1
        if silent > _MAX_SILENT_LEGS:
            raise Unproved("one stay ignores too many ticks", final=True)


def _first_phase(clock: Ticks) -> fmpq:
    """Minus the time of the first tick after time 0."""
    skipped = max((-clock.offset / clock.period).floor() + 1, 0)
    return -(clock.offset + skipped * clock.period)


@dataclass(frozen=True)
class _Parallelotope:
    """The set centre + axes r, with r in the ball `sides` about zero.

    A plain ball would grow at each event, however stable the plant. This set turns with the flow
    (Lohner's method), so it grows only as fast as trajectories part.
    """

    centre: arb_mat
    axes: arb_mat
    sides: arb_mat

    @classmethod
    def around(cls, z: arb_mat) -> "_Parallelotope":
        return cls(z.mid(), arb_mat(np.eye(z.nrows()).tolist()), z - z.mid())

    def hull(self) -> arb_mat:
        return self.centre + self.axes * self.sides

    def after(self, leg: Leg) -> "_Parallelotope":
        """Encloses the image of the set, by the mean value theorem."""
        image, edges = leg.image(self.centre), leg.jacobian() * self.axes
        centre, size = image.mid(), image.nrows()
        centre[size - 1, 0] = image[size - 1, 0] = 1
        # The new axes follow the longest edges first. The last coordinate is always 1.
        directions, turn = midpoints(edges)[:-1, :-1], np.eye(size)
        if np.isfinite(directions).all():
            norms = np.abs(directions).max(axis=0).tolist()
            lengths = [
                side.rad() * norm for side, norm in zip(self.sides.entries(), norms, strict=False)
            ]
            order = sorted(range(size - 1), key=lambda k: -lengths[k].mid())
            turn[:-1, :-1] = np.linalg.qr(directions[:, order])[0]
        axes = arb_mat(turn.tolist())
        back = axes.inv()
        sides = (back * edges) * self.sides + back * (image - centre)
        sides[size - 1, 0] = 0
        return _Parallelotope(centre, axes, arb_mat([[side.union(0)] for side in sides.entries()]))
