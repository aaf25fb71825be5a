"""Quadratic functions, numeric or affine in decision variables."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, cast

import numpy as np
from flint import fmpq, fmpq_mat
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
from .exact import Matrix, affine_map, as_column, lift, rational
from .form import Form, HasForm, exact_number, form_of
from .inequality import Equality, Inequality
from .logdet import LogDet, log_determinant
from .s_procedure import Requirement
from .statespace import StateSpace, check_statespace
from .terms import evaluate

if TYPE_CHECKING:

    class System(Protocol):
        """An `AffineSystem`."""

        @property
        def A(self) -> Array:
            """The matrix of x' = Ax + b."""

    class ExactSystem(Protocol):
        """A system in exact coordinates of the package's own."""

        @property
        def vector_field(self) -> Matrix:
            """The matrix of h' in terms of h = (x, 1)."""


class QuadFn(HasForm):
    """The function x'Qx + 2b'x + c, with Q of shape (n, n), symmetric, and b of shape (n,).

    Sums, products up to degree two, `lie` and `compose` are exact: floats count as the rationals
    that they are. The unknowns of a `Program` are `QuadFn` objects too, and `>=` or `<=` between
    two of them is an inequality that is to hold for every x.

    Parameters
    ----------
    Q : array of shape (n, n)
    b : array of shape (n,), optional
    c : float

    Examples
    --------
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

    # The numbers of states and of inputs, for a function from a program that has inputs.
    _space: tuple[int, int] | None = None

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
        """The value at a point, or at many.

        Parameters
        ----------
        x : array of shape (n,) or (k, n)
            With inputs it is (x, u), or x alone if the function does not depend on u.

        Returns
        -------
        float, array of shape (k,), or QuadFn
            A function with unknowns takes one point, and gives a constant function with unknowns.
            An `equilibrium` counts with its exact value there.
        """
        if _holds_functions(x):
            raise InputTypeError("x must hold numbers. For the function f(Mx), use f.compose(M).")
        shape = (np.shape(x) or (1,)) if self._space else (self.dim,)
        column = shape[1:] == (1,) and shape[0] in self._dims
        form = self._over(shape[0] if column else shape[-1])
        if not form.unknowns:
            return at_points(lambda points: evaluate(form.terms, points), x, "x", form.dim)
        if len(as_points(x, "x", form.dim)[0]) != 1:
            raise InputError("x must be one point, because this function has unknowns.")
        value = form.summed(Matrix(lift(as_column(x, "x", form.dim))))
        return function_of(Form(self.dim, value.terms), self._space)

    def trace(self) -> Any:
        """The trace of Q: a float, or a constant function with unknowns to use as an objective."""
        total = self._form.summed(Matrix(np.eye(self.dim + 1, self.dim)))
        return function_of(total, self._space) if total.unknowns else total.c

    def logdet(self) -> float | LogDet:
        """log det Q. The greater it is, the smaller the volume of the ellipsoid f(x) <= 1.

        With inputs, Q is the part in the states.

        Returns
        -------
        float or objective
            For a numeric function a float, which is -inf unless Q is positive definite. For one
            with unknowns, an objective for `Program.maximize`.
        """
        size = self._dims[0]
        if self._form.unknowns:
            return LogDet(self._form.curvature(size), size)
        return log_determinant(self._form, size)

    def lie(
        self,
        system: System | StateSpace | ExactSystem | ArrayLike,
        b: ArrayLike | None = None,
        *,
        B: ArrayLike | None = None,
    ) -> QuadFn:
        """The rate of change f'(x)(Ax + b + Bu) of a function of the states.

        Parameters
        ----------
        system : AffineSystem, state-space model, or array A of shape (n, n)
            A model brings its own B, if this function is from a program with inputs. Otherwise it
            counts with zero input.
        b : array of shape (n,), optional
            The offset, beside an array A.
        B : array of shape (n, m), optional
            How the inputs enter.

        Returns
        -------
        QuadFn
            A function of x, or of (x, u) if there are inputs.
        """
        if hasattr(system, "vector_field"):
            field = system.vector_field
            rate = self._over(field.shape[0] - 1).lie(field)
            return function_of(rate.with_inputs(max(self.dim - rate.dim, 0)), self._space)
        A, offset, B = _dynamics(system, b, B, self._space is not None)
        n = len(A)
        m = self._space[1] if self._space else 0
        if n != self._dims[0] and (B is not None or n != self.dim):
            raise InputError(f"The function has dimension {self._dims[0]}, but system has {n}.")
        if B is None and n == self.dim and (not m or n != self._dims[0]):
            field = affine_map(rational(A), rational(offset), corner=0)
            return function_of(self._form.lie(field), self._space)
        gains = np.zeros((n, m)) if B is None else as_matrix(B, "B", (n, m or None))
        m = gains.shape[1]
        top = np.column_stack([A, gains, offset])
        field = Matrix(np.vstack([top, np.zeros((m + 1, n + m + 1))]))
        return function_of(self._over(n).with_inputs(m).lie(field), (n, m))

    def compose(self, M: ArrayLike, v: ArrayLike | None = None) -> QuadFn:
        """The function y -> f(My + v).

        Parameters
        ----------
        M : array of shape (n, k)
            With inputs, a function of the states takes n rows. So `np.hstack([A, B])` gives its
            value after a step of x+ = Ax + Bu, as a function of (x, u).
        v : array of shape (n,), optional

        Returns
        -------
        QuadFn
        """
        if self._space and np.ndim(v) == 2:  # type: ignore[arg-type]
            raise InputError("v is an offset of shape (n,). For inputs, pass np.hstack([A, B]).")
        form = self._over(len(as_matrix(M, "M")) if self._space else self.dim)
        linear = as_matrix(M, "M", (form.dim, None))
        if not linear.shape[1]:
            raise InputError("M has no columns. For the value at v, call the function.")
        offset = as_column(np.zeros(form.dim) if v is None else v, "v", form.dim)
        space = self._space if linear.shape[1] in self._dims else None
        return function_of(form.compose(affine_map(rational(linear), offset)), space)

    def __add__(self, other: QuadFn | float) -> QuadFn:
        mine, theirs, space = self._beside(other)
        return function_of(mine + theirs, space)

    __radd__ = __add__

    def __pos__(self) -> QuadFn:
        return self

    def __abs__(self) -> NoReturn:
        raise InputTypeError("abs(f) is no quadratic. Write abs(f) <= c as f <= c and f >= -c.")

    def __neg__(self) -> QuadFn:
        return function_of(-self._form, self._space)

    def __sub__(self, other: QuadFn | float) -> QuadFn:
        mine, theirs, space = self._beside(other)
        return function_of(mine - theirs, space)

    def __rsub__(self, other: float) -> QuadFn:
        return -self + other

    def __mul__(self, other: QuadFn | float) -> QuadFn:
        mine, theirs, space = self._beside(other)
        return function_of(mine * theirs, space)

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
        return Inequality(_requirement(self - other))

    def __le__(self, other: QuadFn | float) -> Inequality:
        return Inequality(_requirement(-self + other))

    def __eq__(self, other: object) -> Equality:  # type: ignore[override]
        if not isinstance(other, QuadFn | Real | fmpq):
            return NotImplemented
        try:
            return Equality(_requirement(self - cast(float, other), equality=True), self is other)
        except InputError:  # comparing is never an error, as for any other object
            return NotImplemented

    def __ne__(self, other: object) -> bool:
        return self is not other

    __hash__ = object.__hash__

    def __gt__(self, other: object) -> NoReturn:
        raise InputTypeError(
            "An inequality cannot be strict: write >= or <=, with a margin if needed."
        )

    __lt__ = __gt__

    def __repr__(self) -> str:
        return f"QuadFn({self._form})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("QuadFn", self._form, self._space)

    @property
    def _dims(self) -> tuple[int, int]:
        """The number of the states, and that of the states and inputs."""
        return (self._space[0], sum(self._space)) if self._space else (self.dim, self.dim)

    def _over(self, dim: int) -> Form:
        """The form as one of x or of (x, u), whichever has `dim` coordinates; or else as it is."""
        if dim == self.dim or dim not in self._dims:
            return self._form
        if dim > self.dim:
            return self._form.with_inputs(dim - self.dim)
        if (narrow := self._form.without_inputs(self.dim - dim)) is None:
            raise InputError(
                "The function depends on the inputs, where one of the states is needed."
            )
        return narrow

    def _beside(self, other: QuadFn | float) -> tuple[Form, Form | float, tuple[int, int] | None]:
        """Both operands in the same coordinates, which have inputs if either has."""
        if isinstance(other, np.ndarray) and other.size == 1:  # as C @ x is, for one output
            other = other.item()
        if not isinstance(other, QuadFn):
            return self._form, other, self._space
        space, dim = self._space or space_of(other), max(self.dim, other.dim)
        if space is None:
            return self._form, form_of(other), None
        mine, theirs = (
            f.with_inputs(space[1]) if (f.dim, dim) == (space[0], sum(space)) else f
            for f in (self._form, form_of(other))
        )
        return mine, theirs, space


def function_of(form: Form, space: tuple[int, int] | None = None) -> QuadFn:
    """The `QuadFn` that shows `form` to users. `space` counts states and inputs, if it has both."""
    function = object.__new__(QuadFn)
    vars(function).update(_form=form, _space=space)
    return function


register("QuadFn", function_of)


def space_of(function: QuadFn) -> tuple[int, int] | None:
    """The numbers of states and of inputs, for a function from a program that has inputs."""
    return function._space  # noqa: SLF001


def _holds_functions(x: object) -> bool:
    entries = x.flat if isinstance(x, np.ndarray) else x if isinstance(x, list | tuple) else ()
    return isinstance(next(iter(entries), None), QuadFn)


def _requirement(function: QuadFn, equality: bool = False) -> Requirement:
    states = (space_of(function) or (function.dim,))[0]
    return Requirement(form_of(function), function.dim - states, equality)


def _dynamics(system: Any, b: Any, B: Any, has_inputs: bool) -> tuple[Array, Array, Any]:
    """A, b and B, from the arguments of `lie`."""
    if hasattr(system, "vertices"):
        raise InputTypeError(
            "system is uncertain; take the Lie derivative along each of its vertices."
        )
    if hasattr(system, "dt"):
        check_statespace(system, "system", " Or, for one step of it, use compose().")
        if B is not None:
            raise InputError("B was given beside a model that has its own; leave it out.")
        system, B = system.A, system.B if has_inputs else None
    elif hasattr(system, "A") and hasattr(system, "b"):
        if b is not None:
            raise InputError("b was given beside a system that has its own; leave it out.")
        system, b = system.A, system.b
    if has_inputs and B is None and b is not None and np.ndim(b) == 2:
        raise InputError("Name the input matrix, as in lie(A, B=B). An offset b has shape (n,).")
    A = as_square(system, "A")
    return A, np.zeros(len(A)) if b is None else as_vector(b, "b", len(A)), B
