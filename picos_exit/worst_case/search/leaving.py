"""Closes in on the latest exit where every trajectory leaves: one time has to be excluded."""

import contextlib

import numpy as np

from ...errors import NotProvedError
from .. import proofs
from ..proofs import Proof
from ..samples import Samples, room
from .climb import Climb, short
from .trials import Trial

# A sample between two pieces of a free input is spread over this many times.
_SPREAD = 8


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
    response, trial = climb.response, climb.trials(time)
    if not trial.refutes:
        return None
    for samples in _candidates(climb, trial, time):
        with contextlib.suppress(NotProvedError):
            climb.tighten(room(response, samples, time))
            if response.free:
                # Between two pieces the direction sways, perhaps to a neighbouring corner.
                pieces = np.array(trial.directions[1:])
                pieces = np.vstack([pieces, np.diff(pieces, axis=0), -np.diff(pieces, axis=0)])
                pieces = np.vstack(
                    [
                        pieces,
                        pieces * (1 + 0.2 * np.random.default_rng(0).normal(size=pieces.shape)),
                    ]
                )
                climb.corners.tighten(response.plant.inputs, pieces, climb.rtol / 64, 256)
            if proof := proofs.by_leaving(response, time, samples):
                return proof
    return None


def _candidates(climb: Climb, trial: Trial, time: float) -> list[Samples]:
    """The weights of a trial; and the same, spread out in time.

    Along a face, an input that is free to switch would slip out between single samples.
    """
    switches = climb.trials.switches(time)
    if len(switches) < 2:
        return [trial.samples]
    step = float(switches[1])
    spread: Samples = {}
    for sample, weight in trial.samples.items():
        inner = step / 2 <= sample.time <= time - step / 2
        shifts = ((np.arange(_SPREAD) + 0.5) / _SPREAD - 0.5).tolist() if inner else [0.0]
        for shift in shifts:
            moved = sample._replace(time=sample.time + shift * step)
            spread[moved] = spread.get(moved, 0.0) + weight / len(shifts)
    return [trial.samples, spread]
