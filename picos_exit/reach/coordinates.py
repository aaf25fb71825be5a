"""Coordinates z = T^-1 x in which the flow's growth is bounded block by block.

A basis T is plain data that a search proposes. Whatever it is, what is made from it here holds:
T^-1 A T is a block diagonal matrix plus a remainder of bounded size. A poor basis only gives bounds
that are too wide to prove anything.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..algebra.arrays import Array
from ..errors import NotProvedError
from .rounding import (
    TINY,
    UNIT,
    Operator,
    Sparse,
    above,
    dominate,
    gamma,
    packed,
    sparse,
    split_product,
)

# The most states that a basis of modes may couple.
MOST_MODAL_STATES = 2_000


@dataclass(frozen=True, eq=False)
class DiagonalBasis:
    """The basis T = diag(`scales`), one block. Positive `weights` shrink Gershgorin's discs."""

    scales: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class ModalBasis:
    """A basis that splits A into blocks of the given `sizes`.

    Taken in `order`, the states fall into groups that do not act on each other. Each group has one
    of the square `matrices` for its T.
    """

    order: Array
    matrices: tuple[Array, ...]
    sizes: Array


Basis = DiagonalBasis | ModalBasis


@dataclass(frozen=True, eq=False)
class Image:
    """Vectors X in the new coordinates. For all amounts ξ within given extents, and in each block,

    `sizes` bounds the norms of `columns` @ ξ and of T^-1 X ξ, and `slips` that of their difference.
    """

    columns: Operator
    sizes: Array
    slips: Array


class BlockForm:
    """The adjoint equation λ' = A'λ as w' = (M + Δ)w, for w = T'λ.

    `matrix` is M, which is block diagonal with blocks of the given `sizes`. No solution of one
    block grows faster in the 2-norm than at its entry of `rates`. Entry (i, j) of `coupling` bounds
    the norm of that block of Δ.
    """

    def __init__(self, A: Sparse, basis: Basis) -> None:
        n = A.shape[0]
        if isinstance(basis, DiagonalBasis):
            weights, self.sizes = basis.weights, np.array([n])
            parts = _scaled(A, basis)
        else:
            weights, self.sizes = np.ones(n), basis.sizes
            parts = _modal(A, basis)
        self._basis, self._inverse, self._residual, self.matrix, remainder = parts
        self._firsts = np.cumsum(self.sizes) - self.sizes
        if isinstance(basis, DiagonalBasis):
            # The 2-norm is at most the larger of the 1-norm and the infinity norm.
            norm = max(remainder.sum(axis=0).max(), remainder.sum(axis=1).max())
            self.coupling = above(np.array([[norm + TINY]]))
        else:
            ends = np.append(self._firsts, n)
            gather = sparse((np.ones(n), np.arange(n), ends))
            self.coupling = packed(above(gather @ remainder @ gather.T))
        self.rates = np.maximum.reduceat(_gershgorin(self.matrix, weights), self._firsts)

    def norms(self, sizes: Array) -> Array:
        """Bounds on the 2-norm of each block of `sizes`, whose first axis is that of the states."""
        return above(np.hypot.reduceat(sizes, self._firsts, axis=0))

    def adjoint(self, directions: Array) -> tuple[Array, Array]:
        """T'c for columns c, each known to its rounding, and its error in each block."""
        error = gamma(len(directions) + 2) * (abs(self._basis).T @ np.abs(directions))
        return self._basis.T @ directions, self.norms(error + TINY**2)

    def image(self, vectors: Operator, extents: Array) -> Image:
        """The columns of `vectors`, each known to its rounding, for amounts up to `extents`."""
        columns = packed(self._inverse @ vectors)
        size = abs(columns) @ extents
        spread = abs(self._inverse) @ (abs(vectors) @ extents + TINY**2)
        slip = gamma(len(size) + 2) * spread + TINY**2 * (1 + extents.sum())
        # With F = I - ST, the true image z obeys z = Sx + Fz.
        once = self._residual @ (size + slip)
        leak = self._residual.sum(axis=1)
        slip = slip + once + leak * once.max() / (1 - above(leak.max()))
        return Image(columns, self.norms(size + slip), self.norms(slip))

    def future(self, sizes: Array, duration: float) -> tuple[Array, Array]:
        """Bounds on the norms of the blocks of w from now on, and on their integrals.

        `sizes`, of shape (blocks, k), bounds them now. The duration may be infinite.
        """
        gain, total = growth(self.rates[:, None], duration)
        integrals = dominate(lambda v: total * (sizes + self.coupling @ v), total * sizes)
        return above(np.maximum(gain, 1) * (sizes + self.coupling @ integrals)), integrals


def growth(rates: Array, duration: float) -> tuple[Array, Array]:
    """exp(rate * duration), and its integral over that time."""
    exponents = np.where(rates == 0, 0.0, rates * duration)
    return np.exp(exponents), np.where(exponents == 0, duration, np.expm1(exponents) / rates)


def _gershgorin(matrix: Sparse, weights: Array) -> Array:
    """The right end of each disc of the symmetric part, after scaling by `weights`."""
    symmetric, diagonal = (matrix + matrix.T) / 2, matrix.diagonal()
    radii = abs(symmetric - scipy.sparse.diags_array(diagonal)) @ weights / weights
    terms = int(np.diff(symmetric.indptr).max())
    return diagonal + radii + gamma(terms + 6) * (np.abs(diagonal) + radii)


# T, an approximate inverse S, a bound on |I - ST|, M, and a bound on |Δ|.
_Parts = tuple[Operator, Operator, Operator, Sparse, Operator]


def _scaled(A: Sparse, basis: DiagonalBasis) -> _Parts:
    n = A.shape[0]
    given = np.array([basis.scales, basis.weights])
    if given.shape != (2, n) or not np.all((given > 2.0**-300) & (given < 2.0**300)):
        raise NotProvedError("The scaling needs a positive scale and weight for each state.")
    T, S, residual = (
        scipy.sparse.diags_array(entries, format="csr")
        for entries in (basis.scales, 1 / basis.scales, np.full(n, 2 * UNIT))
    )
    matrix = sparse((S @ A @ T).T)
    return T, S, residual, matrix, gamma(4) * abs(matrix)


def _modal(A: Sparse, basis: ModalBasis) -> _Parts:
    n, order = A.shape[0], basis.order
    ends = np.cumsum([0, *map(len, basis.matrices)])
    if not (
        np.array_equal(np.sort(order), np.arange(n))
        and ends[-1] == n
        and np.all((basis.sizes > 0) & (basis.sizes <= n))
        and basis.sizes.sum() == n
    ):
        raise NotProvedError("The basis does not fit the states.")
    labels = np.repeat(np.arange(len(basis.sizes)), basis.sizes)
    ordered = A[order][:, order]
    groups = [
        (ordered[i:j, i:j].toarray(), T, labels[i:j, None] == labels[i:j])
        for i, j, T in zip(ends[:-1], ends[1:], basis.matrices, strict=True)
    ]
    if sum(np.count_nonzero(group[0]) for group in groups) != A.count_nonzero():
        raise NotProvedError("The basis separates states that act on each other.")
    T, S, residual, blocks, remainder = (
        pieces[0] if len(pieces) == 1 else scipy.sparse.block_diag([*map(sparse, pieces)], "csr")
        for pieces in zip(*(_split(*group) for group in groups), strict=True)
    )
    back = np.argsort(order)
    return packed(T[back]), packed(S[:, back]), residual, sparse(blocks.T), remainder.T


def _split(A: Array, T: Array, within: Array) -> tuple[Array, ...]:
    """T, S, a bound on |I - ST|, the blocks of T^-1 A T, and a bound on the rest of it."""
    n = len(A)
    try:
        # Solving from this side makes I - ST small, and the choice of pivots ignores units.
        S = np.linalg.inv(T.T).T
    except np.linalg.LinAlgError:
        raise NotProvedError("The basis is singular.") from None
    size = np.abs(S)
    residual = above(np.abs(np.eye(n) - S @ T) + gamma(n) * (size @ np.abs(T)))
    leak = above(residual.sum(axis=1))
    if not leak.max() < 0.5:
        raise NotProvedError("The basis is too close to singular.")
    # AT - TΛ cancels to the rounding of the fastest mode, which would swamp a slow one.
    high, low, error = split_product(A, T)
    guess = np.where(within, S @ (high + low), 0.0)
    other_high, other_low, other_error = split_product(T, guess)
    high, low = high - other_high, low - other_low
    error += other_error + gamma(n + 3) * (np.abs(high) + np.abs(low))
    correction = S @ (high + low)
    blocks = guess + np.where(within, correction, 0.0)
    slip = size @ error
    once = residual @ (np.abs(correction) + slip)
    slip += once + 2 * np.outer(leak, once.max(axis=0))
    rest = np.where(within, 2 * UNIT * np.abs(blocks), np.abs(correction))
    return T, S, residual, blocks, above(rest + slip)
