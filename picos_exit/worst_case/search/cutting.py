"""Excludes exits by a curved face, by cutting off the corners that cross it late."""

import math
from itertools import pairwise

import numpy as np

from ...algebra.arrays import Array
from ...errors import NotProvedError
from ..cutting_planes import LEADS, Cut, CuttingPlanes, Enclosure
from ..result import quickest
from ..samples import Sample
from .climb import EFFORT, Climb
from .peaks import axes_of, grid, rows_at
from .table import Goal
from .trials import Trial

_FINEST = 64
# The shorter a stay, the finer the facets that it takes to tell it from none. One below this share
# of the fastest time constant gets so much work, and then gives way to one four times as long.
_BRIEF, _PATIENCE = 1 / 8, EFFORT / 8


def cutting_planes(climb: Climb, face: int, end: float) -> list[CuttingPlanes]:
    """Cuts that serve from `climb.upper` to `end`; or none, if that has to grow as far."""
    response, enclosure, fineness = climb.response, Enclosure(climb.response, climb.upper), 1
    brief, deadline = _BRIEF * quickest(climb.problem), climb.trials.effort - _PATIENCE
    while climb.upper < end:
        if climb.trials.effort <= 0:
            raise NotProvedError("The limit on work was reached.")
        if climb.trials.effort < deadline and 0 < climb.upper < brief:
            climb.upper, deadline = 4 * climb.upper, climb.trials.effort - _PATIENCE
            continue
        enclosure.stay, corners = climb.upper, enclosure.corners
        coarse = grid(response.edges(climb.upper, end))
        times = np.interp(
            np.arange(0, len(coarse) - 0.99, 1 / fineness), range(len(coarse)), coarse
        )
        climb.trials.effort -= len(times) * corners.size / 2e4
        # The latest times go first, a few at once to save memory.
        for chunk in reversed(np.array_split(times, 1 + len(times) * len(corners) // 2**15)):
            leads, axes, heights = _looked_ahead(climb, face, chunk, corners)
            if ((tops := heights.max(axis=2, initial=-math.inf).min(axis=0)) >= 0).any():
                break
        else:
            if enclosure.excludes(face, climb.upper, end):
                return [CuttingPlanes(face, (climb.upper, end), tuple(enclosure.cuts))]
            if (fineness := 4 * fineness) > _FINEST:
                fineness = 1
                climb.give_way(climb.upper)
            continue
        k = int(np.flatnonzero(tops >= 0)[-1])
        while k and tops[k - 1] > tops[k]:
            k -= 1
        worst = heights[:, k].argmax(axis=1)
        goals = [
            Goal(Sample(face, float(chunk[k]), tuple(axes[j, k, corner, 1:].tolist())), lead=lead)
            for j, (corner, lead) in enumerate(zip(worst, leads[:, k].tolist(), strict=True))
        ]
        trials = [climb.trials(climb.upper, goals[0])]
        if not trials[0].succeeds:
            trials += [climb.trials(climb.upper, goal) for goal in goals[1:]]
        best = int(np.argmax([trial.margin if trial.refutes else 0.0 for trial in trials]))
        if not (
            trials[best].refutes and _cut(climb, enclosure, trials[best], corners[worst[best]])
        ):
            climb.retreat(goals[0], trials[0])
    return []


def _looked_ahead(climb: Climb, face: int, times: Array, corners: Array) -> tuple[Array, ...]:
    """The leads, the face's axes and its height, by lead, time and corner."""
    response = climb.response
    outputs, rates = response.faces[face], response.rates[face]
    values, count = (rows_at(response, times) @ corners.T).mT, 1 + len(outputs.most)
    speeds = (values[..., rates.directions] * rates.signs + rates.offsets)[..., :count]
    leads = np.outer(LEADS, np.diff(response.cells(0.0).edges)[response.at(times)[0]])
    axes = axes_of(outputs, values) + leads[..., None, None] * speeds
    return leads, axes, axes[..., 0] + axes[..., 1:] ** 2 @ outputs.most


def _cut(climb: Climb, enclosure: Enclosure, trial: Trial, corner: Array) -> bool:
    """Adds those conditions of a trial that a corner violates, and says whether any does."""
    slopes = np.concatenate(trial.directions)
    climb.tighten(np.append(0.0, slopes))
    cuts: list[Cut] = [*trial.samples]
    for begin, end in pairwise(np.cumsum([0, *map(len, trial.directions)])):
        cuts.append(np.pad(slopes[begin:end], (begin, len(slopes) - end)))
    useful = [cut for cut in cuts if enclosure.heights(cut, corner) > 0]
    for cut in useful:
        enclosure.add(cut)
    return bool(useful)
