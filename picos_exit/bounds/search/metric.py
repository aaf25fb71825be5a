"""Coordinates in which a stable system shrinks the unit ball, fitted to a region. All in floats.

Each function returns axes T, which stand for the Lyapunov function |z|^2 with x = Tz.
"""

import numpy as np
import scipy

from ...algebra.arrays import Array

_EPS = float(np.finfo(float).eps)


def contraction_rate(A: Array) -> float:
    """The largest γ with A + A' <= -2γI."""
    return float(-np.linalg.eigvalsh(A + A.T)[-1] / 2)


def fitted_axes(A: Array, gamma: float, inner: Array, outer: Array | None) -> Array:
    """Axes in which A contracts at about `gamma`, with a ball that suits two shapes.

    The ball should fit well inside {|inner @ x| <= 1}, which the observability Gramian of A + γI
    does, and around the columns of `outer`, which the controllability Gramian does. The geometric
    mean of two Lyapunov functions is one too, and serves both ends.
    """
    sizes = np.linalg.norm(inner, axis=0)
    units = 1 / np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)
    axes, A = neutral_axes(A, gamma, units)
    shifted, identity = A + gamma * np.eye(len(A)), np.eye(len(A))
    observed = _gramian(shifted.T, (inner @ axes).T)
    reached = None if outer is None else _gramian(shifted, np.linalg.solve(axes, outer))
    # The identity is a Lyapunov matrix here, so adding it makes up for rounding and blind spots.
    for blend in (1e-12, 1e-8, 1e-4, 1.0):
        fit = _power(observed + blend * identity, -0.5)
        if reached is not None:
            fit = _mean(fit, _power(reached + blend * identity, 0.5))
        if contraction_rate(np.linalg.solve(fit, A @ fit)) > 0.99 * gamma:
            return axes @ fit
    return axes


def neutral_axes(A: Array, gamma: float, units: Array) -> tuple[Array, Array]:
    """Axes near diag(units) in which A contracts at `gamma`, and A in those axes."""
    units = np.exp2(np.round(np.log2(units)))
    A, _, _, scale, _ = scipy.linalg.lapack.dgebal(A * units / units[:, None], scale=True)
    axes, identity = np.diag(units * scale), np.eye(len(A))
    # One round is enough unless the Gramians were too ill-conditioned to be computed well.
    for _ in range(6):
        if contraction_rate(A) >= gamma:
            break
        shifted = A + gamma * identity
        fit = _mean(
            _power(_gramian(shifted.T, identity), -0.5), _power(_gramian(shifted, identity), 0.5)
        )
        axes, A = axes @ fit, np.linalg.solve(fit, A @ fit)
    return axes, A


def identity_axes(A: Array, margin: float, blend: float) -> Array:
    """The axes of x'Px with A'P + PA = -I. `blend` makes up for rounding, as in `fitted_axes`."""
    axes, A = neutral_axes(A, margin / 2, np.ones(len(A)))
    return axes @ _power(_gramian(A.T, axes.T) + blend * np.eye(len(A)), -0.5)


def shortened(axes: Array, accuracy: float) -> Array:
    """Axes with the same unit ball, to within `accuracy`, that are cheap to invert exactly.

    They are triangular, and carry no more bits than they need.
    """
    triangle = scipy.linalg.qr(axes.T, mode="r")[0].T
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(axes)), lower=True)
    condition = np.max(np.abs(inverse) @ np.abs(triangle).sum(axis=1))
    bits = int(min(np.log2(condition / accuracy) + 1, 53))
    # Measured against its row, an entry that is only rounding noise becomes an exact zero.
    exponents = np.frexp(np.abs(triangle).max(axis=1, keepdims=True))[1] - bits
    short = np.ldexp(np.rint(np.ldexp(triangle, -exponents)), exponents)
    return short if bits < 53 and np.diag(short).all() else triangle


def _gramian(A: Array, B: Array) -> Array:
    """X with AX + XA' = -BB', scaled to unit norm."""
    if not B.any():
        return np.eye(len(A))
    # SciPy's Lyapunov solver is the same LAPACK call, but warns where this one need not.
    T, U = scipy.linalg.schur(A / np.abs(A).max())
    C = U.T @ (B / np.abs(B).max())
    X = U @ scipy.linalg.lapack.dtrsyl(T, T, -C @ C.T, tranb="T")[0] @ U.T
    return (X + X.T) / np.linalg.norm(X + X.T)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(np.abs(values), _EPS * np.abs(values).max()) ** exponent @ vectors.T


def _mean(first: Array, second: Array) -> Array:
    """The axes of the geometric mean of two quadratic forms, each given by its axes."""
    directions, stretches, _ = np.linalg.svd(np.linalg.solve(first, second))
    mean = first @ directions * np.sqrt(stretches)
    # Of all axes with this unit ball, the symmetric ones stay nearest to the present coordinates.
    directions, lengths, _ = np.linalg.svd(mean)
    return directions * (lengths / lengths[0]) @ directions.T
