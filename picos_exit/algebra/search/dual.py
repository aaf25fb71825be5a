"""Makes an exact dual point from that of the search for a centre.

Such a point is singular as a rule, and its range has to be met exactly. The range is looked for
among the subspaces that the program's own rows cut out, such as the equilibria of a system.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import scipy
from flint import fmpq, fmpq_mat

from ..arrays import Array
from ..exact import Matrix, fraction, rational, rounded
from ..infeasibility import DualPoint
from ..linear import Equations, integers, packed
from ..terms import widened
from .centre import RESOLUTION, Centre
from .conic import Conic
from .nullspaces import pivots
from .reduced import Block, Reduced

# The sine of the largest angle at which a row counts as orthogonal to a computed range.
_ANGLE = 1e-2


def dual_point(program: Reduced, conic: Conic, centre: Centre) -> DualPoint | None:
    """A dual point near that of `centre` whose sum is exactly 0, if one is found."""
    if centre.duals is None or program.directions is None:
        return None
    blocks, guesses = [], []
    total = sum(block.size for block in program.blocks)
    for block, Z, S in zip(program.blocks, centre.duals, centre.slacks, strict=True):
        values, vectors = np.linalg.eigh(Z)
        # The slack vanishes where the dual does not.
        used = total * values > np.einsum("ij,ij->j", vectors, S @ vectors)
        if centre.depth < -RESOLUTION or used.all():
            blocks.append(block)
            guesses.append(Z)
        elif used.any():
            if (span := _exact_span(program, block, vectors[:, used])) is None:
                return None
            blocks.append(block.seen(span))
            guesses.append(np.diag(values[used]))
    return _balanced(program, program.directions, conic, blocks, guesses) if blocks else None


def _exact_span(program: Reduced, block: Block, columns: Array) -> Matrix | None:
    """`columns`, moved a little so that they span a subspace which the program singles out."""
    wanted, normals = block.size - columns.shape[1], []
    for rows in _candidates(program, block, columns):
        exact = integers(rows * block.view.exact)[0]
        exact = exact[(exact != 0).any(axis=1)]
        floats = (exact / np.abs(exact).max(axis=1, initial=1)[:, None]).astype(float)
        sines = np.linalg.norm(floats @ columns, axis=1) / np.linalg.norm(floats, axis=1)
        normals += [(sine, row) for sine, row in zip(sines, exact, strict=True) if sine < _ANGLE]
        if normals:
            ordered = np.array([row for _, row in sorted(normals, key=lambda pair: pair[0])])
            if len(chosen := pivots(ordered.T)) >= wanted:
                N, U = fmpq_mat(packed(ordered[chosen[:wanted]])), rational(columns)
                span = Matrix(U - N.transpose() * (N * N.transpose()).solve(N * U))
                if np.abs(span.floats - columns).max() < 10 * _ANGLE:
                    return span
                normals = []
    return None


def _candidates(program: Reduced, block: Block, columns: Array) -> Iterator[fmpq_mat]:
    """Rows that may vanish on the range: coordinates and factors, and then small fractions."""
    size = block.view.shape[0]
    rows = np.eye(size, dtype=int).tolist()
    functions = [lmi.function for lmi in program.lmis if lmi.function.dim + 1 == size]
    factors = {id(f): f for g in functions for term in g.terms for f in (term.left, term.right)}
    for factor in factors.values():
        rows += [] if factor.is_identity else widened(factor, size).exact.tolist()
    yield fmpq_mat(rows)
    span = Equations(size, (block.view.exact * rational(columns)).transpose().tolist())
    floats = rounded(fmpq_mat(span.rows))
    order = scipy.linalg.qr(floats, pivoting=True)[2]
    steady = np.linalg.lstsq(floats[:, order[: len(floats)]], floats, rcond=1e-300)[0]
    for largest in (100, 100_000):
        near = [[Fraction(v).limit_denominator(largest) for v in row] for row in steady.tolist()]
        simple = [[fmpq(v.numerator, v.denominator) for v in row] for row in near]
        yield Equations(size, simple).basis.transpose()


def _balanced(
    program: Reduced, directions: Matrix, conic: Conic, blocks: list[Block], guesses: list[Array]
) -> DualPoint | None:
    """The guesses with a few entries solved for, such that the sum of tr(Z F) is exactly 0."""
    rows = np.vstack([block.triangle[0] for block in blocks])
    denominators, weights = [], []
    for block, Z in zip(blocks, guesses, strict=True):
        i, j = np.triu_indices(block.size)
        weights.append(Z[i, j] * (1 + (i != j)))
        denominators += [block.triangle[1]] * len(i)
    pairs = zip(np.concatenate(weights).tolist(), denominators, strict=True)
    shares = [fraction(weight) / denominator for weight, denominator in pairs]
    sums = program.equations.restrict(rows)
    if len(independent := pivots(sums)):
        # The entries to solve for are chosen in the coordinates where they are well conditioned.
        exact, below = fmpq_mat(packed(rows)), np.array(denominators, dtype=object)[:, None]
        parts = [integers(exact * columns) for columns in (directions.exact, program.origin)]
        floats = np.hstack([(top / (below * common)).astype(float) for top, common in parts])
        sizes = np.append(conic.column_sizes(), np.abs(conic.h).max())
        chosen = scipy.linalg.qr((floats / sizes).T, mode="r", pivoting=True)[1][: len(independent)]
        sums = sums[:, independent]
        excess = fmpq_mat(1, len(shares), shares) * fmpq_mat(packed(sums))
        try:
            steps = fmpq_mat(packed(sums[chosen].T)).solve(excess.transpose()).entries()
        except ZeroDivisionError:
            return None
        for entry, step in zip(chosen.tolist(), steps, strict=True):
            shares[entry] -= step
    dual, entries = {}, iter(shares)
    for block in blocks:
        half = fmpq_mat(block.size, block.size)
        for i, j in np.transpose(np.triu_indices(block.size)).tolist():
            half[i, j] = next(entries) * block.triangle[1] / 2
        view = block.view.exact
        dual[block.index] = Matrix(view * (half + half.transpose()) * view.transpose())
    return dual
