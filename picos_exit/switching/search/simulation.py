"""The simulation loop: flow to the next crossing, choose the next regime, and repeat."""

from collections.abc import Hashable
from itertools import combinations, product, takewhile
from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import rounded
from ...flow.homogeneous import is_flat
from ...flow.screen import Screen
from ...flow.tables import pair_of
from ..plant import SwitchedSystem
from ..regimes import Regime
from ..run import Motion, Track
from .crossing import Stop, next_crossing
from .frames import Frame, Frames
from .geometry import Geometry, Halt, corner
from .sliding import RELEASES, Side
from .zeno import CLOSENESS, Stays

# An event whose time is blurred by more than this share of its stay may gain from a new origin.
_SHARPNESS = 2.0**-39
_MAX_AT_ONE_TIME = 1000

_FINISHED = Halt("finished", "The end of the time span was reached.")
_ZENO = Halt(
    "zeno", "Events accumulate at this time. Add a mode, such as rest, for what follows it."
)
_OVERFLOW = Halt("overflow", "The state grows too large for floats. Check that it should.")
_UNDECIDED = Halt(
    "undecided",
    "One stay has oscillated near a face for millions of steps. Go on from here with a new run.",
)


class _Departure(NamedTuple):
    """The end of a stay."""

    regime: Regime
    faces: tuple[int, ...]
    state: bytes
    reset: bool
    stays: int  # how many have been recorded

    def sides(self) -> list[Side]:
        return [] if self.regime.sides else [Side(self.regime, face) for face in self.faces]


class _Simulation:
    """The state of one run."""

    def __init__(self, plant: SwitchedSystem, x0: Array, mode: Hashable | None) -> None:
        self.track = Track(plant.dim)
        self.now = 0.0
        self.overhang = 0.0  # from the last event to where events accumulate
        self._carry = 0.0  # what rounding has left out of `now`
        self._geometry, self._frames, self._stays = Geometry(plant), Frames(plant.dim), Stays()
        self._frame = self._frames.home
        self._motions: dict[tuple[Frame, Regime], tuple[int, Screen]] = {}
        self._instant: list[_Departure] = []  # the departures since time last moved
        self._pair = pair_of(np.append(x0, 1.0))
        for regime in self._geometry.modes.values():
            if not all(map(is_flat, regime.faces)):
                self._approach(regime)
        if mode is None:
            self._regime = self._geometry.first(self._frame, self._pair)
        else:
            self._regime = self._geometry.modes[mode]
        # As lenient about the start as `Region.contains` is.
        values, errors = self._frame.screen(self._regime).values(self._pair)
        if np.any(values > errors):
            self._pair[plant.dim + 1 :] *= 2 * np.nanmax(values / errors)

    def run(self, t_end: float, max_events: float) -> Halt:
        """Goes on until the run ends."""
        while True:
            stop = self._stay(max(t_end - self.now - self._carry, 0.0))
            if stop.kind == "horizon" or (self.now >= t_end and not stop.time):
                self.now = t_end
                return _FINISHED
            if stop.time > 0:
                self._instant.clear()
                self._pass(stop.time, t_end)
                if stop.time < CLOSENESS * self.now and self._accumulated(t_end):
                    return _ZENO
            if stop.kind != "crossing":
                return self._failure(stop)
            if len(self.track) > max_events:
                return Halt(
                    "max_events",
                    f"There are more than max_events = {max_events} events. Raise it, or add "
                    "hysteresis if the modes chatter.",
                )
            halt = self._switch(stop)
            if halt is not None:
                return halt

    def _stay(self, horizon: float) -> Stop:
        """Flows in the present regime, and records that."""
        kind, screen = self._motion()
        if screen.curved:
            self._approach(self._regime)
            kind, screen = self._motion()
        stop = self._flow(screen, horizon)
        if stop.blur > _SHARPNESS * stop.time or stop.kind == "horizon":
            move = self._frames.better(self._frame, self._regime, self._pair, stop, len(self.track))
            if move is not None:
                self._frame, self._pair = move
                kind, screen = self._motion()
                stop = self._flow(screen, horizon)
        size = self._frame.size
        self.track.add(self.now, kind, self._pair[:size], stop.pair[:size])
        return stop

    def _flow(self, screen: Screen, horizon: float) -> Stop:
        frame, regime = self._frame, self._regime
        if regime.sides:  # sliding would keep any distance from its surface
            frame.screen(regime.sides[0]).snap(regime.surface, self._pair)
        stop = next_crossing(screen, self._pair, horizon)
        if stop.kind == "outside" and frame is not self._frames.home:
            # A near origin shows gaps between regions that are only rounding in their data.
            stop = next_crossing(screen, frame.blurred(self._pair), horizon)
        return stop

    def _approach(self, regime: Regime) -> None:
        move = self._frames.nearer(self._frame, regime, self._pair, len(self.track))
        self._frame, self._pair = move or (self._frame, self._pair)

    def _motion(self) -> tuple[int, Screen]:
        key = frame, regime = self._frame, self._regime
        if key not in self._motions:
            screen, origin = frame.screen(regime), rounded(frame.origin)[:-1, 0]
            self._motions[key] = len(self.track.motions), screen
            self.track.motions.append(Motion(regime.name, screen.flow, origin))
        return self._motions[key]

    def _pass(self, time: float, t_end: float) -> None:
        """Adds to the clock by Kahan's method, or a million roundings would show."""
        self._stays.lengths.append(time)
        step = time + self._carry
        later = min(max(self.now + step, self.now), t_end)
        self.now, self._carry = later, step - (later - self.now)

    def _switch(self, stop: Stop) -> Halt | None:
        """Moves to the regime that follows a crossing."""
        source, pair = self._regime, stop.pair
        jump = self._frame.jump(source, stop.faces, pair)
        reset = jump is not None and jump.reset is not None
        state = pair[: self._frame.size].tobytes()
        departure = _Departure(source, stop.faces, state, reset, len(self.track))
        target: Regime | Halt
        if jump is None:
            target = self._geometry.after(self._frame, source, stop.faces, pair)
            if isinstance(target, Halt) and target.status == "left_domain":
                pair = self._frame.blurred(pair)
                target = self._geometry.after(self._frame, source, stop.faces, pair)
        elif source.sides and not reset and jump.trigger not in range(RELEASES):
            target = self._geometry.after_sliding(self._frame, source, jump, pair)
        else:
            target = self._geometry.modes[jump.target]
            if reset:
                pair = self._frame.reset(jump, pair)
                if not np.isfinite(pair).all():
                    return _OVERFLOW
        if self._instant:
            target = self._turned_back(departure, target) or self._loop(departure) or target
        self._instant.append(departure)
        if isinstance(target, Halt):
            shrunk = target.status == "sliding" and self._stays.have_shrunk(self.now)
            return _ZENO if shrunk else target
        self._regime, self._pair = target, pair
        return None

    def _turned_back(self, departure: _Departure, target: Regime | Halt) -> Regime | Halt | None:
        """Sliding, if a mode sends the state straight back over the surface that it came by."""
        last = self._instant[-1]
        if last.reset or departure.reset or isinstance(target, Halt):
            return None
        for first, second in product(last.sides(), departure.sides()):
            if (target is last.regime or last.regime in target.sides) and first.opposes(second):
                if self._loop(departure):
                    return None
                self.track.truncate(len(self.track) - 1)  # that mode was never really entered
                return target if target.sides else self._geometry.slide(first, second)
        return None

    def _loop(self, departure: _Departure) -> Halt | None:
        """The end of the run, if switches that take no time have come full circle."""
        if len(self._instant) >= _MAX_AT_ONE_TIME + len(self._geometry.modes):
            return _ZENO
        # With no reset in between, a mode that is left twice in the same way is a loop.
        unmoved = list(takewhile(lambda other: not other.reset, reversed(self._instant)))
        if any(other[:2] == departure[:2] for other in unmoved):
            sides = [side for other in reversed(unmoved) for side in other.sides()]
            if not any(a.opposes(b) for a, b in combinations(sides, 2)):
                return _ZENO
            self.track.truncate(unmoved[-1].stays)
            return corner(sides)
        return _ZENO if any(other[:3] == departure[:3] for other in self._instant) else None

    def _accumulated(self, t_end: float) -> bool:
        rest = self._stays.remaining(self.now)
        if rest is None or self.now + rest > t_end * (1 + CLOSENESS):
            return False
        self.overhang = rest + self._carry
        return True

    def _failure(self, stop: Stop) -> Halt:
        if stop.kind == "outside":
            return Halt(
                "left_domain",
                f"A transition put the state beyond {Side(self._regime, stop.faces[0])}. "
                "Check its target and its reset.",
            )
        return _OVERFLOW if stop.kind == "overflow" else _UNDECIDED
