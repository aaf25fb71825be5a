"""The random matrices and the two boxes of Berger and Rabi's experiment, at any dimension."""

import numpy as np
import scipy.linalg

import picos_exit as px

CASES = ("inside", "outside")


def random_matrix(rng: np.random.Generator, n: int) -> np.ndarray:
    """U D U^-1, where each 2 x 2 block of D has the roots of s^2 + sqrt(alpha) s + beta / 4."""
    blocks = []
    for alpha, beta in rng.uniform(size=((n + 1) // 2, 2)):
        middle, half = -np.sqrt(alpha) / 2, np.sqrt(abs(alpha - beta)) / 2
        offset = np.diag([half, -half]) if alpha >= beta else np.array([[0, half], [-half, 0]])
        blocks.append(middle * np.eye(2) + offset)
    U = rng.standard_normal((n, n))
    return U @ scipy.linalg.block_diag(*blocks)[:n, :n] @ np.linalg.inv(U)


def box(case: str, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower and upper limits of the paper's box for a case, and its start."""
    lower, upper, x0 = np.full(n, -2.0), np.full(n, 2.0), np.full(n, -1.0)
    if case == "inside":
        lower[0], upper[0], x0[0] = -2.5, 1.5, -1.5
    else:
        lower[:2], upper[:2], x0[:2] = -6.0, -2.0, -5.0
    return lower, upper, x0


def problem(index: int, case: str, n: int = 10, seed: int = 0) -> tuple[px.AffineSystem, px.Region]:
    """The same system for the same index, whichever the case and however many are drawn."""
    A = random_matrix(np.random.default_rng([seed, n, index]), n)
    return px.AffineSystem(A), px.Region.box(*box(case, n)[:2])
