"""The time of a run, and the ticks of its clocks, kept free of drift."""

import math

from ...flow.balls import EPS
from ..clocks import After, Every
from ..regimes import Jump

# Times that differ by no more than this share of themselves are one moment.
MOMENT = 4 * EPS
# Splits a float into two of 26 bits, whose products with a count of ticks are exact.
_SPLITTER = 2.0**27 + 1


def later(now: float, carry: float, duration: float) -> tuple[float, float]:
    """Adds to the time now + carry by Kahan's method, or a million roundings would show."""
    step = duration + carry
    then = now + step if step > 0 else now
    return then, step - (then - now)


def next_tick(
    period: float, offset: float, taken: float, now: float, carry: float, passed: bool
) -> float:
    """The wait for the next tick after the one numbered `taken`.

    A tick at this very moment counts, unless it has been `passed` over.
    """
    number = max(taken + 1, -((offset - now * (1 - MOMENT)) // period))
    high = _SPLITTER * period - (_SPLITTER * period - period)
    wait = (number * high - now + offset) + number * (period - high) - carry
    if wait > MOMENT * now:
        return wait
    return wait + period if passed else 0.0


def timer_wait(duration: float, elapsed: float, now: float, passed: bool) -> float:
    """The wait for the one tick of an `After`, which is infinite once it is over."""
    wait = duration - elapsed
    return math.inf if wait <= MOMENT * now and (passed or wait < -MOMENT * now) else max(wait, 0.0)


class Timekeeper:
    """The time, as `now` plus what rounding has left out of it, and the state of the clocks."""

    def __init__(self, t_end: float) -> None:
        self.t_end = t_end
        self.now = self.carry = 0.0
        self.entered = 0.0, 0.0  # `now` and `carry` at the last event
        self.passed = False  # whether the ticks of this moment found no transition that applies
        # The number of each clock's last tick to cause an event.
        self.taken: dict[Every, float] = {}

    @property
    def elapsed(self) -> float:
        """The time since the last event."""
        return (self.now - self.entered[0]) + (self.carry - self.entered[1])

    def advance(self, duration: float) -> None:
        """Lets time pass."""
        self.now, self.carry = later(self.now, self.carry, duration)
        self.passed = False
        if self.now > self.t_end:
            self.now, self.carry = self.t_end, 0.0

    def upcoming(self, jumps: list[Jump]) -> tuple[float, list[Jump]]:
        """The wait for the next tick of these jumps' clocks, and those that it is due for."""
        waits = [self._wait(jump.trigger) for jump in jumps]
        wait = min(waits)
        latest = wait + MOMENT * (self.now + wait)
        return wait, [jump for jump, own in zip(jumps, waits, strict=True) if own <= latest]

    def take(self, clock: Every, waited: bool) -> None:
        """Uses up the tick of this moment. After a wait, it sets the time to its own float."""
        offset = phase(clock)
        number = self.taken[clock] = float(round((self.now - offset) / clock.period))
        tick = offset + number * clock.period
        if waited and self.entered[0] <= tick <= self.t_end:
            self.now, self.carry = tick, self.carry + (self.now - tick)

    def last_taken(self, clock: Every) -> float:
        """The number of the last tick that can cause no more events."""
        if clock not in self.taken:
            # Ticks at the start are not taken, nor is one that only rounding has put after it.
            almost = phase(clock) + clock.period <= MOMENT * -clock.offset
            self.taken[clock] = -1.0 if clock.offset > 0 else float(almost)
        return self.taken[clock]

    def _wait(self, clock: After | Every | int) -> float:
        if isinstance(clock, After):
            return timer_wait(clock.duration, self.elapsed, self.now, self.passed)
        if isinstance(clock, Every):
            schedule = clock.period, phase(clock), self.last_taken(clock)
            return next_tick(*schedule, self.now, self.carry, self.passed)
        return math.inf


def phase(clock: Every) -> float:
    """The offset, less any whole periods that lie before the start."""
    return clock.offset if clock.offset > 0 else math.fmod(clock.offset, clock.period)
