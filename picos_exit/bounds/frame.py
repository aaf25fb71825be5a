"""The coordinates in which a certificate is written, and the exact change to them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from flint import fmpq_mat

from ..algebra import QuadFn
from ..algebra.arrays import Array
from ..algebra.exact import Matrix, affine_map, rational, rounded
from ..algebra.inequality import Shape
from ..algebra.lazy import cached_property
from ..errors import InputError
from ..model import AffineSystem


@dataclass(frozen=True, eq=False)
class Frame:
    """A system seen in coordinates z, where x = origin + axes @ z.

    The origin is `center`, or the exact equilibrium if that is None. A frame stands in for its
    system in `QuadFn.lie`. Any invertible `axes` gives a sound proof: they only affect accuracy.
    """

    system: AffineSystem
    axes: Array
    center: Array | None = None

    @property
    def origin(self) -> fmpq_mat:
        """The point x where z = 0, as an exact column."""
        return self.system._equilibrium if self.center is None else rational(self.center)

    @property
    def equilibrium(self) -> Array:
        """The equilibrium, in z."""
        if self.center is None:
            return np.zeros(self.system.dim)
        return rounded(self._inverse_axes * (self.system._equilibrium - self.origin)).ravel()

    @property
    def field(self) -> Array:
        """[A, b] in z, of shape (n, n + 1), rounded once."""
        return self._field.floats[:-1]

    def pull(self, function: QuadFn) -> QuadFn:
        """A function of x, as a function of z."""
        return function._compose(self._to_x)

    def push(self, function: QuadFn) -> QuadFn:
        """A function of z, as a function of x."""
        return function._compose(self._to_z)

    def pull_shape(self, shape: Shape) -> Shape:
        """A set of points x, as a set of points z."""
        faces = {id(f): f for cell in (*shape.cells, shape.walls or ()) for f in cell}
        pulled = {key: self.pull(face) for key, face in faces.items()}
        return replace(
            shape,
            cells=tuple(tuple(pulled[id(face)] for face in cell) for cell in shape.cells),
            points=tuple(self._to_z @ point for point in shape.points),
            walls=shape.walls and tuple(pulled[id(face)] for face in shape.walls),
        )

    @cached_property
    def _to_x(self) -> Matrix:
        return affine_map(rational(self.axes), self.origin)

    @cached_property
    def _to_z(self) -> Matrix:
        return affine_map(self._inverse_axes, -(self._inverse_axes * self.origin))

    @cached_property
    def _inverse_axes(self) -> fmpq_mat:
        try:
            return rational(self.axes).inv()
        except ZeroDivisionError:
            raise InputError("The axes of the certificate's coordinates are singular.") from None

    @cached_property
    def _field(self) -> Matrix:
        A, inverse = rational(self.system.A), self._inverse_axes
        drift = A * self.origin + rational(self.system.b)
        return affine_map(inverse * (A * rational(self.axes)), inverse * drift, corner=0)


def shortened(axes: Array, accuracy: float) -> Array:
    """Axes with the same unit ball, to within `accuracy`, that are cheap to invert exactly.

    They are triangular, and carry no more bits than they need.
    """
    triangle = scipy.linalg.qr(axes.T, mode="r")[0].T
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(axes)), lower=True)
    condition = np.max(np.abs(inverse) @ np.abs(triangle).sum(axis=1))
    bits = int(min(np.log2(condition / accuracy) + 1, 53))
    # Measured against its row, an entry that is only rounding noise becomes an exact zero.
    exponents = np.frexp(np.abs(triangle).max(axis=1, keepdims=True))[1] - bits
    short = np.ldexp(np.rint(np.ldexp(triangle, -exponents)), exponents)
    return short if bits < 53 and np.diag(short).all() else triangle
