"""What a trajectory with a late exit would have to satisfy, in ball arithmetic.

Each condition is a function of the start that would be <= 0. If a sum of them with nonnegative
weights is positive at every start, there is no such trajectory.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from flint import arb, arb_mat, fmpq_mat

from ..algebra.arrays import as_number
from ..algebra.exact import precision
from ..algebra.form import Form
from ..algebra.report import Check
from ..files import Document
from ..model.region import Region, faces_of
from ..model.system import dynamics_of
from ..results.problem import Problem

Kind = Literal["region", "initial", "beyond", "outward"]


class Condition(NamedTuple):
    """A function of the start, by way of the state x at `time` and a face E.

    | kind      | function | it is <= 0 where                           |
    |-----------|----------|--------------------------------------------|
    | "region"  | E(x)     | the state is within a face of the region   |
    | "initial" | E(x)     | the start is within a face of `initial`    |
    | "beyond"  | -E(x)    | the state has got to a face of the region  |
    | "outward" | -dE/dt   | it is not moving inward                    |
    """

    kind: Kind
    face: int
    time: float

    def function(self, problem: Problem) -> Form:
        """The condition as a function of the state at its time."""
        if self.kind == "initial" and isinstance(problem.initial, Region):
            return faces_of(problem.initial).forms[self.face]
        face = faces_of(problem.region).forms[self.face]
        if self.kind == "region":
            return face
        return (
            -face if self.kind == "beyond" else -face.lie(dynamics_of(problem.system).vector_field)
        )


Weighted = dict[Condition, float]


class Hypothesis(NamedTuple):
    """A first exit through `face` at `time`; or, with no face, a stay in the region until then."""

    face: int | None
    time: float

    @property
    def name(self) -> str:
        """The label of its rows in a report."""
        return "no start stays" if self.face is None else f"face {self.face}"

    def at(self, kind: Kind) -> Condition:
        """A condition on the face that is left, at the time of leaving."""
        assert self.face is not None
        return Condition(kind, self.face, self.time)

    def implies(self, condition: Condition, problem: Problem) -> bool:
        """Whether every trajectory with this hypothesis meets `condition`."""
        kind, face, time = condition
        if kind == "region":
            return 0 <= face < len(faces_of(problem.region)) and 0 <= time <= self.time
        if kind == "initial":  # exits are shifted in time, which moves their starts
            count = len(faces_of(problem.initial)) if isinstance(problem.initial, Region) else 0
            return self.face is None and 0 <= face < count and time == 0
        return kind in ("beyond", "outward") and (face, time) == self

    def premises(self, weights: Weighted, problem: Problem) -> bool:
        """Whether it implies every one of the conditions, and their weights are positive."""
        return all(self.implies(c, problem) and 0 < w < math.inf for c, w in weights.items())


@dataclass(frozen=True)
class Exclusion:
    """`evidence` that a hypothesis happens neither at its time nor later, and the checks of it."""

    hypothesis: Hypothesis
    evidence: Document
    checks: tuple[Check, ...]

    def __bool__(self) -> bool:
        return all(check.holds for check in self.checks)


def write_weights(weights: Weighted) -> list[list[Any]]:
    """Rows (kind, face, time, weight) for JSON."""
    return [[*condition, weight] for condition, weight in weights.items()]


def read_weights(rows: Iterable[list[Any]]) -> Weighted:
    """The inverse of `write_weights`."""
    return {
        Condition(kind, face, as_number(time, "A time")): as_number(weight, "A weight")
        for kind, face, time, weight in rows
    }


class TransitionMatrices:
    """Encloses exp(Mt) for a field M on (x, 1), as a product over the binary digits of t.

    Times with few digits, and with leading digits in common, then cost about one product each.
    """

    def __init__(self, field: fmpq_mat, bits: int) -> None:
        self._field, self._bits = field, bits
        self._known: dict[float, arb_mat] = {}

    def __call__(self, time: float) -> arb_mat:
        """The map from (x(0), 1) to (x(time), 1)."""
        if time not in self._known:
            with precision(self._bits):
                self._known[time] = self._compute(time)
        return self._known[time]

    def _compute(self, time: float) -> arb_mat:
        digit = last_digit(time)
        if digit != time:
            return self(time - digit) * self(digit)
        # A square is far cheaper than a series, so only one power of two in 16 gets a series.
        if math.frexp(time)[1] % 16 and time / 2:
            return self(time / 2) * self(time / 2)
        return (arb_mat(self._field) * arb(time)).exp()


def last_digit(time: float) -> float:
    """The value of the lowest binary digit that is 1, or 0 if there is none."""
    numerator, denominator = time.as_integer_ratio()
    return (numerator & -numerator) / denominator
