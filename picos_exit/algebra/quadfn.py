"""Quadratic functions, numeric or affine in decision variables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from .arrays import (
    Array,
    as_count,
    as_matrix,
    as_number,
    as_points,
    as_square,
    as_symmetric,
    as_vector,
    at_points,
)
from .definite import semidefinite
from .exact import Matrix, affine_map, as_center, fraction, rational
from .inequality import Inequality
from .lazy import cached_property
from .terms import ONE, Term, Unknown, evaluate, exact_matrix

# Numeric sums are multiplied out beyond this length, so that long loops stay cheap.
_MOST_TERMS = 8


class QuadFn:
    """The function x'Qx + 2b'x + c, with Q of shape (n, n), symmetric, and b of shape (n,).

    Sums, products up to degree two, `lie` and `compose` are exact: floats count as the rationals
    that they are. The unknowns of a `Program` are `QuadFn` objects too, and `>=` or `<=` between
    two of them is an inequality that is to hold for every x.

    >>> import picos_exit as px
    >>> x, y = px.QuadFn.coordinates(2)
    >>> f = x * x + 3 * (y - 1)
    >>> f
    QuadFn(x0^2 + 3 x1 - 3)
    >>> f([2, 1])
    4.0
    >>> f.lie(px.AffineSystem([[-1, 0], [1, -1]]))
    QuadFn(-2 x0^2 + 3 x0 - 3 x1)
    """

    __array_ufunc__ = None  # makes a NumPy scalar on the left defer to this class

    _dim: int
    _terms: tuple[Term, ...]

    def __init__(self, Q: ArrayLike, b: ArrayLike | None = None, c: float = 0.0) -> None:
        square = as_symmetric(Q, "Q")
        n = self._dim = len(square)
        linear = np.zeros(n) if b is None else as_vector(b, "b", n)
        matrix = np.block([[square, linear[:, None]], [linear, as_number(c, "c")]])
        self._terms = from_matrix(Matrix(matrix))._terms

    @staticmethod
    def coordinates(dim: int, *, center: ArrayLike | None = None) -> tuple[QuadFn, ...]:
        """The functions x -> x[i] - center[i] for i < dim, from which to write others as formulas.

        `center` has shape (n,), and is 0 by default. An `equilibrium` counts with its exact value.
        """
        dim = as_count(dim, "dim")
        offsets = [0] * dim if center is None else as_center(center, dim).entries()
        rows = (from_row(Matrix(row[None])) for row in np.eye(dim, dim + 1))
        return tuple(row - offset for row, offset in zip(rows, offsets, strict=True))

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._dim

    @property
    def is_numeric(self) -> bool:
        """Whether the function is free of decision variables."""
        return not self._unknowns

    @property
    def is_affine(self) -> bool:
        """Whether a numeric function has Q = 0."""
        return self._row is not None

    @property
    def is_convex(self) -> bool:
        """Whether a numeric function has Q positive semidefinite, decided exactly."""
        return self.is_affine or semidefinite(self._curvature().exact)[0]

    @property
    def exact(self) -> fmpq_mat:
        """[[Q, b], [b', c]] as a `flint.fmpq_mat`. `Q`, `b` and `c` are its nearest floats."""
        return fmpq_mat(self._matrix.exact)

    @property
    def Q(self) -> Array:
        """The quadratic part, of shape (n, n)."""
        return np.zeros((self._dim,) * 2) if self._row else self._matrix.floats[:-1, :-1]

    @property
    def b(self) -> Array:
        """Half the linear part, of shape (n,)."""
        return self._row.floats[0, :-1] / 2 if self._row else self._matrix.floats[-1, :-1]

    @property
    def c(self) -> float:
        """The value at the origin."""
        return float((self._row or self._matrix).floats[-1, -1])

    def __call__(self, x: ArrayLike) -> Any:
        """The value at x: shape (n,) gives a float and (k, n) gives (k,).

        A function with unknowns takes one point, and gives a constant function with unknowns.
        """
        if self.is_numeric:
            return at_points(lambda points: evaluate(self._terms, points), x, "x", self._dim)
        points, _ = as_points(x, "x", self._dim)
        if len(points) != 1:
            raise InputError("x must be one point, because this function has unknowns.")
        return self._summed(Matrix(np.append(points, 1.0)[:, None]))

    def trace(self) -> Any:
        """The trace of Q: a float, or a constant function with unknowns to use as an objective."""
        total = self._summed(Matrix(np.eye(self._dim + 1, self._dim)))
        return total.c if total.is_numeric else total

    def lie(self, system: Any, b: ArrayLike | None = None) -> QuadFn:
        """The rate of change f'(x)(Ax + b), along an `AffineSystem` or along arrays A and b."""
        field = getattr(system, "_field", None)
        if field is None:
            A = as_square(system, "A")
            offset = np.zeros(len(A)) if b is None else as_vector(b, "b", len(A))
            field = affine_map(rational(A), rational(offset), corner=0)
        elif b is not None:
            raise InputError("b was given beside a system that has its own; leave it out.")
        self._check_dim(field.shape[0] - 1, "system")
        return from_terms(self._dim, (new for term in self._terms for new in term.lie(field)))

    def compose(self, M: ArrayLike, v: ArrayLike | None = None) -> QuadFn:
        """The function y -> f(My + v), with M of shape (n, k) and v of shape (n,)."""
        linear = as_matrix(M, "M", (self._dim, None))
        offset = np.zeros(self._dim) if v is None else as_vector(v, "v", self._dim)
        return self._compose(affine_map(rational(linear), rational(offset)))

    def __add__(self, other: QuadFn | float) -> QuadFn:
        return from_terms(self._dim, self._terms + self._operand(other)._terms)

    __radd__ = __add__

    def __pos__(self) -> QuadFn:
        return self

    def __abs__(self) -> NoReturn:
        raise InputTypeError("abs(f) is no quadratic. Write abs(f) <= c as f <= c and f >= -c.")

    def __neg__(self) -> QuadFn:
        return self._scaled(fmpq(-1))

    def __sub__(self, other: QuadFn | float) -> QuadFn:
        return self + -self._operand(other)

    def __rsub__(self, other: float) -> QuadFn:
        return -self + other

    def __mul__(self, other: QuadFn | float) -> QuadFn:
        if not isinstance(other, QuadFn):
            return self._scaled(_number(other))
        self._check_dim(other._dim, "the other factor")
        if self._unknowns and other._unknowns:
            raise InputTypeError(
                f"The product of {self._names()} and {other._names()} is bilinear, so it gives no "
                "LMI. Fix one factor to a number, and search over that number if need be."
            )
        f, g = (other, self) if other._unknowns else (self, other)
        terms = (new for term in f._compact._terms for new in _times(term, g._compact))
        return from_terms(self._dim, terms)

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> QuadFn:
        divisor = _number(other)
        if not divisor:
            raise InputError("A QuadFn cannot be divided by zero.")
        return self._scaled(1 / divisor)

    def __pow__(self, power: int) -> QuadFn:
        if power not in (1, 2):
            raise InputError(f"The power must be 1 or 2 to give a quadratic, not {power}.")
        return self if power == 1 else self * self

    def __ge__(self, other: QuadFn | float) -> Inequality:
        return Inequality(self - other)

    def __le__(self, other: QuadFn | float) -> Inequality:
        return Inequality(-self + other)

    def __gt__(self, other: object) -> NoReturn:
        raise InputTypeError("An LMI cannot be strict: write >= or <=, with a margin if needed.")

    __lt__ = __gt__

    def __repr__(self) -> str:
        if self._unknowns:
            return f"QuadFn(dim={self._dim}, affine in {self._names()})"
        n, Q = self._dim, self.Q
        parts = [(Q[i, i], f"x{i}^2") for i in range(n)]
        parts += [(2 * Q[i, j], f"x{i} x{j}") for i in range(n) for j in range(i + 1, n)]
        parts += [(2 * v, f"x{i}") for i, v in enumerate(self.b)] + [(self.c, "")]
        words = [f"{v:.6g} {name}".strip() for v, name in parts if v]
        if len(words) > 10:
            words = [*words[:6], "...", words[-1]]
        text = " + ".join(words).replace("+ -", "- ") or "0"
        return f"QuadFn({f' {text}'.replace(' 1 x', ' x').replace('-1 x', '-x')[1:]})"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_terms, (self._dim, self._terms)

    @cached_property
    def _unknowns(self) -> tuple[Unknown, ...]:
        return tuple(dict.fromkeys(t.core for t in self._terms if isinstance(t.core, Unknown)))

    @property
    def _degree(self) -> int:
        return max((term.degree for term in self._terms), default=0)

    @cached_property
    def _matrix(self) -> Matrix:
        self._check_numeric()
        return Matrix(exact_matrix(self._terms, self._dim + 1))

    @cached_property
    def _row(self) -> Matrix | None:
        """The row r with f(x) = r(x, 1), if f is affine."""
        self._check_numeric()
        n = self._dim
        if self._degree == 2:
            (first, *others) = (term for term in self._terms if term.degree == 2)
            if not others and first.is_product:
                return None
            *rows, last = self._matrix.exact.tolist()
            if any(any(row[:n]) for row in rows):
                return None
            return Matrix(fmpq_mat([[*(2 * v for v in last[:n]), last[n]]]))
        if len(self._terms) == 1 and self._degree == 1 and self._terms[0].weight == 1:
            return self._terms[0].right
        row = fmpq_mat(1, n + 1)
        for term in self._terms:
            if term.degree:
                row += term.right.exact * term.weight
            else:
                row[0, n] += term.weight
        return Matrix(row)

    @cached_property
    def _compact(self) -> QuadFn:
        """The same function, as a single term of its true degree if it is numeric and affine."""
        if self._unknowns or self._row is None:
            return self
        *linear, constant = self._row.exact.entries()
        return from_row(self._row) if any(linear) else from_terms(self._dim, [Term(constant)])

    def _curvature(self) -> QuadFn:
        """The function x'Qx."""
        return self._compose(Matrix(np.diag(np.append(np.ones(self._dim), 0.0))), degree=2)

    def _compose(self, substitution: Matrix, degree: int = 0) -> QuadFn:
        terms = (term.compose(substitution) for term in self._terms if term.degree >= degree)
        return from_terms(substitution.shape[1] - 1, terms)

    def _summed(self, along: Matrix) -> QuadFn:
        return from_terms(self._dim, (term.trace(along) for term in self._terms))

    def _scaled(self, factor: fmpq) -> QuadFn:
        return from_terms(self._dim, [Term(t.weight * factor, *t[1:]) for t in self._terms])

    def _substitute(self, values: Mapping[Unknown, Matrix]) -> QuadFn:
        return from_terms(self._dim, (term.substitute(values) for term in self._terms))

    def _operand(self, other: QuadFn | float) -> QuadFn:
        if not isinstance(other, QuadFn):
            return from_terms(self._dim, [Term(_number(other))])
        self._check_dim(other._dim, "the other operand")
        return other

    def _names(self) -> str:
        return ", ".join(unknown.name for unknown in self._unknowns)

    def _check_dim(self, dim: int, name: str) -> None:
        if dim != self._dim:
            raise InputError(f"The function has dimension {self._dim}, but {name} has {dim}.")

    def _check_numeric(self) -> None:
        if self._unknowns:
            raise InputTypeError(
                f"This function depends on the unknowns {self._names()}; solution[f] is numeric."
            )


def from_terms(dim: int, terms: Iterable[Term]) -> QuadFn:
    """The function of `dim` coordinates that is the sum of `terms`."""
    function = object.__new__(QuadFn)
    function._dim = dim
    function._terms = terms = tuple([term for term in terms if term.core or term.weight])
    if len(terms) > _MOST_TERMS and not any(isinstance(term.core, Unknown) for term in terms):
        return from_row(function._row) if function._row else from_matrix(function._matrix)
    return function


def from_row(row: Matrix) -> QuadFn:
    """The affine function row @ (x, 1)."""
    return from_terms(row.shape[1] - 1, [Term(fmpq(1), ONE, row)])


def from_matrix(matrix: Matrix) -> QuadFn:
    """The function (x, 1)' matrix (x, 1)."""
    size = matrix.shape[0]
    return from_terms(size - 1, [Term(fmpq(1), Matrix.identity(size), matrix)])


def _number(value: Any) -> fmpq:
    if isinstance(value, fmpq | int):
        return fmpq(value)
    if np.ndim(value) > 0:
        raise InputTypeError("A QuadFn combines with a number or a QuadFn, not with an array.")
    return fraction(as_number(value, "The other operand"))


def _times(term: Term, known: QuadFn) -> list[Term]:
    """The product of one term with a numeric function."""
    if known._degree == 0:
        return [term._replace(weight=term.weight * other.weight) for other in known._terms]
    if term.degree + known._degree > 2:
        raise InputTypeError("The product has degree above two, so it is no quadratic function.")
    if term.degree == 1:
        return [term._replace(left=known._terms[0].right)]
    # The slot for a known core is about to hold the unknown, so fold that core into a factor.
    return [
        term._replace(
            weight=term.weight * other.weight,
            left=other.left,
            right=other.core @ other.right if isinstance(other.core, Matrix) else other.right,
        )
        for other in known._terms
    ]
