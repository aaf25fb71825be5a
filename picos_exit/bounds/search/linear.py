"""A point of Case II's program with V linear, which needs no SDP and no stability.

On a bounded region with no equilibrium the velocities form a convex set that misses 0. So along
some direction every state moves at least at a certain speed, and soon runs out of room.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import Matrix, affine_map, fraction, rational, round_up, rounded
from ...algebra.form import Form
from ...algebra.lazy import cached_property
from ...algebra.shape import Shape
from ...model.search.fits import nonnegative_fit
from ...model.search.survey import FloatFaces, survey
from ..certificate import Certificate, Claim
from ..recipes import Decay
from ..vertices import Vertex
from .barrier import Minimum, about_origin, central_path, lowest
from .closed_form import within_floats
from .equilibria import Drift, drift_or_equilibrium
from .scalar import descend

_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Velocities:
    """The velocities of one vertex, over the region and its inputs: a convex set."""

    vertex: Vertex
    region: Shape

    @cached_property
    def states(self) -> Matrix:
        """The map from (x, v, 1) to (x, 1)."""
        return Matrix(np.eye(self.vertex.velocity.ncols())[[*range(self.region.dim), -1]])

    @cached_property
    def faces(self) -> tuple[Form, ...]:
        """The region's functions, then the input's limits, all of (x, v)."""
        walls = (face.compose(self.states) for face in self.region.cells[0])
        return (*walls, *self.vertex.joint_limits)

    @cached_property
    def floats(self) -> FloatFaces:
        """The same, for the barrier method."""
        return about_origin(self.faces, self.vertex.velocity.ncols() - 1)

    @cached_property
    def verdict(self) -> Drift | Array | None:
        """A drift; or an equilibrium (x, v) in the region; or None if neither is found."""
        with within_floats():
            return drift_or_equilibrium(self.vertex.velocity, self.faces)
        return None

    def slowest(self, direction: Array | None = None) -> Array:
        """The velocity nearest to 0, or else the one that goes least far in some `direction`."""
        field, faces = rounded(self.vertex.velocity), self.floats
        dim = field.shape[1] - 1
        if direction is not None:
            cost, start = direction @ field, np.zeros(dim)
        else:  # the least t with |velocity|^2 <= t
            slopes, offset = np.hsplit(field / np.linalg.norm(field), [dim])
            square = np.append(2 * offset.T @ slopes, -1.0)
            roots = faces.roots | {len(faces.values): slopes}
            faces = FloatFaces(
                np.append(faces.values, np.sum(offset**2)),
                np.vstack([np.pad(faces.slopes, ((0, 0), (0, 1))), square]),
                {i: np.pad(root, ((0, 0), (0, 1))) for i, root in roots.items()},
            )
            cost, start = np.eye(dim + 2)[dim], 2 * np.eye(dim + 1)[dim]
        path = central_path(cost, faces, start, 1e-4)
        return field @ np.append((path[0][0] if path else start)[:dim], 1.0)

    def speed(self, height: Form, gamma: float) -> Minimum | None:
        """A lower bound on -height' - 2γ height."""
        joint = height.compose(self.states)
        falling = -joint.lie(self.vertex.vector_field) - joint * (2 * fraction(gamma))
        return lowest(falling, self.faces, self.floats)


class LinearSearch:
    """Looks for a linear V for a `claim` that uses no products of faces."""

    def __init__(self, claim: Claim) -> None:
        self.claim = claim
        self.velocities = [Velocities(vertex, claim.region) for vertex in claim.vertices]

    def certificate(self, gamma: float | None) -> Certificate | None:
        """The best that is found for a given γ, or else for any."""
        found = []
        for direction, speed in self._directions():
            with within_floats():
                found.append(self._along(direction, speed, gamma))
        return min(filter(None, found), key=lambda certificate: certificate.time, default=None)

    def _directions(self) -> Iterator[tuple[fmpq_mat, Minimum | None]]:
        """Gradients for V, with the speed of its fall where that is known already."""
        if len(self.velocities) == 1 and isinstance(drift := self.velocities[0].verdict, Drift):
            yield drift.direction, drift.speed
        nearest = None
        with within_floats():
            nearest = self._nearest_velocity()
        if nearest is not None and nearest.any():
            yield rational(-nearest), None

    def _nearest_velocity(self) -> Array | None:
        """About the nearest point to 0 in the hull of all the velocities, by Wolfe's method."""
        known = np.array([each.slowest() for each in self.velocities])
        for _ in range(_ROUNDS):
            unit = np.linalg.norm(known, axis=1).min()
            system = np.vstack([known.T / unit, np.ones(len(known))])
            if (fit := nonnegative_fit(system, np.eye(len(system))[-1])) is None:
                return None
            nearest = fit[0] @ known / fit[0].sum()
            if len(self.velocities) == 1 or np.linalg.norm(nearest) < 1e-9 * unit:
                break
            slowest = np.array([each.slowest(nearest) for each in self.velocities])
            if (slowest @ nearest).min() > 0.5 * nearest @ nearest:
                break
            known = np.vstack([known[fit[0] > 0], slowest])
        return nearest

    def _along(
        self, direction: fmpq_mat, known: Minimum | None, gamma: float | None
    ) -> Certificate | None:
        """The certificate in which V is a multiple of direction'x, plus a constant."""
        size = max(map(abs, direction.entries()))
        (cell,) = self.claim.region.cells
        slope = Form.of_row(Matrix(fmpq_mat([[*(direction / size).entries(), 0]])))
        if (floor := lowest(slope, cell, about_origin(cell, slope.dim))) is None:
            return None
        height = slope + round_up(-floor.value)
        if (start := self._over_starts(height)) is None:
            return None
        top, multipliers = start
        multipliers["floor:"] = floor.multipliers
        speeds: dict[float, list[Minimum | None]] = {}
        if known is not None:
            shares = [m / size for m in known.multipliers]
            speeds[0.0] = [replace(known, value=known.value / size, multipliers=shares)]

        def time_at(rate: float) -> float:
            if rate not in speeds:
                speeds[rate] = [each.speed(height, rate) for each in self.velocities]
            least = min(0 if speed is None else speed.value for speed in speeds[rate])
            if least <= 0:
                return np.inf
            time = float(top / least)
            return np.log1p(2 * rate * time) / (2 * rate) if rate else time

        if gamma is None:
            gamma = 0.0
            if 0 < (plain := time_at(0.0)) < np.inf:
                rate = descend(time_at, 0.25 / plain, (2, 1.3), retreats=0)
                gamma = rate if time_at(rate) < 0.99 * plain else 0.0
        if time_at(gamma) == np.inf:
            return None
        found = [speed for speed in speeds[gamma] if speed is not None]
        for vertex, speed in zip(self.claim.vertices, found, strict=True):
            multipliers[f"decay{vertex.label}:"] = speed.multipliers[: len(cell)]
            multipliers[f"decay{vertex.label}:given "] = speed.multipliers[len(cell) :]
        scale = fraction(round_up(1 / min(speed.value for speed in found)))
        values = {"V": (height * scale).matrix, "top": _number(fraction(round_up(top * scale)))}
        for row, weights in multipliers.items():
            values |= {f"{row}{j}": _number(w * scale) for j, w in enumerate(weights)}
        claim = replace(self.claim, decay=Decay(gamma))
        certificate = Certificate(claim, claim.program.assign(values))
        return certificate if certificate.solution.verify() else None

    def _over_starts(self, height: Form) -> tuple[fmpq, dict[str, list[fmpq]]] | None:
        """An upper bound on a height over the starts, and the multipliers of their rows."""
        claim, starts, multipliers = self.claim, self.claim.starts, {}
        tops = [fmpq(0), *(height.value(point.exact) for point in starts.points)]
        regions = claim.cover.members(claim.problem)[0]
        for k, cell in enumerate(starts.cells):
            view = Matrix.identity(starts.dim + 1)
            if regions:  # each is looked at in coordinates of its own
                layout = survey(regions[k])
                own = affine_map(rational(layout.axes), rational(layout.center))
                view = claim.coordinates.to_z @ own
            faces = [face.compose(view) for face in cell]
            found = lowest(-height.compose(view), faces, about_origin(faces, starts.dim))
            if found is None:
                return None
            tops.append(-found.value)
            several = len(starts.cells) + len(starts.points) > 1
            multipliers[f"initial[{k}]:" if several else "initial:"] = found.multipliers
        return max(tops), multipliers


def _number(value: fmpq) -> Matrix:
    return Matrix(fmpq_mat([[value]]))
