"""`Program`: a statement that can be solved."""

from typing import Any

from ..errors import InputError
from ..pickling import register, stored
from .arrays import as_count, as_number
from .form import form_of
from .sdp import Sdp
from .search import ladder, solvers
from .search.conic import lay_out
from .search.solvers import Accuracy
from .solution import Solution
from .statement import Statement, sdp_of


class Program(Statement):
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
        return ladder.solve(sdp_of(self), solver, accuracy)

    def to_picos(self) -> Any:
        """The program as a new `picos.Problem`, with no scaling and no margin.

        Each unknown is a vector variable of the same name. That of a quadratic holds the upper
        triangle of [[Q, b], [b', c]], by rows.
        """
        sdp = sdp_of(self)
        layout = lay_out(sdp.unknowns)
        problem = solvers.to_picos(ladder.to_conic(sdp, {}), {u.name: p for u, p in layout.items()})
        if sdp.objective is not None:
            offset = self.assign({}).value
            objective = sdp.sign * problem.objective.function + offset
            problem.set_objective("min" if sdp.sign > 0 else "max", objective)
        return problem

    def __repr__(self) -> str:
        sdp = sdp_of(self)
        return f"Program(dim={sdp.dim}, {len(sdp.unknowns)} unknowns, {len(sdp.lmis)} LMIs)"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Program", sdp_of(self), tuple(self._constraints))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc, which holds the objective as a `QuadFn`."""
        vars(self).update(state, _objective=state["_objective"] and form_of(state["_objective"]))

    @classmethod
    def _restore(cls, sdp: Sdp, constraints: tuple[str, ...]) -> "Program":
        program = cls(sdp.dim)
        program._unknowns = {unknown.name: unknown for unknown in sdp.unknowns}
        program._constraints = {name: [] for name in constraints}
        for lmi in sdp.lmis:
            program._constraints[lmi.constraint].append(lmi)
        program._objective, program._sign = sdp.objective, sdp.sign
        return program

    register("Program", lambda *data: Program._restore(*data))
