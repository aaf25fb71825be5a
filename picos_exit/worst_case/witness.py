"""Single trajectories, such as the one that attains the lower end."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array, as_number, as_vector
from ..algebra.exact import lift, rational, rounded
from ..bounds.bound import ExitBound, certificate_of
from ..files import Document
from ..flow import homogeneous as hom
from ..flow.exit import Exit, exit_by, first_exit
from ..flow.scan import Scan
from ..reach.rounding import above
from ..results.member import Member
from ..results.problem import Problem
from ..results.signal import InputSignal
from .response import MOST_TERMS, Response, is_negative

# With no bound, a start is followed for this many of the slowest time constants.
_LONGEST = 1e4


@dataclass(frozen=True, eq=False)
class Scenario:
    """A start and an input, whose `values` are each held from one of `times` until the next."""

    start: Member
    times: tuple[float, ...] = ()
    values: tuple[Member, ...] = ()

    @property
    def signal(self) -> InputSignal | None:
        """The input, to the nearest floats."""
        return InputSignal(self.times, [u.floats for u in self.values]) if self.values else None

    def is_admissible(self, problem: Problem) -> bool:
        """Whether the start is among the starts, and the input among the inputs, exactly."""
        if (uncertain := problem.uncertainty) is None:
            allowed = not self.values and not self.times
        else:
            allowed = (
                0 < len(self.times) == len(self.values) <= (1 if uncertain.constant else MOST_TERMS)
                and self.times[0] == 0
                and bool(np.all(np.diff(self.times) > 0))
                and all(value.lies_in(problem.inputs) for value in self.values)
            )
        return (
            allowed and self.start.lies_in(problem.region) and self.start.lies_in(problem.initial)
        )

    def field(self, problem: Problem) -> fmpq_mat:
        """The exact vector field on (x, 1), while the input has its first value."""
        field = hom.field_of(problem.system)
        if problem.uncertainty is not None and problem.uncertainty.B is not None:
            push = rational(problem.uncertainty.B) * self.values[0].point
            for i, entry in enumerate(push.entries()):
                field[i, problem.system.dim] += entry
        return field

    def first_exit(self, problem: Problem, horizon: float) -> Exit:
        """The first exit up to `horizon`, were the input to keep its first value."""
        start = lift(self.start.point)
        return exit_by(Scan(self.field(problem), hom.faces_of(problem.region), start), horizon)

    def replay(self, response: Response) -> "Replay":
        """The same trajectory, as the adjoint sees it."""
        starts, inputs = response.plant.starts, response.plant.inputs
        start = rounded(self.start.point - rational(starts.centre))[starts.wide, 0]
        values = [rounded(u.point - rational(inputs.centre))[inputs.wide, 0] for u in self.values]
        return Replay.of(response, start, np.array(self.times), values)

    def stays(self, problem: Problem, response: Response, until: float) -> bool:
        """Whether it is in the region up to a time. It may start on a face."""
        switch = min([*self.times[1:2], until])
        if self.first_exit(problem, switch).status not in ("horizon", "never"):
            return False
        replay = self.replay(response)
        return switch == until or is_negative(replay.bounds, replay.edges(switch, until))

    def document(self) -> Document:
        """The keys `start` and `input` of a file."""
        signal = {"times": list(self.times), "values": [u.document() for u in self.values]}
        return {"start": self.start.document()} | ({"input": signal} if self.values else {})

    @classmethod
    def read(cls, problem: Problem, document: Document) -> "Scenario":
        """The inverse of `document`."""
        start = Member.read(document["start"], problem.system.dim)
        if problem.inputs is None:
            return cls(start)
        times, values = document["input"]["times"], document["input"]["values"]
        members = tuple(Member.read(value, problem.inputs.dim) for value in values)
        return cls(start, tuple(as_vector(times, "times").tolist()), members)


@dataclass(frozen=True, eq=False)
class Replay:
    """One trajectory: what the rows of `response` act on, and the pieces of any free input."""

    response: Response
    unknowns: Array
    times: Array | None = None
    values: Array | None = None

    @classmethod
    def of(cls, response: Response, start: Array, times: Array, values: list[Array]) -> "Replay":
        """The trajectory for a start and the values of an input, taken as `Response` takes them."""
        if response.free:
            return cls(response, np.append(1.0, start), times, np.array(values))
        return cls(response, np.concatenate([[1.0], start, *values[:1]]))

    def edges(self, begin: float, end: float) -> Array:
        """Times between which the outputs are polynomials."""
        return self.response.edges(begin, end, self.times)

    def outputs(self, lefts: Array, rights: Array) -> tuple[Array, Array]:
        """Control points, of shape (pieces, degree + 1, directions), and their errors."""
        response = self.response
        index, matrices = response.between(lefts, rights)
        cells = response.cells(0.0)
        used, place = np.unique(index, return_inverse=True)
        points, errors = (
            matrices @ (cells.points[used] @ self.unknowns).mT[place],
            cells.errors[index],
        )
        if self.times is not None and self.values is not None:
            # Each switch adds a step response.
            steps, inputs = np.diff(self.values, axis=0, prepend=0.0), response.plant.inputs
            table = cells.pushed.transpose(0, 3, 2, 1)
            points = points + response.delayed(table, self.times, steps, lefts, rights)
            swings = (np.abs(steps) / inputs.extent[inputs.wide]).max(axis=1).sum()
            errors = above(errors * (1 + swings))
        return points, errors[:, None]

    def bounds(self, lefts: Array, rights: Array) -> Array:
        """Control points of a bound on the highest face. Those that the flow holds do not count."""
        points, errors = self.outputs(lefts, rights)
        faces = (self.response.faces[index] for index in self.response.sweep.places)
        heights = [
            face.above(points[..., face.directions] * face.signs, errors[..., face.directions])
            for face in faces
        ]
        return np.max(heights, axis=0)

    def beyond(self, time: float) -> tuple[int, ...]:
        """The faces that it is proved to be beyond, at a time after 0."""
        edges = self.edges(0.0, time)
        points, errors = (each[0, -1] for each in self.outputs(edges[-2:-1], edges[-1:]))
        return tuple(
            index
            for index, face in enumerate(self.response.faces)
            if face.below(points[face.directions] * face.signs, errors[face.directions]) > 0
        )


@dataclass(frozen=True, eq=False)
class LateExit:
    """A scenario that is proved to leave the region first at a time from `time` to `end`.

    It is then on or beyond `faces`. An input that switches is proved on a `response`.
    """

    scenario: Scenario
    time: float
    end: float
    faces: tuple[int, ...]
    response: Response | None = None

    @classmethod
    def follow(cls, problem: Problem, scenario: Scenario, horizon: float) -> "LateExit | None":
        """The exit under an input that never switches; None if there is none that counts."""
        if len(scenario.values) > 1 or not scenario.is_admissible(problem):
            return None
        hit = scenario.first_exit(problem, min(horizon, problem.t_max))
        counts = hit.status == "exit" and hit.interval[1] <= problem.t_max
        return cls(scenario, *hit.interval, hit.faces) if counts else None

    @classmethod
    def replayed(
        cls, problem: Problem, response: Response, scenario: Scenario, time: float, end: float
    ) -> "LateExit | None":
        """The exit of any scenario between two given times; None if that is not proved."""
        if not (0 < time < end <= problem.t_max and scenario.is_admissible(problem)):
            return None
        faces = scenario.replay(response).beyond(end)
        leaves = faces and scenario.stays(problem, response, time)
        return cls(scenario, time, end, faces, response) if leaves else None

    def document(self) -> Document:
        """The keys of a file that hold it."""
        if self.response is None:
            return self.scenario.document()
        replay = {"between": [self.time, self.end], "flow": self.response.document()}
        return self.scenario.document() | {"exit": replay}

    @classmethod
    def read(cls, problem: Problem, document: Document, horizon: float) -> "LateExit | None":
        """The inverse of `document`, proved again."""
        scenario = Scenario.read(problem, document)
        if len(scenario.values) <= 1:
            return cls.follow(problem, scenario, horizon)
        time, end = (as_number(each, "A time") for each in document["exit"]["between"])
        response = Response.read(problem, document["exit"]["flow"])
        return cls.replayed(problem, response, scenario, time, end)


def time_limit(problem: Problem, bound: ExitBound | None, start: Member) -> float:
    """How long to follow a start. With a `bound`, its first exit cannot come later."""
    if bound is not None:
        return min(certificate_of(bound).time_from(start.point), sys.float_info.max)
    if problem.t_max < math.inf:
        return problem.t_max
    return min(_LONGEST / problem.system.stability_margin, sys.float_info.max)


def never_leaves(problem: Problem, bound: ExitBound | None, start: fmpq_mat) -> bool:
    """Whether a start stays in the region until `t_max`, or `bound` shows that it always will."""
    settled = problem.t_max
    if bound is not None and bound.case == "inside":
        settled = min(settled, certificate_of(bound).time_from(start))
    hit = first_exit(problem.system, problem.region, start, settled if settled < math.inf else 0.0)
    return hit.status == "never" or (hit.status == "horizon" and settled < math.inf)
