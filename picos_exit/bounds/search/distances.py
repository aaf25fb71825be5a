"""Squared distances from the origin to convex sets, with the multipliers that certify them.

These are the programs' small cases where V is |z|^2, solved in floats without an SDP. Each result
is the value of a dual function, so it errs on the safe side even if the search was rough.
"""

from collections.abc import Callable

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...model.search.fits import nonnegative_fit
from ...model.search.survey import FloatFaces

_NEWTON_STEPS = 100


def to_boundary(faces: FloatFaces, slack: float) -> tuple[float, Array]:
    """For a region around the origin: d and m with |z|^2 - d >= m[i] E_i(z) for every face."""
    squares = np.einsum("ij,ij->i", faces.slopes, faces.slopes)
    multipliers = -2 * faces.values / np.where(squares > 0, squares, 1.0)
    distances = -multipliers * faces.values / 2
    for i, root in faces.roots.items():
        distances[i], multipliers[i] = _to_face(root, faces.slopes[i] / 2, faces.values[i], slack)
    return float(distances.min()) if len(distances) else 1.0, multipliers


def _to_face(root: Array, half: Array, value: float, slack: float) -> tuple[float, float]:
    _, sizes, directions = np.linalg.svd(root, full_matrices=False)
    along = directions @ half
    poles = np.append(sizes**2, 0.0)
    weights = np.append(along**2, np.sum((half - along @ directions) ** 2))
    scale = poles[0] - weights.sum() / value
    t, least = _minimise(
        lambda t: (value + (weights / (t[:, None] - poles)).sum(axis=1)) / t,
        poles[0] + slack * scale,
        10 * scale,
    )
    return -least, 1 / t


def to_region(faces: FloatFaces) -> tuple[float, Array]:
    """For a region away from the origin: d and m with |z|^2 + sum(m[i] E_i(z)) >= d.

    This is Newton's method on the dual. A step is a least-distance problem with the faces made
    flat, so one step is exact for a polytope.
    """
    dim = faces.slopes.shape[1]
    multipliers, best = np.zeros(len(faces.values)), (0.0, np.zeros(len(faces.values)))
    for step in range(_NEWTON_STEPS):
        curved = (np.sqrt(multipliers[i]) * root for i, root in faces.roots.items())
        factor = np.linalg.qr(np.vstack([np.eye(dim), *curved]), mode="r")
        z = -scipy.linalg.cho_solve((factor, False), multipliers @ faces.slopes) / 2
        distance = float(z @ z + multipliers @ faces(z))
        gain, best = distance - best[0], max(best, (distance, multipliers), key=lambda b: b[0])
        if step and (not faces.roots or 0 <= gain <= 1e-10 * distance):
            break
        normals = scipy.linalg.solve_triangular(factor, faces.gradients(z).T, trans="T")
        multipliers = _least_distance(normals, faces(z) + (normals @ multipliers) @ normals / 2)
    return best


def _least_distance(normals: Array, values: Array) -> Array:
    """The multipliers of min |w|^2 with normals'w + values <= 0, by Lawson and Hanson's method."""
    lengths = np.linalg.norm(normals, axis=0)
    lengths[lengths == 0] = 1.0
    unit = np.max(values / lengths)
    if unit <= 0:
        return np.zeros(len(values))
    system = np.vstack([normals, values / unit])
    norms = np.linalg.norm(system, axis=0)
    target = np.eye(len(system))[-1]
    if (answer := nonnegative_fit(system / norms, target)) is None:
        return np.zeros(len(values))
    weights, residual = answer
    return 2 * unit * weights / norms / max(residual**2, np.finfo(float).eps)


def to_far_side(center: Array, axes: Array, level: float, slack: float) -> tuple[float, float]:
    """The d and m with |center + axes @ v|^2 <= d + m (|v|^2 - level) for every v."""
    if not axes.size:
        return float(center @ center), 0.0
    _, sizes, directions = np.linalg.svd(axes, full_matrices=False)
    poles, weights = sizes**2, (directions @ (center @ axes)) ** 2
    t, least = _minimise(
        lambda t: t * level + (weights / (t[:, None] - poles)).sum(axis=1),
        poles[0] * (1 + slack),
        2 * (poles[0] + np.sqrt(weights.sum() / level)),
    )
    return float(center @ center) + least, t


def _minimise(function: Callable[[Array], Array], low: float, span: float) -> tuple[float, float]:
    """The least point of a unimodal function on (low, low + span), and the value there."""
    left, right = -30.0, 0.0
    for _ in range(4):
        grid = np.linspace(left, right, 41)
        points = low + span * np.exp(grid)
        values = function(points)
        k = int(np.argmin(values))
        left, right = grid[max(k - 1, 0)], grid[min(k + 1, 40)]
    return float(points[k]), float(values[k])
