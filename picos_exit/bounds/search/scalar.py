"""A short search over one positive number, for costs that take a solve each."""

import functools
import math
from collections.abc import Callable, Sequence

# A step is taken only if it gains this share, and at most so many are taken in one direction.
_GAIN = 0.005
_STEPS = 5


def descend(
    cost: Callable[[float], float],
    start: float,
    factors: Sequence[float],
    *,
    retreats: int = 8,
    most: float = math.inf,
) -> float:
    """A number up to `most` where `cost` is about least, by steps of each of `factors` in turn.

    The cost is inf where there is no solution. If it is at `start`, the search first retreats
    toward 0, so many times at most.
    """
    cost = functools.cache(cost)
    best = next((x for k in range(retreats + 1) if cost(x := start / 4**k) < math.inf), None)
    if best is None:
        return start
    for factor in factors:
        for step in (1 / factor, factor):
            before = best
            for _ in range(_STEPS):
                if best * step > most or not cost(best * step) < (1 - _GAIN) * cost(best):
                    break
                best *= step
            if best != before:
                break
    return best
