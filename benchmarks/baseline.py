"""The paper's logarithmic programs as printed, written by hand on CVXPY with Clarabel.

This is what the library is timed against. It neither conditions the problem nor proves the answer.
"""

import warnings

import cvxpy as cp
import numpy as np


def printed_bound(A: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """The worst-case bound for x' = Ax in a box, or NaN where the solver fails."""
    n = len(A)
    gamma = -np.linalg.eigvals(A).real.max() / 2
    one, field = np.zeros((n + 1, n + 1)), np.zeros((n + 1, n + 1))
    one[n, n], field[:n, :n] = 1.0, A
    rows = np.column_stack([np.vstack([np.eye(n), -np.eye(n)]), np.append(-upper, lower)])
    faces = [(np.outer(row, one[n]) + np.outer(one[n], row)) / 2 for row in rows]
    scaled = np.column_stack([np.eye(n), -(lower + upper) / 2]) / ((upper - lower) / 2)[:, None]
    enclosure = scaled.T @ scaled - n * one

    def lie(F: cp.Expression) -> cp.Expression:
        return field.T @ F + F @ field

    V, r = cp.Variable((n + 1, n + 1), symmetric=True), cp.Variable()
    mu, nu = cp.Variable(2 * n, nonneg=True), cp.Variable(2 * n, nonneg=True)
    constraints = [V[:n, :n] >> 0, one + cp.Variable(nonneg=True) * enclosure - V >> 0]
    if np.all(lower < 0) and np.all(upper > 0):
        W = cp.Variable((n + 1, n + 1), symmetric=True)
        constraints += [V - r * one - mu[i] * E >> 0 for i, E in enumerate(faces)]
        constraints += [W - nu[i] * E >> 0 for i, E in enumerate(faces)]
        constraints += [W[:n, :n] >> 0, -lie(W) >> 0, -2 * gamma * V - W - lie(V) >> 0]
    else:
        stack = np.array(faces).reshape(2 * n, -1).T
        by_mu, by_nu = (cp.reshape(stack @ m, (n + 1, n + 1), order="C") for m in (mu, nu))
        constraints += [V - r * one + by_mu >> 0, -2 * gamma * V + by_nu - lie(V) >> 0]
    try:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Maximize(r), constraints).solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return np.nan
    return float(-np.log(r.value) / (2 * gamma)) if r.value is not None and r.value > 0 else np.nan


def squared_gain(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    """The square of the L2 gain of x' = Ax + Bu, y = Cx, by the bounded real lemma."""
    P, g = cp.Variable(A.shape, symmetric=True), cp.Variable()
    lmi = cp.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -g * np.eye(B.shape[1])]])
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(g), [P >> 0, lmi << 0]).solve(solver=cp.CLARABEL, max_threads=1)
    return float(g.value)
