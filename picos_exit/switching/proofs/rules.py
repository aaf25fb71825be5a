"""The rules of docs/switching.md, applied exactly to every state of a ball and its locus."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from flint import arb, arb_mat, fmpq_mat

from ...flow import homogeneous as hom
from ..modes import Transition
from ..regimes import Jump
from .automaton import Automaton
from .locus import Locus
from .stays import ORDER, Passage, Unproved, Watched

_MAX_AT_ONE_TIME = 64
_KEPT = 1024


class Moment(NamedTuple):
    """The state is in the ball `z` and on the locus.

    `passed` holds the guards and `After`s that were reached with no transition to take.
    """

    mode: Hashable
    z: arb_mat
    locus: Locus
    passed: frozenset[int] = frozenset()


class Switch(NamedTuple):
    """An event. `face` is None at a tick, and `jump` is None if the regions chose the target."""

    source: Hashable
    target: Hashable
    jump: Jump | None
    face: int | None
    before: arb_mat
    after: arb_mat

    @property
    def transition(self) -> Transition | None:
        """The transition of the plant that is taken, if any."""
        return self.jump.transition if self.jump else None


@dataclass(frozen=True)
class Leg:
    """A stay from `start`, and all that happens at the moment when it ends."""

    start: Moment
    passage: Passage
    switches: list[Switch]
    reset: fmpq_mat  # all resets of that moment, multiplied
    end: Moment

    def image(self, z: arb_mat) -> arb_mat:
        """Where a start within the ball ends."""
        return self.reset * self.passage.image(z)

    def jacobian(self) -> arb_mat:
        """The derivative of `image`, anywhere in the ball."""
        return self.reset * self.passage.jacobian()


class Rules:
    """Follows an automaton. Whatever cannot be decided raises `Unproved`."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        # A run comes back to the same few loci, so the exact work on each is kept.
        self.arrival = lru_cache(_KEPT)(self._arrival)
        self._flatness = lru_cache(_KEPT)(self._first_derivative)

    def leg(self, start: Moment, horizon: arb) -> Leg | None:
        """The next leg from a settled moment, or None if nothing happens by `horizon`."""
        location = self.automaton.location(start.mode)
        watched, clocks = [], []
        for index in range(len(location.regime.faces)):
            sign = -1 if index in start.passed else 1  # a passed guard is armed on being left
            if index >= location.first_clock:
                clocks += [index] if sign > 0 else []
                continue
            order, heading = self._departure(start, index)
            if heading == sign:
                raise Unproved(f"the state is leaving by face {index} at once", final=True)
            if heading:
                watched.append(Watched(index, sign, order))
        passage = location.flow.first_passage(start.z, watched, clocks, horizon)
        if passage is None:
            return None
        locus = self.arrival(start.locus, start.mode, passage.index)
        arrived = Moment(start.mode, locus.tightened(passage.end), locus, start.passed)
        for index, sign in [(w.face, w.sign) for w in watched] + [(k, 1) for k in clocks]:
            order, heading = self._departure(arrived, index)
            if order == 0 and heading == sign:
                raise Unproved("two events are too close in time to be told apart")
        end, switches, reset = self.settle(arrived)
        return Leg(start, passage, switches, reset, end)

    def settle(self, moment: Moment) -> tuple[Moment, list[Switch], fmpq_mat]:
        """Takes all that is due now. Gives the moment after it, the events, and their reset."""
        switches: list[Switch] = []
        total = self.automaton.identity
        while len(switches) < _MAX_AT_ONE_TIME:
            location = self.automaton.location(moment.mode)
            moment, due = self._due(moment)
            if not due:
                return moment, switches, total
            jumps = (jump for jump in location.regime.jumps if jump.trigger in due)
            jump = next((jump for jump in jumps if self._holds(jump, moment)), None)
            if jump is None and due[0] >= location.regime.walls:  # no event
                ticked = [k - location.first_tick for k in due if k >= location.first_tick]
                passed = moment.passed | {k for k in due if k < location.first_tick}
                reset = self.automaton.reset(ticked, event=False)
                moment = self._moved(moment._replace(passed=passed), reset)
            else:
                target = self._neighbour(moment) if jump is None else jump.target
                reset = self.automaton.reset([], event=True) if jump is None else jump.reset
                index = next(k for k in due if jump is None or k == jump.trigger)
                face = index if index < location.first_clock else None
                after = self._moved(Moment(target, moment.z, moment.locus), reset)
                switches.append(Switch(moment.mode, target, jump, face, moment.z, after.z))
                moment = after
            total = reset * total
        raise Unproved("the modes keep switching at one time, as in sliding", final=True)

    def _moved(self, moment: Moment, reset: fmpq_mat) -> Moment:
        if reset == self.automaton.identity:
            return moment
        locus = moment.locus.mapped(reset)
        return Moment(moment.mode, locus.tightened(reset * moment.z), locus, moment.passed)

    def _arrival(self, locus: Locus, mode: Hashable, index: int) -> Locus:
        """The locus at the end of a stay that ends on this face."""
        regime = self.automaton.location(mode).regime
        return locus.flowed(regime.field).meeting(regime.faces[index])

    def _due(self, moment: Moment) -> tuple[Moment, list[int]]:
        """The faces that the state is beyond, or else is about to cross, or else the due clocks."""
        location = self.automaton.location(moment.mode)
        headings = {k: self._departure(moment, k) for k in range(len(location.regime.faces))}
        passed = frozenset(k for k in moment.passed if headings[k][1] >= 0)
        armed = {k: heading for k, heading in headings.items() if k not in passed}
        # A guard on something that cannot change holds with equality too.
        armed |= {k: (0, 1) for k in location.regime.still if k in armed and not armed[k][1]}
        if any(sign == 0 and k >= location.regime.walls for k, (_, sign) in armed.items()):
            raise Unproved("the state runs along the edge of a guard", final=True)
        rising = [k for k, (_, sign) in armed.items() if sign > 0]
        faces = [k for k in rising if k < location.first_clock]
        beyond = [k for k in faces if armed[k][0] == 0]
        return moment._replace(passed=passed), beyond or faces or rising

    def _departure(self, moment: Moment, index: int) -> tuple[int, int]:
        """The order and the sign of a face's first derivative that is not zero. Sign 0: none."""
        order, derivative = self._flatness(moment.locus, moment.mode, index)
        if derivative is None:
            return order, 0
        value = hom.value(derivative, moment.z)
        if value > 0 or value < 0:
            return order, 1 if value > 0 else -1
        if index >= self.automaton.location(moment.mode).first_clock:
            raise Unproved("a tick is too close to another event to be told apart")
        doubt = "grazes" if order else "is too close to"
        raise Unproved(f"the state {doubt} face {index} of {moment.mode!r} to be decided")

    def _first_derivative(
        self, locus: Locus, mode: Hashable, index: int
    ) -> tuple[int, arb_mat | None]:
        """The first derivative of a face that the locus does not show to be zero, if any."""
        regime = self.automaton.location(mode).regime
        face = regime.faces[index]
        for order in range(ORDER):
            if not locus.lies_on(face):
                return order, arb_mat(face)
            face = hom.lie(face, regime.field)
        if locus.flowed(regime.field).lies_on(face):
            return ORDER, None
        raise Unproved(f"the state leaves face {index} of {mode!r} too gently", final=True)

    def _holds(self, jump: Jump, moment: Moment) -> bool:
        values = [hom.value(arb_mat(face), moment.z) for face in jump.when]
        if any(value > 0 for value in values):
            return False
        pairs = zip(jump.when, values, strict=True)
        if all(value < 0 or moment.locus.lies_on(face) for face, value in pairs):
            return True
        raise Unproved(f"the state is too close to the edge of a `when` of {moment.mode!r}")

    def _neighbour(self, moment: Moment) -> Hashable:
        """The one mode that carries the state on from a wall with no transition."""
        entered: list[Hashable] = []  # with the state on the boundary, and heading in
        around: list[Hashable] = []  # with the state in the interior
        passing: list[Hashable] = []  # with the state past a guard, and so left at once
        repelled = outside = False  # whether sliding may follow, and if the own region is lost
        for name in self.automaton.plant.modes:
            headings = self._contact(moment._replace(mode=name))
            if name == moment.mode:
                outside = headings is None
            elif headings is None:
                continue
            elif (0, 1) in headings:
                passing.append(name)
            elif any(sign > 0 for _, sign in headings):
                repelled = True
            else:
                (entered if headings else around).append(name)
        choices = entered or ([] if repelled else around or passing)
        if len(choices) != 1:
            where = f"{'outside the region of ' * outside}{moment.mode!r}"
            raise Unproved(f"no single mode carries the state on from {where}", final=True)
        return choices[0]

    def _contact(self, moment: Moment) -> list[tuple[int, int]] | None:
        """How the state departs from each face that it is on or past. None outside the region.

        A guard counts only if its transition applies.
        """
        location = self.automaton.location(moment.mode)
        walls, jumps = location.regime.walls, location.regime.jumps
        if any(hom.value(face, moment.z) > 0 for face in location.flow.faces[:walls]):
            return None
        return [
            heading
            for k in range(location.first_clock)
            if (heading := self._departure(moment, k)) != (0, -1)
            and (k < walls or any(j.trigger == k and self._holds(j, moment) for j in jumps))
        ]
