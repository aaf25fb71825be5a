"""The simulation loop: flow to the next crossing or tick, choose the next regime, and repeat."""

from collections.abc import Hashable

import numpy as np

from ...algebra.arrays import Array
from ..clocks import Every
from ..plant import SwitchedSystem
from ..regimes import Jump, Regime
from ..run import CLOSENESS, Run
from .crossing import Stop
from .fast import FastLoop
from .geometry import Geometry, Halt, Outcome, TooEarly
from .instants import ZENO, Departure, Instant
from .sliding import Slide
from .timing import MOMENT
from .traveller import Traveller

# How often one stay may be taken up again after a tick or a guard that causes no event.
_MAX_RESUMED = 2**27
_MAX_RESUMED_AT_ONCE = 1000

_FINISHED = Halt("finished", "The end of the time span was reached.")
_OVERFLOW = Halt("overflow", "The state grows too large for floats. Check that it should.")
_UNDECIDED = Halt(
    "undecided",
    "One stay has gone on for millions of steps, near a face or past ticks that cause no event. "
    "Go on from here with a new run.",
)


def follow(
    plant: SwitchedSystem,
    x0: Array,
    mode: Hashable | None,
    t_end: float,
    max_events: float,
    times: Array | None,
    fast: bool | None,
) -> Run:
    """What `simulate` gives, for arguments that have been checked."""
    with np.errstate(all="ignore"):  # overflow has a status of its own
        simulation = Simulation(plant, x0, mode, t_end, max_events, fast)
        halt = simulation.run()
    traveller = simulation.traveller
    track, t_final = traveller.track, min(traveller.time.now + simulation.overhang, t_end)
    track.close(traveller.state if simulation.final is None else simulation.final)
    track.end = traveller.time.now
    if times is None:
        times, states = np.array(track.times), track.first_states()
        if t_final > times[-1]:
            times = np.append(times, t_final)
            states = np.vstack([states, track.last_states(slice(-1, None))])
        states = states.T
    else:
        times = times[times <= t_final]
        states = track.states(times)
    message = halt.reason if halt is _FINISHED else f"Stopped at t = {t_final:.12g}. {halt.reason}"
    return Run(plant, times, states, t_final, halt.status, message, track)


class Simulation:
    """One run: decides what each stop of the traveller means."""

    def __init__(
        self,
        plant: SwitchedSystem,
        x0: Array,
        mode: Hashable | None,
        t_end: float,
        max_events: float,
        fast: bool | None,
    ) -> None:
        self._geometry = Geometry(plant)
        self.traveller = Traveller(self._geometry, x0, mode, t_end)
        self.overhang = 0.0  # from the last event to where events accumulate
        self.final: Array | None = None  # the last state, if events after it were taken back
        self._max_events = max_events
        self._instant = Instant(self._geometry)
        self._fast = FastLoop(self.traveller, self._geometry, max_events, fast)
        self._stalls = 0

    def run(self) -> Halt:
        """Goes on until the run ends."""
        traveller, fast = self.traveller, self._fast
        while True:
            if traveller.steps >= fast.next_try and fast.advance():
                self._instant.departures.clear()
            halt = self._step()
            if halt is not None:
                return halt

    def _step(self) -> Halt | None:
        """Flows until something happens, and deals with that."""
        traveller, time = self.traveller, self.traveller.time
        horizon, ticks = max(time.t_end - time.now - time.carry, 0.0), False
        if traveller.regime.timed:
            wait, due = time.upcoming(traveller.regime.timed)
            if wait <= horizon + MOMENT * time.t_end:
                horizon, ticks = wait, True
        stop = traveller.flow(horizon, ticks)
        kind = stop.kind
        if kind == "horizon" and not ticks:
            time.now, traveller.pair = time.t_end, stop.pair
            return _FINISHED
        if kind == "crossing" and not stop.time and time.now >= time.t_end:
            return _FINISHED
        traveller.pair = stop.pair
        if stop.time > 0:
            self._instant.departures.clear()
            self._stalls = 0
            time.advance(stop.time)
            traveller.stays.lengths.append(stop.time)
            if stop.time < CLOSENESS * time.now and kind == "crossing" and self._accumulated():
                return ZENO
        if kind == "crossing" or kind == "outside":
            return self._cross(stop)
        if kind == "horizon":
            return self._tick(due, stop.time > 0)
        return _OVERFLOW if kind == "overflow" else _UNDECIDED

    def _tick(self, due: list[Jump], waited: bool) -> Halt | None:
        traveller = self.traveller
        for jump in due:
            if traveller.frame.applies(traveller.regime, jump, traveller.pair):
                target = self._geometry.modes[jump.target]
                if not isinstance(jump.trigger, Every):
                    return self._switch(target, jump, (), False)
                traveller.time.take(jump.trigger, waited)
                self._instant.departures.clear()  # with a tick used up, nothing is a loop
                return self._enter(target, jump, ())
        traveller.time.passed = True
        return self._resume()

    def _cross(self, stop: Stop) -> Halt | None:
        traveller, geometry = self.traveller, self._geometry
        source, frame, pair = traveller.regime, traveller.frame, traveller.pair
        faces = traveller.end_detours(stop.faces) if traveller.detours else stop.faces
        beyond = stop.kind == "outside"
        jump = frame.jump(source, faces, pair)
        target: Outcome
        if jump is not None and isinstance(source, Slide) and jump.reset is None:
            target = geometry.after_sliding(frame, source, jump, pair)
        elif jump is not None:
            target = geometry.modes[jump.target]
        elif not (walls := tuple(face for face in faces if face < source.walls)):
            traveller.pass_guards(faces)
            return self._resume()
        elif isinstance(source, Slide) and min(walls) < len(source.releases):
            target = geometry.along(source.releases[min(walls)])
        else:
            faces = walls
            target = geometry.after(frame, source, faces, pair, beyond)
            if isinstance(target, Halt) and target.status == "left_domain":
                blurred = frame.blurred(pair)
                target = geometry.after(frame, source, faces, blurred, beyond)
                traveller.pair = blurred
        return self._switch(target, jump, faces, beyond)

    def _switch(
        self, target: Outcome, jump: Jump | None, faces: tuple[int, ...], beyond: bool
    ) -> Halt | None:
        """Leaves the present regime, unless what happened at this moment says otherwise."""
        traveller = self.traveller
        source, frame, pair = traveller.regime, traveller.frame, traveller.pair
        reset = jump is not None and jump.reset is not None
        departure = Departure(source, faces, pair, reset, beyond, len(traveller.track.times))
        departures = self._instant.departures
        if departures:
            target, origin = self._instant.review(departure, target, frame)
            if origin is not departure:
                self.final = traveller.take_back(origin.regime, origin.stays)
                jump, faces = None, origin.faces
        departures.append(departure)
        if isinstance(target, Halt):
            shrunk = target.status == "sliding" and traveller.stays.have_shrunk(traveller.time.now)
            return ZENO if shrunk else target
        self.final = None
        if isinstance(target, TooEarly):
            traveller.await_push(target.face, target.other)
            return self._resume()
        return self._enter(target, jump, faces)

    def _enter(self, target: Regime, jump: Jump | None, faces: tuple[int, ...]) -> Halt | None:
        traveller, pair = self.traveller, self.traveller.pair
        if len(traveller.track.times) > self._max_events:
            return Halt(
                "max_events",
                f"There are more than max_events = {self._max_events} events. Raise it, or add "
                "hysteresis if the modes chatter.",
            )
        if jump is not None and jump.reset is not None:
            pair = traveller.frame.reset(jump).dot(pair)
            if not np.isfinite(pair).all():
                return _OVERFLOW
        traveller.enter(target, pair, jump, faces)
        return None

    def _resume(self) -> Halt | None:
        """Goes on with the same stay."""
        self._stalls += 1
        self.traveller.resumed += 1
        stuck = self._stalls > _MAX_RESUMED_AT_ONCE or self.traveller.resumed > _MAX_RESUMED
        return _UNDECIDED if stuck else None

    def _accumulated(self) -> bool:
        time = self.traveller.time
        rest = self.traveller.stays.remaining(time.now)
        if rest is None or time.now + rest > time.t_end * (1 + CLOSENESS):
            return False
        self.overhang = rest + time.carry
        return True
