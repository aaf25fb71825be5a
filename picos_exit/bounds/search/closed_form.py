"""Points of the two programs that need no SDP, because V comes from a Lyapunov equation."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import round_up, translation
from ...algebra.lazy import cached_property
from ...errors import NotProvedError
from ...model.region import faces_of
from ...model.search.survey import FloatFaces, survey
from ...model.system import dynamics_of
from ...results.problem import Problem
from ..certificate import Certificate, Claim
from ..coordinates import Coordinates
from ..cover import NOMINAL_RADIUS, Cover
from ..recipes import Decay
from . import distances, metric
from .enclosures import Ellipsoid, choose_cover, ellipsoids, enclosed
from .metric import shortened

# The values of γ that are tried, as shares of the stability margin.
_SHARES = (0.02, 0.2, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99)
# The share of each quantity that is given up for rounding, raised until the proof holds.
_SLACKS = (1e-6, 1e-4, 1e-2)


@dataclass(frozen=True)
class CentredProblem:
    """A problem as seen from its equilibrium, in floats, for fitting Lyapunov functions to."""

    problem: Problem

    @cached_property
    def cover(self) -> Cover:
        """The starts, with an ellipsoid around each of their members."""
        return enclosed(choose_cover(self.problem), self.problem, thinnest=1e-4)

    @cached_property
    def starts(self) -> list[Ellipsoid]:
        """Those ellipsoids. There are none if the starts are unbounded."""
        return ellipsoids(self.cover, self.problem)

    @property
    def spread(self) -> Array | None:
        """Columns that reach as far as the starts do, if those are bounded."""
        return np.hstack([start.spread for start in self.starts]) if self.starts else None

    @cached_property
    def faces(self) -> FloatFaces:
        """The region's faces, as functions of the offset from the equilibrium."""
        shift = translation(dynamics_of(self.problem.system).equilibrium)
        faces = [face.compose(shift) for face in faces_of(self.problem.region).needed]
        return FloatFaces.of(faces, self.problem.system.dim)

    def axes(self, gamma: float, outer: Array | None) -> Array:
        """Axes that contract at `gamma`, with a unit ball that just touches the boundary."""
        region, system = self.problem.region, self.problem.system
        if self.problem.case == "inside":
            inner = self.faces.barrier_root(np.zeros(system.dim))
        else:  # what counts most is the direction that parts the region from the equilibrium
            root = survey(region).root
            offset = root @ (survey(region).center - np.asarray(system.equilibrium))
            inner = np.vstack([offset @ root / (np.linalg.norm(offset) or 1.0), root / 100])
        return self.touching(metric.fitted_axes(system.A, gamma, inner, outer))

    def touching(self, axes: Array) -> Array:
        """The same axes, scaled so that the unit ball just touches the boundary."""
        return axes * math.sqrt(self.clearance(self.faces.along(axes), _SLACKS[0])[0] or 1.0)

    def coordinates(self, axes: Array, rate: float, accuracy: float) -> Coordinates:
        """Coordinates at the equilibrium that contract at `rate`, to within `accuracy`."""
        system = self.problem.system
        stiffness = np.linalg.norm(np.linalg.solve(axes, system.A @ axes)) / rate
        return Coordinates(system, shortened(axes, accuracy / stiffness))

    def clearance(self, faces: FloatFaces, slack: float) -> tuple[float, Array]:
        """The squared distance from the origin to the boundary, and its multipliers."""
        inside = self.problem.case == "inside"
        return distances.to_boundary(faces, slack) if inside else distances.to_region(faces)

    def extent(self, axes: Array, slack: float = _SLACKS[0]) -> tuple[float, list[float]]:
        """The greatest |z|^2 over the starts, and a multiplier for each of their members."""
        if not self.starts:
            return NOMINAL_RADIUS**2 * (1 + slack), [1 + slack]
        inverse = np.linalg.inv(axes)
        found = [
            distances.to_far_side(inverse @ e.center, inverse @ e.axes, e.level, slack)
            for e in self.starts
        ]
        return max(distance for distance, _ in found), [multiplier for _, multiplier in found]


def shifted_lyapunov(problem: Problem, gamma: float | None) -> Certificate:
    """The logarithmic bound from (A + γI)'P + P(A + γI) <= 0, with γ searched if it is None."""
    centred, margin = CentredProblem(problem), problem.system.stability_margin

    def attempts() -> Generator[Certificate | None, None, None]:
        # A given γ is to be met, so the axes aim a little beyond it.
        rates = [gamma + (margin - gamma) / 50] if gamma else [s * margin for s in _SHARES]
        fits = []
        for rate in rates:
            with within_floats():  # near the margin, the Gramians of a long chain overflow
                axes = centred.axes(rate, centred.spread)
                fits.append((math.log(max(centred.extent(axes)[0], 1.0)) / rate, rate, axes))
        for _, rate, axes in sorted(fits, key=lambda found: (found[0], -found[1])):
            with within_floats():
                coordinates = centred.coordinates(axes, rate, 1e-3 * (1 - rate / margin))
                yield from (
                    _certificate(centred, coordinates, slack, True, gamma) for slack in _SLACKS
                )

    return _first_proved(attempts())


def plain_lyapunov(problem: Problem) -> Certificate:
    """The earlier bound, λmax(P) (x'Px / r - 1) with A'P + PA = -I, as a point with G(V) = -1."""
    centred, system = CentredProblem(problem), problem.system

    def attempts() -> Generator[Certificate | None, None, None]:
        for blend in (0.0, 1e-12):
            with within_floats():
                axes = metric.identity_axes(system.A, system.stability_margin, blend)
                coordinates = centred.coordinates(
                    centred.touching(axes), system.stability_margin, 1e-16
                )
                yield from (_certificate(centred, coordinates, slack, False) for slack in _SLACKS)

    return _first_proved(attempts())


@contextmanager
def within_floats() -> Iterator[None]:
    """Gives up on a block, with no error, where double precision does not reach."""
    errors = np.linalg.LinAlgError, FloatingPointError, OverflowError
    with suppress(*errors), np.errstate(over="raise", invalid="raise", divide="raise"):
        yield


def _first_proved(attempts: Generator[Certificate | None, None, None]) -> Certificate:
    with closing(attempts):
        for certificate in attempts:
            if certificate is not None and certificate.solution.verify():
                return certificate
    raise NotProvedError(
        "No Lyapunov function passed the exact check: the problem is too ill-conditioned for "
        "double precision. Remove modes that are nearly unstable, or lower gamma if you gave one."
    )


def ball_values(
    centred: CentredProblem, coordinates: Coordinates, slack: float, near: float, scale: float
) -> dict[str, Array | float]:
    """V - r = scale (|z|^2 - near), its top on the starts, and the multipliers of their rows."""
    far, multipliers = centred.extent(coordinates.axes, slack)
    values: dict[str, Array | float] = {
        "V": scale * np.diag([*[1.0] * len(coordinates.axes), -near]),
        "top": scale * max(far * (1 + slack) - near, 0.0),
    }
    for k, multiplier in enumerate(multipliers):
        if multiplier:
            member = f"[{k}]" if len(multipliers) > 1 else ""
            values[f"initial{member}:0"] = scale * multiplier
    return values


def _certificate(
    centred: CentredProblem,
    coordinates: Coordinates,
    slack: float,
    logarithmic: bool,
    gamma: float | None = None,
) -> Certificate | None:
    """The point where V is a multiple of |z|^2, plus a constant. It has not been checked."""
    problem, dim = centred.problem, centred.problem.system.dim
    inside = problem.case == "inside"
    rate = metric.contraction_rate(coordinates.field[:, :-1]) * (1 - slack)
    faces = faces_of(problem.region).walls if inside else faces_of(problem.region).needed
    near, multipliers = centred.clearance(
        FloatFaces.of([coordinates.pull(f) for f in faces], dim), slack
    )
    if rate < (gamma or 0) or not (rate > 0 and near > 0):
        return None
    near *= 1 - slack
    decay = Decay((gamma or rate) if logarithmic else 0.0)
    time = round_up(Decay(gamma or rate).floor)

    values = ball_values(centred, coordinates, slack, near, time / near)
    for i, multiplier in enumerate(multipliers / near):
        index = f"[{i}]:0" if inside else f":{i}"
        values[f"floor{index}"] = time * multiplier
        if not logarithmic:  # G(V) = -1 holds only outside the ball
            values[f"core{index}" if inside else f"decay{index}"] = multiplier
    if inside and not logarithmic:
        values["W"] = np.diag([*[1 / near] * dim, -1.0])
    claim = Claim(problem, coordinates, decay, centred.cover, () if inside else None)
    return Certificate(claim, claim.program.assign(values))
