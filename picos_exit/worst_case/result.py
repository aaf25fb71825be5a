"""The result of `worst_exit_time`: a proved bracket on the latest exit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra import Check, Report
from ..algebra.arrays import Array, as_number
from ..bounds import ExitBound, storage
from ..bounds.problem import Problem
from ..bounds.proved import Proved, shown
from ..bounds.storage import Document
from ..errors import InputError, NotProvedError
from . import proofs
from .proofs import Proof
from .starts import Start, Witness

# With no exit later than 0 found, an upper end of this share of the fastest time constant will do.
NEGLIGIBLE = 1e-4
FINEST_RTOL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class WorstExit(Proved):
    """A bracket on the latest first exit over a set of starts. `worst_exit_time` makes one.

    The trajectory from `start` leaves at the time `lower`, and it is proved that none leaves for
    the first time after `upper`. A start that never leaves counts as 0. Both ends are inf where
    it is proved that exits come as late as one likes. `rtol` is the width that was asked for.
    """

    _problem: Problem
    _proof: Proof
    _witness: Witness | None
    _bound: ExitBound | None
    rtol: float

    def __post_init__(self) -> None:
        storage.require_proof(self.verify())

    @property
    def lower(self) -> float:
        """The exit time of `start`, as `exit_time` finds it. With no start it is 0, or inf."""
        if self._proof.method == "infinite":
            return math.inf
        return 0.0 if self._witness is None else self._witness.exit.time

    @property
    def upper(self) -> float:
        """A time after which no start has its first exit. It is inf if none was proved."""
        return self._proof.upper

    @property
    def start(self) -> Array | None:
        """The slowest start found, of shape (n,). None if no exit was found or none is latest."""
        return None if self._witness is None else self._witness.start.point

    @property
    def converged(self) -> bool:
        """Whether upper <= (1 + rtol) lower, or lower is 0 and upper is negligible.

        Negligible is 1e-4 / ``|λ|`` or less, for the eigenvalue λ of A that is largest in size.
        """
        return is_close(self._problem, self.lower, self.upper, self.rtol)

    @property
    def method(self) -> str:
        """What gave the upper end.

        That is "samples" for conditions at sample times, "trajectory" for points that were
        followed one by one, "infinite", the method of an `exit_bound`, or "none".
        """
        return self._proof.method

    def verify(self) -> Report:
        """The rigorous check of both ends. The report is true, and prints one row for each part."""
        checks = self._proof.checks
        if self._witness is not None:  # which is a start that leaves, or it would not be one
            room = 1 - self.lower / self.upper if self.upper else 0.0
            checks += (Check("start", self.lower <= self.upper, room),)
        return Report(checks)

    def __str__(self) -> str:
        lower, upper = shown(self.lower, up=False), shown(self.upper, up=True)
        if self.lower == math.inf:
            head = "the latest exit is infinite, proved: starts far enough away take any time"
        elif self.upper == math.inf:
            head = f"latest exit at least {lower}; the starts are unbounded, and it may be infinite"
        elif self._witness is None and self.converged:
            head = f"no exit after {upper}, proved; no start that leaves was found"
        else:
            head = f"latest exit in [{lower}, {upper}], proved"
        state = "converged" if self.converged else "NOT converged"
        return (
            f"WorstExit: {head}\n  {self.system.dim} states, equilibrium {self.case}; "
            f"method {self.method}; {state} at rtol {self.rtol:g}"
        )

    def _document(self) -> Document:
        bound = None if self._bound is None else self._bound._document()
        result = {
            "lower": self.lower if math.isfinite(self.lower) else None,
            "upper": self.upper if math.isfinite(self.upper) else None,
            "rtol": self.rtol,
            "method": self.method,
            "start": None if self._witness is None else self._witness.start.document(),
            "evidence": self._proof.evidence,
            "bound": bound and {key: value for key, value in bound.items() if key != "problem"},
        }
        return storage.wrap("worst_exit", self._problem, result)

    @classmethod
    def _from_document(cls, problem: Problem, document: Document) -> "WorstExit":
        bound, start = document["bound"], document["start"]
        bound = None if bound is None else ExitBound._from_document(problem, bound)
        proof = proofs.read(problem, document["method"], document["evidence"], bound)
        witness = start and Witness.follow(problem, Start.read(start, problem.system.dim), bound)
        if start is not None and not witness:
            raise NotProvedError("Its start is not among the starts, or never leaves the region.")
        worst = cls(problem, proof, witness, bound, read_rtol(document["rtol"]))
        lower, upper = (
            math.inf if document[k] is None else document[k] for k in ("lower", "upper")
        )
        # Another machine may round the same exit time differently.
        if not (0 <= lower <= worst.lower * (1 + 1e-12) and upper >= worst.upper):
            raise NotProvedError(
                f"It states the bracket [{lower}, {upper}], but proves "
                f"[{worst.lower}, {worst.upper}]."
            )
        return worst


def read_rtol(value: Any) -> float:
    """`value` as a relative width that can be asked for."""
    rtol = as_number(value, "rtol")
    if rtol < FINEST_RTOL:
        raise InputError(
            f"rtol must be at least {FINEST_RTOL:g}, not {rtol:g}: the search runs in double "
            "precision. For the exit time of one start, to rounding, use exit_time."
        )
    return rtol


def is_close(problem: Problem, lower: float, upper: float, rtol: float) -> bool:
    """Whether a bracket counts as converged."""
    if lower:
        return upper <= (1 + rtol) * lower
    return bool(upper * np.abs(np.linalg.eigvals(problem.system.A)).max() <= NEGLIGIBLE)
