"""Looks for two LMIs that ask a function to be positive, and to fall along an unstable field."""

from collections.abc import Iterator

from flint import fmpq_mat

from ..exact import Matrix
from ..instability import Instability
from ..terms import Term, Unknown
from .reduced import Reduced

_MOST_STATES = 60


def candidates(program: Reduced) -> Iterator[Instability]:
    """For each LMI with just a quadratic unknown, the field in each LMI with its derivative."""
    for unknown in program.sdp.unknowns:
        if not 0 < (n := unknown.size - 1) <= _MOST_STATES:
            continue
        uses = {
            k: terms
            for k, lmi in enumerate(program.lmis)
            if (terms := _own(lmi.function.terms, unknown))
        }
        levels = [
            k
            for k, (term, *more) in uses.items()
            if not more and _leading(term.left, n) == _leading(term.right, n)
        ]
        rates = [k for k in uses if k not in levels]
        # The LMIs of `outside` are alike, so one of each constraint is enough.
        for level in {program.lmis[k].constraint: k for k in levels}.values():
            (term,) = uses[level]
            factor = _leading(term.left, n) * (-2 * term.weight)
            for rate in rates if factor.det() else ():
                moved = (_leading(each.right, n) * each.weight for each in uses[rate])
                yield Instability(level, rate, Matrix(factor.solve(sum(moved, fmpq_mat(n, n)))))


def _own(terms: tuple[Term, ...], unknown: Unknown) -> list[Term]:
    return [term for term in terms if term.core is unknown and term.probe is None and term.weight]


def _leading(factor: Matrix, n: int) -> fmpq_mat:
    return fmpq_mat([(row + [0] * n)[:n] for row in factor.exact.tolist()[:n]])
