"""Affine systems with a bounded input, or with matrices that are known only to lie in a hull."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_matrix, frozen
from ..algebra.report import counted
from ..algebra.statespace import StateSpace
from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .hull import Hull
from .region import Region, as_region, faces_of, is_polytope
from .system import AffineSystem, as_system


class UncertainSystem:
    """The system x' = Ax + b + Bu(t) with u(t) in a bounded set; or one with uncertain A and b.

    Parameters
    ----------
    system : AffineSystem, state-space model, or a list of them
        The system with no input. With a list, (A, b) may move anywhere in the convex hull of its
        members, at any speed, and the other arguments are left out.
    B : array of shape (n, m), optional
        The input matrix. By default it is that of the state-space model.
    inputs : Region or Hull, of dimension m
        Where u(t) lies at every moment: a box, a bounded polytope, an ellipsoid or a hull.
    constant : bool
        If true, u is unknown but does not change. Otherwise it may vary freely.

    Raises
    ------
    InputError
        If the shapes disagree, or if `inputs` is missing or is an unbounded or empty box.

    Examples
    --------
    >>> import picos_exit as px
    >>> px.UncertainSystem(px.AffineSystem(-1), B=[[1]], inputs=px.Region.box(-0.5, 0.5))
    UncertainSystem(AffineSystem(A=[[-1.0]], b=[0.0]), 1 input varying in Region(dim=1; 0: x0 <= 0.5; 1: x0 >= -0.5))
    >>> px.UncertainSystem([px.AffineSystem(-1), px.AffineSystem(-2)])
    UncertainSystem(the hull of 2 systems, 1 state)
    """  # noqa: E501

    def __init__(
        self,
        system: AffineSystem | StateSpace | Sequence[AffineSystem | StateSpace],
        B: ArrayLike | None = None,
        inputs: Region | Hull | None = None,
        *,
        constant: bool = False,
    ) -> None:
        if not isinstance(constant, bool | np.bool_):
            raise InputTypeError(f"constant must be True or False, not {constant!r}.")
        self._constant = bool(constant)
        self._B: Array | None = None
        self._inputs: Region | Hull | None = None
        if isinstance(system, list | tuple):
            self._vertices = _read_vertices(system)  # first, since it may be a bare matrix A
            if B is not None or inputs is not None or constant:
                raise InputError(
                    "A list of systems takes no B, inputs or constant. For a bounded input, list "
                    "each system once for each corner u of its set, with b + Bu as its offset."
                )
            return
        self._vertices = (as_system(system),)
        if isinstance(B, Region | Hull):
            raise InputTypeError("The second argument is B; name the set of inputs, as inputs=.")
        B = getattr(system, "B", None) if B is None else B
        if B is None:
            raise InputError("B is missing: give it, with shape (n, m), or a state-space model.")
        self._B = as_matrix(B, "B", (self.dim, None))
        self._inputs = _read_inputs(inputs, self._B.shape[1])

    @property
    def system(self) -> AffineSystem:
        """The system with no input. For a list, its first member."""
        return self._vertices[0]

    @property
    def vertices(self) -> tuple[AffineSystem, ...]:
        """The systems in whose hull (A, b) moves. With inputs, `system` alone."""
        return self._vertices

    @property
    def B(self) -> Array | None:
        """The input matrix, of shape (n, m), read-only. None for a list of systems."""
        return None if self._B is None else frozen(self._B)

    @property
    def inputs(self) -> Region | Hull | None:
        """The set that u(t) lies in. None for a list of systems."""
        return self._inputs

    @property
    def constant(self) -> bool:
        """Whether the input is unknown but fixed."""
        return self._constant

    @property
    def dim(self) -> int:
        """The number n of states."""
        return self.system.dim

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, UncertainSystem) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        system = self._vertices if self._B is None else self.system
        return stored("UncertainSystem", system, self._B, self._inputs, self._constant)

    def __repr__(self) -> str:
        if self._B is None:
            systems, states = counted(len(self._vertices), "system"), counted(self.dim, "state")
            return f"UncertainSystem(the hull of {systems}, {states})"
        how = "constant" if self._constant else "varying"
        inputs = counted(self._B.shape[1], "input")
        return f"UncertainSystem({self.system!r}, {inputs} {how} in {self._inputs!r})"

    @property
    def _key(self) -> tuple[Any, ...]:
        B = None if self._B is None else (self._B + 0.0).tobytes()
        return self._vertices, B, self._inputs, self._constant


register("UncertainSystem", lambda *data: UncertainSystem(*data[:3], constant=data[3]))


def _read_vertices(systems: Sequence[Any]) -> tuple[AffineSystem, ...]:
    vertices = tuple(as_system(each, f"system[{k}]") for k, each in enumerate(systems))
    dims = sorted({vertex.dim for vertex in vertices})
    if len(dims) != 1:
        raise InputError(f"The list needs one or more systems of one dimension, but has {dims}.")
    return vertices


def _read_inputs(inputs: Any, count: int) -> Region | Hull:
    if not (isinstance(inputs, Region | Hull) or is_polytope(inputs)):
        raise InputTypeError(
            f"inputs must be a Region or a Hull, not {type(inputs).__name__}; for limits on each "
            "input use Region.box(lower, upper)."
        )
    inputs = inputs if isinstance(inputs, Hull) else as_region(inputs, "inputs")
    if inputs.dim != count:
        raise InputError(f"inputs has dimension {inputs.dim}, but B has {count} columns.")
    if isinstance(inputs, Region) and (limits := faces_of(inputs).limits) is not None:
        if not np.isfinite(limits).all():
            raise InputError("inputs is unbounded; give each input a lower and an upper limit.")
        if np.any(limits[0] > limits[1]):
            raise InputError("inputs is empty: its faces contradict each other.")
    return inputs
