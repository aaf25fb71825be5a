"""Quadratic functions, numeric or affine in decision variables."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from flint import fmpq_mat
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from ..pickling import register, stored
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
    check_dense,
)
from .exact import Matrix, affine_map, as_column, rational
from .form import Form, HasForm, exact_number, form_of
from .inequality import Inequality
from .terms import evaluate


class QuadFn(HasForm):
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

    def __init__(self, Q: ArrayLike, b: ArrayLike | None = None, c: float = 0.0) -> None:
        square = as_symmetric(Q, "Q")
        linear = np.zeros(len(square)) if b is None else as_vector(b, "b", len(square))
        matrix = np.block([[square, linear[:, None]], [linear, as_number(c, "c")]])
        self._form = Form.of_matrix(Matrix(matrix))

    @staticmethod
    def coordinates(dim: int, *, center: ArrayLike | None = None) -> tuple[QuadFn, ...]:
        """The functions x -> x[i] - center[i] for i < dim, from which to write others as formulas.

        `center` has shape (n,), and is 0 by default. An `equilibrium` counts with its exact value.
        """
        dim = as_count(dim, "dim")
        check_dense((dim, dim), "The coordinates")
        offsets = [0] * dim if center is None else as_column(center, "center", dim).entries()
        rows = (Form.of_row(Matrix(row[None])) for row in np.eye(dim, dim + 1))
        return tuple(function_of(row - offset) for row, offset in zip(rows, offsets, strict=True))

    @property
    def dim(self) -> int:
        """The number n of coordinates."""
        return self._form.dim

    @property
    def is_numeric(self) -> bool:
        """Whether the function is free of decision variables."""
        return not self._form.unknowns

    @property
    def is_affine(self) -> bool:
        """Whether a numeric function has Q = 0."""
        return self._form.is_affine

    @property
    def is_convex(self) -> bool:
        """Whether a numeric function has Q positive semidefinite, decided exactly."""
        return self._form.is_convex

    @property
    def exact(self) -> fmpq_mat:
        """[[Q, b], [b', c]] as a `flint.fmpq_mat`. `Q`, `b` and `c` are its nearest floats."""
        return fmpq_mat(self._form.matrix.exact)

    @property
    def Q(self) -> Array:
        """The quadratic part, of shape (n, n)."""
        return self._form.Q

    @property
    def b(self) -> Array:
        """Half the linear part, of shape (n,)."""
        return self._form.b

    @property
    def c(self) -> float:
        """The value at the origin."""
        return self._form.c

    def __call__(self, x: ArrayLike) -> Any:
        """The value at x: shape (n,) gives a float and (k, n) gives (k,).

        A function with unknowns takes one point, and gives a constant function with unknowns.
        """
        if self.is_numeric:
            return at_points(lambda points: evaluate(self._form.terms, points), x, "x", self.dim)
        points, _ = as_points(x, "x", self.dim)
        if len(points) != 1:
            raise InputError("x must be one point, because this function has unknowns.")
        return function_of(self._form.summed(Matrix(np.append(points, 1.0)[:, None])))

    def trace(self) -> Any:
        """The trace of Q: a float, or a constant function with unknowns to use as an objective."""
        total = self._form.summed(Matrix(np.eye(self.dim + 1, self.dim)))
        return function_of(total) if total.unknowns else total.c

    def lie(self, system: Any, b: ArrayLike | None = None) -> QuadFn:
        """The rate of change f'(x)(Ax + b), along an `AffineSystem` or along arrays A and b."""
        if hasattr(system, "vector_field"):  # a system in exact coordinates of the package's own
            return function_of(self._form.lie(system.vector_field))
        if hasattr(system, "A") and hasattr(system, "b"):
            if b is not None:
                raise InputError("b was given beside a system that has its own; leave it out.")
            system, b = system.A, system.b
        A = as_square(system, "A")
        offset = np.zeros(len(A)) if b is None else as_vector(b, "b", len(A))
        return function_of(self._form.lie(affine_map(rational(A), rational(offset), corner=0)))

    def compose(self, M: ArrayLike, v: ArrayLike | None = None) -> QuadFn:
        """The function y -> f(My + v), with M of shape (n, k) and v of shape (n,)."""
        linear = as_matrix(M, "M", (self.dim, None))
        offset = np.zeros(self.dim) if v is None else as_vector(v, "v", self.dim)
        return function_of(self._form.compose(affine_map(rational(linear), rational(offset))))

    def __add__(self, other: QuadFn | float) -> QuadFn:
        return function_of(self._form + _operand(other))

    __radd__ = __add__

    def __pos__(self) -> QuadFn:
        return self

    def __abs__(self) -> NoReturn:
        raise InputTypeError("abs(f) is no quadratic. Write abs(f) <= c as f <= c and f >= -c.")

    def __neg__(self) -> QuadFn:
        return function_of(-self._form)

    def __sub__(self, other: QuadFn | float) -> QuadFn:
        return function_of(self._form - _operand(other))

    def __rsub__(self, other: float) -> QuadFn:
        return -self + other

    def __mul__(self, other: QuadFn | float) -> QuadFn:
        return function_of(self._form * _operand(other))

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> QuadFn:
        divisor = exact_number(other)
        if not divisor:
            raise InputError("A QuadFn cannot be divided by zero.")
        return self * (1 / divisor)

    def __pow__(self, power: int) -> QuadFn:
        if power not in (1, 2):
            raise InputError(f"The power must be 1 or 2 to give a quadratic, not {power}.")
        return self if power == 1 else self * self

    def __ge__(self, other: QuadFn | float) -> Inequality:
        return Inequality(self._form - _operand(other))

    def __le__(self, other: QuadFn | float) -> Inequality:
        return Inequality(-self._form + _operand(other))

    def __gt__(self, other: object) -> NoReturn:
        raise InputTypeError("An LMI cannot be strict: write >= or <=, with a margin if needed.")

    __lt__ = __gt__

    def __repr__(self) -> str:
        return f"QuadFn({self._form})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("QuadFn", self._form)


def function_of(form: Form) -> QuadFn:
    """The `QuadFn` that shows `form` to users."""
    function = object.__new__(QuadFn)
    vars(function).update(_form=form)
    return function


register("QuadFn", function_of)


def _operand(other: QuadFn | float) -> Form | float:
    return form_of(other) if isinstance(other, QuadFn) else other
