"""A program in floats, in the standard form that solvers take."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy

from ...errors import TooLargeError
from ..arrays import Array
from ..lazy import cached_property
from ..linear import Indices

Sparse: TypeAlias = "scipy.sparse.csr_array"

# Solvers factor a dense square matrix with a row for each scalar unknown.
MAX_UNKNOWNS = 5_000
# Scalar unknowns times the entries of all LMIs, which bounds the work of one Newton step.
MAX_ENTRIES = 1_000_000_000
# PICOS keeps about 200 bytes for each coefficient that is not zero.
MAX_NONZEROS = 16_000_000


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimise cost @ x, subject to G @ x + h holding semidefinite matrices one after another.

    `sizes` are those of the matrices. With `volume`, the objective is instead to maximise the
    determinant of the matrix of that index.
    """

    cost: Array
    G: Sparse
    h: Array
    sizes: Indices
    volume: int | None = None

    @cached_property
    def starts(self) -> Indices:
        """Where each matrix begins in h, and last the length of h."""
        return np.concatenate([[0], np.cumsum(self.sizes**2)])

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """The row and the column of each entry of h, in the block diagonal of all the matrices."""
        block = np.repeat(np.arange(len(self.sizes)), self.sizes**2)
        rows, columns = np.divmod(np.arange(len(block)) - self.starts[block], self.sizes[block])
        first = (np.cumsum(self.sizes) - self.sizes)[block]
        return first + rows, first + columns

    @cached_property
    def identity(self) -> Array:
        """Identity matrices, laid out as h is."""
        return np.equal(*self.places).astype(float)

    def matrices(self, entries: Array) -> list[Array]:
        """The matrices in a vector that is laid out as h is."""
        parts = np.split(entries, self.starts[1:-1])
        return [part.reshape(m, m) for part, m in zip(parts, self.sizes.tolist(), strict=True)]

    def least_eigenvalue(self, x: Array) -> float:
        """The least among all the matrices, at x."""
        return min(np.linalg.eigvalsh(S)[0] for S in self.matrices(self.G @ x + self.h))

    def scaled(self, entries: Array | None = None, units: Array | None = None) -> "Conic":
        """The program with each entry of h times a factor, and with x = units * new x."""
        G, h, cost = self.G.copy(), self.h, self.cost
        if entries is not None:
            G.data *= np.repeat(entries, np.diff(G.indptr))
            h = h * entries
        if units is not None:
            G.data *= units[G.indices]
            cost = cost * units
        return replace(self, cost=cost, G=G, h=h)

    def trimmed(self) -> "Conic":
        """Without rows of zeros, and constants that are >= 0: neither needs or has a margin."""
        rows, columns = self.places
        block = np.repeat(np.arange(len(self.sizes)), self.sizes)
        varies = np.diff(self.G.indptr) > 0
        matters = np.bincount(block[rows], varies) > 0
        for k in np.flatnonzero(~matters):
            constant = self.h[self.starts[k] : self.starts[k + 1]].reshape(self.sizes[k], -1)
            matters[k] = np.linalg.eigvalsh(constant)[0] < -1e-9 * np.abs(constant).max()
        kept = (np.bincount(rows, varies | (self.h != 0)) > 0) & matters[block]
        entries, sizes = kept[rows] & kept[columns], np.bincount(block, kept).astype(np.intp)
        volume = None if self.volume is None else int(np.count_nonzero(sizes[: self.volume]))
        return Conic(self.cost, self.G[entries], self.h[entries], sizes[sizes > 0], volume)

    def scalars_first(self) -> tuple["Conic", Indices]:
        """The program with its matrices of size 1 first, and where each entry came from."""
        order = np.argsort(self.sizes > 1, kind="stable")
        entries = np.argsort(np.repeat(self.sizes > 1, self.sizes**2), kind="stable")
        volume = None if self.volume is None else order.tolist().index(self.volume)
        return Conic(
            self.cost, self.G[entries], self.h[entries], self.sizes[order], volume
        ), entries

    def column_sizes(self) -> Array:
        """The largest coefficient of each unknown."""
        largest = np.zeros(len(self.cost))
        np.maximum.at(largest, self.G.indices, np.abs(self.G.data))
        return largest


def check_size(unknowns: int, entries: int, remedy: str) -> None:
    """Refuses a program with so many scalar `unknowns` and LMI `entries` that memory runs out."""
    if unknowns > MAX_UNKNOWNS or unknowns * entries > MAX_ENTRIES:
        raise TooLargeError(
            f"The SDP is too large: it has {unknowns:,} unknowns and {entries:,} LMI entries. The "
            f"limit is {MAX_UNKNOWNS:,} unknowns, and {MAX_ENTRIES:,} for the product. {remedy}"
        )


def check_density(count: int) -> None:
    """Refuses LMIs with so many coefficients that handing them to a solver would exhaust memory."""
    if count > MAX_NONZEROS:
        raise TooLargeError(
            f"The SDP is too large: its LMIs have over {MAX_NONZEROS:,} coefficients that are not "
            "zero. Use fewer states or faces."
        )
