"""`simulate`: checks the input, and runs the simulator."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, as_array, as_number, as_vector
from ...errors import InputError, InputTypeError
from ..modes import listing
from ..plant import SwitchedSystem, as_plant
from ..run import Run
from ..search.simulation import follow


def simulate(
    plant: SwitchedSystem,
    x0: ArrayLike,
    t_end: float,
    *,
    mode: Hashable | None = None,
    t_eval: ArrayLike | None = None,
    max_events: int = 1_000_000,
    fast: bool | None = None,
) -> Run:
    """Follows a switched system from time 0 to `t_end`, missing no crossing.

    Parameters
    ----------
    plant : SwitchedSystem
    x0 : array of shape (n,)
    t_end : float
    mode : hashable, optional
        The name of the first mode. By default it is found from `x0`.
    t_eval : array of shape (k,), optional
        The times for `run.t` and `run.y`, in increasing order. By default they are the start,
        each event and the end.
    max_events : int, optional
        The run stops if it would have more events than this.
    fast : bool, optional
        Whether to use the compiled loop of the extra `fast`. By default it is used if it is
        installed and the run is long enough to repay loading it.

    Returns
    -------
    Run
        A run that cannot reach `t_end` keeps the trajectory so far, and its `status` says why.

    Raises
    ------
    InputError
        If `x0` is outside the first mode, or if several modes could be the first.
    TooLargeError
        If the plant is past the limits on states, modes and faces.
    MissingExtraError
        If `fast` is true and Numba is not installed.

    Examples
    --------
    >>> import picos_exit as px
    >>> plant = px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
    >>> run = px.simulate(plant, [0], 3, mode="high")
    >>> run
    Run(finished at t = 3, after 3 events)
    >>> run.events[0]
    Event(t = 0.69314718056, 'high' -> 'low')
    """
    plant = as_plant(plant)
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
    if not isinstance(fast, bool | np.bool_ | None):
        raise InputTypeError(f"fast must be True, False or None, not {fast!r}.")
    if mode is not None:
        check_mode(plant, mode, x0)
    return follow(plant, x0, mode, t_end, max_events, times, fast)


def check_mode(plant: SwitchedSystem, mode: object, x0: Array) -> None:
    """Raises unless `mode` names a mode whose region holds `x0`."""
    if not isinstance(mode, Hashable) or mode not in plant.modes:
        raise InputError(f"mode must be None or one of {listing(plant.modes)}, not {mode!r}.")
    region = plant.modes[mode].region
    if region is not None and not region.contains(x0):
        raise InputError(
            f"x0 is outside the region of mode {mode!r}; name another mode, or give mode=None."
        )
