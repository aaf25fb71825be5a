"""A point of a program, and its exact check."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from ..errors import InputError, InputTypeError
from ..files import Document
from ..pickling import register, stored
from .arrays import Array, frozen
from .definite import semidefinite
from .exact import Matrix
from .form import form_of
from .lazy import cached_property
from .quadfn import QuadFn, function_of
from .report import Check, Report, Summary
from .sdp import Sdp
from .terms import Unknown


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """Values for the unknowns of a `Program`.

    `solution[f]` is a float for a scalar such as `p.scalar("r")` or `V(x0)`, and otherwise a
    numeric `QuadFn`. `status` ("optimal", "unfinished" or "assigned") and `iterations` are what
    `solver` reported, and prove nothing: `verify` does.
    """

    _sdp: Sdp
    _values: Mapping[Unknown, Matrix]
    status: str = "assigned"
    solver: str | None = None
    iterations: int | None = None

    @property
    def value(self) -> float | None:
        """The objective at this point, or None if the program has none."""
        objective = self._sdp.objective
        return None if objective is None else objective.substitute(self._values).c

    @property
    def values(self) -> Mapping[str, float | Array]:
        """Every unknown by name, in the form that `Program.assign` takes."""
        return MappingProxyType(
            {
                u.name: m.floats.item() if u.size == 1 else frozen(m.floats)
                for u, m in self._values.items()
            }
        )

    def __getitem__(self, function: QuadFn) -> Any:
        if not isinstance(function, QuadFn):
            raise InputTypeError("Index a solution by a QuadFn, or use solution.values[name].")
        form = form_of(function)
        if any(unknown not in self._values for unknown in form.unknowns):
            raise InputError(f"{function!r} has unknowns that this solution has no values for.")
        numeric = form.substitute(self._values)
        return numeric.c if form.degree == 0 else function_of(numeric)

    def verify(self) -> Report:
        """Checks every LMI, and the sign of every multiplier, in exact arithmetic."""
        return self._report

    def __str__(self) -> str:
        objective = "" if self.value is None else f", objective {self.value:.6g}"
        proof = "proved feasible" if self.verify() else "NOT proved feasible"
        return f"Solution({self.status}{objective}, {proof})"

    def __reduce__(self) -> tuple[Any, ...]:
        details = self.status, self.solver, self.iterations
        return stored("Solution", self._sdp, dict(self._values), *details)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc. Its stored verdict is dropped, to be found anew."""
        lmis, values, objective = state["_lmis"], state["_values"], state["_objective"]
        objective = objective and form_of(objective)
        dim = next((f.dim for f in [objective, *(lmi.function for lmi in lmis)] if f), 1)
        details = {name: state[name] for name in ("status", "solver", "iterations")}
        vars(self).update(details, _sdp=Sdp(dim, tuple(values), lmis, objective), _values=values)

    @cached_property
    def _report(self) -> Report:
        checks = [
            Check(lmi.name, *semidefinite(lmi.function.substitute(self._values).matrix.exact))
            for lmi in self._sdp.lmis
        ]
        if signs := [m.exact[0, 0] for u, m in self._values.items() if u.nonnegative]:
            slack = float(min(signs) / (max(map(abs, signs)) or 1))
            checks.append(Check("multipliers", min(signs) >= 0, slack))
        return Report(tuple(checks))


register("Solution", Solution)


def exact_values(solution: Solution) -> dict[str, Matrix]:
    """Every unknown by name, exactly. A check must not go by the floats of `values`."""
    return {unknown.name: value for unknown, value in solution._values.items()}  # noqa: SLF001


def write_values(solution: Solution) -> Document:
    """The values as JSON holds them: a number for a scalar, and rows for a matrix."""
    spelled = {name: value.spell() for name, value in exact_values(solution).items()}
    return {name: rows[0][0] if len(rows) == 1 else rows for name, rows in spelled.items()}


def read_values(entries: Document) -> dict[str, Matrix]:
    """The inverse of `write_values`, in a form that `assign` takes."""
    return {
        name: Matrix.parse(entry if isinstance(entry, list) else [[entry]])
        for name, entry in entries.items()
    }
