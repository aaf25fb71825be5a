"""Asks whether a hypothesis can happen, and adds sample times until the answer is clear."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array
from ...model.hull import Hull
from ...model.region import Region, faces_of
from ...results.member import Member
from ..conditions import Condition, Exclusion, Hypothesis
from .floats import FloatProblem

# Conditions are scaled to unit size, so a margin below this is rounding.
NOISE = 1e-11
HIGHS = {
    "presolve": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "maxiter": 20_000,
}
_ROUNDS = 40
# An unstable flow is followed for as long as the norms of its curved conditions fit in floats.
_LARGEST = 1e70


@dataclass(frozen=True)
class Probe:
    """What floats say of a hypothesis.

    `margin` is the least, over the starts, of the worst violation of a condition. Where it is
    negative, `start` may be there to give a start that bears it out. Where it is positive,
    `prove` is there to try for a proof that none exists.
    """

    margin: float
    start: Callable[[], Member | None] | None = None
    prove: Callable[[], Exclusion | None] | None = None


class Relaxation(NamedTuple):
    """A probe on some conditions; the best start h, if any; and a way to score it on others."""

    probe: Probe
    h: Array | None = None
    score: Callable[[Sequence[Condition]], Array] | None = None


class Prober:
    """Base of the probers for flat and for curved faces, which differ in `_attempt`.

    `effort` counts down the work that is left, in units of about one small solve.
    """

    def __init__(self, floats: FloatProblem, effort: float) -> None:
        self.floats, self.effort = floats, effort
        self._cuts: dict[Condition, None] = {}  # in order of last use
        problem = floats.problem
        self.hull = problem.initial if isinstance(problem.initial, Hull) else None
        self.at_start = [Condition("region", j, 0.0) for j in floats.faces]
        if isinstance(problem.initial, Region):
            self.at_start += [
                Condition("initial", j, 0.0) for j in faces_of(problem.initial).groups.needed
            ]

    def __call__(self, hypothesis: Hypothesis) -> Probe:
        """Solves on a few times, and again with the times at which that trajectory pokes out."""
        floats, margin = self.floats, np.nan
        if not np.abs(floats.flow(hypothesis.time)).max() < _LARGEST:
            return Probe(margin)
        recent = [cut for cut in self._cuts if cut.time < hypothesis.time][-8 * floats.dim - 40 :]
        conditions = dict.fromkeys([*self.at_start, *self._samples(hypothesis), *recent])
        if hypothesis.face is not None:
            conditions[hypothesis.at("outward")] = None
        for _ in range(_ROUNDS):
            if (
                self.effort <= 0
                or (relaxation := self._attempt(hypothesis, list(conditions))) is None
            ):
                break
            margin = relaxation.probe.margin
            if margin > -NOISE or relaxation.h is None or relaxation.score is None:
                return Probe(margin, prove=relaxation.probe.prove if margin > NOISE else None)
            peaks = floats.peaks(relaxation.h, hypothesis.time, 4 * floats.dim + 16)
            scores = relaxation.score(peaks) if peaks else np.empty(0)
            if scores.max(initial=-1.0) < 0:
                return Probe(margin, start=relaxation.probe.start)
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

    def _samples(self, hypothesis: Hypothesis) -> list[Condition]:
        raise NotImplementedError

    def _attempt(self, hypothesis: Hypothesis, conditions: list[Condition]) -> Relaxation | None:
        raise NotImplementedError
