"""Asks a linear program for a trajectory that stays in the region, and perhaps then leaves it.

Its variables are the start and the input. Where the answer pokes out between the sample times,
those times are added. Where there is no answer, the dual solution holds the weights of a proof.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...algebra.arrays import Array
from ...reach.search.corners import Corners
from ...results.member import Member
from ...results.problem import Problem
from ..duals import Node
from ..hulls import remixed
from ..response import Response, with_starts
from ..samples import Sample, Samples
from ..witness import Replay, Scenario
from .domains import Domain, domain_of, least_violation
from .peaks import peaks
from .probe import NOISE
from .table import Goal, Table
from .times import power_of_two_below, snapped

_ROUNDS = 120
_FEWEST_PIECES, _MOST_PIECES = 16, 256


@dataclass(frozen=True, eq=False)
class Trial:
    """What the program found. `margin` is the least worst violation of a condition.

    If that is positive, `samples` and `exit` (beyond, outward) are weights that show it. Otherwise,
    if it `succeeds`, the trajectory of `replay` seems to do what was asked. `values` are the
    variables of each of `domains`, and `directions` are those in which each would have to grow.
    """

    margin: float
    succeeds: bool = False
    samples: Samples = field(default_factory=dict)
    exit: tuple[float, float] = (0.0, 0.0)
    replay: Replay | None = None
    domains: tuple[Domain, ...] = ()
    values: tuple[Array, ...] = ()
    directions: tuple[Array, ...] = ()

    @property
    def refutes(self) -> bool:
        """Whether a proof is worth trying."""
        return self.margin > NOISE

    def node(self, time: float) -> Node:
        """The weights, as a node of `DualWeights`."""
        return Node(time, *self.exit, self.samples)

    def scenario(self, problem: Problem) -> Scenario | None:
        """The start and the input, exactly in their sets."""
        if self.replay is None:
            return None
        times = [0.0] if self.replay.times is None else self.replay.times.tolist()
        start, *values = (d.member(w) for d, w in zip(self.domains, self.values, strict=True))
        pieces = [(t, u) for t, u in zip(times, values, strict=False) if u is not None]
        start = start and remixed(problem, start)
        if start is None or len(pieces) < len(values):
            return None
        changes = [p for k, p in enumerate(pieces) if not k or p[1].point != pieces[k - 1][1].point]
        return Scenario(start, tuple(t for t, _ in changes), tuple(u for _, u in changes))


class Trials:
    """The programs of one problem, which share their sample times. `effort` counts down."""

    def __init__(self, problem: Problem, response: Response, corners: Corners, effort: float):
        self.response, self.effort, self._corners = response, effort, corners
        starts, plant = with_starts(problem, response.source).initial, response.plant
        assert starts is not None
        self._start = domain_of(starts, plant.starts, corners)
        self._inputs = [domain_of(problem.inputs, plant.inputs, corners)] if problem.inputs else []
        self._flat = [i for i in response.sweep.places if i in response.flat]
        self._recent: dict[Sample, None] = {}  # in order of last use
        self._fineness = 1

    def refine(self, until: float) -> bool:
        """Gives a free input twice as many pieces, and says whether that could be done."""
        before, self._fineness = len(self.switches(until)), 2 * self._fineness
        return len(self.switches(until)) > before

    def switches(self, until: float) -> Array:
        """The times at which a free input may change."""
        if not (self.response.free and until):
            return np.zeros(1)
        cells = len(self.response.edges(0.0, until)) - 1
        count = min(max(_FEWEST_PIECES, min(2 * cells, 64)) * self._fineness, _MOST_PIECES)
        return np.arange(0.0, until, power_of_two_below(until / count))

    def farthest_input(self, direction: Array) -> Member | None:
        """The input that lies farthest in a direction."""
        domain = self._inputs[0]
        domain.extend(direction)
        row = np.append(-direction @ domain.columns, 0.0)
        answer = least_violation(row[None] / (np.abs(row).sum() or 1.0), np.ones(1), (domain,))
        return None if answer is None else domain.member(answer[1][0])

    def __call__(
        self, stay: float, goal: Goal | None = None, switches: Array | None = None
    ) -> Trial:
        """Looks for a trajectory that stays until a time, and then meets any `goal`."""
        response, trial = self.response, Trial(math.nan)
        if switches is None:
            switches = self.switches(stay if goal is None else goal.sample.time)
        # With free inputs, times on a lattice keep down the number of pieces in the proof.
        unit = switches[1] / 2**8 if len(switches) > 1 else stay / 2**34

        def rounded(sample: Sample) -> Sample:
            time = min(snapped(sample.time, unit), stay) if 0 < sample.time < stay else sample.time
            return sample._replace(time=time)

        recent = [
            rounded(sample) for sample in self._recent if sample.time <= stay and not sample.span
        ]
        ends = [Sample(face, time) for face in self._flat for time in (0.0, stay)]
        samples = dict.fromkeys(
            [*ends, *recent[-4 * len(response.extents) - 2 * len(switches) - 40 :]]
        )
        spared = goal.sample if goal is not None and goal.exactly else None
        for _ in range(_ROUNDS):
            trial = self.on([sample for sample in samples if sample != spared], switches, goal)
            if trial.replay is None or trial.margin > -NOISE:
                break
            # Each switch adds a step response, on each piece of time that the scan looks at.
            self.effort -= len(trial.replay.edges(0.0, stay)) * len(switches) / 8000
            found = [s for s in map(rounded, peaks(trial.replay, stay)) if s not in samples]
            if not (found := [s for s in found if s != spared]):
                return replace(trial, succeeds=True)
            samples |= dict.fromkeys(found)
        return trial

    def on(self, samples: list[Sample], switches: Array, goal: Goal | None = None) -> Trial:
        """The program on these samples alone. Its sets gain points while a proof needs them."""
        while len(self._inputs) < len(switches) * self.response.free:
            self._inputs.append(self._inputs[-1].fresh())
        domains = (self._start, *self._inputs[: len(switches)])
        table, trial = Table(self.response, samples, goal, switches), Trial(math.nan)
        for _ in range(_ROUNDS):
            if self.effort <= 0 or (trial := self._solve(table, switches, domains)).replay is None:
                break
            pairs = zip(domains, trial.directions, strict=True)
            if trial.margin <= -NOISE or sum(d.extend(g) for d, g in pairs) <= max(
                trial.margin / 4, NOISE
            ):
                break
        return trial

    def _solve(self, table: Table, switches: Array, domains: tuple[Domain, ...]) -> Trial:
        samples, goal = table.samples, table.goal
        slopes = [part @ domain.columns for part, domain in zip(table.parts, domains, strict=True)]
        matrix = np.column_stack([*slopes, table.rows[:, 0]]) * table.scales[:, None]
        matrix, soft = matrix[table.kept], table.soft[table.kept]
        if goal is not None and goal.exactly:
            matrix, soft = np.vstack([matrix, -matrix[~soft][-1]]), np.append(soft, False)
        self.effort -= 1 + matrix.size / 4000
        if (answer := least_violation(matrix, soft, domains)) is None:
            return Trial(math.nan)
        margin, values, duals = answer
        weights = np.zeros(len(table.rows))
        weights[table.kept] = duals[: table.kept.sum()] * table.scales[table.kept]
        used = {s: w for s, w in zip(samples, weights.tolist(), strict=False) if w > 0}
        for sample in used:
            self._recent.pop(sample, None)
            self._recent[sample] = None
        start, *inputs = (domain.columns @ w for domain, w in zip(domains, values, strict=True))
        replay = Replay.of(self.response, start, switches, inputs)
        beyond, outward = np.append(weights[len(samples) :], [0.0, 0.0])[:2].tolist()
        directions = tuple(-weights @ part for part in table.parts)
        return Trial(margin, False, used, (beyond, outward), replay, domains, values, directions)
