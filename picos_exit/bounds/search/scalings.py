"""Coordinates for a recipe, and the size that each of its LMIs is expected to have in them.

The optimum does not depend on these choices. With each LMI scaled by its size, one relative margin
suits them all, whatever the units or the stiffness.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...model.region import faces_of
from ...model.search.survey import survey
from ...results.problem import Problem
from ..certificate import Claim
from ..coordinates import Coordinates
from .closed_form import CentredProblem, within_floats
from .metric import shortened


@dataclass(frozen=True)
class Scaling:
    """Coordinates, the expected top level, and the LMIs' sizes."""

    coordinates: Coordinates
    top: float
    sizes: Callable[[float], dict[str, Array]]


def scalings(problem: Problem, gamma: float) -> Iterator[Scaling]:
    """Ways to scale the program, the most promising first."""
    layout = survey(problem.region)
    if problem.case == "outside" and layout.bounded:
        yield _about_region(problem, gamma)
    centred, margin = CentredProblem(problem), problem.system.stability_margin
    rate = gamma if 0 < gamma < margin else margin / 2
    for outer in _outlines(centred):
        scaling = None
        with within_floats():
            scaling = _about_equilibrium(centred, rate, outer)
        if scaling is not None:
            yield scaling


def _outlines(centred: CentredProblem) -> Iterator[Array | None]:
    """Sets that the level sets of V may be shaped after: the region, the starts, or none."""
    layout = survey(centred.problem.region)
    if layout.bounded:
        offset = layout.center - np.asarray(centred.problem.system.equilibrium)
        yield np.column_stack([layout.axes, offset])
    yield None
    if centred.problem.initial is not None and centred.starts:
        yield centred.spread


def _about_equilibrium(centred: CentredProblem, rate: float, outer: Array | None) -> Scaling:
    """Expects V to be near the Lyapunov function |z|^2 / 2γ, and W near |z|^2 - 1."""
    coordinates = centred.coordinates(centred.axes(rate, outer), rate, 1e-2)
    dim, time = len(coordinates.axes), 1 / (2 * rate)
    A = coordinates.field[:, :-1]
    losses, directions = np.linalg.eigh(-time * (A + A.T))
    falling = scipy.linalg.block_diag(directions * np.maximum(losses, 1) @ directions.T, 1)
    if losses[-1] < 1e3:  # near enough to the identity, which keeps the LMIs sparse
        falling = np.diag(np.diag(falling))

    def sizes(top: float) -> dict[str, Array]:
        level = time * np.eye(dim + 1)
        initial = np.diag([*[time] * dim, top])
        rest = {"core": np.eye(dim + 1), "invariance": falling / time, "decay": falling}
        return {"initial": initial, "floor": level, "V convex": level, **rest}

    return Scaling(coordinates, time * max(centred.extent(coordinates.axes)[0], 1.0), sizes)


def _about_region(problem: Problem, gamma: float) -> Scaling:
    """Expects V to vary across the region by about the time that it takes to cross it."""
    layout = survey(problem.region)
    coordinates = Coordinates(problem.system, shortened(layout.axes, 1e-3), layout.center)
    dim, field = len(coordinates.axes), coordinates.field
    # The time t in which the slowest point moves about a radius: min |t(Az + b)|^2 + |z|^2 = 4.
    directions, rates, _ = np.linalg.svd(field[:, :-1])
    drifts = np.abs(field[:, -1] @ directions)
    times = 0.5 ** np.arange(120)[:, None] / problem.system.stability_margin
    moved = np.sum((drifts * times) ** 2 / (1 + (rates * times) ** 2), axis=1)
    _, speeds, ways = np.linalg.svd(field, full_matrices=False)

    def sizes(top: float) -> dict[str, Array]:
        level = top * np.eye(dim + 1)
        decay = (1 + 2 * gamma * top) * np.eye(dim + 1) + top * ways.T * speeds @ ways
        return {"initial": level, "floor": level, "V convex": level, "decay": decay}

    time = float(times[np.argmax(moved <= 4), 0])
    # The bound is typically some multiple of this, which grows with the dimension.
    return Scaling(coordinates, 6 * dim * time, sizes)


def stretches(claim: Claim) -> dict[str, Array]:
    """How much larger than V the LMI of each thin ellipsoid of starts is.

    Its one multiplier has to match V along the long axis, and so overshoots along the short ones.
    """
    regions, points = claim.cover.members(claim.problem)
    found: dict[str, Array] = {}
    for k, region in enumerate(regions):
        name = f"initial[{k}]" if len(regions) + len(points) > 1 else "initial"
        curved = [
            claim.coordinates.pull(faces_of(region).forms[i])
            for i in faces_of(region).groups.curved
        ]
        for face in curved if claim.cover.weights is None else claim.starts.cells[k]:
            bends, directions = np.linalg.eigh(face.Q)
            bent = bends > 1e-14 * bends[-1]
            bends, directions = bends[bent], directions[:, bent]
            if len(bends) and bends[0] < 1e-3 * bends[-1]:
                root = np.column_stack([directions.T, face.b @ directions / bends])
                found[name] = found.get(name, 0.0) + root.T * (bends / bends[0] - 1) @ root
    return found
