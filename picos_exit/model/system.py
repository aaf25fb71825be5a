"""The affine system x' = Ax + b."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import fmpq_mat
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_matrix, as_square, as_vector, frozen, is_sparse
from ..algebra.exact import ExactPoint, Matrix, affine_map, rational
from ..algebra.lazy import cached_property
from ..algebra.report import counted
from ..algebra.statespace import StateSpace, check_statespace
from ..errors import InputError, InputTypeError, TooLargeError
from ..pickling import register, stored
from .sparse import Nonzeros
from .spectrum import rightmost_eigenvalue

# The most states for which eigenvalues, and the exact equilibrium, are computed.
MAX_DENSE_STATES = 5_000
MAX_EXACT_STATES = 2_000


class Dynamics:
    """The data behind an `AffineSystem`, in the forms that the package's own code needs.

    Each form is made when it is first asked for, so a sparse A stays sparse until then.
    """

    def __init__(self, A: Array | Nonzeros, b: Array) -> None:
        self.dim, self.b, self.given_sparse = len(b), b, isinstance(A, Nonzeros)
        vars(self)["nonzeros" if self.given_sparse else "A"] = A

    @cached_property
    def A(self) -> Array:
        """A as a dense array."""
        return frozen(self.nonzeros.dense("A"))

    @cached_property
    def nonzeros(self) -> Nonzeros:
        """A as its nonzero entries. `nonzeros.csr()` is a sparse matrix of SciPy."""
        return Nonzeros.of(self.A)

    @cached_property
    def vector_field(self) -> Matrix:
        """[[A, b], [0, 0]], which acts on (x, 1)."""
        return affine_map(rational(self.A), rational(self.b), corner=0)

    @cached_property
    def equilibrium(self) -> fmpq_mat:
        """The exact column where Ax + b = 0."""
        self._check_size(MAX_EXACT_STATES, "its exact equilibrium")
        try:
            return rational(self.A).solve(rational(-self.b))
        except ZeroDivisionError:
            raise InputError("A is singular, so the system has no single equilibrium.") from None

    @cached_property
    def rightmost(self) -> complex:
        """An eigenvalue of largest real part. The sign of that part is proved."""
        self._check_size(MAX_DENSE_STATES, "its eigenvalues")
        return rightmost_eigenvalue(self.A)

    @property
    def rightmost_text(self) -> str:
        """That eigenvalue, with its conjugate, for a message."""
        value = self.rightmost
        return f"{value.real:.6g}" + (f" ± {abs(value.imag):.6g}j" if value.imag else "")

    def _check_size(self, limit: int, what: str) -> None:
        if self.dim > limit:
            raise TooLargeError(
                f"The system has {self.dim:,} states; the limit for {what} is {limit:,}."
            )


class AffineSystem:
    """The system x' = Ax + b.

    Parameters
    ----------
    A : array or sparse matrix, of shape (n, n)
        Any real matrix. It is copied, and a sparse one is kept sparse.
    b : array of shape (n,), optional
        The offset, zero by default.

    Raises
    ------
    InputError
        If the shapes disagree, or an entry is not a finite real number.

    Examples
    --------
    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -2]], [1, 2])
    >>> system.equilibrium, system.stability_margin
    (array([4., 1.]), 1.0)
    """

    def __init__(self, A: ArrayLike, b: ArrayLike | None = None) -> None:
        if hasattr(A, "dt") and hasattr(A, "B"):
            raise InputTypeError("A is a state-space object; use AffineSystem.from_statespace.")
        matrix = Nonzeros.of(A, "A") if is_sparse(A) else as_square(A, "A")
        self._dynamics = _checked(matrix, b)

    @classmethod
    def from_statespace(cls, sys: StateSpace, u: ArrayLike | None = None) -> AffineSystem:
        """A continuous-time model of python-control or SciPy, held at a constant input.

        Parameters
        ----------
        sys : state-space model
            Its C and D are not used.
        u : array of shape (m,), optional
            The input, zero by default.

        Returns
        -------
        AffineSystem
            With the model's A, and b = Bu as floats compute it.
        """
        check_statespace(sys)
        A = sys.A if is_sparse(sys.A) else as_square(sys.A, "sys.A")
        if u is None:
            return cls(A)
        B = as_matrix(sys.B, "sys.B", (A.shape[0], None))
        return cls(A, B @ as_vector(u, "u", B.shape[1]))

    @property
    def A(self) -> Array:
        """The matrix, of shape (n, n), dense and read-only."""
        return self._dynamics.A.view()

    @property
    def b(self) -> Array:
        """The offset, of shape (n,), read-only."""
        return self._dynamics.b.view()

    @property
    def dim(self) -> int:
        """The number n of states."""
        return self._dynamics.dim

    @property
    def equilibrium(self) -> Array:
        """The point where Ax + b = 0, of shape (n,): the nearest floats to the exact solution."""
        return ExactPoint.of(self._dynamics.equilibrium)

    @property
    def stability_margin(self) -> float:
        """The least of -Re(λ) over the eigenvalues of A. It is positive just if `is_stable`."""
        return 0.0 - self._dynamics.rightmost.real

    @property
    def is_stable(self) -> bool:
        """Whether every eigenvalue has a negative real part. The answer is proved."""
        return self._dynamics.rightmost.real < 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, AffineSystem):
            return NotImplemented
        same = self._dynamics.nonzeros == dynamics_of(other).nonzeros
        return same and np.array_equal(self.b, other.b)

    def __hash__(self) -> int:
        return hash((self._dynamics.nonzeros, *self.b.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._dynamics.given_sparse:
            return stored("sparse system", self._dynamics.nonzeros.data(), self.b)
        return stored("AffineSystem", self.A, self.b)

    def __repr__(self) -> str:
        if self.dim <= 3:
            return f"AffineSystem(A={self.A.tolist()}, b={self.b.tolist()})"
        with np.printoptions(precision=4, threshold=16, edgeitems=2, linewidth=10_000):
            nonzeros = counted(len(self._dynamics.nonzeros.values), "nonzero")
            A = f"sparse, {nonzeros}" if self._dynamics.given_sparse else self.A
            return " ".join(f"AffineSystem({self.dim:,} states, A={A}, b={self.b})".split())


def dynamics_of(system: AffineSystem) -> Dynamics:
    """The data behind a system."""
    return system._dynamics  # noqa: SLF001


def of_nonzeros(A: Nonzeros, b: ArrayLike | None) -> AffineSystem:
    """The system with a sparse A."""
    system = object.__new__(AffineSystem)
    vars(system).update(_dynamics=_checked(A, b))
    return system


def _checked(A: Array | Nonzeros, b: ArrayLike | None) -> Dynamics:
    n = A.shape[0]
    if A.shape != (n, n) or not n:
        raise InputError(f"A must be square and not empty, but has shape {A.shape}.")
    return Dynamics(A, frozen(np.zeros(n)) if b is None else as_vector(b, "b", n))


register("AffineSystem", AffineSystem)
register("sparse system", lambda A, b: of_nonzeros(Nonzeros.listed(*A), b))


def as_system(value: Any, name: str = "system") -> AffineSystem:
    """`value` as an `AffineSystem`. A state-space object counts with zero input."""
    if isinstance(value, AffineSystem):
        return value
    if hasattr(value, "dt"):
        return AffineSystem.from_statespace(value)
    if hasattr(value, "vertices") and hasattr(value, "inputs"):
        raise InputTypeError(
            f"{name} must be one AffineSystem here, not an UncertainSystem, which has many "
            "trajectories. Fix an input, or ask earliest_exit_time, worst_exit_time, "
            "settling_time or exit_bound about them all."
        )
    raise InputTypeError(
        f"{name} must be an AffineSystem, not {type(value).__name__}; use AffineSystem(A, b)."
    )
