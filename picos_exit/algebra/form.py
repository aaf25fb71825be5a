"""The exact function behind a `QuadFn`, which the package's own code works with."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Rational
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq, fmpq_mat

from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .arrays import Array, as_number
from .definite import semidefinite
from .exact import Matrix, fraction
from .lazy import cached_property
from .terms import ONE, Term, Unknown, exact_matrix

# Numeric sums are multiplied out beyond this length, so that long loops stay cheap.
_MOST_TERMS = 8


class Form:
    """A quadratic form in h = (x, 1), as a sum of `terms`. It is never changed once made."""

    def __init__(self, dim: int, terms: Iterable[Term]) -> None:
        self.dim = dim
        self.terms = tuple([term for term in terms if term.core or term.weight])

    @classmethod
    def of_terms(cls, dim: int, terms: Iterable[Term]) -> Form:
        """The sum of `terms`, multiplied out if it is long and has no unknown."""
        form = cls(dim, terms)
        if len(form.terms) > _MOST_TERMS and not form.unknowns:
            if form.degree == 0:
                return cls(dim, [Term(sum((term.weight for term in form.terms), fmpq(0)))])
            return cls.of_row(form.row) if form.row else cls.of_matrix(form.matrix)
        return form

    @classmethod
    def of_row(cls, row: Matrix) -> Form:
        """The affine function row @ h."""
        return cls(row.shape[1] - 1, [Term(fmpq(1), ONE, row)])

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> Form:
        """The function h' matrix h."""
        size = matrix.shape[0]
        return cls(size - 1, [Term(fmpq(1), Matrix.identity(size), matrix)])

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """The decision variables that it depends on."""
        return tuple(dict.fromkeys(t.core for t in self.terms if isinstance(t.core, Unknown)))

    @property
    def degree(self) -> int:
        """The degree in x as written, before anything cancels."""
        return max((term.degree for term in self.terms), default=0)

    @cached_property
    def matrix(self) -> Matrix:
        """The symmetric matrix [[Q, b], [b', c]] of a numeric function."""
        self._check_numeric()
        return Matrix(exact_matrix(self.terms, self.dim + 1))

    @cached_property
    def row(self) -> Matrix | None:
        """The row r with f(x) = r @ h, if a numeric function is affine."""
        self._check_numeric()
        n = self.dim
        if self.degree == 2:
            (first, *others) = (term for term in self.terms if term.degree == 2)
            if not others and first.is_product:
                return None
            *rows, last = self.matrix.exact.tolist()
            if any(any(row[:n]) for row in rows):
                return None
            return Matrix(fmpq_mat([[*(2 * v for v in last[:n]), last[n]]]))
        if len(self.terms) == 1 and self.degree == 1 and self.terms[0].weight == 1:
            return self.terms[0].right
        row = fmpq_mat(1, n + 1)
        for term in self.terms:
            if term.degree:
                row += term.right.exact * term.weight
            else:
                row[0, n] += term.weight
        return Matrix(row)

    @property
    def is_affine(self) -> bool:
        """Whether a numeric function has Q = 0."""
        return self.row is not None

    @property
    def is_convex(self) -> bool:
        """Whether a numeric function has Q positive semidefinite, decided exactly."""
        return self.is_affine or semidefinite(self.curvature().matrix.exact)[0]

    @property
    def Q(self) -> Array:
        """The quadratic part, in the nearest floats."""
        return np.zeros((self.dim,) * 2) if self.row else self.matrix.floats[:-1, :-1]

    @property
    def b(self) -> Array:
        """Half the linear part, in the nearest floats."""
        return self.row.floats[0, :-1] / 2 if self.row else self.matrix.floats[-1, :-1]

    @property
    def c(self) -> float:
        """The value at the origin, as the nearest float."""
        return float((self.row or self.matrix).floats[-1, -1])

    @cached_property
    def compact(self) -> Form:
        """The same function, as a single term of its true degree if it is numeric and affine."""
        if self.unknowns or self.row is None:
            return self
        *linear, constant = self.row.exact.entries()
        return Form.of_row(self.row) if any(linear) else Form(self.dim, [Term(constant)])

    def value(self, h: fmpq_mat) -> fmpq:
        """The exact value of a numeric function at the column h = (x, 1)."""
        return (self.row.exact * h if self.row else h.transpose() * (self.matrix.exact * h))[0, 0]

    @property
    def least(self) -> Form:
        """A constant as a function of no coordinates, with a 1 by 1 matrix. Any other as it is."""
        return self if self.degree else Form(0, self.terms)

    def with_inputs(self, count: int) -> Form:
        """The same function of x, as one of x and of `count` further coordinates."""
        if not count:
            return self
        identity = np.eye(self.dim + count + 1)
        return self.compose(Matrix(np.vstack([identity[: self.dim], identity[-1]])))

    def without_inputs(self, count: int) -> Form | None:
        """The inverse of `with_inputs`, or None if the last `count` coordinates appear in it."""
        states = self.dim - count
        factors = (f for term in self.terms for f in (term.left, term.right) if f.shape[1] > 1)
        if any(any(row[states:-1]) for factor in factors for row in factor.exact.tolist()):
            return None
        return self.compose(Matrix(np.delete(np.eye(self.dim + 1), np.s_[states:-1], axis=1)))

    def curvature(self, count: int | None = None) -> Form:
        """The function x'Qx, with all but the first `count` coordinates held at 0."""
        only_x = Matrix(np.diag(1.0 * (np.arange(self.dim + 1) < (count or self.dim))))
        return Form(self.dim, (term for term in self.terms if term.degree == 2)).compose(only_x)

    def compose(self, substitution: Matrix) -> Form:
        """The function with `substitution` @ h in place of h."""
        terms = (term.compose(substitution) for term in self.terms)
        return Form.of_terms(substitution.shape[1] - 1, terms)

    def lie(self, field: Matrix) -> Form:
        """The rate of change along h' = `field` @ h."""
        self.check_dim(field.shape[0] - 1, "system")
        return Form.of_terms(self.dim, (new for term in self.terms for new in term.lie(field)))

    def summed(self, columns: Matrix) -> Form:
        """The constant function that sums the values at the columns h: one value, or a trace."""
        return Form.of_terms(self.dim, (term.trace(columns) for term in self.terms))

    def substitute(self, values: Mapping[Unknown, Matrix]) -> Form:
        """The numeric function that the unknowns' `values` give."""
        return Form.of_terms(self.dim, (term.substitute(values) for term in self.terms))

    def matrix_at(self, values: Mapping[Unknown, Matrix]) -> fmpq_mat:
        """The symmetric matrix of that function."""
        return exact_matrix((term.substitute(values) for term in self.terms), self.dim + 1)

    def check_dim(self, dim: int, name: str) -> None:
        """Raises unless what is called `name` has the function's dimension."""
        if dim != self.dim:
            raise InputError(f"The function has dimension {self.dim}, but {name} has {dim}.")

    def __add__(self, other: Form | float) -> Form:
        return Form.of_terms(self.dim, self.terms + self._operand(other).terms)

    __radd__ = __add__

    def __neg__(self) -> Form:
        return self * -1

    def __sub__(self, other: Form | float) -> Form:
        return self + -self._operand(other)

    def __rsub__(self, other: float) -> Form:
        return -self + other

    def __mul__(self, other: Form | float) -> Form:
        if not isinstance(other, Form):
            factor = exact_number(other)
            return Form.of_terms(self.dim, [Term(t.weight * factor, *t[1:]) for t in self.terms])
        self.check_dim(other.dim, "the other factor")
        if self.unknowns and self.unknowns == other.unknowns and not self.degree + other.degree:
            raise InputTypeError(
                f"The square of {self.names} is bilinear, so it gives no LMI. Let one unknown "
                "stand for the square, and take its root afterwards."
            )
        if self.unknowns and other.unknowns:
            raise InputTypeError(
                f"The product of {self.names} and {other.names} is bilinear, so it gives no "
                "LMI. Fix one factor to a number; search_scalar finds the best one."
            )
        f, g = (other, self) if other.unknowns else (self, other)
        terms = (new for term in f.compact.terms for new in _times(term, g.compact))
        return Form.of_terms(self.dim, terms)

    __rmul__ = __mul__

    @property
    def names(self) -> str:
        """The names of its unknowns, for a message."""
        return ", ".join(unknown.name for unknown in self.unknowns)

    def __str__(self) -> str:
        if self.unknowns:
            return f"dim={self.dim}, affine in {self.names}"
        parts = []
        if not self.is_affine:
            n, Q = self.dim, self.Q
            parts += [(Q[i, i], f"x{i}^2") for i in range(n)]
            parts += [(2 * Q[i, j], f"x{i} x{j}") for i in range(n) for j in range(i + 1, n)]
        parts += [(2 * v, f"x{i}") for i, v in enumerate(self.b)] + [(self.c, "")]
        words = [f"{v:.6g} {name}".strip() for v, name in parts if v]
        if len(words) > 10:
            words = [*words[:6], "...", words[-1]]
        text = " + ".join(words).replace("+ -", "- ") or "0"
        return f" {text}".replace(" 1 x", " x").replace("-1 x", "-x")[1:]

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Form", self.dim, self.terms)

    def _operand(self, other: Form | float) -> Form:
        if not isinstance(other, Form):
            return Form(self.dim, [Term(exact_number(other))])
        self.check_dim(other.dim, "the other operand")
        return other

    def _check_numeric(self) -> None:
        if self.unknowns:
            raise InputTypeError(
                f"This function depends on the unknowns {self.names}; solution[f] is numeric. In a "
                "constraint, write V.lie(A) for A'Q + QA, and V.compose(A) for A'QA."
            )


register("Form", Form)


class HasForm:
    """Base of `QuadFn`, which shows users a chosen part of its form."""

    if TYPE_CHECKING:
        _form: Form


def form_of(function: HasForm | Form) -> Form:
    """The form behind a `QuadFn`."""
    return function if isinstance(function, Form) else function._form  # noqa: SLF001


def exact_number(value: Any) -> fmpq:
    """An operand that is no function, as the rational number that it is."""
    if isinstance(value, fmpq | int):
        return fmpq(value)
    if isinstance(value, Rational):
        return fmpq(int(value.numerator), int(value.denominator))
    if np.ndim(value) > 0:
        raise InputTypeError("A QuadFn combines with a number or a QuadFn, not with an array.")
    return fraction(as_number(value, "The other operand"))


def _times(term: Term, known: Form) -> list[Term]:
    """The product of one term with a numeric function."""
    if known.degree == 0:
        return [term._replace(weight=term.weight * other.weight) for other in known.terms]
    if term.degree + known.degree > 2:
        raise InputTypeError("The product has degree above two, so it is no quadratic function.")
    if term.degree == 1:
        return [term._replace(left=known.terms[0].right)]
    # The slot for a known core is about to hold the unknown, so fold that core into a factor.
    return [
        term._replace(
            weight=term.weight * other.weight,
            left=other.left,
            right=other.core @ other.right if isinstance(other.core, Matrix) else other.right,
        )
        for other in known.terms
    ]
