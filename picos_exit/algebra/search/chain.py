"""The solve: a chain of reductions that ends in a proved point, or in a proof that there is none.

1. `walls`: of many LMIs from `outside`, only those that matter are kept.
2. `diagonals`, `nullspaces`: forced equalities are eliminated, so that there can be an interior.
3. `plain`: one solve with a margin. Most programs end here.
4. `centre`, `coordinates`: a point well inside, in coordinates that improve until it is found.
5. `dual`, `unstable`: if there is none, a dual point gives more equalities, or a contradiction.
6. `optimum`, `analytic`: from the centre to the optimum, and a step back.
"""

import logging
from collections.abc import Mapping

import numpy as np
from flint import fmpq_mat

from ...errors import InfeasibleError, SolverError, SolverUnavailableError
from ..arrays import Array
from ..infeasibility import proves_infeasible, verdict
from ..instability import proves_unstable
from ..sdp import Sdp
from ..solution import Solution, cost_of, reported
from . import centre, optimum, plain, solvers, unstable, walls
from .conic import check_size
from .coordinates import orthonormal, whitened
from .diagonals import with_forced_zeros
from .dual import dual_point
from .nullspaces import without_idle_unknowns, without_null_rows
from .reduced import Reduced
from .rounding import to_conic
from .scaling import as_expected, equilibrated
from .solvers import Accuracy, passing_failure

logger = logging.getLogger(__name__)

Sizes = Mapping[str, Array]

# Each search for a centre improves the coordinates by up to eight digits.
_SEARCHES = 10


def solve(
    sdp: Sdp, solver: str, rtol: float, iterations: int = 100, sizes: Sizes | None = None
) -> Solution:
    """The optimum to within `rtol`, with at most so many `iterations` for each call of `solver`.

    `sizes` is a hint that saves time: for constraints or single LMIs, by name, a positive definite
    matrix that their own is expected to be like. With it the plain solve comes first.
    """
    solvers.check_solver(solver)
    count = sum(unknown.count for unknown in sdp.unknowns)
    entries = sum((lmi.function.least.dim + 1) ** 2 for lmi in sdp.lmis)
    check_size(count, entries, "Use fewer states or faces.")
    accuracy = Accuracy(rtol, 1e-8, iterations)
    try:
        with np.errstate(all="ignore"):
            solution = walls.solve(sdp, lambda part: _solve(part, solver, accuracy, sizes))
    except (OverflowError, np.linalg.LinAlgError) as error:
        raise SolverError(
            "The solve failed: the program's numbers are beyond the range of floats. Change units."
        ) from error
    return reported(solution, solution.status, solver, solution.iterations)


def solve_once(sdp: Sdp, solver: str, accuracy: Accuracy, sizes: Sizes) -> Solution | None:
    """The plain solve alone, for a search that would rather give up than wait. It may not prove."""
    program = as_expected(Reduced.of(sdp), sizes)
    point = plain.solve(program, solver, accuracy, scaled=True).point
    return None if point is None else program.solution(program.nearest_floats(point))


def _solve(sdp: Sdp, solver: str, accuracy: Accuracy, sizes: Sizes | None) -> Solution:
    stated = Reduced.of(sdp)
    program = as_expected(_consistent(stated), sizes) if sizes else _reduced(stated)
    first, point = (None, None) if sdp.logdet else _plainly(program, solver, accuracy, bool(sizes))
    if first is not None and first.status == "optimal":
        return first
    program = _reduced(stated) if sizes else program
    # With a hint, the margin is a fair share of each LMI, so a point inside serves as a centre.
    if sizes and first and program.is_small and all(check.slack > 0 for check in first.verify()):
        lean, idle_gain = without_idle_unknowns(program)
        if not idle_gain:
            return optimum.descend(lean, point, first, solver, accuracy)
    return _carefully(program, first, solver, accuracy)


def _plainly(
    program: Reduced, solver: str, accuracy: Accuracy, scaled: bool
) -> tuple[Solution | None, fmpq_mat | None]:
    """Step 3, and its point. If the margin costs too much, a smaller one gets a second try."""
    rtol, aimless = accuracy.gap, program.sdp.objective is None
    margin = float(np.clip(rtol / 10, 1e-9, 1.5e-6))
    best: tuple[Solution | None, fmpq_mat | None] = None, None
    for _ in range(2):
        # A solve that has not ended by then has stalled, and other coordinates will do better.
        quick = Accuracy(
            min(0.3 * rtol, 1e-3),
            margin * (1 + (margin > 1e-6)),
            min(accuracy.iterations, 60),
            margin,
            residual=min(30 * margin, 3e-6),
        )
        point = None
        with passing_failure():
            outcome, point = plain.solve(program, solver, quick, scaled)
        if point is None:
            break
        found = optimum.proved_at(program, point, rtol)
        allowed = rtol * abs(found.value or 0.0)
        if found.verify() and (aimless or (outcome.gap <= allowed and not outcome.exhausted)):
            return reported(found, "optimal", solver, outcome.iterations), point
        if best[0] is None:
            best = reported(found, "unfinished", solver, outcome.iterations), point
        if not found.verify() or outcome.status != "optimal" or not outcome.gap < 30 * allowed:
            break
        margin *= allowed / outcome.gap / 4
    return best


def _carefully(
    program: Reduced, first: Solution | None, solver: str, accuracy: Accuracy
) -> Solution:
    """Steps 4 to 6. `first` is what the plain solve gave, which stands if nothing better comes."""
    try:
        program, point, idle_gain = _find_centre(program, solver, accuracy.iterations)
    except SolverUnavailableError:
        raise
    except SolverError:
        if first is not None and first.verify():
            return first
        raise
    found = optimum.proved_at(program, point, accuracy.gap)
    if not found.verify():
        found = first or found
        return reported(found, "unfinished", solver, found.iterations)
    if idle_gain:
        raise optimum.unbounded(found)
    if program.sdp.objective is None:
        return reported(found, "optimal", solver, None)
    if first is not None and first.verify():
        found = min(first, found, key=cost_of)
    return optimum.descend(program, point, found, solver, accuracy)


def _reduced(program: Reduced) -> Reduced:
    program = without_null_rows(_consistent(with_forced_zeros(program)))
    if size := program.sdp.logdet:
        conic = to_conic(program)
        if conic.volume is None or conic.sizes[conic.volume] < size:
            raise InfeasibleError(
                "The constraints make the quadratic part singular, so it has no logdet. Check that "
                "the set which it is to hold is bounded."
            )
    return program


def _find_centre(program: Reduced, solver: str, iterations: int) -> tuple[Reduced, fmpq_mat, bool]:
    """The program in good coordinates, and its centre, or failing that a point on its boundary.

    Also tells whether the objective can improve with no change in any LMI.
    """
    conic = to_conic(program)
    idle_gain = bool(conic.cost[conic.column_sizes() == 0].any())
    if program.is_small:
        program, idle_gain = without_idle_unknowns(program)
    program, boundary, culprits = equilibrated(program, conic), None, []
    for search in range(_SEARCHES if program.is_small else 2):
        program, conic = orthonormal(program, move_origin=True)
        found = centre.find(conic, solver, iterations)
        logger.info("search %d for a centre: depth %.1e", search + 1, found.depth)
        if found.z is not None:
            if found.depth > centre.RESOLUTION:
                return program, program.point(found.z), idle_gain
            boundary = program.point(found.z) if found.depth > -centre.RESOLUTION else None
        if found.exhausted:
            raise SolverError(
                f"The solver {solver!r} failed: it found no feasible point in {iterations} "
                "iterations. Raise max_iterations, or try another solver."
            )
        if (dual := dual_point(program, conic, found)) and (smaller := program.forced(dual)):
            return _find_centre(_reduced(smaller), solver, iterations)
        if search == 0:
            _refuse_unstable(program)
        if search == 0 and found.duals is not None:
            weights = np.array([np.trace(Z) for Z in found.duals])
            culprits = [b.index for b, w in zip(program.blocks, weights, strict=True) if w > 1e-3]
        program = whitened(program, found.slacks)
    if boundary is None:
        raise InfeasibleError(
            f"{_blame(program, culprits, proved=False)} "
            "Relax a constraint. If a function is to vanish at an equilibrium, write it in "
            "QuadFn.coordinates(n, center=system.equilibrium), which is exact."
        )
    return program, boundary, idle_gain


def _consistent(program: Reduced) -> Reduced:
    """The program itself, unless its equations contradict each other."""
    if not program.equations.contradict:
        return program
    proved = proves_infeasible(program.sdp, program.duals)
    culprits = [k for dual in program.duals for k, Z in dual.items() if any(Z.exact.entries())]
    raise InfeasibleError(_blame(program, culprits, proved), proved=proved)


def _refuse_unstable(program: Reduced) -> None:
    for claim in unstable.candidates(program):
        if proves_unstable(program.sdp, program.duals, claim):
            raise InfeasibleError(
                f"{_blame(program, list(claim[:2]), proved=True)} "
                "The system has a mode that does not decay as fast as they ask.",
                proved=True,
            )


def _blame(program: Reduced, culprits: list[int], proved: bool) -> str:
    names = [program.lmis[k].constraint for k in sorted(culprits)]
    names += [lmi.constraint for lmi in program.sdp.lmis if lmi.equality]
    return verdict(program.sdp, names, proved)
