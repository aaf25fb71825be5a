"""A point of Case I's program for an uncertain system, with V from a Lyapunov equation.

In coordinates where every vertex shrinks the unit ball, V = |z|^2 - d has V' <= -2γV once d is
large enough to outweigh the inputs. So the ball |z|^2 <= d attracts, and it has to fit the region.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import round_up, rounded
from ...model.region import faces_of
from ...model.search.survey import FloatFaces
from ...results.problem import Problem
from ..certificate import Certificate, Claim, Robust
from ..coordinates import Coordinates
from ..inputs import InputCover
from ..recipes import Decay
from ..vertices import Vertex
from . import distances
from .closed_form import CentredProblem, ball_values, within_floats
from .metric import contraction_rate

# The rates that the axes are fitted to, as shares of the stability margin; and the values of γ, as
# shares of the rate that is achieved.
_FITS = (0.1, 0.5, 0.85)
_SHARES = (0.1, 0.3, 0.5, 0.65, 0.8, 0.9, 0.97)
_SLACK = 1e-4


def attracting_ball(
    problem: Problem, inputs: InputCover, mean: Vertex, margin: float, gamma: float | None
) -> Certificate | None:
    """The best certificate that is found, for a given γ or else for any."""
    centred = CentredProblem(Problem(mean.nearest, problem.region, problem.initial))
    center, vertices = np.array(centred.problem.system.equilibrium), inputs.vertices(problem)
    pushes = np.hstack(
        [rounded(v.B) for v in vertices]
        + [rounded(v.A * mean.equilibrium.exact + v.b) for v in vertices]
    )
    found = []
    for rate in [(gamma or 0.0) + share * (margin - (gamma or 0.0)) for share in _FITS]:
        for outer in (centred.spread, pushes):
            with within_floats():
                axes = centred.coordinates(centred.axes(rate, outer), rate, 1e-3).axes
                coordinates = Coordinates(problem.system, axes, center)
                robust = Robust("inside", inputs)
                claim = Claim(problem, coordinates, Decay(0.0), centred.cover, (), robust)
                found.append(_certificate(centred, claim, gamma))
    ranked = sorted(filter(None, found), key=lambda certificate: certificate.time)
    return next((certificate for certificate in ranked if certificate.solution.verify()), None)


def _certificate(centred: CentredProblem, claim: Claim, gamma: float | None) -> Certificate | None:
    """The point where V is a multiple of |z|^2, plus a constant. It has not been checked."""
    coordinates, vertices = claim.coordinates, claim.vertices
    walls = [coordinates.pull(face) for face in faces_of(claim.problem.region).walls]
    near, multipliers = distances.to_boundary(FloatFaces.of(walls, claim.region.dim), _SLACK)
    near, far = near * (1 - _SLACK), centred.extent(coordinates.axes, _SLACK)[0]
    limit = min(contraction_rate(rounded(vertex.A)) for vertex in vertices) * (1 - _SLACK)
    options = []
    for rate in [gamma] if gamma else [share * limit for share in _SHARES]:
        if 0 < rate < limit:
            pushes = [_push(vertex, rate) for vertex in vertices]
            ball = max(size for size, _ in pushes) / (2 * rate) * (1 + _SLACK) + _SLACK * near
            if ball < near:
                time = math.log(max((far - ball) / (near - ball), 1.0)) / rate
                options.append((time, rate, ball, pushes))
    if not options:
        return None
    _, rate, ball, pushes = min(options, key=lambda option: option[0])
    scale = round_up(Decay(rate).floor) / (near - ball)
    values = ball_values(centred, coordinates, _SLACK, near, scale)
    values |= {f"floor[{i}]:0": scale * m for i, m in enumerate(multipliers)}
    for vertex, (_, weights) in zip(vertices, pushes, strict=True):
        values |= {f"decay{vertex.label}:given {j}": scale * w for j, w in enumerate(weights)}
    claim = replace(claim, decay=Decay(rate))
    return Certificate(claim, claim.program.assign(values))


def _push(vertex: Vertex, gamma: float) -> tuple[float, Sequence[float] | Array]:
    """The most that |z|^2' + 2γ|z|^2 can be, and multipliers for the limits that show it."""
    A = rounded(vertex.A)
    loss = -(A + A.T + 2 * gamma * np.eye(len(A))) * (1 - _SLACK)
    root = np.linalg.inv(np.linalg.cholesky(loss))
    offset, gain = root @ rounded(vertex.b).ravel(), root @ rounded(vertex.B)
    if not vertex.limits:
        return float(offset @ offset), []
    # One ellipsoid stands for the inputs. Each limit counts by the effect of what it limits.
    matrices = np.array([limit.matrix.floats for limit in vertex.limits])
    depths = np.maximum(-matrices[:, -1, -1], 1e-8)
    bends = np.linalg.norm(matrices[:, :-1, :-1], axis=(1, 2))
    effects = np.abs(np.einsum("ij,kij->k", gain.T @ gain, matrices[:, :-1, :-1]))
    effects *= depths / np.where(bends > 0, bends, 1.0) ** 2
    weights = (bends > 0) * np.sqrt(effects + 1e-8 * effects.max()) / depths
    total = np.einsum("k,kij->ij", weights, matrices)
    total[:-1, :-1] += np.diag(~total[:-1].any(axis=1))  # inputs that this vertex does not have
    own = np.linalg.inv(np.linalg.cholesky(total[:-1, :-1])).T
    half = own.T @ total[:-1, -1]
    level = max(half @ half - total[-1, -1], 1e-8 * (weights @ depths))
    size, multiplier = distances.to_far_side(offset - gain @ own @ half, gain @ own, level, _SLACK)
    return size, multiplier * weights
