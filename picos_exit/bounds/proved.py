"""What the results that carry a proof have in common: their problem, saving and printing."""

import decimal
import math
from typing import Any

from ..algebra.report import Summary
from ..model import AffineSystem, Hull, Region
from . import storage
from .problem import Case, Problem
from .storage import Document, PathLike


class Proved(Summary):
    """Base of the results that carry a proof about a problem, and can be saved."""

    _problem: Problem

    @property
    def system(self) -> AffineSystem:
        """The system that the proof is about."""
        return self._problem.system

    @property
    def region(self) -> Region:
        """The region that is left."""
        return self._problem.region

    @property
    def initial(self) -> Region | Hull | None:
        """The set of starts, where a point is a hull of one; None stands for the whole region."""
        return self._problem.initial

    @property
    def case(self) -> Case:
        """Where the equilibrium lies: "inside" or "outside" the region."""
        return self._problem.case

    def save(self, path: PathLike) -> None:
        """Writes the problem and its certificate as JSON, bit for bit, for `load_bound`."""
        storage.write(path, self._document())

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.unwrap, (self._document(), self._from_document)

    def _document(self) -> Document:
        raise NotImplementedError

    @classmethod
    def _from_document(cls, problem: Problem, document: Document) -> "Proved":
        raise NotImplementedError


def shown(value: float, up: bool) -> str:
    """Six digits of a bound, rounded so that what is printed is a bound too."""
    if not math.isfinite(value):
        return str(value)
    context = decimal.Context(6, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(value)):.6g}"
