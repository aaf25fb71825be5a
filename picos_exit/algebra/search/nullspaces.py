"""Drops the directions in which nothing happens: of each LMI, and of the unknowns."""

import random
from dataclasses import replace

import numpy as np
from flint import fmpq_mat, fmpz_mat, nmod_mat

from ..exact import Matrix
from ..linear import Integers, integers, packed
from ..terms import ONE
from .reduced import Block, Reduced

# Ranks are found modulo this prime. One that comes out too low can only cost a proof.
_PRIME = 2**61 - 1


def pivots(matrix: Integers | fmpz_mat) -> list[int]:
    """The first columns that span all the others."""
    exact = matrix if isinstance(matrix, fmpz_mat) else packed(matrix)
    reduced, rank = nmod_mat(exact, _PRIME).rref()
    if rank == exact.ncols():
        return list(range(rank))
    found, column = [], 0
    for row in range(rank):
        while not int(reduced[row, column]):
            column += 1
        found.append(column)
    return found


def without_null_rows(program: Reduced) -> Reduced:
    """Each LMI without the directions in which it is 0 for all values of the unknowns.

    They would leave no interior. They are what its matrices at a few random points all miss.
    """
    draw, count = random.Random(0), len(program.equations.free) - 1
    samples: list[dict] = []

    def matrix_at(block: Block, k: int) -> list[list]:
        if k == len(samples):
            z = np.array([draw.randrange(1, 2**30) for _ in range(count)], dtype=float)
            samples.append(program.layout.values(program.point(z).entries()))
        return block.function.matrix_at(samples[k]).numer_denom()[0].tolist()

    blocks = []
    for block in program.blocks:
        rows, kept = [], []
        for k in range(block.size):
            rows += matrix_at(block, k)
            kept, before = pivots(fmpz_mat(rows)), kept
            if len(kept) in (block.size, len(before)):
                break
        if len(kept) == block.size:
            blocks.append(block)
        elif kept:
            blocks.append(block.seen(Matrix(np.eye(block.size)[:, kept])))
    return replace(program, blocks=tuple(blocks))


def without_idle_unknowns(program: Reduced) -> tuple[Reduced, bool]:
    """The program in unknowns of which no combination leaves every LMI as it is.

    Also tells whether such a combination changes the objective, which then has no bound.
    """
    cost = Block(-1, program.cost, ONE, program.layout)
    rows = np.vstack([block.triangle[0] for block in (*program.blocks, cost)])
    rows = program.equations.restrict(rows)[:, :-1]
    kept = pivots(rows[:-1])
    basis, denominator = integers(program.equations.basis)
    directions = Matrix(fmpq_mat(packed(basis[:, kept])) / denominator)
    unbounded = len(kept) < rows.shape[1] and len(pivots(rows)) > len(kept)
    return replace(program, directions=directions), unbounded
