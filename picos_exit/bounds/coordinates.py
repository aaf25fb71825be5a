"""The coordinates in which a certificate is written, and the exact change to them."""

from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array, as_square, as_vector
from ..algebra.exact import Matrix, affine_map, rational, rounded
from ..algebra.form import Form
from ..algebra.lazy import cached_property
from ..algebra.shape import Shape
from ..errors import InputError
from ..files import Document
from ..model.system import AffineSystem, dynamics_of


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A system seen in coordinates z, where x = origin + axes @ z.

    The origin is `center`, or the exact equilibrium if that is None. `rest` takes the place of the
    system's equilibrium, where an input has moved that. Any invertible `axes` is sound, and
    affects only accuracy.
    """

    system: AffineSystem
    axes: Array
    center: Array | None = None
    rest: fmpq_mat | None = None

    @classmethod
    def read(cls, system: AffineSystem, entry: Document) -> "Coordinates":
        """The coordinates that a file holds."""
        center = (
            None if entry["center"] is None else as_vector(entry["center"], "center", system.dim)
        )
        return cls(system, as_square(entry["axes"], "axes", system.dim), center)

    def document(self) -> Document:
        """The inverse of `read`."""
        center = None if self.center is None else self.center.tolist()
        return {"center": center, "axes": self.axes.tolist()}

    @property
    def origin(self) -> fmpq_mat:
        """The point x where z = 0, as an exact column."""
        if self.center is not None:
            return rational(self.center)
        return dynamics_of(self.system).equilibrium if self.rest is None else self.rest

    @property
    def equilibrium(self) -> Array:
        """The equilibrium, in z."""
        if self.center is None:
            return np.zeros(self.system.dim)
        return rounded(
            self.inverse_axes * (dynamics_of(self.system).equilibrium - self.origin)
        ).ravel()

    @property
    def field(self) -> Array:
        """[A, b] in z, of shape (n, n + 1), rounded once."""
        return self.vector_field.floats[:-1]

    def pull(self, function: Form) -> Form:
        """A function of x, as a function of z."""
        return function.compose(self.to_x)

    def push(self, function: Form) -> Form:
        """A function of z, as a function of x."""
        return function.compose(self.to_z)

    def pull_shape(self, shape: Shape) -> Shape:
        """A set of points x, as a set of points z."""
        faces = {id(f): f for cell in (*shape.cells, shape.walls or ()) for f in cell}
        pulled = {key: self.pull(face) for key, face in faces.items()}
        return replace(
            shape,
            cells=tuple(tuple(pulled[id(face)] for face in cell) for cell in shape.cells),
            points=tuple(self.to_z @ point for point in shape.points),
            walls=shape.walls and tuple(pulled[id(face)] for face in shape.walls),
        )

    @cached_property
    def to_x(self) -> Matrix:
        """The map from (z, 1) to (x, 1)."""
        return affine_map(rational(self.axes), self.origin)

    @cached_property
    def to_z(self) -> Matrix:
        """The map from (x, 1) to (z, 1)."""
        return affine_map(self.inverse_axes, -(self.inverse_axes * self.origin))

    @cached_property
    def inverse_axes(self) -> fmpq_mat:
        """The exact inverse of `axes`."""
        try:
            return rational(self.axes).inv()
        except ZeroDivisionError:
            raise InputError("The axes of the certificate's coordinates are singular.") from None

    @cached_property
    def vector_field(self) -> Matrix:
        """The exact field on (z, 1)."""
        A, inverse = rational(self.system.A), self.inverse_axes
        drift = A * self.origin + rational(self.system.b)
        return affine_map(inverse * (A * rational(self.axes)), inverse * drift, corner=0)
