"""Scales the rows and the unknowns of a program in floats, so that a solver sees sizes near 1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..arrays import Array
from .conic import Block, Conic

_SWEEPS = 6
_DECADES_OFF = 1.5


def view_for(size: Array) -> Array:
    """The congruence that turns a positive definite matrix into the identity."""
    scale = 1 / np.sqrt(np.diag(size))
    if np.count_nonzero(size) == len(size):
        return np.diag(scale)
    # Triangular, so that a last row and column that stand apart stay apart.
    return scale[:, None] * np.linalg.inv(np.linalg.cholesky(size * np.outer(scale, scale))).T


def balanced(conic: Conic) -> Iterator[Conic]:
    """Scalings for a program that comes with no knowledge of its sizes.

    The first starts from the given units. If they look far off, a second starts from fitted ones.
    It cannot stand alone, since the fit takes an entry that is only rounding for a unit.
    """
    yield _equilibrated(conic, list(conic.blocks))
    rows = _fitted(conic)
    if rows and np.ptp(np.log10(np.concatenate([*rows, [1.0]]))) > _DECADES_OFF:
        yield _equilibrated(conic, list(map(_scaled, conic.blocks, rows)))


def _equilibrated(conic: Conic, blocks: list[Block]) -> Conic:
    """Ruiz's equilibration, with one symmetric diagonal scaling a block.

    The constants count as one more unknown that is held at 1, which ties the others to their units.
    """
    for _ in range(_SWEEPS):
        units = _units(replace(conic, blocks=tuple(blocks)))
        for k, block in enumerate(blocks):
            scaled = np.abs(block.coefficients * units[block.columns, None, None]).max(axis=0)
            largest = np.where(np.diag(block.constant), 0.0, np.diag(scaled))
            largest = np.maximum(largest, np.abs(np.diag(block.constant)))
            largest = np.where(largest > 0, largest, (scaled + np.abs(block.constant)).max(axis=0))
            blocks[k] = _scaled(block, largest**-0.5)
    return replace(conic, blocks=tuple(blocks))


def normalise(conic: Conic) -> tuple[Conic, Array]:
    """Rescales the unknowns to columns of about unit size. Returns x / new x beside the program."""
    units = _units(conic)
    blocks = tuple(
        replace(b, coefficients=b.coefficients * units[b.columns, None, None]) for b in conic.blocks
    )
    cost = conic.cost * units
    return Conic(cost / (np.linalg.norm(cost) or 1.0), blocks, conic.nonnegative), units


def _units(conic: Conic) -> Array:
    largest = np.zeros(len(conic.cost))
    for block in conic.blocks:
        sizes = np.abs(block.coefficients).max(axis=(1, 2))
        largest[block.columns] = np.maximum(largest[block.columns], sizes)
    return 1 / np.where(largest > 0, largest, 1.0)


def _scaled(block: Block, rows: Array) -> Block:
    both = np.outer(rows, rows)
    return Block(block.columns, block.coefficients * both, block.constant * both)


def _fitted(conic: Conic) -> list[Array]:
    """Row scales that, with a scale for each unknown, bring the entries' logarithms nearest to 0.

    This is Curtis and Reid's scaling. Unlike Ruiz's, its result does not depend on the given units.
    """
    count = len(conic.cost) + 1  # the constants come last
    # The objective counts as a row, or a margin could outweigh it through an unknown in no other.
    objective = Block(np.arange(count - 1), conic.cost[:, None, None], np.zeros((1, 1)))
    blocks = [*conic.blocks, objective]
    ends = count + np.cumsum([0, *(block.size for block in blocks)])
    triplets, target = [], np.zeros(ends[-1])
    for block, start in zip(blocks, ends, strict=False):
        entries = np.abs(np.concatenate([block.coefficients, block.constant[None]]))
        used = entries > 0
        logs = np.log(entries, out=entries, where=used)
        index = np.concatenate([block.columns, [count - 1], start + np.arange(block.size)])
        # The normal equations of  log(entry[k, i, j]) + unknown[k] + row[i] + row[j] = 0.
        across, pairs = used.sum(axis=2), used.sum(axis=0)
        normal = scipy.sparse.block_array(
            [
                [scipy.sparse.diags_array(across.sum(axis=1), dtype=float), 2 * across],
                [2 * across.T, 2 * (pairs + np.diag(pairs.sum(axis=1)))],
            ],
            format="coo",
        )
        triplets.append((normal.data, index[normal.row], index[normal.col]))
        target[index] -= np.concatenate([logs.sum(axis=(1, 2)), 2 * logs.sum(axis=(0, 2))])
    data, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    normal = scipy.sparse.csc_array((data, (rows, columns)), shape=(len(target),) * 2)
    # Not every scale is fixed by the entries, so ties go to the smallest.
    fit = scipy.sparse.linalg.spsolve(normal + 1e-6 * scipy.sparse.eye_array(len(target)), target)
    return np.split(np.exp(fit[count:] + fit[count - 1] / 2), ends[1:-1] - count)[:-1]
