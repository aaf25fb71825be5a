"""`periodic_orbit`: finds the steady state of a switched system, and has it proved."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import pairwise

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, as_number, as_vector
from ...algebra.exact import fraction, precision
from ...errors import InputError, NotProvedError, TooLargeError
from ..clocks import Every
from ..orbit import PeriodicOrbit
from ..plant import SwitchedSystem, as_plant
from ..proofs.automaton import clocks_of
from ..proofs.cycles import ReturnMap
from ..proofs.stays import PRECISIONS, Imprecise, Unproved
from ..run import Run
from ..search.shooting import MAX_LEGS, Guess, Shooting
from .simulate import check_mode, simulate

# If Newton's method fails from the start, it is tried again after so many simulated events.
_TRANSIENTS = (20, 300, 5000)
_MAX_REPEAT = 500  # events that are searched for a repetition


def periodic_orbit(
    plant: SwitchedSystem,
    x0: ArrayLike,
    *,
    mode: Hashable | None = None,
    period: float | None = None,
) -> PeriodicOrbit:
    """A periodic orbit of `plant`, stable or not, with a proof that it exists.

    Newton's method on the return map finds it, so a slow transient costs nothing.

    Parameters
    ----------
    plant : SwitchedSystem
        With at most 50 states and clocks.
    x0 : array_like, shape (n,)
        A guess at a state on the orbit; with periodic clocks, at time 0. A rough one often does.
    mode : hashable, optional
        The mode at `x0`. By default, one whose region holds `x0`.
    period : float, optional
        A guess at the period. With `Every` clocks it must be a multiple of their common period,
        which is the default.

    Returns
    -------
    PeriodicOrbit

    Raises
    ------
    NotProvedError
        If no orbit is found and proved. The message says why: an equilibrium, a graze, sliding,
        chaos, or a family of orbits.
    InputError
        If `period` does not fit the clocks, they have no common period, or one has an offset of
        more than its period.
    TooLargeError
        Past 50 states and clocks, or 2,000 ticks in a period.

    Examples
    --------
    >>> import picos_exit as px
    >>> plant = px.SwitchedSystem.relay([[0, 1], [-1, -0.4]], [0, 1], [1, 0], hysteresis=0.3)
    >>> px.periodic_orbit(plant, [0, 1])
    PeriodicOrbit: period 3.95817367045, proved
      2 events; stable, largest multiplier 0.205303 in magnitude
    """
    plant = as_plant(plant)
    x0 = as_vector(x0, "x0", plant.dim)
    if period is not None and not (period := as_number(period, "period")) > 0:
        raise InputError(f"period is {period}; give a guess above 0, or None.")
    exact = _clock_period(plant, period)
    precisions, repeated, reason, ending = list(PRECISIONS), None, "", ""
    for guess in _guesses(plant, x0, _first_mode(plant, x0, mode)):
        if isinstance(guess, str):
            ending = guess
            break
        found = _attempt(plant, guess, exact, period, precisions[0])
        while isinstance(found, Imprecise) and precisions[1:]:
            del precisions[0]
            found = _attempt(plant, guess, exact, period, precisions[0])
        if isinstance(found, Unproved):
            reason = str(found)
        elif period is not None and _repeats(found):
            repeated = repeated or found  # one that takes the whole period may yet be found
        else:
            return found
    if repeated is not None:
        return repeated
    raise NotProvedError(
        f"No periodic orbit was proved: {reason}. {ending} See what it does with simulate, and "
        "give a closer x0 or a guess at the period."
    )


def _repeats(orbit: PeriodicOrbit) -> bool:
    """Whether an orbit is a shorter one, taken several times."""
    *earlier, last = ((e.source, e.target, e.state.tolist()) for e in orbit.events)
    return last in earlier


def _attempt(
    plant: SwitchedSystem, guess: Guess, exact: fmpq | None, period: float | None, bits: int
) -> PeriodicOrbit | Unproved:
    failure, returns = Unproved(""), ReturnMap(plant, exact, bits)
    with precision(bits):
        for found in Shooting(returns, period).candidates(guess):
            if isinstance(found, Unproved):
                failure = found
                continue
            try:
                return PeriodicOrbit(returns, found)
            except Unproved as error:
                # Newton's method had converged, so the ball may only have grown too wide.
                return error if error.final or bits > PRECISIONS[0] else Imprecise(str(error))
    return failure


def _guesses(plant: SwitchedSystem, x0: Array, mode: Hashable) -> Iterator[Guess | str]:
    """The start, and then states ever later in its run. A last text says why there is no more."""
    yield Guess(mode, x0)
    for count in _TRANSIENTS:
        run = simulate(plant, x0, 1e100, mode=mode, max_events=count, fast=False)
        if run.status != "max_events":
            yield _early_end(run)
            return
        # The middle of a long stay is well clear of every face.
        stays = [(b.time - a.time, a) for a, b in pairwise(run.events[-8:])]
        length, event = max(stays, key=lambda stay: stay[0] * (stay[1].target in plant.modes))
        if event.target in plant.modes:
            time = event.time + length / 2
            yield Guess(event.target, run.sol(time), time, length / 2)
    yield _diagnosis(run)


def _early_end(run: Run) -> str:
    """Why a run has no more events."""
    name = run.mode_at(run.t_final)
    if not run.success:
        return f"The run from x0 ends as {run.status!r}, in {name!r}."
    system = run.plant.modes[name].system if name in run.plant.modes else None
    if system is None or np.linalg.eigvals(system.A).real.max() >= 0:
        return f"The run from x0 never leaves {name!r}."
    point = ", ".join(f"{x:.6g}" for x in run.y[:, -1])
    return f"The run from x0 settles in {name!r}, at the equilibrium ({point})."


def _diagnosis(run: Run) -> str:
    """What a long run, from which no orbit was found, suggests as the reason."""
    events = run.events[-_MAX_REPEAT:]
    if any(event.target not in run.plant.modes for event in events):
        return "The run from x0 slides, and orbits that slide are not covered."
    states = np.array([event.state_after for event in events])
    alike = np.all(np.abs(states - states[-1]) <= 1e-6 * np.abs(states).max(), axis=1)
    for event in (events[k] for k in np.flatnonzero(alike)[::-1]):
        if event.target == events[-1].target and event.time < events[-1].time:
            return (
                f"The run from x0 seems to repeat after {events[-1].time - event.time:.6g}. If "
                "that fails as period=, the orbit may graze a face, or be one of a family of "
                "orbits, as with a state that never changes or a source that no clock resets."
            )
    return "The plant may be chaotic, or have no orbit near x0."


def _first_mode(plant: SwitchedSystem, x0: Array, mode: Hashable | None) -> Hashable:
    if mode is not None:
        check_mode(plant, mode, x0)
        return mode
    transitions = [t for each in plant.modes.values() for t in each.transitions]
    at_zero = [t.target for t in transitions if isinstance(t.face, Every) and not t.face.offset]
    for name in (*at_zero, *plant.modes):
        region = plant.modes[name].region
        if region is None or region.contains(x0):
            return name
    raise InputError("x0 is outside the region of every mode; give a guess inside.")


def _clock_period(plant: SwitchedSystem, guess: float | None) -> fmpq | None:
    """The exact period that the clocks impose, or None if there are none."""
    periods = [clock.period for clock in clocks_of(plant)]
    if not periods:
        return None
    common = periods[0]
    for period in periods:
        common *= (common / period).q
    if common > MAX_LEGS * min(periods):
        raise InputError(
            f"The clocks' periods, {sorted(set(map(float, periods)))}, have no short common "
            "multiple as the floats that they are. Use periods that are exact multiples of one "
            "another, or one period with several offsets."
        )
    if guess is None:
        return common
    ratio = fraction(guess) / common
    multiple = (ratio + fmpq(1, 2)).floor()
    if not multiple or abs(ratio - multiple) > fmpq(1, 100):
        raise InputError(f"period is {guess}, which is no multiple of the clocks' {float(common)}.")
    if multiple * common > MAX_LEGS * min(periods):
        raise TooLargeError(f"period holds more than {MAX_LEGS} ticks; give a shorter one.")
    return multiple * common
