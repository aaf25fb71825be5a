"""`simulate`: checks the input, runs the simulator and packs the result."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, as_array, as_number, as_vector, frozen
from ...errors import InputError, InputTypeError
from ..modes import listing
from ..plant import SwitchedSystem
from ..run import Run
from ..search.simulation import _FINISHED, _Simulation


def simulate(
    plant: SwitchedSystem,
    x0: ArrayLike,
    t_end: float,
    *,
    mode: Hashable | None = None,
    t_eval: ArrayLike | None = None,
    max_events: int = 1_000_000,
) -> Run:
    """Follows `plant` from `x0`, of shape (n,), at time 0 until `t_end`, missing no crossing.

    `mode` names the first mode; with None it is found from `x0`. `t_eval`, of shape (k,) and in
    increasing order, gives the times for `run.t` and `run.y`. A run that cannot reach `t_end`
    keeps the trajectory so far, and its `status` says why it stopped.

    >>> import picos_exit as px
    >>> plant = px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
    >>> run = px.simulate(plant, [0], 3, mode="high")
    >>> run
    Run(finished at t = 3, after 3 events)
    >>> run.events[0]
    Event(t = 0.69314718056, 'high' -> 'low')
    """
    if not isinstance(plant, SwitchedSystem):
        raise InputTypeError(
            f"plant must be a SwitchedSystem, not {type(plant).__name__}; "
            "use SwitchedSystem({name: Mode(system, region), ...})."
        )
    x0 = as_vector(x0, "x0", plant.dim)
    if as_array(t_end, "t_end").size == 2:
        raise InputError("t_end must be one number, not a span: time starts at 0.")
    t_end = as_number(t_end, "t_end")
    if t_end < 0:
        raise InputError(f"t_end is {t_end}; time runs forward from 0, so give t_end >= 0.")
    times = None if t_eval is None else as_vector(t_eval, "t_eval")
    if times is not None and np.any(np.diff(times, prepend=0.0, append=t_end) < 0):
        raise InputError(f"t_eval must be in increasing order, and between 0 and t_end = {t_end}.")
    if not isinstance(max_events, Real) or not max_events >= 0:
        raise InputError(f"max_events must be a count, 0 or more, not {max_events!r}.")
    if mode is not None:
        _check_mode(plant, mode, x0)

    with np.errstate(all="ignore"):  # overflow has a status of its own
        simulation = _Simulation(plant, x0, mode)
        halt = simulation.run(t_end, max_events)
    track, t_final = simulation.track, min(simulation.now + simulation.overhang, t_end)
    track.end = min(simulation.now, t_end)
    if times is None:
        times, states = np.array(track.times), track.points(track.starts)
        if t_final > times[-1]:
            times = np.append(times, t_final)
            states = np.vstack([states, track.points(track.ends)[-1]])
        states = states.T
    else:
        times = times[times <= t_final]
        states = track.states(times)
    message = halt.reason if halt is _FINISHED else f"Stopped at t = {t_final:.12g}. {halt.reason}"
    return Run(plant, frozen(times), frozen(states), t_final, halt.status, message, track)


def _check_mode(plant: SwitchedSystem, mode: Any, x0: Array) -> None:
    if not isinstance(mode, Hashable) or mode not in plant.modes:
        raise InputError(f"mode must be None or one of {listing(plant.modes)}, not {mode!r}.")
    region = plant.modes[mode].region
    if region is not None and not region.contains(x0):
        raise InputError(
            f"x0 is outside the region of mode {mode!r}; name another mode, or give mode=None."
        )
