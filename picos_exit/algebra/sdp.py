"""A program as exact data: what a search is given, and what a solution is checked against."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..pickling import register, stored
from .form import Form
from .terms import Unknown


class Lmi(NamedTuple):
    """One function that is to be nonnegative everywhere, and the constraint that it came from."""

    constraint: str
    name: str
    function: Form

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Lmi", *self)


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimise `sign` times `objective`, subject to `lmis` and to the signs of the `unknowns`."""

    dim: int
    unknowns: tuple[Unknown, ...] = ()
    lmis: tuple[Lmi, ...] = ()
    objective: Form | None = None
    sign: int = 1

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Sdp", self.dim, self.unknowns, self.lmis, self.objective, self.sign)


register("Lmi", Lmi)
register("Sdp", Sdp)
