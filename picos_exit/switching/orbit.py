"""The result of `periodic_orbit`: a periodic orbit with its proof."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import Array, as_array, frozen
from ..algebra.exact import rational
from ..algebra.lazy import cached_property
from ..algebra.report import Check, Report, Summary, counted, decided
from ..errors import CertificateError, InputError
from ..flow import homogeneous as hom
from ..flow.balls import float_bounds
from ..flow.tables import Flow
from .events import Event
from .plant import SwitchedSystem, as_plant
from .proofs.automaton import Location
from .proofs.cycles import Candidate, Cycle, ReturnMap, prove_cycle
from .proofs.stays import Unproved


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
        True if all multipliers are proved to lie inside the unit circle, False if one is proved to
        lie outside, and None if neither.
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
        plant = returns.automaton.plant
        cycle, n = prove_cycle(returns, candidate), plant.dim
        end = cycle.legs[-1].end
        exact = candidate.period
        period = float(cycle.times[-1] if exact is None else exact)
        vars(self).update(
            plant=plant,
            period=period,
            mode=end.mode,
            state=_start(end.z, returns.automaton.location(end.mode), n),
            events=_events(cycle, n),
            multipliers=_multipliers(cycle, n, clocked=exact is not None),
            stable=cycle.stable,
            period_interval=float_bounds(cycle.times[-1]),
            state_interval=_bounds(cycle, n),
            _evidence=candidate,
        )

    def sol(self, t: ArrayLike) -> Array:
        """The state on the orbit at any time.

        Parameters
        ----------
        t : float or array of shape (k,)

        Returns
        -------
        array of shape (n,) or (n, k)
            At the time of an event, the state after it.
        """
        given = as_array(t, "t")
        if given.ndim > 1:
            raise InputError(f"t must be a number or a vector, but has shape {given.shape}.")
        times = given.reshape(-1) % self.period
        stays = np.searchsorted([event.time for event in self.events], times, side="right")
        states = np.empty((self.plant.dim, len(times)))
        for stay in np.unique(stays).tolist():
            event, chosen = self.events[stay - 1], stays == stay
            since, mode, x = (
                (event.time, event.target, event.state_after)
                if stay
                else (0.0, self.mode, self.state)
            )
            starts = np.tile(np.append(x, 1.0), (int(chosen.sum()), 1))
            with np.errstate(all="ignore"):
                states[:, chosen] = (
                    self._flows[mode].states(starts, times[chosen] - since)[:, :-1].T
                )
        return states if given.ndim else states[:, 0]

    def verify(self) -> Report:
        """Runs the proof again.

        Returns
        -------
        Report
            True if the proof holds and gives this period, state and verdict on stability.
        """
        try:
            cycle = prove_cycle(_return_map(self.plant, self._evidence), self._evidence)
        except Unproved as failure:
            return Report((decided(str(failure), False),))
        n, (lower, upper) = self.plant.dim, self.state_interval.T
        same = (
            float_bounds(cycle.times[-1]) == self.period_interval
            and self.period_interval[0] <= self.period <= self.period_interval[1]
            and np.array_equal(_bounds(cycle, n), self.state_interval)
            and bool(np.all((lower <= self.state) & (self.state <= upper)))
            and _events(cycle, n) == self.events
        )
        return Report(
            (
                Check("one fixed point in the box, with no earlier crossing", True, cycle.slack),
                decided("period, state and events", same),
                Check(_STABILITY[self.stable], cycle.stable == self.stable, abs(1 - self._radius)),
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("PeriodicOrbit", self.plant, self._evidence.plain())

    def __str__(self) -> str:
        return (
            f"PeriodicOrbit: period {self.period:.12g}, proved\n"
            f"  {counted(len(self.events), 'event')}; {_STABILITY[self.stable]}, "
            f"largest multiplier {self._radius:.6g} in size"
        )

    @property
    def _radius(self) -> float:
        return float(np.abs(self.multipliers).max(initial=0.0))

    @cached_property
    def _flows(self) -> dict[Hashable, Flow]:
        names = {event.target for event in self.events}
        return {name: Flow(hom.field_of(self.plant.modes[name].system)) for name in names}


_STABILITY = {True: "stable", False: "unstable", None: "stability undecided"}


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
            _state(before, n),
            source,
            target,
            _state(after, n),
            jump.transition if jump else None,
            face,
        )
        for leg, time in zip(cycle.legs, cycle.times, strict=True)
        for source, target, jump, face, before, after in leg.switches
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
