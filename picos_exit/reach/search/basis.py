"""Proposes coordinates in which the flow grows little: a diagonal scaling, or modes."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...errors import TooLargeError
from ..coordinates import MOST_MODAL_STATES, Basis, DiagonalBasis, ModalBasis
from ..faces import Face, Quadric, nearest
from ..plant import Centred, natural_rate
from ..rounding import Sparse, power_of_two_above, sparse
from .solving import solver

# Up to this many coupled states, modes are cheaper than a scaling. Small groups are joined.
_FEW_STATES, _JOINED = 200, 48
# A scaling serves if it lets errors grow by no more than exp of this over the horizon.
_MOST_GROWTH = 10.0
# Past this norm of A times the horizon, modes are quicker, as they let cells grow.
_STIFF = 1e5
_POWERS = 200
# Eigenvectors past the first condition number are tried in clusters, and past the second, dropped.
_WORST_CONDITION, _SINGULAR = 1e4, 1e11


def propose_basis(centred: Centred, faces: list[Face], horizon: float) -> Basis:
    """A basis for following `faces` up to `horizon`, which may be inf."""
    A = centred.A
    labels = scipy.sparse.csgraph.connected_components(A, directed=False)[1]
    counts = np.bincount(labels)
    sources, sinks = _exposure(centred, faces, horizon)
    if counts.max() > _FEW_STATES:
        scaling, rate = _best_scaling(A, sources, sinks, horizon)
        serves = rate < 0 or rate * horizon <= _MOST_GROWTH
        if np.sum(counts**2.0) > MOST_MODAL_STATES**2:
            if serves or horizon < math.inf:  # an early exit may still be found
                return scaling
            raise TooLargeError(
                f"{counts.max():,} states act on each other, and no diagonal scaling shows that "
                f"they settle. The limit is then {MOST_MODAL_STATES:,}. Use earliest_exit_time "
                "with t_max."
            )
        norm = (abs(A) @ scaling.scales / scaling.scales).max()
        if serves and norm * min(horizon, -10 / rate if rate < 0 else math.inf) < _STIFF:
            return scaling
    order = np.argsort(labels, kind="stable")
    ordered, ends = A[order][:, order], [0]
    for end in np.cumsum(counts).tolist():
        if end - ends[-1] >= _JOINED or end == len(order):
            ends.append(end)
    found = [
        _modes(ordered[i:j, i:j].toarray(), sources[order[i:j]], sinks[order[i:j]], horizon)
        for i, j in pairwise(ends)
    ]
    return ModalBasis(
        order, tuple(T for T, _ in found), np.concatenate([sizes for _, sizes in found])
    )


def seems_stable(A: Sparse) -> bool:
    """False if floats find an eigenvalue that is not to the left of the imaginary axis."""
    labels = scipy.sparse.csgraph.connected_components(A, connection="strong")[1]
    counts, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if np.any(A.diagonal()[counts[labels] == 1] >= 0):
        return False
    for states in np.split(order, np.cumsum(counts)[:-1]):
        if 1 < len(states) <= MOST_MODAL_STATES:
            block = A[states][:, states].toarray()
            values = (np.linalg.eigvalsh if np.array_equal(block, block.T) else np.linalg.eigvals)(
                block
            )
            if values.real.max() >= -1e-15 * np.abs(values).max():
                return False
    return True


def _exposure(centred: Centred, faces: list[Face], horizon: float) -> tuple[Array, Array]:
    """How fast each state is moved, and how fast it moves the faces toward their limits."""
    rate = max(natural_rate(centred.A) / 1024, 1 / horizon) or 1.0
    spread = np.abs(centred.plant.starts.centre - centred.origin) + centred.plant.starts.extent
    sources = rate * spread[centred.states] + abs(centred.force_vectors) @ centred.force_extents
    sizes, sinks = np.zeros((2, len(spread)))
    sizes[centred.states] = sources / rate
    for face in faces:
        if isinstance(face, Quadric):
            depth = abs(nearest(face.linear.at(face.centre))) or 1.0
            slopes = np.sqrt(np.diag(face.floats)[:-1] / depth)
        else:
            slopes = np.abs([nearest(entry) for entry in face.normal.values()])
            slopes /= abs(nearest(face.at(centred.origin))) + slopes @ sizes[face.states] or 1.0
        sinks[face.states] = np.maximum(sinks[face.states], slopes)
    return sources, rate * sinks[centred.states]


def _best_scaling(
    A: Sparse, sources: Array, sinks: Array, horizon: float
) -> tuple[DiagonalBasis, float]:
    """The scaling whose error bounds promise to be least, and the rate at which they grow."""
    best, least = (DiagonalBasis(*np.ones((2, A.shape[0]))), math.inf), math.inf
    for tried, scales in enumerate(_scales(A, horizon)):
        if not np.all((scales > 1e-80) & (scales < 1e80)):
            continue
        scaled = scipy.sparse.diags_array(1 / scales) @ A @ scipy.sparse.diags_array(scales)
        weights, rate = _weights(_majorant((scaled + scaled.T) / 2), horizon, solve=tried > 0)
        spread = math.log(np.linalg.norm(sources / scales) * np.linalg.norm(sinks * scales) or 1.0)
        growth = 0.0 if rate < 0 else rate * horizon if horizon < math.inf else 1e300
        if growth + spread < least:
            best, least = (DiagonalBasis(scales, weights), rate), growth + spread
        if tried and (best[1] < 0 or best[1] * horizon < 2):
            break
    return best


def _scales(A: Sparse, horizon: float) -> Iterator[Array]:
    """The given units; those that make opposite entries equal in size; those of a comparison."""
    n = A.shape[0]
    yield np.ones(n)
    pairs = sparse(A.multiply(A.T != 0))
    pairs.eliminate_zeros()
    pairs.data = np.log(np.abs(pairs.data))
    tilts = np.asarray((pairs - pairs.T).sum(axis=1)) / 2
    if np.abs(tilts).max() < 1e-12:
        yield np.ones(n)
    else:
        pairs.data[:] = 1.0
        laplacian = scipy.sparse.csgraph.laplacian(pairs) + 1e-13 * scipy.sparse.eye_array(n)
        yield np.exp(solver(laplacian)(tilts))
    comparison = _majorant(A)
    right, left = (_weights(each, horizon, solve=True)[0] for each in (comparison, comparison.T))
    yield np.sqrt(right / left)


def _majorant(matrix: Sparse) -> Sparse:
    """The matrix with its entries off the diagonal replaced by their sizes."""
    diagonal = scipy.sparse.diags_array(matrix.diagonal())
    return abs(matrix - diagonal) + diagonal


def _weights(majorant: Sparse, horizon: float, solve: bool) -> tuple[Array, float]:
    """A positive q with majorant @ q <= rate q, and that rate. Without `solve`, q is all ones."""
    weights = np.ones(majorant.shape[0])
    rate, size = float((majorant @ weights).max()), float(abs(majorant).max())
    if not solve or rate <= (1 / horizon if horizon < math.inf else -1e-3 * size):
        return weights, rate
    trial = _by_powers(majorant, horizon)
    trial = _by_inverses(majorant, 1 / horizon, rate + 1e-9 * size) if trial is None else trial
    better = float((majorant @ trial / trial).max())
    return (trial, better) if better < rate and trial.min() > 1e-80 else (weights, rate)


def _by_powers(majorant: Sparse, horizon: float) -> Array | None:
    """About the Perron vector, if the power method finds it soon."""
    trial, shift = np.ones(majorant.shape[0]), 1.5 * float(abs(majorant).max())
    for _ in range(_POWERS):
        image = majorant @ trial
        highest, mean = (image / trial).max(), image @ trial / (trial @ trial)
        if highest - mean <= 0.02 * abs(highest) + 0.5 / horizon:
            return trial
        trial = image + shift * trial
        trial = trial / trial.max() + 1e-9
    return None


def _by_inverses(majorant: Sparse, shift: float, most: float) -> Array:
    """The same by inverse iteration, at the first shift up to `most` that is past its root."""
    ones = np.ones(majorant.shape[0])
    while shift <= most:
        step = solver(shift * scipy.sparse.eye_array(len(ones)) - majorant)
        with contextlib.suppress(RuntimeError):  # singular
            if (trial := step(ones)).min() > 0:
                for _ in range(3):
                    trial = step(trial / trial.max() + 1e-3)
                return trial / trial.max()
        shift = 3 * shift or math.inf
    return ones


def _modes(A: Array, sources: Array, sinks: Array, horizon: float) -> tuple[Array, Array]:
    """T that makes A block diagonal, and the sizes of the blocks.

    A block is a real eigenvalue, a complex pair, or a cluster too close to be told apart.
    """
    if np.array_equal(A, A.T):
        return np.linalg.eigh(A)[1], np.ones(len(A), dtype=int)
    scales = _balance(A, sources, sinks)
    A = A / scales[:, None] * scales
    values, vectors = np.linalg.eig(A)
    blocks = [
        np.column_stack([v.real, v.imag]) if value.imag else v.real[:, None]
        for value, v in zip(values, vectors.T, strict=True)
        if value.imag >= 0
    ]
    values = values[values.imag >= 0]
    if (conditions := _conditions(blocks)).max() > _WORST_CONDITION:
        joined = _clustered(A, values, blocks, conditions > _WORST_CONDITION, horizon)
        # The coordinates of a large cluster can be worse still.
        blocks = blocks if conditions.max() < min(_conditions(joined).max(), _SINGULAR) else joined
    T, sizes = np.hstack(blocks), np.array([block.shape[1] for block in blocks])
    lengths = np.maximum.reduceat(np.abs(T).max(axis=0), np.cumsum(sizes) - sizes)
    return scales[:, None] * T / np.repeat(power_of_two_above(lengths), sizes), sizes


def _balance(A: Array, sources: Array, sinks: Array) -> Array:
    """Units for the states that do not depend on the given ones.

    A loop from the faces back to the starts ties together the states of a cascade, which A alone
    leaves free.
    """
    loop = np.block([[A - np.diag(np.diag(A)), sources[:, None]], [sinks, 0.0]])
    balance = scipy.linalg.lapack.dgebal
    scales = balance(np.nan_to_num(loop), scale=1)[3][:-1]
    return scales * balance(A / scales[:, None] * scales, scale=1)[3]


def _conditions(blocks: list[Array]) -> Array:
    """For each block of columns, about the norm of the projection on it along the others."""
    firsts = np.cumsum([0, *(block.shape[1] for block in blocks)])[:-1]
    T = np.hstack(blocks)
    try:
        rows = np.linalg.norm(np.linalg.inv(T), axis=1)
    except np.linalg.LinAlgError:
        return np.full(len(blocks), np.inf)
    columns = np.maximum.reduceat(np.linalg.norm(T, axis=0), firsts)
    return np.nan_to_num(np.maximum.reduceat(rows, firsts) * columns, nan=np.inf)


def _clustered(
    A: Array, values: Array, blocks: list[Array], doubtful: Array, horizon: float
) -> list[Array]:
    """Joins ill-conditioned eigenvalues with ever farther neighbours, until blocks stand apart."""
    S, Z = scipy.linalg.schur(A)
    below, beside = np.append(np.diag(S, -1), 0.0), np.append(np.diag(S, 1), 0.0)
    turns = np.sqrt(np.abs(below * beside))
    places = np.diag(S) + 1j * np.maximum(turns, np.roll(turns, 1))
    owners = np.abs(places[:, None] - values).argmin(axis=1)
    distances = np.abs(values[:, None] - values)
    room = np.abs(values.real) + 1 / horizon + 1e-14 * np.abs(values)
    room, count = np.maximum.outer(room, room), 0
    for share in (1e-3, 0.03, 0.3, 0.7, 0.99, 10.0, 1e3):
        near = (distances <= share * room) & (doubtful | doubtful[:, None])
        clusters, labels = scipy.sparse.csgraph.connected_components(sparse(near), directed=False)
        if clusters == count:
            continue
        count, joined = clusters, []
        for label in range(count):
            (members,) = np.nonzero(labels == label)
            if not doubtful[members].any():
                joined.append(blocks[members[0]])
            elif (chosen := labels[owners] == label).any():
                turned = scipy.linalg.lapack.dtrsen(chosen.astype(int), S, Z, job="N")
                joined.append(turned[1][:, : turned[4]])
        if sum(block.shape[1] for block in joined) != len(A):
            continue
        poor = _conditions(joined) > _WORST_CONDITION
        if not poor.any():
            firsts = np.unique(labels, return_index=True)[1]
            plain = {id(blocks[i]) for i in firsts}
            return [Q if id(Q) in plain else Q @ _contracting(Q.T @ A @ Q, horizon) for Q in joined]
        if len(joined) == count:
            doubtful = doubtful | poor[labels]
    return [Z @ _contracting(S, horizon)]


def _contracting(H: Array, horizon: float) -> Array:
    """Coordinates from a Lyapunov equation, in which H grows little faster than its eigenvalues."""
    k, abscissa = len(H), np.linalg.eigvals(H).real.max()
    rate = abscissa / max(k, 2) if abscissa < 0 else abscissa * 1.05
    for slack in (1, 4, 16, 256):
        shifted = H - (rate + slack / horizon) * np.eye(k)
        with warnings.catch_warnings(action="ignore"):
            P = scipy.linalg.solve_continuous_lyapunov(
                shifted.T / np.abs(shifted).max(), -np.eye(k)
            )
        scales = np.sqrt(np.abs(np.diag(P)))
        sizes, axes = np.linalg.eigh(np.nan_to_num(P / scales / scales[:, None]))
        if sizes[0] > 1e-15 * sizes[-1]:
            T = axes / np.sqrt(sizes) / scales[:, None]
            turned = np.linalg.solve(T, H @ T)
            return T @ np.linalg.eigh(turned + turned.T)[1]
        rate = rate / 8 if rate < 0 else rate * 1.5
    return np.eye(k)
