"""The value of a face along one trajectory, as a sum of terms c t^k exp(rt) in ball arithmetic.

Which terms are present is decided exactly, so a mode that the face cannot see, or that the start
does not excite, is absent and not merely small. Balls neither overflow nor underflow.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb, fmpq, fmpq_mat, fmpq_poly

from . import homogeneous as hom

_ORDER = 16


class Exponential(NamedTuple):
    """The real part of `coefficient` t^`power` exp(`rate` t)."""

    coefficient: acb
    power: int
    rate: acb


@dataclass(frozen=True)
class ExponentialSum:
    """A function of time whose first `flatness` Taylor coefficients at 0 are exactly zero."""

    terms: list[Exponential]
    flatness: int = 0

    def __call__(self, time: fmpq) -> arb:
        """The value at one time."""
        t = arb(time)
        return sum(((c * t**k * (r * t).exp()).real for c, k, r in self.terms), arb(0))

    def derivative(self) -> "ExponentialSum":
        """The rate of change."""
        terms = [Exponential(c * r, k, r) for c, k, r in self.terms]
        terms += [Exponential(c * k, k - 1, r) for c, k, r in self.terms if k]
        return ExponentialSum(terms, max(self.flatness - 1, 0))

    def sign(self, start: fmpq, width: fmpq) -> int:
        """The sign on (start, start + width], or 0 if it is not clear.

        Terms that are slow over the interval are expanded together, so that they can cancel.
        The others count with their envelope.
        """
        skipped = 0 if start else self.flatness
        order = _ORDER + self.flatness  # a function that starts flat stays small for long
        a, h = arb(start), arb(width)
        time, series, error = acb_poly([a, h]), acb_poly(), arb(0)
        for c, k, r in self.terms:
            scaled, first = r * h, c * (r * a).exp()
            size, change = abs(first) * (a + h) ** k, abs(scaled)
            if change < 2:
                coefficients = [first]
                for j in range(1, order):
                    coefficients.append(coefficients[-1] * scaled / j)
                series += acb_poly(coefficients) * time**k if k else acb_poly(coefficients)
                error += size * change.upper() ** order * change.exp() / math.factorial(order)
            elif skipped:
                return 0
            else:
                error += size * (scaled.real.max(0)).exp()
        head, *tail = [c.real for c in series.coeffs()[skipped:]] or [arb(0)]
        if head + sum(c.max(0) for c in tail) + error < 0:
            return -1
        return 1 if head + sum(c.min(0) for c in tail) - error > 0 else 0


class Spectrum:
    """The eigenvalues of a flow and the part of one trajectory that goes with each.

    Make it and use it at one precision.
    """

    def __init__(self, field: fmpq_mat, start: fmpq_mat) -> None:
        # From the equilibrium, a curved face through it has no constant term to cancel.
        self._origin = hom.equilibrium(field)
        if self._origin is not None:
            field = hom.centred_field(field, self._origin)
            start = hom.translation(self._origin, -1) * start
        self._field, self._start = field, start
        orbit = [start]
        while len(orbit) < field.nrows():
            orbit.append(field * orbit[-1])
        self._orbit = fmpq_mat([z.entries() for z in reversed(orbit)]).transpose()
        self._characteristic = field.charpoly()
        self._factors = [
            (factor, multiplicity, [root for root, _ in factor.complex_roots()])
            for factor, multiplicity in self._characteristic.factor()[1]
        ]
        self._rates = [root for _, _, roots in self._factors for root in roots]

    def along(self, face: fmpq_mat) -> ExponentialSum:
        """A function that changes sign when the face does, and in the same direction."""
        if self._origin is not None:
            face = hom.centred_face(face, self._origin)
        if hom.is_flat(face):
            parts = self._parts((face * self._orbit).entries())
            terms = [Exponential(c, k, self._rates[i]) for (i, k), c in parts.items()]
        else:
            terms = self._products(face)
        if all(term.rate.is_zero() for term in terms):
            return self._polynomial(face, max((term.power for term in terms), default=0))
        # Dividing by the dominant exponential keeps the sign and lets steps grow without limit.
        dominant = max(term.rate.real.mid() for term in terms)
        terms = [
            Exponential(2 * c if r.imag > 0 else c, k, r - dominant)
            for c, k, r in terms
            if not r.imag < 0
        ]
        return ExponentialSum(terms, hom.departure(face, self._field, self._start)[0])

    def _parts(self, moments: list[fmpq]) -> dict[tuple[int, int], acb]:
        """Coefficients by (eigenvalue, power of t) of the signal with these derivatives at 0.

        They are the partial fractions of its Laplace transform. The last moment is the value.
        """
        numerator = (self._characteristic * fmpq_poly(moments)).right_shift(len(moments))
        parts, index = {}, 0
        for factor, multiplicity, roots in self._factors:
            cancelled, rest = 0, numerator
            while cancelled < multiplicity and (rest % factor).is_zero():
                cancelled, rest = cancelled + 1, rest // factor
            count = multiplicity - cancelled
            tops = _taylor(numerator, cancelled, count)
            bottoms = _taylor(self._characteristic, multiplicity, count)
            for root in roots:
                bottom = [polynomial(root) for polynomial in bottoms]
                quotient: list[acb] = []
                for j, top in enumerate(tops):
                    known = sum(quotient[i] * bottom[j - i] for i in range(j))
                    quotient.append((top(root) - known) / bottom[0])
                for power, coefficient in enumerate(reversed(quotient)):
                    parts[index, power] = coefficient / math.factorial(power)
                index += 1
        return parts

    def _products(self, face: fmpq_mat) -> list[Exponential]:
        """The terms of a curved face: one for each two terms of the state."""
        states = [self._parts(moments) for moments in self._orbit.tolist()]
        keys = sorted({key for parts in states for key in parts})
        vectors = acb_mat([[parts.get(key, 0) for key in keys] for parts in states])
        gram = vectors.transpose() * acb_mat(face) * vectors
        sums: dict[tuple[int, int, int], acb] = defaultdict(acb)
        for a, (i, k) in enumerate(keys):
            for b, (j, m) in enumerate(keys):
                sums[min(i, j), max(i, j), k + m] += gram[a, b]
        return [
            Exponential(c, k, self._rates[i] + self._rates[j])
            for (i, j, k), c in sums.items()
            if not c.is_zero()
        ]

    def _polynomial(self, face: fmpq_mat, degree: int) -> ExponentialSum:
        """For a face that is polynomial in time: the factors that change sign, each taken once.

        That settles touching and inflection exactly.
        """
        coefficients = []
        for order in range(degree + 1):
            coefficients.append(hom.value(face, self._start) / math.factorial(order))
            face = hom.lie(face, self._field)
        while len(coefficients) > 1 and not coefficients[0]:
            del coefficients[0]
        content, factors = fmpq_poly(coefficients).factor_squarefree()
        odd = math.prod((f for f, power in factors if power % 2), start=fmpq_poly([content]))
        return ExponentialSum([Exponential(acb(c), k, acb(0)) for k, c in enumerate(odd.coeffs())])


def _taylor(polynomial: fmpq_poly, first: int, count: int) -> list[acb_poly]:
    """The polynomials that give `count` Taylor coefficients at a point, from order `first`."""
    result = []
    for order in range(first + count if count else 0):
        if order >= first:
            result.append(acb_poly(polynomial))
        polynomial = polynomial.derivative() / (order + 1)
    return result
