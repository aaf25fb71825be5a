"""The matrix exponential in ball arithmetic, and the way from balls back to floats."""

import math
import sys

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction, precision, rounded
from ..algebra.lazy import cached_property

EPS = math.ulp(1.0)
# Guard bits to try in turn. With the last, a ball around zero is narrower than any float.
_GUARD_BITS = (32, 320, 1400)
# Up to this size, the exponential of the matrix costs less than a series in Python.
SMALL = 10
_LONG_CHAIN = 24
# Exponents of two: far beyond any float, and yet cheap to write out.
_FAR = 2**14


def exponential(field: fmpq_mat, time: fmpq, bits: int) -> arb_mat:
    """exp(Mt), with `bits` correct bits in each entry that is not zero.

    Asking this of each entry, and not of the norm, keeps small states as accurate as large ones.
    In a large matrix, an entry need only be accurate beside its row and its column.
    """
    scaled = field * time
    size = max(entry.p.bit_length() - entry.q.bit_length() for entry in scaled.entries())
    for guard in _GUARD_BITS:
        with precision(bits + guard + max(size, 0)):
            result = arb_mat(scaled).exp()
        if _is_accurate(result, bits):
            break
    return result


def _is_accurate(matrix: arb_mat, bits: int) -> bool:
    size, entries = matrix.nrows(), matrix.entries()
    vague = [k for k, e in enumerate(entries) if not e.is_exact() and e.rel_accuracy_bits() < bits]
    if not vague or size <= _LONG_CHAIN:
        return not vague
    # The ends of a long chain are linked by amounts so small that their digits would be too dear.
    sizes = np.abs(midpoints(matrix))
    scales = np.minimum.outer(sizes.max(axis=1), sizes.max(axis=0)).ravel().tolist()
    return all(entries[k].rad() * 2**bits <= scales[k] for k in vague)


def reachable(pattern: Array) -> Array:
    """The entries that can be nonzero in a positive power of a matrix with this pattern."""
    paths = pattern.astype(float)
    for _ in range(len(paths).bit_length()):
        paths = np.sign(paths + paths @ paths)
    return paths


class Propagator:
    """Gives exp(Mt)z in balls, for a field M on z = (x, 1).

    Over a short time a large system sums the series of the vector, at a cost of n² a term.
    """

    def __init__(self, field: fmpq_mat) -> None:
        self.field, self._size = field, field.nrows()
        self._balls: dict[int, arb_mat] = {}

    def __call__(self, z: arb_mat, time: fmpq, bits: int) -> arb_mat:
        """The state after `time`. It aims at `bits` bits, and its radii tell what it got."""
        if self._size > SMALL and abs(time) * self.norm < self._size:
            growth = self.norm * abs(time)
            # Terms as large as exp(growth) may have to cancel.
            working = 64 * math.ceil((bits + 1.5 * float(growth)) / 64 + 0.5)
            with precision(working):
                if working not in self._balls:
                    self._balls[working] = arb_mat(self.field)
                return self._series(self._balls[working], z, arb(time), arb(growth), bits)
        with precision(bits + 64):
            if abs(time) * self.norm < 1:
                return arb_mat(self.field * time).exp() * z
            return exponential(self.field, time, bits) * z

    @cached_property
    def norm(self) -> fmpq:
        """The greatest row sum of |A|, rounded up."""
        sums = np.abs(nearest(self.field)[:, :-1]).sum(axis=1)
        norm = float(sums.max()) * (1 + self._size * EPS) + sys.float_info.min
        return fraction(norm) if norm < math.inf else sum(map(abs, self.field.entries()))

    @cached_property
    def _paths(self) -> Array:
        pattern = np.array([bool(entry) for entry in self.field.entries()])
        return reachable(pattern.reshape(self._size, self._size))

    def _series(self, field: arb_mat, z: arb_mat, time: arb, growth: arb, bits: int) -> arb_mat:
        term = field * z * time  # from here on the last entry is zero, and only A acts
        total, order, goal = z + term, 1, _largest(term) / 2**bits
        # Once each term is at most half the one before, all the rest are less than the last.
        while order % 4 or not (2 * growth < order + 1 and _largest(term) <= goal.upper()):
            order += 1
            term = field * term * (time / order)
            total += term
        moved = self._paths @ np.array([not entry.is_zero() for entry in term.entries()])
        return total + arb_mat([[arb(0, _largest(term)) if flag else 0] for flag in moved])


def _largest(column: arb_mat) -> arb:
    return max(entry.abs_upper() for entry in column.entries())


def advance(field: fmpq_mat, z: fmpq_mat, time: fmpq) -> Array:
    """exp(Mt)z as a pair (state, size), accurate even where the product cancels."""
    propagate = Propagator(field)
    for bits in (128, 1200):
        with precision(bits):
            state = propagate(arb_mat(z), time, bits)
        if all(e.is_exact() or e.rel_accuracy_bits() >= 60 for e in state.entries()):
            break
    return to_floats([state]).ravel()


def to_floats(matrices: list[arb_mat]) -> Array:
    """Values and sizes, stacked with shape (2, count, rows, columns).

    A size is at least the absolute value, and a value is within EPS times its size of the truth.
    """
    entries = [entry for matrix in matrices for entry in matrix.entries()]
    values = np.fromiter(map(float, entries), float, len(entries))
    radii = np.fromiter(map(float, map(arb.rad, entries)), float, len(entries))
    shape = (2, len(matrices), matrices[0].nrows(), matrices[0].ncols())
    return np.concatenate([values, np.abs(values) + radii * (2 / EPS)]).reshape(shape)


def nearest(matrix: fmpq_mat) -> Array:
    """The nearest floats, which may be infinite."""
    try:
        return rounded(matrix)
    except OverflowError:
        with precision(128):
            return to_floats([arb_mat(matrix)])[0, 0]


def midpoint(ball: arb) -> fmpq:
    """The centre of a ball, as a guess. One that is far beyond any float is brought nearer.

    Written out as a fraction, a number such as exp(-1e12) would make FLINT abort the process.
    """
    mantissa, exponent = ball.mid().man_exp()
    return mantissa * fmpq(2) ** max(-_FAR, min(int(exponent), _FAR))


def midpoints(matrix: arb_mat) -> Array:
    """The floats nearest to the centres, with shape (rows, columns)."""
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


def float_bounds(ball: arb) -> tuple[float, float]:
    """The nearest floats on each side of a finite ball."""
    with precision(128):
        lower, upper = ball.lower(), ball.upper()
    low, high = float(lower), float(upper)
    return (
        low if lower >= low else math.nextafter(low, -math.inf),
        high if upper <= high else math.nextafter(high, math.inf),
    )
