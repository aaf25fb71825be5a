"""Rounds a reduced program to the floats that a solver sees."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy
from flint import fmpq_mat

from ..arrays import Array
from ..exact import Matrix, rounded
from ..linear import Indices, Layout, integers, packed
from ..terms import ONE, Term, Unknown, exact_matrix, widen
from .conic import Conic, Sparse, check_density
from .reduced import Block, Reduced


def to_conic(program: Reduced) -> Conic:
    """The program in floats.

    Once its unknowns have new directions, each coefficient is computed exactly and then rounded.
    Rounding first is quicker, but would lose a thin set that lies far from the origin.
    """
    blocks = [*program.blocks, Block(-1, program.cost, ONE, program.layout)]
    if program.directions is None:
        G, h = _from_floats(program, blocks)
    else:
        G, h = _from_rationals(program, program.directions, blocks)
    sizes = np.array([block.size for block in program.blocks])
    last = sum(not lmi.equality for lmi in program.sdp.lmis) - 1
    places = [k for k, block in enumerate(program.blocks) if block.index == last]
    volume = places[0] if program.sdp.logdet and places else None
    return Conic(G[-1:].toarray().ravel(), G[:-1], h[:-1], sizes, volume)


def _from_rationals(
    program: Reduced, directions: Matrix, blocks: Sequence[Block]
) -> tuple[Sparse, Array]:
    # Each column has a denominator of its own, and each block only the unknowns that it uses.
    columns = [*directions.exact.transpose().tolist(), program.origin.entries()]
    tops, bottoms = zip(*(integers(fmpq_mat([column])) for column in columns), strict=True)
    numerators, below, parts = np.vstack(tops).T, np.array(bottoms, dtype=object), []
    for block in blocks:
        rows, denominator = block.triangle
        used = (rows != 0).any(axis=0)
        product = map(int, (packed(rows[:, used]) * packed(numerators[used])).entries())
        exact = np.array(list(product), dtype=object).reshape(len(rows), -1)
        parts.append((exact / (below * denominator)).astype(float)[_mirror(block.size)])
    floats = np.vstack(parts)
    return scipy.sparse.csr_array(floats[:, :-1]), floats[:, -1]


def _mirror(size: int) -> Indices:
    """For each entry of a symmetric matrix, its place in the upper triangle."""
    places, upper = np.zeros((size, size), dtype=np.intp), np.triu_indices(size)
    places[upper] = np.arange(len(upper[0]))
    return np.maximum(places, places.T).ravel()


def _from_floats(program: Reduced, blocks: Sequence[Block]) -> tuple[Sparse, Array]:
    layout, equations = program.layout, program.equations
    moved = program.shift is not None or equations.rows
    values = layout.values(program.origin.entries()) if moved else None
    triplets, constants, start, count = [(np.empty(0), *np.empty((2, 0), np.intp))], [], 0, 0
    shared: dict[tuple[int, ...], tuple[Array, Indices, Indices]] = {}
    signs = []
    for block in blocks:
        if values is None and (sign := _sign(block)):
            signs.append((block.view.floats.item() ** 2, start, layout.parts[sign].start))
            constants.append(np.zeros(1))
            start += 1
            continue
        for terms in _by_unknown(block.function.terms):
            # The LMIs of `outside` repeat the terms of their function.
            key = id(block.view), *map(id, terms)
            if key not in shared:
                shared[key] = _coefficients(terms, block.view.floats, layout)
            data, rows, columns = shared[key]
            triplets.append((data, rows + start, columns))
            check_density(count := count + len(data))
        start += block.size**2
        function = block.function if values is None else block.function.substitute(values)
        constants.append(_constant(function.terms, block.view, exactly=values is not None))
    triplets += [tuple(map(np.array, zip(*signs, strict=True)))] if signs else []
    data, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    G = scipy.sparse.csr_array((data, (rows, columns)), shape=(start, layout.count))
    G.eliminate_zeros()
    if equations.rows:
        free, solved = equations.free[:-1], rounded(fmpq_mat(equations.rows))
        G = G[:, free] - G[:, equations.pivots] @ scipy.sparse.csr_array(solved[:, free])
    return G, np.concatenate(constants)


def _sign(block: Block) -> Unknown | None:
    """The scalar unknown whose sign is all that a block asks for. Most blocks are such."""
    if block.function.dim or len(block.function.terms) != 1:
        return None
    (term,) = block.function.terms
    bare = term.weight == 1 and term.probe == (ONE, ONE) and term.left is term.right is ONE
    return term.core if bare and isinstance(term.core, Unknown) else None


def _by_unknown(terms: Sequence[Term]) -> Iterable[list[Term]]:
    """The terms of each quadratic unknown, and together those of scalars with one-row factors."""
    groups: dict[Unknown | None, list[Term]] = {}
    for term in terms:
        if isinstance(term.core, Unknown):
            groups.setdefault(None if _is_plain(term) else term.core, []).append(term)
    return groups.values()


def _is_plain(term: Term) -> bool:
    return term.probe == (ONE, ONE) and term.left.shape[0] == 1


def _constant(terms: Sequence[Term], view: Matrix, exactly: bool) -> Array:
    known = [term for term in terms if not isinstance(term.core, Unknown)]
    if not any(term.degree for term in known):
        last = view.floats[-1]
        return (float(sum(term.weight for term in known)) * last[:, None] * last).ravel()
    matrix = exact_matrix(known, view.shape[0])
    if exactly:
        return rounded(view.exact.transpose() * matrix * view.exact).ravel()
    constant = view.floats.T @ rounded(matrix) @ view.floats
    return (constant + constant.T).ravel() / 2


def _coefficients(
    terms: Sequence[Any], view: Array, layout: Layout
) -> tuple[Array, Indices, Indices]:
    """The coefficients that are not zero, with their entries of the matrix and their unknowns."""
    starts = np.array([layout.parts[term.core].start for term in terms])
    if _is_plain(terms[0]):
        weights = np.array([[float(term.weight) / 2] for term in terms])
        left = np.vstack([widen(term.left, len(view)) for term in terms]) @ view * weights
        right = np.vstack([widen(term.right, len(view)) for term in terms]) @ view
        halves, unknowns = left[:, :, None] * right[:, None], starts
    else:
        halves = functools.reduce(np.add, (_half(term, term.core, view) for term in terms))
        unknowns = starts[0] + np.arange(len(halves))
    flat = (halves + halves.transpose(0, 2, 1)).reshape(len(halves), -1)
    columns, rows = np.nonzero(flat)
    return flat[columns, rows], rows, unknowns[columns]


def _half(term: Term, unknown: Unknown, view: Array) -> Array:
    """For each free entry of the unknown, a matrix that gives the term with its transpose."""
    left = float(term.weight) / 2 * widen(term.left, len(view)) @ view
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
