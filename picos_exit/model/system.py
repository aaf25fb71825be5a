"""The affine system x' = Ax + b."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import fmpq_mat
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_matrix, as_square, as_vector, frozen
from ..algebra.exact import Matrix, affine_map, exact_point, rational
from ..algebra.lazy import cached_property
from ..errors import InputError, InputTypeError, NotStableError
from .spectrum import rightmost_eigenvalue


class AffineSystem:
    """The system x' = Ax + b, with A of shape (n, n) and b of shape (n,), zero by default.

    The data are copied. A may be any real matrix, though bounds need it strictly stable.

    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -2]], [1, 2])
    >>> system.equilibrium, system.stability_margin
    (array([4., 1.]), 1.0)
    """

    def __init__(self, A: ArrayLike, b: ArrayLike | None = None) -> None:
        if hasattr(A, "dt") and hasattr(A, "B"):
            raise InputTypeError("A is a state-space object; use AffineSystem.from_statespace.")
        self._A = as_square(A, "A")
        self._b = frozen(np.zeros(self.dim)) if b is None else as_vector(b, "b", self.dim)

    @classmethod
    def from_statespace(cls, sys: Any, u: ArrayLike | None = None) -> AffineSystem:
        """A continuous-time model of python-control or SciPy, held at the input u: b = Bu."""
        if not (hasattr(sys, "A") and hasattr(sys, "B")):
            raise InputTypeError(
                f"sys must be a state-space model, not {type(sys).__name__}. Convert a transfer "
                "function with control.ss(sys) or sys.to_ss(), which fixes what the states are."
            )
        if getattr(sys, "dt", None):
            raise InputError(
                f"sys is a discrete-time system (dt={sys.dt}); give the continuous-time model."
            )
        A = as_square(sys.A, "sys.A")
        if u is None:
            return cls(A)
        B = as_matrix(sys.B, "sys.B", (len(A), None))
        return cls(A, B @ as_vector(u, "u", B.shape[1]))

    @property
    def A(self) -> Array:
        """The matrix, of shape (n, n), read-only."""
        return self._A

    @property
    def b(self) -> Array:
        """The offset, of shape (n,), read-only."""
        return self._b

    @property
    def dim(self) -> int:
        """The number n of states."""
        return len(self._A)

    @property
    def equilibrium(self) -> Array:
        """The point where Ax + b = 0, of shape (n,): the nearest floats to the exact solution."""
        return exact_point(self._equilibrium)

    @property
    def stability_margin(self) -> float:
        """The least of -Re(λ) over the eigenvalues of A. It is positive just if `is_stable`."""
        return 0.0 - self._rightmost.real

    @property
    def is_stable(self) -> bool:
        """Whether every eigenvalue has a negative real part. Close calls are settled exactly."""
        return self._rightmost.real < 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AffineSystem):
            return NotImplemented
        return np.array_equal(self._A, other._A) and np.array_equal(self._b, other._b)

    def __hash__(self) -> int:
        return hash((*self._A.ravel().tolist(), *self._b.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return AffineSystem, (self._A, self._b)

    def __repr__(self) -> str:
        if self.dim > 3:
            return f"AffineSystem({self.dim} states)"
        return f"AffineSystem(A={self._A.tolist()}, b={self._b.tolist()})"

    @cached_property
    def _field(self) -> Matrix:
        return affine_map(rational(self._A), rational(self._b), corner=0)

    @cached_property
    def _equilibrium(self) -> fmpq_mat:
        try:
            return rational(self._A).solve(rational(-self._b))
        except ZeroDivisionError:
            raise InputError("A is singular, so the system has no single equilibrium.") from None

    @cached_property
    def _rightmost(self) -> complex:
        return rightmost_eigenvalue(self._A)

    def _check_stable(self) -> None:
        if not self.is_stable:
            value = self._rightmost
            text = f"{value.real:.6g}" + (f" ± {abs(value.imag):.6g}j" if value.imag else "")
            raise NotStableError(
                f"A is not strictly stable: it has the eigenvalue {text}. A bound needs every real "
                "part below 0; to follow one trajectory, use exit_time with t_max."
            )


def as_system(value: Any, name: str = "system") -> AffineSystem:
    """`value` as an `AffineSystem`. A state-space object counts with zero input."""
    if isinstance(value, AffineSystem):
        return value
    if hasattr(value, "dt"):
        return AffineSystem.from_statespace(value)
    raise InputTypeError(
        f"{name} must be an AffineSystem, not {type(value).__name__}; use AffineSystem(A, b)."
    )
