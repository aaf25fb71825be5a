"""Where a run has got to: its time, regime and state, and the record of its way there."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array
from ...flow import homogeneous as hom
from ...flow.tables import pair_of
from ..regimes import Jump, Regime
from ..track import Cause, Motion, Track
from .crossing import Stop, departure, next_crossing
from .frames import SHARPNESS, LocalFrame, LocalFrames
from .geometry import Geometry
from .lenient import LenientScreen
from .sliding import Slide
from .surfaces import Side
from .timing import Timekeeper
from .zeno import Stays

# Faces that are watched in another way for now. A guard that the state has passed with no event
# maps to None, and is watched from its far side. A face that was crossed too early maps to the
# side whose push must end first.
Detours = dict[int, Side | None]


class Traveller:
    """The state, as a pair in a frame, in `regime`. It flows, and it enters other regimes."""

    def __init__(self, geometry: Geometry, x0: Array, mode: Hashable | None, t_end: float) -> None:
        self.track, self.time, self.stays = Track(x0), Timekeeper(t_end), Stays()
        self.frames = LocalFrames(len(x0))
        self.frame, self.pair = self.frames.home, pair_of(np.append(x0, 1.0))
        self.detours: Detours = {}
        self.steps = 0  # stretches of flow in all
        self.resumed = 0  # and in this stay, after the first
        self.longest: dict[Regime, float] = {}  # a little more than the longest stretch in each
        self.placed = True  # whether the state was put here, by the start, a reset or a tick
        self._previous: tuple[Detours, tuple[float, float]] = {}, self.time.entered
        self._kinds: dict[tuple[LocalFrame, Regime], int] = {}
        self._reasons: dict[tuple[Jump | None, int | None], int] = {(None, None): 0}
        self._numbers: dict[tuple[object, ...], tuple[int, int]] = {}  # both, for a switch
        self._variants: dict[tuple[Regime, frozenset[tuple[int, Side | None]]], Regime] = {}

        for regime in geometry.modes.values():
            if not all(map(hom.is_flat, regime.faces)):
                self._approach(regime)
        self.regime = (
            geometry.first(self.frame, self.pair) if mode is None else geometry.modes[mode]
        )
        # As lenient about the start as `Region.contains` is.
        values, errors = self.frame.screen(self.regime).values(self.pair)
        walls = slice(self.regime.walls)
        if (values > errors)[walls].any():
            self.pair[len(x0) + 1 :] *= 2 * np.nanmax((values / errors)[walls])
        self.track.begin(0.0, 0, self.kind(self.regime), self.pair[: len(x0)].tobytes(), b"")

    @property
    def state(self) -> Array:
        """The state in the user's coordinates."""
        return self.frame.state(self.pair)

    def flow(self, horizon: float, ticks: bool) -> Stop:
        """Where the flow next stops. A crossing comes first if a clock `ticks` at that moment."""
        self.steps += 1
        watched = self._watched() if self.detours else self.regime
        frame, screen = self.frame, self.frame.screen(watched)
        if screen.curved:
            self._approach(watched)
            screen = self.frame.screen(watched)
        stop = self._stretch(screen, horizon)
        if stop.blur > SHARPNESS * stop.time or stop.kind == "horizon":
            last = stop.kind == "horizon" and not ticks
            move = self.frames.better(self.frame, watched, self.pair, stop, len(self.track), last)
            if move is not None:
                self.frame, self.pair = move
                screen = self.frame.screen(watched)
                stop = self._stretch(screen, horizon)
        if (self.frame is not frame or isinstance(watched, Slide)) and not self.resumed:
            self.track.restart(self.kind(self.regime), self.pair[: self.track.dim])
        if stop.time >= self.longest.get(self.regime, 0.0):
            self.longest[self.regime] = math.nextafter(1.25 * stop.time, math.inf)
        if ticks and stop.kind == "horizon" and stop.time and screen.faces:
            return _crossing_at_tick(screen, stop)
        return stop

    def enter(self, target: Regime, pair: Array, jump: Jump | None, faces: tuple[int, ...]) -> None:
        """Records an event, after which the state is `pair`."""
        frame, time, key = self.frame, self.time, (self.frame, self.regime, target, jump, faces)
        numbers = self._numbers.get(key)
        if numbers is None:
            cause = jump.trigger if jump else next(iter(faces), None)
            face = cause if isinstance(cause, int) and not isinstance(self.regime, Slide) else None
            numbers = self._numbers[key] = self.reason(jump, face), self.kind(target)
        start, reset = pair[: frame.size - 1].tobytes(), pair is not self.pair
        end = self.state.tobytes() if reset or frame.is_moved else start
        self.track.begin(time.now, *numbers, start, end)
        self._previous = self.detours, time.entered
        self.regime, self.pair, self.detours = target, pair, {}
        self.placed, self.resumed = reset or not faces, 0
        time.entered, time.passed = (time.now, time.carry), False

    def take_back(self, regime: Regime, stays: int) -> Array | None:
        """Undoes the events of this moment that followed a stay in `regime`, and gives its end."""
        self.regime, self.resumed = regime, 1
        self.detours, self.time.entered = self._previous
        return self.track.reopen(stays)

    def pass_guards(self, faces: tuple[int, ...]) -> None:
        """Lets the state into the sets of these guards."""
        self.detours.update(dict.fromkeys(faces))

    def await_push(self, face: int, other: Side) -> None:
        """Ignores a face for as long as the mode beyond it pushes the state back."""
        self.detours[face] = other

    def end_detours(self, faces: tuple[int, ...]) -> tuple[int, ...]:
        """Watches these faces in the usual way again. Gives those that the state really crosses."""
        values, errors = self.frame.screen(self.regime).values(self.pair)
        return tuple(
            face
            for face in faces
            if face not in self.detours
            or (self.detours.pop(face) and values[face] >= -errors[face])
        )

    def kind(self, regime: Regime) -> int:
        """The number that the track knows a regime by, in the present frame."""
        kind = self._kinds.get((self.frame, regime))
        if kind is None:
            kind = self._kinds[self.frame, regime] = len(self.track.motions)
            flow = self.frame.screen(regime).flow
            self.track.motions.append(Motion(regime.name, flow, self.frame.position))
        return kind

    def reason(self, jump: Jump | None, face: int | None) -> int:
        """The number that the track knows the cause of an event by."""
        reason = self._reasons.get((jump, face))
        if reason is None:
            reason = self._reasons[jump, face] = len(self.track.causes)
            self.track.causes.append(Cause(jump.transition if jump else None, face))
        return reason

    def _stretch(self, screen: LenientScreen, horizon: float) -> Stop:
        frame, regime = self.frame, self.regime
        if isinstance(regime, Slide):  # sliding would keep any distance from its surfaces
            frame.pin(regime.sides, self.pair)
        pair = self.pair
        stop = next_crossing(screen, pair, horizon)
        if stop.kind == "outside" and frame is not self.frames.home:
            # A near origin shows gaps between regions that are only rounding in their data.
            pair = frame.blurred(pair)
            stop = next_crossing(screen, pair, horizon)
        # A guard holds with equality too, if the state stays on its edge. After a crossing,
        # rounding may hide that the state moves off, so only exact stillness counts then.
        guards = range(regime.walls, len(regime.faces)) if self.placed else regime.still
        if stop.kind == "outside" or (guards and not self.resumed):
            values, errors = screen.values(pair)
            past = np.flatnonzero(values > errors).tolist()
            past += [
                face
                for face in (() if self.resumed else guards)
                if abs(values[face]) <= errors[face] and not departure(screen, face, pair)[1]
            ]
            if past:
                return Stop("outside", 0.0, pair, tuple(past))
        return stop

    def _watched(self) -> Regime:
        key = self.regime, frozenset(self.detours.items())
        if key not in self._variants:
            faces = list(self.regime.faces)
            for face, other in self.detours.items():
                faces[face] = -(hom.lie(other.row, other.regime.field) if other else faces[face])
            self._variants[key] = replace(self.regime, faces=faces)
        return self._variants[key]

    def _approach(self, regime: Regime) -> None:
        move = self.frames.nearer(self.frame, regime, self.pair, len(self.track))
        self.frame, self.pair = move or (self.frame, self.pair)


def _crossing_at_tick(screen: LenientScreen, stop: Stop) -> Stop:
    """The stop at a tick, as a crossing if the state is then on its way through a face."""
    values, errors = screen.values(stop.pair)
    touched = np.flatnonzero(values >= -errors).tolist()
    faces = tuple(face for face in touched if departure(screen, face, stop.pair)[1] > 0)
    for face in faces:
        screen.snap(face, stop.pair)
    return stop._replace(kind="crossing", faces=faces) if faces else stop
