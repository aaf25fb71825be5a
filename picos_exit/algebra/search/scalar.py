"""Searches over one number on which a program depends."""

import logging
import math
from collections.abc import Callable

import numpy as np

from ...errors import InfeasibleError, SolverError, SolverUnavailableError, UnboundedError
from ..sdp import Sdp
from ..solution import Solution, cost_of
from . import chain

logger = logging.getLogger(__name__)

# Shares of the range to try in turn. Feasible values often lie very near one end.
_COARSE = (1 / 2, 1 / 4, 3 / 4, 1 / 8, 7 / 8)
_FINE = (*(share for k in range(2, 16) for share in (4.0**-k, 1 - 4.0**-k)[: 1 + (k < 5)]), 0, 1)
_GOLDEN = (3 - math.sqrt(5)) / 2
_STEPS = 60


def search(
    stated: Callable[[float], Sdp], ends: tuple[float, float], solver: str, rtol: float
) -> tuple[float, Solution]:
    """The value with the best optimum; with no objective, the feasible one nearest `ends[1]`."""
    found: dict[float, Solution] = {}
    costs: dict[float, float] = {}

    def cost(value: float) -> float:
        if value not in costs:
            sdp, costs[value] = stated(value), math.inf
            try:
                solution = chain.solve(sdp, solver, rtol / 10)
            except (SolverUnavailableError, UnboundedError):
                raise
            except SolverError as error:
                logger.info("at %.9g: %s", value, error)
            else:
                logger.info("at %.9g: %s", value, solution)
                if solution.verify():
                    found[value], costs[value] = solution, cost_of(solution)
        return costs[value]

    def at(share: float) -> float:
        return ends[0] + share * (ends[1] - ends[0])

    feasibility = stated(at(1 / 2)).objective is None
    between = [k / 16 for k in (1, 3, 5, 6, 7, 9, 10, 11, 13, 15)]
    for k, share in enumerate([*_COARSE, *_FINE[:6], *between, *_FINE[6:]]):
        cost(at(share))
        if found and (feasibility or k >= len(_COARSE) - 1):
            break
    if not found:
        raise InfeasibleError(
            f"None of {len(costs)} values from {min(ends):g} to {max(ends):g} gave a proved point. "
            "Change the range, or solve the program at one value to see what fails."
        )
    if feasibility:
        value = _bisect(cost, next(iter(found)), ends[1], rtol)
    else:
        value = _narrow(cost, costs, ends, rtol)
    return value, found[value]


def _bisect(cost: Callable[[float], float], good: float, end: float, rtol: float) -> float:
    bad = end
    for _ in range(_STEPS):
        if abs(bad - good) <= rtol * abs(good):
            break
        middle = (good + bad) / 2
        good, bad = (middle, bad) if cost(middle) < math.inf else (good, middle)
    return end if bad == end and cost(end) < math.inf else good


def _narrow(
    cost: Callable[[float], float],
    costs: dict[float, float],
    ends: tuple[float, float],
    rtol: float,
) -> float:
    """A golden-section search about the best value so far, until its neighbours are as good."""
    for _ in range(_STEPS):
        best = min(costs, key=costs.__getitem__)
        left = max((value for value in costs if value < best), default=min(ends))
        right = min((value for value in costs if value > best), default=max(ends))
        rises = np.array([costs.get(left, math.inf), costs.get(right, math.inf)]) - costs[best]
        if rises.max() <= rtol * abs(costs[best]) or right - left <= rtol * abs(best):
            break
        far = left if best - left > right - best else right
        cost(best + _GOLDEN * (far - best))
    return best
