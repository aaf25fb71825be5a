"""A plant in the form that the proofs use, where clocks are states.

The vector z holds x, the time since the last event if an `After` needs it,
minus the time to the next tick of each periodic clock, and 1. So a tick is the crossing of a flat
face, and what is known exactly about clocks is part of the locus.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from ...algebra.exact import fraction
from ...errors import TooLargeError
from ...flow import homogeneous as hom
from ..clocks import After, Every
from ..plant import SwitchedSystem
from ..regimes import Jump, Regime, regime_of
from .locus import Locus, identity
from .stays import BallFlow

MAX_STATES = 50  # with each clock counted as one


class Ticks(NamedTuple):
    """A periodic clock in rationals."""

    period: fmpq
    offset: fmpq


def clocks_of(plant: SwitchedSystem) -> list[Ticks]:
    """The different periodic clocks of a plant."""
    triggers = (t.face for mode in plant.modes.values() for t in mode.transitions)
    clocks = dict.fromkeys(trigger for trigger in triggers if isinstance(trigger, Every))
    return [_ticks(clock) for clock in clocks]


def _ticks(clock: Every) -> Ticks:
    return Ticks(fraction(clock.period), fraction(clock.offset))


@dataclass(frozen=True, eq=False)
class Location:
    """A mode on the longer vector. Its faces are walls, guards, `After`s and periodic clocks."""

    regime: Regime
    first_clock: int
    first_tick: int
    flow: BallFlow

    @property
    def is_timed(self) -> bool:
        """Whether clocks alone decide how the mode is left."""
        return self.first_clock == 0 and not any(jump.when for jump in self.regime.jumps)


class Automaton:
    """A plant whose clocks are states. Make it and use it at one precision."""

    def __init__(self, plant: SwitchedSystem, clocks: list[Ticks]) -> None:
        self.plant, self.clocks, n = plant, clocks, plant.dim
        triggers = (t.face for mode in plant.modes.values() for t in mode.transitions)
        self._first_phase = n + any(isinstance(trigger, After) for trigger in triggers)
        self.size = self._first_phase + len(clocks) + 1
        if self.size - 1 > MAX_STATES:
            raise TooLargeError(
                f"The plant has {self.size - 1} states and clocks, and proofs are limited to "
                f"{MAX_STATES}. Reduce the model, or use simulate alone."
            )
        self.identity = identity(self.size)
        rows = self.identity.tolist()
        self.rows = [fmpq_mat([row]) for row in rows]  # each picks one coordinate
        self._select = fmpq_mat([*rows[:n], rows[-1]])  # takes z to (x, 1)
        self.location = cache(self._location)

    def point(self, x: Iterable[fmpq], age: fmpq, phases: Iterable[fmpq]) -> fmpq_mat:
        """The column z for a state, the time since the last event, and the clocks' phases."""
        entries = [*x, age][: self._first_phase]
        return fmpq_mat(self.size, 1, [*entries, *phases, 1])

    def at_phases(self, phases: Iterable[fmpq]) -> Locus:
        """The locus of a state of which nothing is known but the clocks' phases."""
        point = self.point([fmpq(0)] * self.plant.dim, fmpq(0), phases)
        free = fmpq_mat(self.identity.tolist()[: self._first_phase]).transpose()
        return Locus.spanned(point, free)

    def freed(self, locus: Locus) -> Locus:
        """What is still known of a state on the locus once x has been disturbed."""
        return Locus.spanned(locus.basis, fmpq_mat(self._select.tolist()[:-1]).transpose())

    def reset(self, ticked: Iterable[int], event: bool, given: fmpq_mat | None = None) -> fmpq_mat:
        """The map of z that winds these periodic clocks back, and applies a reset of (x, 1)."""
        n, matrix = self.plant.dim, fmpq_mat(self.identity)
        if given is not None:
            matrix += self._lifted(given - identity(n + 1))
        if event and self._first_phase > n:
            matrix[n, n] = 0
        for k in ticked:
            matrix[self._first_phase + k, self.size - 1] = -self.clocks[k].period
        return matrix

    def _location(self, name: Hashable) -> Location:
        given, n, last = regime_of(name, self.plant.modes[name]), self.plant.dim, self.size - 1
        field = self._lifted(given.field)
        for i in range(n, last):
            field[i, last] = 1
        waits = list(dict.fromkeys(j.trigger for j in given.jumps if isinstance(j.trigger, After)))
        rows = self.rows
        faces = [self._lifted(face) for face in given.faces]
        faces += [rows[n] - rows[last] * fraction(wait.duration) for wait in waits]
        first_tick = len(faces)
        faces += rows[self._first_phase : last]

        def lifted(jump: Jump) -> Jump:
            trigger, ticked = jump.trigger, []
            if isinstance(trigger, After):
                trigger = len(given.faces) + waits.index(trigger)
            elif isinstance(trigger, Every):
                ticked = [self.clocks.index(_ticks(trigger))]
                trigger = first_tick + ticked[0]
            when, reset = list(map(self._lifted, jump.when)), self.reset(ticked, True, jump.reset)
            return replace(jump, trigger=trigger, when=when, reset=reset)

        regime = Regime(name, field, faces, given.walls, list(map(lifted, given.jumps)))
        flow = BallFlow(field, faces, len(given.faces))
        return Location(regime, len(given.faces), first_tick, flow)

    def _lifted(self, matrix: fmpq_mat) -> fmpq_mat:
        """A row or a square matrix on (x, 1), as one on z."""
        product = matrix * self._select
        return product if hom.is_flat(matrix) else self._select.transpose() * product
