"""A program as exact data: what a search is given, and what a solution is checked against."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..pickling import register, stored
from .form import Form
from .terms import Unknown


class Lmi(NamedTuple):
    """A function that is to be >= 0 everywhere, or 0 for an `equality`, and its constraint.

    It is `lossy` if it may ask for more than that constraint does.
    """

    constraint: str
    name: str
    function: Form
    equality: bool = False
    lossy: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Lmi", *self)


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimise `sign` times `objective`, subject to `lmis` and to the signs of the `unknowns`.

    If `logdet` is not 0, the objective is instead -`sign` times log det of that many leading rows
    of its Q, and the last LMI says that they are semidefinite.
    """

    dim: int
    unknowns: tuple[Unknown, ...] = ()
    lmis: tuple[Lmi, ...] = ()
    objective: Form | None = None
    sign: int = 1
    logdet: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        goal = self.objective, self.sign, self.logdet
        return stored("Sdp", self.dim, self.unknowns, self.lmis, *goal)


register("Lmi", Lmi)
register("Sdp", Sdp)
