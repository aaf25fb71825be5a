"""A program in floats: minimise c'x with every block h + G'x semidefinite."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import TooLargeError
from ..arrays import Array
from ..exact import rounded
from ..form import Form
from ..terms import Term, Unknown, exact_matrix, widen

Indices = NDArray[np.intp]

# Scalar unknowns times the entries of all LMIs: the size of the matrix that solvers work on.
MAX_ENTRIES = 100_000_000
# Solvers also factor a dense square matrix with a row for each scalar unknown.
MAX_UNKNOWNS = 5_000
# PICOS keeps about 200 bytes for each coefficient that is not zero.
MAX_NONZEROS = 16_000_000


@dataclass(frozen=True)
class Block:
    """The LMI  constant + sum_j x[columns[j]] * coefficients[j] >= 0,  of some size m."""

    columns: Indices  # (k,)
    coefficients: Array  # (k, m, m)
    constant: Array  # (m, m)

    @property
    def size(self) -> int:
        """The size m of the matrices."""
        return len(self.constant)


@dataclass(frozen=True)
class Conic:
    """Minimise cost @ x, subject to `blocks` and to x[nonnegative] >= 0."""

    cost: Array
    blocks: tuple[Block, ...]
    nonnegative: Indices

    def with_margin(self, margin: float) -> "Conic":
        """The program that asks every block to exceed margin * I."""
        shifted = (replace(b, constant=b.constant - margin * np.eye(b.size)) for b in self.blocks)
        return replace(self, blocks=tuple(shifted))


def check_size(unknowns: int, entries: int, remedy: str) -> None:
    """Refuses a program with so many scalar `unknowns` and LMI `entries` that memory runs out."""
    if unknowns > MAX_UNKNOWNS or unknowns * entries > MAX_ENTRIES:
        raise TooLargeError(
            f"The SDP is too large: it has {unknowns:,} unknowns and {entries:,} LMI entries. The "
            f"limit is {MAX_UNKNOWNS:,} unknowns, and {MAX_ENTRIES:,} for the product. {remedy}"
        )


def check_density(blocks: Sequence[Block]) -> None:
    """Refuses LMIs so dense that handing them to a solver would exhaust memory."""
    if (count := sum(np.count_nonzero(block.coefficients) for block in blocks)) > MAX_NONZEROS:
        raise TooLargeError(
            f"The SDP is too large: its LMIs have {count:,} coefficients that are not zero, and "
            f"the limit is {MAX_NONZEROS:,}. Use fewer states or faces."
        )


def lay_out(unknowns: Sequence[Unknown]) -> dict[Unknown, slice]:
    """Where the free entries of each unknown lie in x."""
    ends = np.cumsum([unknown.count for unknown in unknowns]).tolist()
    return {u: slice(end - u.count, end) for u, end in zip(unknowns, ends, strict=True)}


def to_block(function: Form, layout: Mapping[Unknown, slice], view: Array | None = None) -> Block:
    """The LMI that says function >= 0, seen through the congruence `view`.

    Rows that are zero whatever the unknowns are dropped: they would leave no interior.
    """
    size = function.dim + 1
    if function.degree == 0:
        view = np.eye(size, 1, 1 - size) * (1.0 if view is None else np.linalg.norm(view[-1]))
    elif view is None:
        view = np.eye(size)
    parts: dict[Unknown, Array] = {}
    for term in function.terms:
        if isinstance(term.core, Unknown):
            part = _coefficients(term, term.core, view)
            parts[term.core] = parts[term.core] + part if term.core in parts else part
    halves = np.concatenate([np.empty((0, view.shape[1], view.shape[1])), *parts.values()])
    coefficients = (halves + halves.transpose(0, 2, 1)) / 2
    columns = np.array([j for u in parts for j in range(layout[u].start, layout[u].stop)], np.intp)
    known = [term for term in function.terms if not isinstance(term.core, Unknown)]
    if any(term.degree for term in known):
        constant = view.T @ rounded(exact_matrix(known, size)) @ view
        constant = (constant + constant.T) / 2
    else:
        constant = float(sum(term.weight for term in known)) * np.outer(view[-1], view[-1])
    rows = coefficients.any(axis=(0, 1)) | constant.any(axis=0)
    if not rows.all():
        coefficients, constant = coefficients[:, rows][:, :, rows], constant[rows][:, rows]
    used = coefficients.any(axis=(1, 2))
    return Block(columns[used], coefficients[used], constant)


def _coefficients(term: Term, unknown: Unknown, view: Array) -> Array:
    """One matrix, not yet symmetric, for each free entry of the term's unknown."""
    left = float(term.weight) * widen(term.left, len(view)) @ view
    right = widen(term.right, len(view)) @ view
    if term.probe is None:
        i, j = unknown.entries()
        mirror = (i != j)[:, None] * left[j]
        return left[i, :, None] * right[j, None] + mirror[:, :, None] * right[i, None]
    numbers = term.probe[0].floats @ term.probe[1].floats.T
    if unknown.size > 1:
        i, j = unknown.entries()
        numbers = numbers[i, j] + (i != j) * numbers[j, i]
    return numbers.reshape(-1, 1, 1) * (left.T @ right)
