"""A problem as sparse matrices and convex sets, and the same about an origin of choice."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..algebra.arrays import Array
from ..algebra.lazy import cached_property
from ..model.hull import Hull
from ..model.region import Region
from ..model.system import AffineSystem, dynamics_of
from ..model.uncertain import UncertainSystem
from .faces import Face
from .rounding import Sparse, check_range, rounded_product, sparse
from .sets import Box, ConvexSet, Cuts, CutsSource, convex_set


class Plant:
    """x' = Ax + b + Bu, from `starts`, with u in `inputs`. With no input, B has no columns.

    `source` is asked for the cuts of each polytope among the sets, and `cuts` keeps its answers.
    """

    def __init__(
        self, system: AffineSystem | UncertainSystem, initial: Region | Hull, source: CutsSource
    ) -> None:
        self.cuts: list[Cuts] = []

        def kept(*arguments: object) -> Cuts:
            self.cuts.append(source(*arguments))  # type: ignore[arg-type]
            return self.cuts[-1]

        self.starts, self.dim = convex_set(initial, "initial", kept), system.dim
        self.inputs: ConvexSet = Box(np.empty(0), np.empty(0))
        self.B, self.constant = sparse((self.dim, 0)), False
        if isinstance(system, UncertainSystem):
            assert system.inputs is not None
            self.inputs = convex_set(system.inputs, "inputs", kept)
            self.B, self.constant, system = sparse(system.B), system.constant, system.system
        self.A, self.b = dynamics_of(system).nonzeros.csr(), system.b
        check_range(np.abs(self.A.data).sum(), "A")

    def velocity(self, x: Array) -> Array:
        """Ax + b + Bu for the central input, to the nearest floats."""
        field = scipy.sparse.hstack([self.A, self.B, sparse(self.b[:, None])], format="csr")
        return rounded_product(field, np.concatenate([x, self.inputs.centre, [1.0]]))

    @cached_property
    def is_at_rest(self) -> bool:
        """Whether there is one start and one input, and they are exactly in equilibrium."""
        if len(self.starts.wide) or len(self.inputs.wide):
            return False
        return not self.velocity(self.starts.centre).any()

    def about(self, origin: Array, faces: list[Face]) -> "Centred":
        """The plant for x - origin, without the states that never move or that no face feels."""
        starts, inputs = self.starts, self.inputs
        offset, drift, B = starts.centre - origin, self.velocity(origin), self.B[:, inputs.wide]
        moved = (offset != 0) | (starts.extent > 0) | (drift != 0) | (np.diff(B.indptr) > 0)
        felt = np.zeros(self.dim, dtype=bool)
        for face in faces:
            felt[face.states] = True
        kept = _reachable(self.A.T, moved) & _reachable(self.A, felt)
        states = np.flatnonzero(kept) if kept.any() else np.array([0])
        # If none is left, one that adds nothing stands in. Any rate is then true of it.
        A = self.A[states][:, states] if kept.any() else sparse([[-1.0]])
        units = scipy.sparse.eye_array(self.dim, format="csr")[:, starts.wide]
        return Centred(
            self,
            origin,
            states,
            A,
            scipy.sparse.hstack([sparse(offset[:, None]), units], format="csr")[states],
            np.append(1.0, starts.extent[starts.wide]),
            scipy.sparse.hstack([sparse(drift[:, None]), B], format="csr")[states],
            np.append(1.0, inputs.extent[inputs.wide]),
        )


@dataclass(frozen=True, eq=False)
class Centred:
    """A `plant` in the coordinates (x - origin)[states], with the matrix `A`.

    Each start is the first of `start_vectors` plus amounts, up to `start_extents`, of the others.
    The force that acts on it is made likewise of `force_vectors`: the drift, and the columns of B.
    """

    plant: Plant
    origin: Array
    states: Array
    A: Sparse
    start_vectors: Sparse
    start_extents: Array
    force_vectors: Sparse
    force_extents: Array

    @property
    def breadth(self) -> int:
        """How many numbers the supports of the two sets work with."""
        return self.plant.starts.breadth + self.plant.inputs.breadth


def natural_rate(A: Sparse) -> float:
    """About the fastest rate of the system, whatever the units of its states. It may be 0."""
    return float(abs(A).sqrt().multiply(abs(A).sqrt().T).max())


def _reachable(graph: Sparse, sources: Array) -> Array:
    """The nodes that are reached from `sources` along entries (from, to) of `graph`."""
    n = len(sources)
    joined = scipy.sparse.vstack([graph, sparse(sources[None] * 1.0)], format="csr")
    joined.resize((n + 1, n + 1))
    reached = np.zeros(n + 1, dtype=bool)
    reached[scipy.sparse.csgraph.breadth_first_order(joined, n, return_predecessors=False)] = True
    return reached[:n]
