"""One of the vertices in whose hull the velocity of a system lies, uncertain or not.

V' is linear in the velocity, so a bound on V' that holds at each vertex holds in their hull.
"""

from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq_mat

from ..algebra.exact import ExactPoint, Matrix, rational, rounded
from ..algebra.form import Form
from ..algebra.inequality import Inequality
from ..algebra.lazy import cached_property
from ..algebra.quadfn import function_of
from ..errors import InputError
from ..model.system import AffineSystem
from .coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Vertex:
    """The system x' = Ax + b + Bv, for every v at which the functions `limits` are all <= 0.

    With no input, B has no columns. `label` tells its rows of a proof from those of the others.
    """

    A: fmpq_mat
    b: fmpq_mat
    B: fmpq_mat
    limits: tuple[Form, ...] = ()
    label: str = ""

    @cached_property
    def velocity(self) -> fmpq_mat:
        """[A, B, b], which gives x' from (x, v, 1)."""
        parts = zip(self.A.tolist(), self.B.tolist(), self.b.tolist(), strict=True)
        return fmpq_mat([[*a, *inputs, *offset] for a, inputs, offset in parts])

    @cached_property
    def vector_field(self) -> Matrix:
        """The field on (x, v, 1), with v held."""
        size = self.velocity.ncols()
        entries = self.velocity.entries()
        return Matrix(fmpq_mat(size, size, entries + [0] * (size * size - len(entries))))

    @cached_property
    def joint_limits(self) -> tuple[Form, ...]:
        """The limits, as functions of (x, v)."""
        inputs = Matrix(np.eye(self.velocity.ncols())[self.A.nrows() :])
        return tuple(limit.compose(inputs) for limit in self.limits)

    @property
    def inputs(self) -> tuple[Inequality, ...]:
        """The limits, as conditions."""
        return tuple(function_of(limit) <= 0 for limit in self.joint_limits)

    @property
    def equilibrium(self) -> ExactPoint:
        """The point where Ax + b = 0."""
        try:
            return ExactPoint.of(self.A.solve(-self.b) if any(self.b.entries()) else self.b)
        except ZeroDivisionError:
            raise InputError("A is singular, so the system has no single equilibrium.") from None

    @property
    def nearest(self) -> AffineSystem:
        """The system with v = 0, in the nearest floats."""
        return AffineSystem(rounded(self.A), rounded(self.b).ravel())

    def pulled(self, coordinates: Coordinates) -> "Vertex":
        """The same system, in the certificate's coordinates."""
        inverse, drift = coordinates.inverse_axes, self.A * coordinates.origin + self.b
        A = inverse * (self.A * rational(coordinates.axes))
        return replace(self, A=A, b=inverse * drift, B=inverse * self.B)
