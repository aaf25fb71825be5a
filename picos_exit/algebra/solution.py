"""A point of a program, and its exact check."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from ..errors import InputError, InputTypeError
from .arrays import Array
from .definite import semidefinite
from .exact import Matrix
from .lazy import cached_property
from .quadfn import QuadFn
from .report import Check, Report, Summary
from .terms import Unknown


class Lmi(NamedTuple):
    """One function that is to be nonnegative everywhere, and the constraint that it came from."""

    constraint: str
    name: str
    function: QuadFn


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Summary):
    """Values for the unknowns of a `Program`.

    `solution[f]` is a float for a scalar such as `p.scalar("r")` or `V(x0)`, and otherwise a
    numeric `QuadFn`. `status` ("optimal", "unfinished" or "assigned") and `iterations` are what
    `solver` reported, and prove nothing: `verify` does.
    """

    _lmis: tuple[Lmi, ...]
    _objective: QuadFn | None
    _values: Mapping[Unknown, Matrix]
    status: str = "assigned"
    solver: str | None = None
    iterations: int | None = None

    @property
    def value(self) -> float | None:
        """The objective at this point, or None if the program has none."""
        return None if self._objective is None else self[self._objective]

    @property
    def values(self) -> Mapping[str, float | Array]:
        """Every unknown by name, in the form that `Program.assign` takes."""
        return MappingProxyType(
            {u.name: m.floats.item() if u.size == 1 else m.floats for u, m in self._values.items()}
        )

    def __getitem__(self, function: QuadFn) -> Any:
        if not isinstance(function, QuadFn):
            raise InputTypeError("Index a solution by a QuadFn, or use solution.values[name].")
        if any(unknown not in self._values for unknown in function._unknowns):
            raise InputError(f"{function!r} has unknowns that this solution has no values for.")
        numeric = function._substitute(self._values)
        return numeric.c if function._degree == 0 else numeric

    def verify(self) -> Report:
        """Checks every LMI, and the sign of every multiplier, in exact arithmetic."""
        return self._report

    def __str__(self) -> str:
        objective = "" if self.value is None else f", objective {self.value:.6g}"
        proof = "proved feasible" if self.verify() else "NOT proved feasible"
        return f"Solution({self.status}{objective}, {proof})"

    @cached_property
    def _report(self) -> Report:
        checks = [
            Check(lmi.name, *semidefinite(lmi.function._substitute(self._values).exact))
            for lmi in self._lmis
        ]
        if signs := [m.floats.item() for u, m in self._values.items() if u.nonnegative]:
            slack = min(signs) / (max(map(abs, signs)) or 1.0)
            checks.append(Check("multipliers", min(signs) >= 0, slack))
        return Report(tuple(checks))
