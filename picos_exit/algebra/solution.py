"""A point of a program, and its exact check."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, isclose
from types import MappingProxyType
from typing import Any

from .. import files
from ..errors import InputError, InputTypeError, NotProvedError
from ..files import Document
from ..pickling import register, stored
from .arrays import Array
from .definite import semidefinite
from .exact import Matrix, fraction, round_up
from .form import Form, form_of
from .lazy import cached_property
from .logdet import LogDet, log_determinant
from .quadfn import QuadFn, function_of, space_of
from .report import Check, Report, Summary, decided, require_proof
from .sdp import Lmi, Sdp
from .storage import read_sdp, write_sdp
from .terms import Unknown
from .values import as_floats


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """Values for the unknowns of a `Program`.

    `solution[f]` is a float for a scalar such as `p.scalar("r")` or `V(x0)`, and otherwise a
    numeric `QuadFn`, of the states alone if it has no inputs in it. `solution["V"]` gives an
    unknown by its name.

    Attributes
    ----------
    status : str
        "optimal" if the objective is estimated to be within `rtol` of the optimum, "unfinished" if
        not, or "assigned". It proves nothing: `verify` does.
    solver : str or None
    iterations : int or None
        Of the solver's run that gave this point.
    """

    _sdp: Sdp
    _values: Mapping[Unknown, Matrix]
    status: str = "assigned"
    solver: str | None = None
    iterations: int | None = None
    # A copy from a file or a pickle knows the unknowns of the original by their names.
    _restored: bool = False

    @property
    def value(self) -> float | None:
        """The objective at this point, or None if the program has none.

        It is rounded away from the optimum, so that it stays a bound on it. A logarithm is not.
        """
        sdp = self._sdp
        if sdp.objective is None:
            return None
        if sdp.logdet:
            return -sdp.sign * log_determinant(sdp.objective.substitute(self._values), sdp.logdet)
        cost = sdp.sign * sdp.objective.least.matrix_at(self._values)[0, 0]
        most = fraction(sys.float_info.max)
        return sdp.sign * (inf if cost > most else round_up(max(cost, -most))) + 0.0

    @property
    def values(self) -> Mapping[str, float | Array]:
        """Every unknown by name, as floats that `Program.assign` takes at their exact values."""
        return MappingProxyType({u.name: as_floats(value) for u, value in self._values.items()})

    def __getitem__(self, function: QuadFn | LogDet | str) -> Any:
        if isinstance(function, str):
            return self._named(function)
        if isinstance(function, LogDet):
            return function.sign * log_determinant(self._numeric(function.function), function.size)
        if not isinstance(function, QuadFn):
            raise InputTypeError("Index a solution by a QuadFn, or by the name of an unknown.")
        form, space = form_of(function), space_of(function)
        if form.degree == 0:
            return self._numeric(form).c
        inputs = form.dim - space[0] if space else 0
        return function_of(self._numeric((inputs and form.without_inputs(inputs)) or form), space)

    def verify(self) -> Report:
        """Checks every LMI, every equality and the sign of every multiplier, in exact arithmetic.

        Returns
        -------
        Report
            True if all of them hold. It prints a row for each.
        """
        return self._report

    def save(self, path: files.PathLike) -> None:
        """Writes the program and this point to a JSON file, which `load_bound` proves again.

        Parameters
        ----------
        path : str or path

        Raises
        ------
        NotProvedError
            If the point does not pass `verify`.
        """
        require_proof(self.verify())
        files.write(path, self._document)

    def __str__(self) -> str:
        head = self.status + ("" if self.value is None else f", objective {self.value:.6g}")
        if self.verify():
            return f"Solution({head}, proved feasible)"
        failures = sorted(self.verify().failures, key=lambda check: check.slack)
        names = ", ".join(repr(check.name) for check in failures[:3]) + ", ..." * (
            len(failures) > 3
        )
        advice = "" if self.solver is None else f"\n  {_ADVICE}"
        return f"Solution({head}, NOT proved feasible: it fails at {names}){advice}"

    def __reduce__(self) -> tuple[Any, ...]:
        if self.verify():
            return files.pickled(self._document)
        details = self.status, self.solver, self.iterations
        return stored("Solution", self._sdp, dict(self._values), *details)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc. Its stored verdict is dropped, to be found anew."""
        lmis, values, objective = state["_lmis"], state["_values"], state["_objective"]
        objective = objective and form_of(objective)
        dim = next((f.dim for f in [objective, *(lmi.function for lmi in lmis)] if f), 1)
        details = {name: state[name] for name in ("status", "solver", "iterations")}
        vars(self).update(details, _sdp=Sdp(dim, tuple(values), lmis, objective), _values=values)

    @property
    def _document(self) -> Document:
        content = {
            "value": self._stated_value,
            "status": self.status,
            "solver": self.solver,
            "iterations": self.iterations,
            "values": write_values(self),
            "program": write_sdp(self._sdp),
        }
        return files.envelope("solution", content)

    @property
    def _stated_value(self) -> float | None:
        return None if self.value is None or abs(self.value) == inf else self.value

    @cached_property
    def _report(self) -> Report:
        checks = [self._check(lmi) for lmi in self._sdp.lmis]
        if signs := [self._values[u].exact[0, 0] for u in self._sdp.unknowns if u.nonnegative]:
            slack = float(min(signs) / (max(map(abs, signs)) or 1))
            checks.append(Check("multipliers", min(signs) >= 0, slack))
        return Report(tuple(checks))

    def _check(self, lmi: Lmi) -> Check:
        matrix = lmi.function.least.matrix_at(self._values)
        if lmi.equality:
            return decided(lmi.name, not any(matrix.entries()))
        return Check(lmi.name, *semidefinite(matrix))

    def _numeric(self, form: Form) -> Form:
        named = exact_values(self) if self._restored else {}
        values = {u: self._values.get(u, named.get(u.name)) for u in form.unknowns}
        known = {u: value for u, value in values.items() if value and u.admits(value)}
        if len(known) < len(values):
            raise InputError(f"QuadFn({form}) has unknowns that this solution has no values for.")
        return form.substitute(known)

    def _named(self, name: str) -> float | QuadFn:
        unknown = next((u for u in self._values if u.name == name), None)
        if unknown is None:
            raise InputError(f"The solution has no unknown named {name!r}; see its values.")
        if unknown.size == 1:
            return float(self._values[unknown].floats.item())
        form, inputs = Form.of_matrix(self._values[unknown]), self._sdp.dim + 1 - unknown.size
        if unknown.origin is not None:
            form = form.compose(Matrix(unknown.origin.exact.inv()))
        return function_of(form, (form.dim, inputs) if inputs else None)


_ADVICE = (
    "No point lies strictly inside there. Relax that constraint a little, or state with == what "
    "it forces, or raise max_iterations."
)


def _restore(sdp: Sdp, values: Mapping[Unknown, Matrix], *details: Any) -> Solution:
    if set(values) != set(sdp.unknowns) or not all(u.admits(m) for u, m in values.items()):
        raise InputError("A solution needs a symmetric value of the right form for each unknown.")
    return replace(Solution(sdp, values, *details), _restored=True)


def _read(document: Document) -> Solution:
    sdp, named = read_sdp(document["program"]), read_values(document["values"])
    status, solver, iterations = (document[key] for key in ("status", "solver", "iterations"))
    if status not in ("optimal", "unfinished", "assigned") or len(named) != len(sdp.unknowns):
        raise ValueError("the status is unknown, or the values do not go with the unknowns")
    if not isinstance(solver, str | None) or not isinstance(iterations, int | None):
        raise ValueError("solver must be a name, and iterations a count")
    solution = _restore(sdp, {u: named[u.name] for u in sdp.unknowns}, status, solver, iterations)
    require_proof(solution.verify())
    stated, value = document["value"], solution._stated_value  # noqa: SLF001
    # The last bits of a logarithm differ between machines.
    both = sdp.logdet and stated is not None and value is not None
    if stated != value and not (
        both and isclose(stated, value or 0.0, rel_tol=1e-14, abs_tol=1e-14)
    ):
        raise NotProvedError(f"It states the objective {stated}, but its point gives {value}.")
    return solution


register("Solution", _restore)
files.register_reader("solution", _read)


def cost_of(solution: Solution) -> float:
    """The objective, with the sign that makes less better. It is 0 if there is none."""
    return solution._sdp.sign * (solution.value or 0.0)  # noqa: SLF001


def reported(solution: Solution, status: str, solver: str, iterations: int | None) -> Solution:
    """The same point with what a search says of it. A check that was made is not made again."""
    told = replace(solution, status=status, solver=solver, iterations=iterations)
    vars(told).update(_report=solution.verify())
    return told


def of_program(sdp: Sdp, found: Solution) -> Solution:
    """What a search found, as a point of the program that was stated and of no other."""
    same = vars(found._sdp) == vars(sdp)  # noqa: SLF001  # forms and unknowns go by identity
    return found if same else replace(found, _sdp=sdp)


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
