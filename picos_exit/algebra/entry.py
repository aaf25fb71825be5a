"""`Program`, a statement that can be solved, and the search over one scalar of a program."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

from ..errors import InfeasibleError, InputError, InputTypeError
from ..pickling import register, stored
from .arrays import as_count, as_number
from .form import form_of
from .infeasibility import verdict
from .sdp import Sdp
from .search import chain, export, scalar
from .solution import Solution, of_program
from .statement import Statement, sdp_of


class Program(Statement):
    """An optimisation over quadratic functions, whose constraints become LMIs.

    Parameters
    ----------
    dim : int
        The number n of states x.
    inputs : int
        The number m of inputs u. Constraints then hold for every x and u.

    Examples
    --------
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

    def solve(
        self, solver: str = "cvxopt", *, rtol: float = 1e-6, max_iterations: int = 100
    ) -> Solution:
        """Finds an optimal point, and checks it exactly.

        The program may be in any units, and need not have a strictly feasible point. Progress goes
        to the logger "picos_exit" at the level INFO.

        Parameters
        ----------
        solver : {"cvxopt", "qics", "mosek"}
            Or another SDP solver of PICOS.
        rtol : float
            The relative distance from the optimum at which the status is "optimal".
        max_iterations : int
            For each run of the solver. A hard program takes several runs.

        Returns
        -------
        Solution
            Its `verify()` is true, unless the program is on the very edge of feasibility. Then it
            prints the constraint that fails.

        Raises
        ------
        InfeasibleError
            If the LMIs have no solution. Its `proved` tells whether that was checked exactly.
            The LMIs of `on`, `outside` and `given` may ask for more than the constraint does.
        UnboundedError
            If there is a proved point, and the objective improves without limit.
        SolverError
            If the solver broke down, or found no point within `max_iterations`.
        TooLargeError
            Above 5,000 scalar unknowns, or 16 million coefficients.
        """
        sdp, gap = sdp_of(self), _tolerance(rtol)
        iterations = as_count(max_iterations, "max_iterations")
        signed = any(unknown.nonnegative for unknown in sdp.unknowns)
        if not signed and not any(lmi.function.unknowns for lmi in sdp.lmis):
            if failures := self.assign({}).verify().failures:
                false = [lmi.constraint for lmi in sdp.lmis if lmi.name == failures[0].name]
                raise InfeasibleError(verdict(sdp, false, proved=True), proved=True)
            raise InputError("No constraint involves an unknown; add one with require().")
        return of_program(sdp, chain.solve(sdp, solver, gap, iterations))

    def to_picos(self) -> export.Problem:
        """The program as a new `picos.Problem`, with no scaling, reduction or margin.

        Each unknown is a vector variable of the same name. That of a quadratic holds the upper
        triangle of [[Q, b], [b', c]], by rows. An objective log det Q becomes (det Q)^(1/n).
        """
        return export.to_picos(sdp_of(self))

    def __repr__(self) -> str:
        sdp = sdp_of(self)
        inputs = f", inputs={self._inputs}" if self._inputs else ""
        return (
            f"Program(dim={self._dim}{inputs}, {len(sdp.unknowns)} unknowns, {len(sdp.lmis)} LMIs)"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Program", sdp_of(self), tuple(self._constraints), self._inputs, self._pairs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc, which holds the objective as a `QuadFn`."""
        vars(self).update(state, _objective=state["_objective"] and form_of(state["_objective"]))

    @classmethod
    def _restore(cls, sdp: Sdp, constraints: tuple[str, ...], inputs: int, pairs: int) -> Program:
        program = cls(sdp.dim - inputs, inputs=inputs)
        program._pairs, program._logdet = pairs, sdp.logdet
        program._unknowns = {unknown.name: unknown for unknown in sdp.unknowns}
        program._constraints = {name: [] for name in constraints}
        for lmi in sdp.lmis[: -1 if sdp.logdet else None]:
            program._constraints[lmi.constraint].append(lmi)
        program._objective, program._sign = sdp.objective, sdp.sign
        return program

    register("Program", lambda *data: Program._restore(*data))


def search_scalar(
    program: Callable[[float], Program],
    lower: float,
    upper: float,
    *,
    prefer: Literal["greatest", "least"] = "greatest",
    solver: str = "cvxopt",
    rtol: float = 1e-4,
) -> tuple[float, Solution]:
    """Finds the best value of one number that multiplies unknowns, such as a decay rate.

    If the program has no objective, bisection finds the greatest value at which it is feasible.
    If it has one, a scan and then a local search find the value with the best optimum. The
    solution is proved either way, but that no other value does better is not.

    Parameters
    ----------
    program : callable
        Takes the number, and returns a `Program`.
    lower, upper : float
        The range to search, with its ends.
    prefer : {"greatest", "least"}
        Which feasible value is wanted, where there is no objective.
    solver : str
        As in `Program.solve`.
    rtol : float
        The relative accuracy of the value, or of the objective if there is one.

    Returns
    -------
    value : float
    solution : Solution
        Of `program(value)`. `solution["V"]` gives its unknown named V.

    Raises
    ------
    InfeasibleError
        If no value that was tried gave a proved point.

    Examples
    --------
    >>> import picos_exit as px
    >>> def decays_at(rate):
    ...     p = px.Program(2)
    ...     x, V = p.states, p.quadratic("V")
    ...     p.require(V >= x[0] ** 2 + x[1] ** 2)
    ...     p.require(V.lie([[0, 1], [-2, -3]]) <= -2 * rate * V)
    ...     return p
    >>> rate, solution = px.search_scalar(decays_at, 0, 5)
    >>> round(rate, 3), bool(solution.verify())
    (1.0, True)
    """
    low, high, gap = as_number(lower, "lower"), as_number(upper, "upper"), _tolerance(rtol)
    if not low < high:
        raise InputError(f"lower must be below upper, but they are {low:g} and {high:g}.")
    if prefer not in ("greatest", "least"):
        raise InputError(f'prefer must be "greatest" or "least", not {prefer!r}.')

    def stated(value: float) -> Sdp:
        made = program(value) if callable(program) else None
        if not isinstance(made, Statement):
            raise InputTypeError("program must be a function that returns a Program for a number.")
        return sdp_of(made)

    return scalar.search(stated, (low, high) if prefer == "greatest" else (high, low), solver, gap)


def _tolerance(rtol: float) -> float:
    if not 0 < (gap := as_number(rtol, "rtol")) < 1:
        raise InputError(f"rtol must lie between 0 and 1, not {rtol!r}.")
    return gap
