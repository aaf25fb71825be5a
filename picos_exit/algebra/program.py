"""Gathers unknowns, inequalities and an objective, and solves for a point that can be proved."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from ..errors import (
    InfeasibleError,
    InputError,
    InputTypeError,
    SolverError,
    SolverUnavailableError,
    UnboundedError,
)
from . import solvers
from .arrays import Array, as_count, as_number, as_square, frozen
from .conic import Conic, check_density, check_size, lay_out, to_block
from .definite import semidefinite
from .exact import Matrix, as_center, translation
from .inequality import Inequality
from .quadfn import QuadFn, from_terms
from .scaling import balanced, normalise, view_for
from .solution import Lmi, Solution
from .solvers import Accuracy
from .terms import ONE, Term, Unknown

logger = logging.getLogger(__name__)

# Tried in turn until a point proves. The last tells a program with no interior from an
# infeasible one.
_MARGINS = (1e-7, 1e-5, 1e-3, 0.0)


class Program:
    """An optimisation over quadratic functions of x, which has `dim` coordinates.

    The smallest disc about the origin that holds a box:

    >>> import picos_exit as px
    >>> x, y = px.QuadFn.coordinates(2)
    >>> p = px.Program(2)
    >>> r = p.scalar("r")
    >>> p.require((x * x + y * y <= r).on(px.Region.box([-1, -2], [1, 2])))
    >>> p.minimize(r)
    >>> solution = p.solve()
    >>> round(solution[r], 3), bool(solution.verify())
    (5.0, True)
    """

    def __init__(self, dim: int) -> None:
        self._dim = as_count(dim, "dim")
        self._unknowns: dict[str, Unknown] = {}
        self._constraints: dict[str, list[Lmi]] = {}
        self._objective: QuadFn | None = None
        self._sign = 1

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._dim

    def quadratic(
        self, name: str, *, center: ArrayLike | None = None, convex: bool = False
    ) -> QuadFn:
        """A new unknown function x'Qx + 2b'x + c.

        With `center` of shape (n,) it is (x - center)'Q(x - center) + c. A system's `equilibrium`
        counts with its exact value here. `convex` requires Q to be positive semidefinite.
        """
        factor, origin = Matrix.identity(self._dim + 1), None
        if center is not None:
            point = as_center(center, self._dim)
            factor, origin = translation(-point), translation(point)
        unknown = self._declare(Unknown(name, self._dim + 1, origin=origin))
        function = from_terms(self._dim, [Term(fmpq(1), factor, factor, unknown)])
        if convex:
            self.require(function._curvature() >= 0, f"{name} convex")
        return function

    def scalar(self, name: str, *, nonnegative: bool = False) -> QuadFn:
        """A new unknown number, as a constant function."""
        unknown = self._declare(Unknown(name, nonnegative=nonnegative))
        return from_terms(self._dim, [Term(fmpq(1), core=unknown, probe=(ONE, ONE))])

    def multiplier(self, name: str | None = None) -> QuadFn:
        """A new unknown number that is nonnegative."""
        return self.scalar(name or f"multiplier {len(self._unknowns)}", nonnegative=True)

    def require(self, inequality: Inequality, name: str | None = None) -> None:
        """Adds an inequality. Its `name` labels its rows in the report of `Solution.verify`."""
        if not isinstance(inequality, Inequality):
            raise InputTypeError(
                f"require() takes f >= g or f <= g with a QuadFn on one side, not {inequality!r}. "
                "There are no equalities: solve one for an unknown, and substitute."
            )
        name = name or f"constraint {len(self._constraints)}"
        if name in self._constraints:
            raise InputError(f"There is a constraint named {name!r} already; choose another name.")
        self._check_own(inequality._function)
        lmis = inequality._lmis(name, self.multiplier)
        self._constraints[name] = [Lmi(name, label, _centred(f)) for label, f in lmis]

    def minimize(self, objective: QuadFn) -> None:
        """Sets the objective: a scalar such as `r`, `V(x0)` or `V.trace()`, or a sum of them."""
        if not isinstance(objective, QuadFn) or objective._degree > 0:
            raise InputTypeError(
                "The objective must be a scalar with unknowns, such as r, V(x0) or V.trace()."
            )
        self._check_own(objective)
        self._objective, self._sign = objective, 1

    def maximize(self, objective: QuadFn) -> None:
        """As `minimize`, in the other direction."""
        self.minimize(objective)
        self._sign = -1

    def solve(
        self, solver: str = "cvxopt", *, rtol: float = 1e-6, max_iterations: int = 100
    ) -> Solution:
        """Solves to a relative gap of `rtol` on "cvxopt", "mosek", "qics" or another SDP solver.

        The LMIs get a small margin, and a larger one if the point then fails the exact check. A
        program with no strictly feasible point may give a solution whose `verify()` is false.
        Raises `InfeasibleError`, `UnboundedError`, or `SolverError` if the solver failed.
        """
        if not 0 < (gap := as_number(rtol, "rtol")) < 1:
            raise InputError(f"rtol must lie between 0 and 1, not {rtol!r}.")
        accuracy = Accuracy(gap, 1e-8, as_count(max_iterations, "max_iterations"))
        return self._solve(solver, accuracy, _MARGINS)

    def assign(self, values: Mapping[str, ArrayLike]) -> Solution:
        """A point that you supply, to be checked by `verify()` with no solver.

        `values` maps names to numbers, and to matrices [[Q, b], [b', c]] of shape (n + 1, n + 1)
        for quadratics, taken about their centre if they have one. Unknowns left out are zero.
        """
        if strangers := values.keys() - self._unknowns.keys():
            raise InputError(f"values names {sorted(strangers)}, which are not unknowns here.")
        matrices = {}
        for name, unknown in self._unknowns.items():
            matrix = np.zeros((unknown.size, unknown.size))
            if name in values:
                matrix = as_square(values[name], name, unknown.size)
            if unknown.size > 1 and np.any(matrix != unknown.unpack(matrix[unknown.entries()])):
                raise InputError(f"{name} must be symmetric, and have b = 0 if it has a centre.")
            matrices[unknown] = Matrix(matrix)
        return Solution(self._lmis(), self._objective, matrices)

    def to_picos(self) -> Any:
        """The program as a new `picos.Problem`, with no scaling and no margin.

        Each unknown is a vector variable of the same name. That of a quadratic holds the upper
        triangle of [[Q, b], [b', c]], by rows.
        """
        layout = lay_out(list(self._unknowns.values()))
        problem = solvers.to_picos(self._conic({}), {u.name: part for u, part in layout.items()})
        if self._objective is not None:
            offset = self.assign({})[self._objective]
            objective = self._sign * problem.objective.function + offset
            problem.set_objective("min" if self._sign > 0 else "max", objective)
        return problem

    def __repr__(self) -> str:
        counts = f"{len(self._unknowns)} unknowns, {len(self._lmis())} LMIs"
        return f"Program(dim={self._dim}, {counts})"

    def _solve(
        self,
        solver: str,
        accuracy: Accuracy,
        margins: Sequence[float],
        sizes: Mapping[str, Array] | None = None,
    ) -> Solution:
        """`sizes` gives the expected magnitude of constraints or single LMIs, as matrices."""
        solvers.check_solver(solver)
        conic = self._conic(sizes or {})
        if not conic.blocks and not len(conic.nonnegative):
            raise InputError("No constraint involves an unknown; add one with require().")
        outcomes: list[Solution | SolverError] = []
        for scaled in [conic] if sizes else balanced(conic):
            try:
                outcomes.append(self._solve_scaled(scaled, solver, accuracy, margins))
            except SolverUnavailableError:
                raise
            except SolverError as error:
                outcomes.append(error)
        if proved := [each for each in outcomes if isinstance(each, Solution) and each.verify()]:
            return min(proved, key=lambda solution: self._sign * (solution.value or 0.0))
        # A point or a verdict says more than a breakdown.
        best = min(outcomes, key=lambda outcome: type(outcome) is SolverError)
        if isinstance(best, SolverError):
            raise best
        return best

    def _solve_scaled(
        self, conic: Conic, solver: str, accuracy: Accuracy, margins: Sequence[float]
    ) -> Solution:
        """Tries the margins in turn, until a point proves."""
        conic, units = normalise(conic)
        failure = SolverError(
            f"The solver {solver!r} failed: it found no feasible point in {accuracy.iterations} "
            "iterations. Raise max_iterations, try another solver, or centre x on your sets."
        )
        unproved, infeasible_from = None, np.inf
        for margin in margins:
            if margin >= infeasible_from:
                continue
            try:
                outcome = solvers.solve(conic.with_margin(margin), solver, accuracy)
            except SolverUnavailableError:
                raise
            except SolverError as error:
                failure = error
                continue
            logger.debug("%s, margin %g: %s", solver, margin, outcome.status)
            if outcome.status == "unbounded":
                raise UnboundedError(
                    f"The program is unbounded, says {solver!r}. Add a constraint that fixes the "
                    "scale of the unknowns."
                )
            if outcome.status == "infeasible":
                infeasible_from = margin
                if not margin:
                    failure = InfeasibleError(
                        f"The program is infeasible, says {solver!r}. That is not proved. If your "
                        "sets are thin or far from the origin, change coordinates with compose(). "
                        "If a function is to vanish at an equilibrium, write it in "
                        "QuadFn.coordinates(n, center=system.equilibrium), which is exact."
                    )
            if outcome.x is None:
                continue
            solution = replace(
                self._point(outcome.x * units),
                status=outcome.status,
                solver=solver,
                iterations=outcome.iterations,
            )
            if solution.verify():
                return solution
            if unproved is None and outcome.status == "optimal":
                unproved = solution
        if unproved is None:
            raise failure
        return unproved

    def _conic(self, sizes: Mapping[str, Array]) -> Conic:
        layout = lay_out(list(self._unknowns.values()))
        count = sum(unknown.count for unknown in layout)
        entries = sum((self._dim + 1) ** 2 if f._degree else 1 for _, _, f in self._lmis())
        check_size(count, entries, "Use fewer states or faces.")
        views = {name: view_for(size) for name, size in sizes.items()}
        blocks = []
        for constraint, name, function in self._lmis():
            block = to_block(function, layout, views.get(name, views.get(constraint)))
            if len(block.columns):
                blocks.append(block)
            elif function.is_numeric and not semidefinite(function.exact)[0]:
                raise InfeasibleError(f"The program is infeasible: {name!r} is false as it stands.")
        check_density(blocks)
        cost = np.zeros(count)
        if self._objective is not None:
            block = to_block(self._objective, layout)
            cost[block.columns] = self._sign * block.coefficients.ravel()
        signed = [part.start for unknown, part in layout.items() if unknown.nonnegative]
        return Conic(cost, tuple(blocks), np.array(signed, dtype=np.intp))

    def _point(self, x: Array) -> Solution:
        values = {
            u: Matrix(frozen(u.unpack(np.maximum(x[part], 0.0) if u.nonnegative else x[part])))
            for u, part in lay_out(list(self._unknowns.values())).items()
        }
        return Solution(self._lmis(), self._objective, values)

    def _lmis(self) -> tuple[Lmi, ...]:
        return tuple(lmi for lmis in self._constraints.values() for lmi in lmis)

    def _declare(self, unknown: Unknown) -> Unknown:
        if unknown.name in self._unknowns:
            raise InputError(f"There is an unknown named {unknown.name!r} already; choose another.")
        self._unknowns[unknown.name] = unknown
        return unknown

    def _check_own(self, function: QuadFn) -> None:
        function._check_dim(self._dim, "the program")
        for unknown in function._unknowns:
            if self._unknowns.get(unknown.name) is not unknown:
                raise InputError(f"The unknown {unknown.name!r} belongs to another Program.")


def _centred(function: QuadFn) -> QuadFn:
    """The function about the centre of its quadratic unknowns, if they all have one.

    A Lie derivative vanishes at the equilibrium. Seen from there that is a zero row, which can be
    dropped, instead of a singular direction that no margin can be had in.
    """
    origins = [unknown.origin for unknown in function._unknowns if unknown.size > 1]
    if origins and all(origins) and origins[0] is not None:
        return function._compose(origins[0])
    return function
