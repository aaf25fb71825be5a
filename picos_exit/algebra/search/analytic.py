"""The analytic centre of a bounded part of a program, by Newton's method.

On the way to a far optimum, a solver spends all the room that it is given on what pays at once.
The analytic centre lets every matrix grow that can, so that none is left behind at the boundary.
"""

import numpy as np
import scipy

from ..arrays import Array
from .conic import Conic

_STEPS = 40
_LENGTHS = np.geomspace(1e-3, 1e3, 60)


def centre(conic: Conic, x: Array, rows: Array, limits: Array) -> Array:
    """From a strictly feasible x, toward the centre of the points with rows @ x <= limits.

    Each of those rows weighs as much as all the LMIs together.
    """
    sizes, weight = conic.sizes.tolist(), conic.sizes.sum()
    blocks = np.split(conic.G.toarray(), conic.starts[1:-1])
    for _ in range(_STEPS):
        try:
            roots = [np.linalg.cholesky(S) for S in conic.matrices(conic.G @ x + conic.h)]
        except np.linalg.LinAlgError:
            break
        # In these coordinates every matrix is I, and the Newton step is a fit to I.
        parts = [
            (L @ G.T.reshape(-1, m, m) @ L.T).reshape(len(x), -1).T
            for L, G, m in zip(map(np.linalg.inv, roots), blocks, sizes, strict=True)
        ]
        cuts = -rows / (limits - rows @ x)[:, None]
        fit = np.vstack([*parts, cuts * weight**0.5])
        target, units = np.append(conic.identity, [weight**0.5] * len(rows)), abs(fit).max(axis=0)
        step = scipy.linalg.lstsq(fit / units, target, lapack_driver="gelsy")[0] / units
        if np.linalg.norm(fit @ step) < 0.5:
            break
        moves = (np.linalg.eigvalsh(S) for S in conic.matrices(fit[: -len(rows)] @ step))
        after = 1 + np.outer(_LENGTHS, np.concatenate([*moves, np.repeat(cuts @ step, weight)]))
        barrier = np.log(np.maximum(after, 1e-300)).sum(axis=1)
        x = x + _LENGTHS[np.argmax(np.where(after.min(axis=1) > 0.01, barrier, -np.inf))] * step
    return x
