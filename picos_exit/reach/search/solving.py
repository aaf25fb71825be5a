"""Solves sparse linear systems without filling them in, where that can be avoided."""

from collections.abc import Callable
from functools import cache

import scipy

from ...algebra.arrays import Array
from ..rounding import Sparse

# Up to this many unknowns, even full factors are cheap.
_FEW, _ITERATIONS = 1_000, 200


def solver(matrix: Sparse) -> Callable[[Array], Array]:
    """A function that solves matrix @ x = y. It raises `RuntimeError` if the matrix is singular.

    The factors of a well connected network are nearly full, but there iteration converges quickly.
    On chains and meshes it is the other way round.
    """

    @cache
    def factors() -> "scipy.sparse.linalg.SuperLU":
        return scipy.sparse.linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A")

    def solve(y: Array) -> Array:
        if len(y) > _FEW and not factors.cache_info().currsize:
            size, diagonal = abs(y).max() or 1.0, matrix.diagonal()
            jacobi = scipy.sparse.diags_array(1 / (diagonal + (diagonal == 0)))
            x, failed = scipy.sparse.linalg.bicgstab(
                matrix, y / size, rtol=1e-12, maxiter=_ITERATIONS, M=jacobi
            )
            if not failed:
                return x * size
        return factors().solve(y)

    return solve
