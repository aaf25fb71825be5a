"""Shows that, from starts far enough away, exits come as late as one likes.

They do if a trajectory that leaves the region has been among the starts for all earlier time.
Backward in time the eigenvector that decays fastest outgrows the others. So it is enough to choose
eigenvectors, from the fastest down, such that the first one that each face sees is real and drives
that face down.
"""

from typing import NamedTuple

from flint import acb, arb_poly, fmpq, fmpq_mat, fmpq_poly

from ..algebra.arrays import Array
from ..algebra.exact import echelon, precision, rational, translation
from ..model.hull import Hull
from ..model.region import faces_of
from ..model.system import dynamics_of
from ..results.problem import Problem

_BITS = (256, 4096)


class _Watch(NamedTuple):
    """The function `height` + `normal` @ (x - equilibrium), which must stay <= 0 in the past."""

    normal: list[fmpq]
    height: fmpq
    of_region: bool


def is_infinite(problem: Problem, hint: Array) -> bool:
    """Whether the eigenvectors that make up `hint` prove it. False does not show the opposite."""
    if isinstance(problem.initial, Hull) or not problem.system.is_stable:
        return False
    A, watches = rational(problem.system.A), _watches(problem)
    orbit = [_along_slabs(problem, rational(hint))]
    while len(orbit) < A.nrows():
        orbit.append(A * orbit[-1])
    powers, characteristic = fmpq_mat([v.entries() for v in reversed(orbit)]), A.charpoly()
    # The Laplace transform of what each watch sees is its numerator over the characteristic.
    moments = (fmpq_poly((powers * fmpq_mat(len(orbit), 1, w.normal)).entries()) for w in watches)
    numerators = [(characteristic * series).right_shift(len(orbit)) for series in moments]
    for bits in _BITS:
        with precision(bits):
            try:
                return _choose_eigenvectors(problem, watches, numerators, characteristic)
            except FloatingPointError:
                continue
    return False


def _choose_eigenvectors(
    problem: Problem, watches: list[_Watch], numerators: list[fmpq_poly], characteristic: fmpq_poly
) -> bool:
    eigenvalues = [
        (root, factor, multiplicity)
        for factor, multiplicity in characteristic.factor()[1]
        for root, _ in factor.complex_roots()
    ]
    # With the equilibrium strictly beyond a face, every trajectory leaves.
    unsettled, leaves, last = (
        set(range(len(watches))),
        any(w.of_region and w.height > 0 for w in watches),
        None,
    )
    for root, factor, multiplicity in sorted(eigenvalues, key=lambda each: each[0].real.mid()):
        if last is not None and not root.real > last:
            continue
        for depth in range(multiplicity):  # down a Jordan chain, toward the eigenvector
            poles = (_pole(top * factor**depth, characteristic, factor, root) for top in numerators)
            seen = {j: pole for j, pole in enumerate(poles) if pole}
            signs = {seen[j][1] for j in unsettled & seen.keys()}
            if len(signs) > 1 or 0 in signs:
                continue
            # One that may have either sign, or that lifts a face, can be made to cause an exit.
            leaves |= any(
                watches[j].of_region and (order > 1 or sign not in signs)
                for j, (order, sign) in seen.items()
            )
            if signs:
                unsettled, last = unsettled - seen.keys(), root.real
            break
    return leaves and all(watches[j].height <= 0 for j in unsettled)


def _pole(
    top: fmpq_poly, bottom: fmpq_poly, factor: fmpq_poly, root: acb
) -> tuple[int, int] | None:
    """The order of the pole of top / bottom at `root`, and the sign of its term in the far past.

    The sign is 0 for a term that oscillates. The order is exact, so absence is too.
    """
    common = top.gcd(bottom)
    top, bottom, order = top // common, bottom // common, 0
    while (bottom % factor).is_zero():
        bottom, order = bottom.derivative(), order + 1
    if not order:
        return None
    if not root.imag.is_zero():
        return order, 0
    lead = arb_poly(top.coeffs())(root.real) * arb_poly(bottom.coeffs())(root.real)
    if not (lead > 0 or lead < 0):
        raise FloatingPointError
    return order, (1 if lead > 0 else -1) * (-1) ** (order - 1)


def _watches(problem: Problem) -> list[_Watch]:
    """Each face's affine part. A curved face's quadratic part is watched from both sides."""
    shift, watches = translation(dynamics_of(problem.system).equilibrium), []
    first = len(faces_of(problem.overlap)) - len(faces_of(problem.region))
    for j, face in enumerate(faces_of(problem.overlap).forms):
        *bends, (*half, height) = face.compose(shift).matrix.exact.tolist()
        watches.append(_Watch(half, height, j >= first))
        for row in echelon([bend[:-1] for bend in bends]):
            watches += [_Watch([side * v for v in row], fmpq(0), False) for side in (1, -1)]
    return watches


def _along_slabs(problem: Problem, direction: fmpq_mat) -> fmpq_mat:
    """The part of a direction that is exactly parallel to every slab and curved face."""
    faces = faces_of(problem.overlap).forms
    slabs = [
        faces[i].matrix.exact.tolist()[-1][:-1]
        for i, _ in faces_of(problem.overlap).groups.opposite
    ]
    bends = [
        row[:-1] for face in faces if not face.is_affine for row in face.matrix.exact.tolist()[:-1]
    ]
    if not (rows := echelon(slabs + bends)):
        return direction
    across = fmpq_mat(rows)
    return direction - across.transpose() * (across * across.transpose()).solve(across * direction)
