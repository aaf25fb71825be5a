"""The search for a bounded set of starts, with or without inputs, by the envelope of `reach`."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from ...errors import NotProvedError
from ...model.hull import Hull
from ...model.region import faces_of
from ...model.search.hulls import is_bounded
from ...reach.adjoint import Adjoint, Stretch
from ...reach.claims import plant_of
from ...reach.faces import HalfSpace, faces_in
from ...reach.search.corners import first_cuts
from ...reach.search.sweeps import equilibrium_of, propose_sweep
from ...reach.touching import excess
from ...results.problem import Problem
from .. import proofs
from ..proofs import Interval, Proof
from ..response import Response, StartsName, with_starts
from . import crossings, late_inputs, leaving
from .climb import EFFORT, Climb
from .incumbent import Incumbent
from .times import short

# The flow has settled when what is still to come is this share of what has been.
_SETTLED = 1e-27


def attempts(problem: Problem, incumbent: Incumbent, rtol: float) -> Iterator[Proof]:
    """Proofs of an upper end.

    Errors grow with the distance from the origin and with the length of a cell, so the second is
    made with other choices of those.
    """
    source, faces = _source(problem), faces_in(problem.region)
    plant = plant_of(with_starts(problem, source), "worst_exit_time", first_cuts)
    origins = [plant.starts.centre, equilibrium_of(plant)][:: 1 if problem.t_max < math.inf else -1]
    horizon = problem.t_max or 1.0
    for origin in origins:
        with contextlib.suppress(NotProvedError):
            sweep = propose_sweep(plant, faces, origin, horizon, rtol / 64, first=True)
            response = Response(sweep, source)
            climb = Climb(problem, response, incumbent, rtol)
            proof = None
            with contextlib.suppress(NotProvedError):
                proof = _search(climb)
            yield proof if proof else proofs.by_horizon(problem)
            if climb.trials.effort < 0.9 * EFFORT or (
                response.free and proof and not proof.all_leave
            ):
                return
            if proof and proof.upper < sweep.envelope.adjoint.stretch(0).step / 64:
                horizon = 4 * proof.upper or horizon


def _source(problem: Problem) -> StartsName:
    """`initial`, unless the region has to cut it down, or does so at no cost."""
    initial = problem.initial
    if initial is None or not is_bounded(initial):
        return "overlap"
    if isinstance(initial, Hull) or faces_of(initial).groups.curved:
        return "initial"
    if faces_of(problem.overlap).limits is not None:
        return "overlap"
    if faces_of(problem.region).groups.curved:
        return "initial"
    plant = plant_of(problem, "worst_exit_time", first_cuts)
    planes = (face for face in faces_in(problem.region) if isinstance(face, HalfSpace))
    return "overlap" if any(excess(plant, plane) > 0 for plane in planes) else "initial"


def _search(climb: Climb) -> Proof | None:
    """Doubles a time until no trajectory stays that long, or the envelope tells all the rest."""
    problem, response, t_max = climb.problem, climb.response, climb.problem.t_max
    sweep, places = response.sweep, proofs.watched_faces(problem, response)
    if none_leaves := proofs.by_envelope(problem, response, 0.0, []):
        return none_leaves
    first = sweep.first_doubt(0.0, t_max)
    if first is None or first.place is None:
        return None
    stayed, time = 0.0, short(max(2 * first.high, sweep.envelope.adjoint.stretch(0).step / 4))
    may_all_leave = True
    while True:
        time = min(time, t_max)
        if may_all_leave and climb.trials(time).refutes:
            if proof := leaving.close_in(climb, stayed, time):
                return proof
            may_all_leave = False
        stretch = _stretch_at(sweep.envelope.adjoint, time)
        end = min(stretch.end, t_max)
        for place in places.values():
            climb.witnesses.tighten(place, end, climb.rtol / 64)
        restless = [i for i, place in places.items() if not sweep.rests(place, stretch, t_max)]
        is_last = not restless or end == t_max or _has_settled(sweep.envelope.adjoint, stretch)
        if restless and response.free and t_max == math.inf and 2 * time > end:
            settled = _stretch_at(response.adjoint, time).end
            if proof := late_inputs.by_pushing(climb, restless, settled):
                return proof
        if is_last and time >= end:
            return _with_survivors(climb, list(places), restless if end < t_max else [], end)
        stayed, time = time, min(2 * time, end) if is_last else 2 * time


def _with_survivors(
    climb: Climb, faces: list[int], restless: list[int], end: float
) -> Proof | None:
    """Where some stay until the time `end`, after which only `restless` faces can be crossed."""
    problem, response = climb.problem, climb.response
    climb.upper, intervals = climb.goal, list[Interval]()
    if restless:
        end = _stretch_at(response.adjoint, end).end
        may_creep = response.plant.constant and problem.t_max == math.inf
        if may_creep and (proof := late_inputs.by_creeping(climb, restless, end)):
            return proof
    for face in restless:
        if (interval := crossings.cover_after(climb, face, end)) is None:
            for other in restless:
                crossings.hunt(climb, other, end if problem.t_max == math.inf else problem.t_max)
            return None
        intervals.append(interval)
    intervals += crossings.cover_until(climb, faces, min(end, problem.t_max))
    if climb.upper >= problem.t_max:
        return None
    needed = [interval for interval in intervals if interval.span[1] > climb.upper]
    return proofs.by_envelope(problem, response, climb.upper, needed)


def _stretch_at(adjoint: Adjoint, time: float) -> Stretch:
    if (stretch := adjoint.stretch_at(time)) is None:
        raise NotProvedError(f"The flow could not be followed up to the time {time:g}.")
    return stretch


def _has_settled(adjoint: Adjoint, stretch: Stretch) -> bool:
    first, rest = (adjoint.beyond(each, math.inf)[1] for each in (adjoint.stretch(0), stretch))
    lost = rest <= np.maximum(4 * stretch.errors[-1], _SETTLED * first)
    return bool(np.all(np.isfinite(rest) & lost))
