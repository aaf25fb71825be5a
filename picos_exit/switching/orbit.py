"""The result of `periodic_orbit`: a periodic orbit with its proof."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import Array, frozen
from ..algebra.exact import rational
from ..algebra.lazy import cached_property
from ..algebra.report import Check, Report, Summary, counted, decided
from ..errors import CertificateError
from ..flow import homogeneous as hom
from ..flow.balls import float_bounds
from ..flow.tables import Flow
from .events import Event
from .plant import SwitchedSystem, as_plant
from .proofs.automaton import Location
from .proofs.cycles import Candidate, Cycle, ReturnMap, prove_cycle
from .proofs.stays import Unproved
from .track import Motion, Track, as_times


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PeriodicOrbit(Summary):
    """A periodic orbit that is proved to exist. `periodic_orbit` makes one.

    Attributes
    ----------
    plant : SwitchedSystem
    period : float
    mode : hashable
    state : array of shape (n,)
        The mode and the state at time 0, after any event then. Without a periodic clock, time is
        counted from one of the events.
    events : tuple of Event
        Those of one period, with times above 0 and up to `period`.
    multipliers : complex array
        The eigenvalues of the return map, largest first. There are n, or n - 1 if the orbit is
        timed by its own crossings: the 1 along the orbit is left out.
    stable : bool or None
        True if all multipliers are proved to lie inside the unit circle, and neighbours to take
        the same events. False if a multiplier is proved to lie outside, and None if neither.
    period_interval : tuple of two floats
    state_interval : array of shape (n, 2)
        Floats on each side of the true period, and of each true state.
    """

    plant: SwitchedSystem
    period: float
    mode: Hashable
    state: Array
    events: tuple[Event, ...]
    multipliers: Array
    stable: bool | None
    period_interval: tuple[float, float]
    state_interval: Array
    _evidence: Candidate

    def __init__(self, returns: ReturnMap, candidate: Candidate) -> None:
        cycle = prove_cycle(returns, candidate)
        vars(self).update(_attributes(returns, cycle), _evidence=candidate)

    def sol(self, t: ArrayLike) -> Array:
        """The state on the orbit at any time.

        Parameters
        ----------
        t : float or array of shape (k,)
            Times, which are taken modulo the period.

        Returns
        -------
        array of shape (n,) or (n, k)
            The states, after any event at those times.
        """
        times = as_times(t)
        states = self._track.states(times.reshape(-1) % self.period)
        return states if times.ndim else states[:, 0]

    def verify(self) -> Report:
        """Runs the proof again.

        Returns
        -------
        Report
            True if the proof holds and gives all that this orbit reports.
        """
        try:
            returns = _return_map(self.plant, self._evidence)
            cycle = prove_cycle(returns, self._evidence)
        except Unproved as failure:
            return Report((decided(str(failure), False),))
        same = all(
            np.array_equal(value, vars(self)[name])
            if isinstance(value, np.ndarray)
            else value == vars(self)[name]
            for name, value in _attributes(returns, cycle).items()
        )
        return Report(
            (
                Check("one fixed point in the box, with no earlier crossing", True, cycle.slack),
                decided("period, state, events and multipliers", same),
                Check(_STABILITY[self.stable], cycle.stable == self.stable, abs(1 - self._radius)),
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("PeriodicOrbit", self.plant, self._evidence.plain())

    def __str__(self) -> str:
        largest = f", largest multiplier {self._radius:.6g} in magnitude"
        return (
            f"PeriodicOrbit: period {self.period:.12g}, proved\n"
            f"  {counted(len(self.events), 'event')}; {_STABILITY[self.stable]}"
            f"{largest if len(self.multipliers) else ''}"
        )

    @property
    def _radius(self) -> float:
        return float(np.abs(self.multipliers).max(initial=0.0))

    @cached_property
    def _track(self) -> Track:
        stays = [(0.0, self.mode, self.state)]
        stays += [(event.time, event.target, event.state_after) for event in self.events]
        track, names = Track(self.state), list(dict.fromkeys(name for _, name, _ in stays))
        for name in names:
            flow = Flow(hom.field_of(self.plant.modes[name].system))
            track.motions.append(Motion(name, flow, np.zeros(self.plant.dim)))
        for time, name, state in stays:
            track.begin(time, 0, names.index(name), state.tobytes(), b"")
        track.end = self.period
        return track


_STABILITY = {True: "stable", False: "unstable", None: "stability undecided"}


def _attributes(returns: ReturnMap, cycle: Cycle) -> dict[str, Any]:
    """What an orbit reports of a proved cycle."""
    plant, end, exact = returns.automaton.plant, cycle.legs[-1].end, returns.period
    return {
        "plant": plant,
        "period": float(cycle.times[-1] if exact is None else exact),
        "mode": end.mode,
        "state": _start(end.z, returns.automaton.location(end.mode), plant.dim),
        "events": _events(cycle, plant.dim),
        "multipliers": _multipliers(cycle, plant.dim, clocked=exact is not None),
        "stable": cycle.stable,
        "period_interval": float_bounds(cycle.times[-1]),
        "state_interval": _bounds(cycle, plant.dim),
    }


def _floats(balls: list[arb]) -> Array:
    """The nearest floats. What cannot be told from zero is given as zero."""
    return frozen(np.array([0.0 if ball.contains(0) else float(ball) for ball in balls]))


def _state(z: arb_mat, n: int) -> Array:
    return _floats(z.entries()[:n])


def _bounds(cycle: Cycle, n: int) -> Array:
    return frozen(np.array([float_bounds(x) for x in cycle.legs[-1].end.z.entries()[:n]]))


def _start(z: arb_mat, location: Location, n: int) -> Array:
    """The state in floats. On a face it is rounded inward, so that a run can start from it."""
    x = _floats(z.entries())
    for face in location.regime.faces[: location.first_clock]:
        point = rational(x)
        if hom.value(face, point) > 0:
            slopes = (face if hom.is_flat(face) else face * point).entries()
            parts = zip(z.entries()[:n], slopes, x.tolist(), strict=False)
            inward = [
                float_bounds(ball)[slope < 0] if slope and near else near
                for ball, slope, near in parts
            ]
            x = np.append(inward, x[n:])
    return frozen(x[:n])


def _events(cycle: Cycle, n: int) -> tuple[Event, ...]:
    return tuple(
        Event(
            float(time),
            _state(s.before, n),
            s.source,
            s.target,
            _state(s.after, n),
            s.transition,
            s.face,
        )
        for leg, time in zip(cycle.legs, cycle.times, strict=True)
        for s in leg.switches
    )


def _multipliers(cycle: Cycle, n: int, clocked: bool) -> Array:
    """Those on the section, with a zero for each direction that the orbit flattens."""
    crosses = any(leg.passage.is_crossing and leg.switches for leg in cycle.legs)
    size = cycle.monodromy.nrows()
    matrix = _floats(cycle.monodromy.entries()).reshape(size, size)
    values = np.append(np.linalg.eigvals(matrix), np.zeros(n, complex))
    ordered = values[np.lexsort((-values.imag, -np.abs(values)))]
    return frozen(ordered[: n - (crosses and not clocked)])


def _return_map(plant: SwitchedSystem, candidate: Candidate) -> ReturnMap:
    return ReturnMap(plant, candidate.period, candidate.bits)


def _unpickled(plant: SwitchedSystem, data: dict[str, Any]) -> PeriodicOrbit:
    try:
        candidate = Candidate.from_plain(data)
        return PeriodicOrbit(_return_map(as_plant(plant), candidate), candidate)
    except (Unproved, LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        raise CertificateError(f"The pickled orbit is not proved: {error}.") from None


pickling.register("PeriodicOrbit", _unpickled)
