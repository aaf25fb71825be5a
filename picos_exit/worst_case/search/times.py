"""Times with few binary digits, which cost less to follow and add without rounding."""

import math


def power_of_two_below(value: float) -> float:
    """The greatest power of two that is at most `value`."""
    return math.ldexp(0.5, math.frexp(value)[1])


def snapped(time: float, accuracy: float) -> float:
    """A time with few binary digits, within `accuracy` of the one given."""
    unit = power_of_two_below(accuracy)
    return round(time / unit) * unit


def short(time: float) -> float:
    """A time rounded down to few binary digits, so that sums of such times are exact."""
    unit = power_of_two_below(time) / 2**30
    return math.floor(time / unit) * unit if unit else time
