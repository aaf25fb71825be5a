"""Asks whether an event can happen, and adds sample times until the answer is clear."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra.arrays import Array
from ..model import Hull, Region
from .conditions import Condition, Event, Exclusion
from .scene import Scene, needed_faces
from .starts import Start

# Conditions are scaled to unit size, so a margin below this is rounding.
NOISE = 1e-11
_ROUNDS = 40


@dataclass(frozen=True)
class Probe:
    """What floats say of an event.

    `margin` is the least, over the starts, of the worst violation of a condition. Where it is
    negative, `start` may be there to give a start with the event. Where it is positive, `prove` is
    there to try for a proof that none exists.
    """

    margin: float
    start: Callable[[], Start] | None = None
    prove: Callable[[], Exclusion | None] | None = None


class Trial(NamedTuple):
    """A probe on some conditions; the best start h, if any; and a way to score it on others."""

    probe: Probe
    h: Array | None = None
    score: Callable[[Sequence[Condition]], Array] | None = None


class Prober:
    """Base of the probers for flat and for curved faces, which differ in `_attempt`.

    `effort` counts down the work that is left, in units of about one small solve.
    """

    def __init__(self, scene: Scene, effort: float) -> None:
        self.scene, self.effort = scene, effort
        self._cuts: dict[Condition, None] = {}  # in order of last use
        problem = scene.problem
        self.hull = problem.initial if isinstance(problem.initial, Hull) else None
        self.at_start = [Condition("region", j, 0.0) for j in scene.faces]
        if isinstance(problem.initial, Region):
            self.at_start += [Condition("initial", j, 0.0) for j in needed_faces(problem.initial)]

    def __call__(self, event: Event) -> Probe:
        """Solves on a few times, and again with the times at which that trajectory pokes out."""
        scene, margin = self.scene, np.nan
        recent = [cut for cut in self._cuts if cut.time < event.time][-8 * scene.dim - 40 :]
        conditions = dict.fromkeys([*self.at_start, *self._samples(event), *recent])
        if event.face is not None:
            conditions[event.at("outward")] = None
        for _ in range(_ROUNDS):
            if self.effort <= 0 or (trial := self._attempt(event, list(conditions))) is None:
                break
            margin = trial.probe.margin
            if margin > -NOISE or trial.h is None or trial.score is None:
                return Probe(margin, prove=trial.probe.prove if margin > NOISE else None)
            peaks = scene.peaks(trial.h, event.time, 4 * scene.dim + 16)
            scores = trial.score(peaks) if peaks else np.empty(0)
            if scores.max(initial=-1.0) < 0:
                return Probe(margin, start=trial.probe.start)
            cuts = [p for p, s in zip(peaks, scores, strict=True) if s > margin]
            if all(cut in conditions for cut in cuts):
                break
            conditions.update(dict.fromkeys(cuts))
            self.remember(cuts)
        return Probe(margin)

    def remember(self, cuts: Sequence[Condition]) -> None:
        """Has later probes start with these conditions too."""
        for cut in cuts:
            self._cuts.pop(cut, None)
            self._cuts[cut] = None

    def rank(self, faces: list[int], time: float) -> list[int]:
        """The faces, with those first that look the likeliest to be left at `time`."""
        return faces

    def _samples(self, event: Event) -> list[Condition]:
        raise NotImplementedError

    def _attempt(self, event: Event, conditions: list[Condition]) -> Trial | None:
        raise NotImplementedError
