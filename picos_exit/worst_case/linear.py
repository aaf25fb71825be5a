"""Checks a proof whose conditions are all affine: Farkas' lemma, in ball arithmetic.

Weights in floats never cancel the slopes of their conditions exactly. The check encloses nearby
weights that do, and shows that those are positive and leave a positive constant. So it needs no
box around the starts, and serves unbounded regions too.
"""

from flint import arb, arb_mat, fmpq, fmpq_mat, nmod_mat

from ..algebra.exact import echelon, precision, rational
from ..algebra.report import Check, decided
from ..model.hull import Hull, lifted, points_of, regions_of
from ..model.system import dynamics_of
from ..results.problem import Problem
from .conditions import (
    Condition,
    Exclusion,
    Hypothesis,
    TransitionMatrices,
    Weighted,
    write_weights,
)

_BITS = (192, 448, 1536)
_PRIME = 2**62 - 57


class LinearChecker:
    """Checks proofs about one problem, and keeps the exponentials that they have in common."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._flows = {
            bits: TransitionMatrices(dynamics_of(problem.system).vector_field.exact, bits)
            for bits in _BITS
        }

    def exclude(self, hypothesis: Hypothesis, weights: Weighted) -> Exclusion:
        """The exclusion of `hypothesis` by these weights. It is false if they do not prove it."""
        evidence = {"form": "linear", "conditions": write_weights(weights)}
        if not (weights and hypothesis.premises(weights, self._problem)):
            return Exclusion(
                hypothesis, evidence, (decided(f"{hypothesis.name}: premises", False),)
            )
        for bits in _BITS:
            with precision(bits):
                slack = self._slack(hypothesis, weights, bits)
                if slack > 0 or slack <= 0:  # else the balls are too wide to tell
                    break
        return Exclusion(
            hypothesis, evidence, (Check(hypothesis.name, bool(slack > 0), float(slack)),)
        )

    def _slack(self, hypothesis: Hypothesis, weights: Weighted, bits: int) -> arb:
        """A number of size at most about 1 that is positive only if the hypothesis is false."""
        problem, flow = self._problem, self._flows[bits]
        rows = []
        for condition, weight in weights.items():
            row = arb_mat(self._row(condition)) * arb(weight)
            rows.append((row * flow(condition.time) if condition.time else row).entries())
        if (
            hypothesis.face is None
            and isinstance(problem.initial, Hull)
            and not regions_of(problem.initial)
        ):
            terms = arb_mat(rows)
            values = ((terms * p.exact).entries() for p in lifted(points_of(problem.initial)))
            return _least([_share(each) for each in values])
        constants = [row[-1] for row in rows]
        try:
            factors = _cancelling(arb_mat([row[:-1] for row in rows]))
        except ZeroDivisionError:
            columns = self._telling_columns(weights)
            try:
                factors = _cancelling(arb_mat([[row[j] for j in columns] for row in rows]))
            except ZeroDivisionError:
                return arb(0, 1)
        gap = _share([f * c for f, c in zip(factors, constants, strict=True)])
        return _least([*factors, gap])

    def _row(self, condition: Condition) -> fmpq_mat:
        row = condition.function(self._problem).row
        if row is None:
            raise ValueError(f"face {condition.face} is curved, so it has no linear proof")
        return row.exact

    def _telling_columns(self, weights: Weighted) -> list[int]:
        """Entries of a sum of these slopes that vanish only if all of its entries do.

        Whatever the times, the slopes lie in the span of the normals times the powers of A.
        """
        A = rational(self._problem.system.A)
        normals = [(self._row(c).entries()[:-1], c.time) for c in weights]
        fresh = [normal for normal, time in normals if time]
        fixed = [normal for normal, time in normals if not time]
        if _spans_everything(fresh, fixed, A):
            return list(range(A.nrows()))
        moving: list[list[fmpq]] = []
        while len(grown := echelon(moving + fresh)) > len(moving):
            moving, fresh = grown, (fmpq_mat(grown) * A).tolist()
        span = echelon(moving + fixed)
        return [next(j for j, entry in enumerate(row) if entry) for row in span]


def _spans_everything(moving: list[list[fmpq]], fixed: list[list[fmpq]], A: fmpq_mat) -> bool:
    """A quick test modulo a prime, since exact elimination is slowest where it is of no use."""
    dim = A.nrows()
    block, rest, step = (
        nmod_mat(fmpq_mat([*rows, [0] * dim]).numer_denom()[0], _PRIME).tolist()
        for rows in (moving, fixed, A.tolist())
    )
    power = nmod_mat(step[:dim], _PRIME)
    for _ in range(dim.bit_length()):
        moved = (nmod_mat(block, _PRIME) * power).tolist()
        block, power = nmod_mat(block + moved, _PRIME).rref()[0].tolist()[:dim], power * power
    return bool(nmod_mat(block + rest, _PRIME).rank() == dim)


def _cancelling(slopes: arb_mat) -> list[arb]:
    """The factors nearest to 1 under which the rows of `slopes` sum to zero exactly."""
    ones = arb_mat(slopes.nrows(), 1, [1] * slopes.nrows())
    across = slopes.transpose()
    return list((ones - slopes * (across * slopes).solve(across * ones)).entries())


def _share(terms: list[arb]) -> arb:
    """A sum, relative to the size of its terms."""
    size = sum(abs(term) for term in terms)
    return sum(terms) / size if size > 0 else arb(sum(terms))


def _least(values: list[arb]) -> arb:
    least = values[0]
    for value in values[1:]:
        least = least.min(value)
    return least
