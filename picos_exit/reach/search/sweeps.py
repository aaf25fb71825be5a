"""Chooses how to sweep a region's faces: the origin, the basis, and the faces that starts touch."""

import math
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import fraction
from ...errors import NotProvedError
from ..adjoint import Progress
from ..coordinates import BlockForm, DiagonalBasis
from ..faces import Face, HalfSpace, Quadric
from ..plan import Opening, Plan
from ..plant import Plant
from ..sweep import Sweep
from ..touching import MOST_DERIVATIVES, derivative, excess, heads_inward, rounding_of
from .basis import propose_basis
from .solving import solver


def equilibrium_of(plant: Plant) -> Array:
    """About where the central input holds the plant at rest; the starts' centre if nowhere."""
    solve, point = solver(plant.A), np.zeros(plant.dim)
    for _ in range(2):
        try:
            point = point - solve(plant.velocity(point))
        except RuntimeError:  # singular
            return plant.starts.centre
        if not np.abs(point).max() < 1e150:
            return plant.starts.centre
    return point


def propose_sweep(
    plant: Plant,
    faces: list[Face],
    origin: Array,
    horizon: float,
    gap: float,
    *,
    first: bool,
    progress: Progress | None = None,
) -> Sweep:
    """A sweep of `faces`, with an opening for each that the starts touch and move away from."""
    centred = plant.about(origin, faces)
    plan = Plan(origin, propose_basis(centred, faces, horizon), horizon, gap)
    try:
        coordinates = BlockForm(centred.A, plan.basis)
    except NotProvedError:  # the given coordinates still serve for a short time
        plan = replace(plan, basis=DiagonalBasis(*np.ones((2, len(centred.states)))))
        coordinates = BlockForm(centred.A, plan.basis)

    def sweep_with(openings: dict[int, Opening]) -> Sweep:
        opened = replace(plan, openings=openings)
        return Sweep(centred, coordinates, faces, opened, first=first, progress=progress)

    openings: dict[int, Opening] = {}
    sweep = sweep_with({})
    stretch = next(sweep.envelope.adjoint.stretches(), None)
    if stretch is None:
        return sweep
    for index, place in sweep.places.items():
        if sweep.envelope.doubt(place, stretch, (0.0, stretch.step * 2.0**-40)) is None:
            continue
        if isinstance(face := faces[index], Quadric):
            times = (stretch.step * 4.0**-k for k in range(1, 16))
            until = next((t for t in times if heads_inward(plant, face, t, forgiving=first)), None)
            openings |= {index: Opening((), until)} if until else {}
        elif rates := _rates(plant, face, 1 / stretch.step, first):
            openings[index] = Opening(rates, math.inf)
    if not openings:
        return sweep
    sweep = sweep_with(openings)
    flat = [index for index, opening in openings.items() if opening.rates]
    for place, index in enumerate(flat, len(sweep.places)):
        openings[index] = Opening(
            openings[index].rates, _handover(sweep, place, sweep.places[index])
        )
    return sweep_with({index: opening for index, opening in openings.items() if opening.until})


def _rates(plant: Plant, face: HalfSpace, natural: float, forgiving: bool) -> tuple[float, ...]:
    """Rates for `stand_in` that lead to a face which no start touches. Empty if none is found."""
    if excess(plant, face) > (rounding_of(plant, face) if forgiving else 0):
        return ()
    rates: list[float] = []
    while len(rates) < MOST_DERIVATIVES:
        touching = None
        for rate in (0.0, *(natural * 8.0**k for k in range(-4, 9))):
            # Twice the least rate that serves leaves room.
            trials = [derivative(plant, face, fraction(k * rate), plant.inputs) for k in (1, 2)]
            height = max(excess(plant, trial) + rounding_of(plant, trial) for trial in trials)
            if height < 0:
                return (*rates, 2 * rate)
            if touching is None and excess(plant, trials[0]) <= 0:
                touching = rate, trials[0]
        if touching is None:
            return ()
        rates.append(touching[0])
        face = touching[1]
    return ()


def _handover(sweep: Sweep, stand_in: int, place: int) -> float:
    """A time up to which the stand-in holds, and at which the face itself is clear of 0, if any."""
    envelope, reached = sweep.envelope, 0.0
    for stretch in envelope.adjoint.stretches():
        if (times := envelope.doubt(stand_in, stretch, (0.0, math.inf), 0.01)) is not None:
            return 0.9 * times[0]
        reached = stretch.end
        clear = envelope.doubt(place, stretch, (0.9 * reached, reached)) is None
        if clear or reached >= sweep.plan.horizon:
            return 0.95 * reached if clear else reached
    return reached
