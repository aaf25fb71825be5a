"""Closes in on the latest exit where every trajectory leaves: one time has to be excluded."""

import contextlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...errors import NotProvedError
from .. import proofs
from ..proofs import Proof
from ..samples import Sample, room
from .climb import Climb
from .times import short
from .trials import Trial


def close_in(climb: Climb, low: float, high: float) -> Proof | None:
    """The best proof found, where the programs found a stay until `low` but none until `high`."""
    trials, t_max = climb.trials, climb.problem.t_max
    climb.bisect(trials, low / (1 + climb.rtol), high, 2 * high)
    while not (proof := _prove(climb, climb.goal)) and trials.effort > 0 and trials.refine(high):
        # With more pieces the input does better.
        high = climb.gallop(trials, climb.incumbent.time or high, min(8 * high, t_max))
    if proof:
        return proof
    trials.effort = max(trials.effort, 200)
    base, growth = climb.incumbent.time or climb.floor, climb.rtol
    while (time := min(short(base * (1 + growth)), t_max)) < 8 * high:
        if (proof := _prove(climb, time)) or time == t_max:
            return proof
        growth *= 2 if growth < 1 else 4
    return None


def _prove(climb: Climb, time: float) -> Proof | None:
    response = climb.response
    for trial in _candidates(climb, time):
        with contextlib.suppress(NotProvedError):
            climb.tighten(room(response, trial.samples, time))
            if response.free:
                # Within a piece the direction sways, perhaps toward a neighbouring corner.
                pieces = np.array(trial.directions[1:])
                sways = np.random.default_rng(0).normal(size=(4, *pieces.shape)) / 4
                pieces = np.vstack([pieces, *(pieces + sways * np.abs(pieces))])
                climb.corners.tighten(response.plant.inputs, pieces, climb.rtol / 64, 256)
            if proof := proofs.by_leaving(response, time, trial.samples):
                return proof
    return None


def _candidates(climb: Climb, time: float) -> Iterator[Trial]:
    """Trials that refute a stay: by samples, and by means where the best one rides along a face."""
    trial, switches = climb.trials(time), climb.trials.switches(time)
    if not trial.refutes:
        return
    yield trial
    if len(switches) < 2:
        return
    edges, means = np.append(switches, time), dict[Sample, None]()
    for sample in trial.samples:
        gaps = [abs(s.time - sample.time) for s in trial.samples if s.face == sample.face]
        rides = sum(gap < 2.5 * switches[1] for gap in gaps) > 2
        if not rides or sample.time in (0.0, time):
            means[sample] = None
        k = int(edges.searchsorted(sample.time))
        for begin, end in pairwise(edges[max(k - 2, 0) : k + 2].tolist() if rides else ()):
            means[sample._replace(time=end, span=end - begin)] = None
    if any(s.span for s in means) and (trial := climb.trials.on([*means], switches)).refutes:
        yield trial
