"""Clocks, which make a transition depend on time."""

from dataclasses import dataclass
from typing import Any

from .. import pickling
from ..algebra.arrays import as_number
from ..errors import InputError


@dataclass(frozen=True, init=False, repr=False)
class After:
    """A clock that ticks once, `duration` after the mode was entered.

    A transition from a mode to itself enters it anew, and so starts this clock again.

    Parameters
    ----------
    duration : float
        The time to wait, 0 or more.

    Examples
    --------
    >>> import picos_exit as px
    >>> px.Transition(px.After(2e-6), "off")
    Transition(After(2e-06), target='off')
    """

    duration: float

    def __init__(self, duration: float) -> None:
        duration = as_number(duration, "duration")
        if duration < 0:
            raise InputError(f"duration is {duration}; give the time to wait, 0 or more.")
        vars(self).update(duration=duration)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("After", self.duration)

    def __repr__(self) -> str:
        return f"After({self.duration:.12g})"


@dataclass(frozen=True, init=False, repr=False)
class Every:
    """A clock that ticks at the times offset + k period, for k = 0, 1, 2, ...

    It runs from the start of the run, whatever the mode. A tick at time 0 is not taken. Two of
    these with the same period and offset are one clock, and each tick causes at most one event.

    Parameters
    ----------
    period : float
        The time between ticks, above 0.
    offset : float, optional
        The time of the tick with k = 0. It may be negative. If it is more than a period, the
        clock starts late, which `periodic_orbit` refuses.

    Examples
    --------
    >>> import picos_exit as px
    >>> px.Transition(px.Every(1e-5), "on")
    Transition(Every(1e-05), target='on')
    """

    period: float
    offset: float

    def __init__(self, period: float, offset: float = 0) -> None:
        period = as_number(period, "period")
        if period <= 0:
            raise InputError(f"period is {period}; give the time between ticks, above 0.")
        vars(self).update(period=period, offset=as_number(offset, "offset"))

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("Every", self.period, self.offset)

    def __repr__(self) -> str:
        offset = f", offset={self.offset:.12g}" if self.offset else ""
        return f"Every({self.period:.12g}{offset})"


pickling.register("After", After)
pickling.register("Every", Every)
