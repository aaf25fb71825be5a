"""Goes from a centre to the optimum, and steps back toward the centre until the check passes.

Where that step costs more than the tolerance, the point reached is the next centre.
"""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np
import scipy
from flint import fmpq_mat

from ...errors import TooLargeError, UnboundedError
from ..solution import Solution, cost_of, reported
from . import analytic, solvers
from .conic import Conic
from .coordinates import centred_at, orthonormal
from .reduced import Reduced
from .solvers import Accuracy, Outcome, passing_failure

logger = logging.getLogger(__name__)

_ROUNDS = 12
# The share of the way back at which the next centre lies: near the optimum, and far from it.
_NEAR, _FAR = 1e-4, 0.3
# How many times their size at the centre the matrices may have, where a solve needs a limit.
_REACH = 1e4
# Limits to try in turn, each with the constant of its row and the two tolerances. Solvers measure
# residuals against the constants: a small one keeps digits, but lets a long step pass for a ray.
_LIMITS = (
    (_REACH, _REACH, 1e-6, 1e-8),
    (_REACH, 1.0, 1e-6, 1e-6),
    (1e2, 1e2, 1e-4, 1e-6),
    (1e1, 1e1, 1e-2, 1e-4),
)
# After so many rounds in a row that gain digits, an optimum counts as 0; after twice, as infinite.
# Where a program's own scales are far apart, the first centre may be as far off, and that is added.
_PATIENCE = 6


def proved_at(program: Reduced, point: fmpq_mat, rtol: float) -> Solution:
    """The point as a solution: in floats, unless they lose the proof or the objective."""
    short = program.nearest_floats(point)
    exact, rounded = program.solution(point), program.solution(short)
    if short == point:
        return exact
    close = math.isclose(rounded.value or 0.0, exact.value or 0.0, rel_tol=rtol / 20)
    return rounded if close and rounded.verify() else exact


def descend(
    program: Reduced, centre: fmpq_mat, best: Solution, solver: str, accuracy: Accuracy
) -> Solution:
    """The best point that proves. `best` is a first one, and `centre` is strictly feasible."""
    best, rtol = reported(best, "unfinished", solver, best.iterations), accuracy.gap
    gain, reached, growing, vanishing, stuck = math.inf, math.inf, 0, 0, 0
    patience = _PATIENCE
    for done in itertools.count():
        if done >= _ROUNDS + 3 * patience:
            break
        outcome = Outcome("unfinished")
        with passing_failure(TooLargeError, OverflowError):
            program, conic = orthonormal(centred_at(program, centre), move_origin=False)
            patience += 0 if done else _digits(program) // 4
            if not len(conic.cost) or (conic.volume is None and not conic.cost.any()):
                return reported(best, "optimal", solver, best.iterations)
            outcome = _solve(conic, solver, accuracy.iterations)
        if (z := outcome.x) is None:
            break
        earlier, gain = gain, _gain(conic, z)
        aim = cost_of(program.solution(centre)) - gain
        tolerance = rtol * max(abs(aim), 1.0 if program.sdp.logdet else 0.0)
        slope = abs(gain) + program.sdp.logdet
        # The matrices are I at the centre, so a step back of θ lifts them by about θ.
        spare = tolerance * min(1.0, 1e-6 / rtol) / (4 * slope or 1)  # no more than rounding needs
        back = max(-2 * conic.least_eigenvalue(z), min(spare, _NEAR), 1e-12)
        while not (found := proved_at(program, program.point((1 - back) * z), rtol)).verify():
            if (back := 10 * back) > 1:
                return best
        stuck = stuck + 1 if cost_of(found) > reached - tolerance / 10 else 0
        reached = min(reached, cost_of(found))
        best = min(reported(found, "unfinished", solver, outcome.iterations), best, key=cost_of)
        gap = cost_of(best) - aim + outcome.gap
        logger.info("objective %.9g, proved; about %.1e from the optimum", best.value, gap)
        # A logarithm grows by like steps, each to the limit of its solve.
        runaway = program.sdp.logdet and outcome.gap > gain > 1
        growing = (
            growing + 1
            if gain > 3 * abs(earlier) or outcome.status == "unbounded" or runaway
            else 0
        )
        vanishing = vanishing + 1 if max(abs(aim), gap) <= 10 * _NEAR * gain else 0
        if outcome.exhausted:
            break
        if (gap <= tolerance and aim < cost_of(best) + tolerance) or vanishing >= patience:
            return reported(best, "optimal", solver, best.iterations)
        if growing >= 2 * patience:
            raise unbounded(best)
        if stuck >= 3:
            break
        # While the optimum may be far, a centre near the boundary would be caught there.
        doubt = min(10 * outcome.gap / (abs(gain) or 1.0), _FAR)
        z = (1 - min(max(_NEAR, 2 * back, doubt), 1.0)) * z
        if doubt == _FAR and conic.cost @ z < 0 and program.is_small:
            limits = np.array([conic.cost @ z / 2, 2 * _REACH])
            z = analytic.centre(conic, z, np.array([conic.cost, _growth(conic)]), limits)
        centre = program.point(z)
    return best


def unbounded(feasible: Solution) -> UnboundedError:
    """The error for a program that has the proved point `feasible`, and no optimum."""
    return UnboundedError(
        f"The program is feasible, but its objective improves from {feasible.value:.3g} without "
        "limit. Add a constraint that fixes the scale of the unknowns, or check the direction."
    )


def _digits(program: Reduced) -> int:
    """The orders of magnitude that the diagonals of the LMIs span, where they are seen as I."""
    sizes = np.log10(np.concatenate([abs(b.view.floats).max(axis=1) for b in program.blocks]))
    return int(2 * np.ptp(sizes[np.isfinite(sizes)]))


def _gain(conic: Conic, z: np.ndarray) -> float:
    """How much better z is than the centre."""
    if conic.volume is None:
        return float(-conic.cost @ z)
    after, before = (conic.matrices(h)[conic.volume] for h in (conic.G @ z + conic.h, conic.h))
    return float(np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1])


def _growth(conic: Conic) -> np.ndarray:
    """The row that gives the rise in the mean eigenvalue."""
    return conic.identity @ conic.G / conic.identity.sum()


def _solve(conic: Conic, solver: str, iterations: int) -> Outcome:
    """An optimum; or if the solver stalls or runs far away, one within a limit on the traces.

    What a wider limit would gain then counts in the gap.
    """
    growth, free = _growth(conic), Outcome("unfinished")
    with passing_failure():
        free = solvers.solve(conic, solver, Accuracy(1e-7, 1e-7, iterations, thorough=True))
    if _is_accurate(conic, free, 1e-5) and growth @ free.x < _REACH:
        return free
    tried = {-math.inf: free}
    for reach, constant, gap, feasibility in _LIMITS:
        row, h = -growth[None] * constant / reach, np.append(conic.h, constant)
        G = scipy.sparse.vstack([conic.G, row], format="csr")
        within = replace(conic, G=G, h=h, sizes=np.append(conic.sizes, 1))
        outcome = Outcome("unfinished")
        with passing_failure():
            outcome = solvers.solve(within, solver, Accuracy(gap, feasibility, iterations))
        if (x := outcome.x) is None:
            continue
        reached = growth @ x > 0.9 * reach
        wider = reached * _gain(conic, x) if outcome.z is None else constant * outcome.z[-1]
        status = "unbounded" if reached and free.status == "unbounded" else outcome.status
        outcome = replace(
            outcome, status=status, gap=outcome.gap + 10 * abs(wider) * _REACH / reach
        )
        if _is_accurate(conic, outcome, 1e-4) and not outcome.exhausted:
            return outcome
        tried[conic.least_eigenvalue(x)] = outcome
    return tried[max(tried)]


def _is_accurate(conic: Conic, outcome: Outcome, tolerance: float) -> bool:
    if outcome.x is None or conic.least_eigenvalue(outcome.x) < -100 * tolerance:
        return False
    return outcome.status == "optimal" or outcome.gap < tolerance * abs(_gain(conic, outcome.x))
