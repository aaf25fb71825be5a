"""Least squares with nonnegative unknowns, which several searches use in place of an LP."""

import scipy

from ...algebra.arrays import Array


def nonnegative_fit(matrix: Array, target: Array) -> tuple[Array, float] | None:
    """The w >= 0 that brings matrix @ w nearest to `target`, and the distance left.

    It is None if the method runs out of iterations.
    """
    try:
        return scipy.optimize.nnls(matrix, target, maxiter=50 * matrix.shape[1])
    except RuntimeError:
        return None
