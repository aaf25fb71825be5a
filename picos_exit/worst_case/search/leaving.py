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
from .peaks import Trace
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
    """Trials that refute a stay: by samples, and by means where the best input rides a face."""
    trial, switches = climb.trials(time), climb.trials.switches(time)
    if not trial.refutes:
        return
    yield trial
    if len(switches) < 2 or trial.replay is None:
        return
    trace, step, kept = Trace(trial.replay, time), float(switches[1]), []
    for sample in trial.samples:
        gaps = [abs(s.time - sample.time) for s in trial.samples if s.face == sample.face]
        if sample.time in (0.0, time) or sum(step / 2 < gap < 2.5 * step for gap in gaps) < 2:
            kept.append(sample)
    edges = np.append(switches, time)
    heights = trace.heights(edges)
    near = heights > -0.25 * np.abs(heights).max(axis=1, keepdims=True)
    means = [
        Sample(face, end, trace.touch(face, (begin + end) / 2), end - begin)
        for face, close in zip(trace.faces, near, strict=True)
        for k, (begin, end) in enumerate(pairwise(edges.tolist()))
        if close[k] or close[k + 1]
    ]
    # An input with finer pieces than the means keeps their weights from chattering.
    finer = np.union1d(np.arange(0.0, time, step / 4), [s.time for s in kept if s.time < time])
    if (trial := climb.trials.on(kept + means, finer)).refutes:
        yield trial
