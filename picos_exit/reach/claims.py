"""The checks of an earliest exit and of a settling time. Searches and files both end here."""

import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array, as_number
from ..algebra.exact import rational, rounded
from ..algebra.report import decided
from ..errors import InputError, NotProvedError, TooLargeError
from ..files import Document
from ..model.hull import Hull, points_of, regions_of
from ..model.region import Region, faces_of
from ..results.bracket import Ends, stated_ends
from ..results.member import Member
from ..results.problem import Problem
from ..results.signal import InputSignal
from .coordinates import BlockForm
from .faces import faces_in
from .plan import Plan, read_cuts
from .plant import Plant
from .replay import lowest_after, lowest_at
from .sets import CutsSource
from .sweep import Sweep
from .touching import leaves_at_once, stays_beyond

MOST_STATES, MOST_FACES, MOST_REGION_FACES = 1_000_000, 2_000_000, 50_000


@dataclass(frozen=True, eq=False)
class Witness:
    """A start and an input, which are to be beyond the region's face number `face` at `time`."""

    face: int
    time: float
    start: Member
    input: InputSignal | None

    def document(self) -> Document:
        """The witness as JSON holds it."""
        signal = self.input and {
            "times": self.input.times.tolist(),
            "values": self.input.values.tolist(),
        }
        return {
            "face": self.face,
            "time": self.time,
            "start": self.start.document(),
            "input": signal,
        }

    @classmethod
    def read(cls, document: Document, dim: int) -> "Witness":
        """The inverse of `document`."""
        face, time, signal = (
            document["face"],
            as_number(document["time"], "time"),
            document["input"],
        )
        if type(face) is not int or face < 0 or time < 0:
            raise ValueError(
                "a witness needs the number of a face, and a time that is not negative"
            )
        signal = None if signal is None else InputSignal(signal["times"], signal["values"])
        return cls(face, time, Member.read(document["start"], dim), signal)

    def signal(self) -> tuple[Array, Array]:
        """The times and values of the input, which has no columns where there is none."""
        if self.input is None:
            return np.zeros(1), np.zeros((1, 0))
        return self.input.times, self.input.values

    def offset(self, plant: Plant) -> Array:
        """The start less the centre of the starts, to the nearest floats."""
        return rounded(self.start.point - rational(plant.starts.centre)).ravel()

    def is_admissible(self, problem: Problem) -> bool:
        """Whether the start is among the starts, and the input among the inputs, exactly."""
        uncertainty = problem.uncertainty
        if uncertainty is None or uncertainty.inputs is None or self.input is None:
            allowed = uncertainty is None and self.input is None
        else:
            values = np.unique(self.input.values, axis=0)
            allowed = values.shape[1] == uncertainty.inputs.dim
            allowed = allowed and (len(values) == 1 or not uncertainty.constant)
            allowed = allowed and all(is_listed(uncertainty.inputs, u) for u in values)
        return allowed and self.start.lies_in(problem.initial)

    def is_beyond(self, sweep: Sweep) -> bool:
        """Whether it is beyond its face at its time; for the time 0, at times as early as any."""
        times, values = self.signal()
        if not self.time:
            return leaves_at_once(sweep.plant, sweep.faces[self.face], self._exact, values[0])
        offset, place = self.offset(sweep.plant), sweep.places.get(self.face)
        return (
            place is not None
            and lowest_at(sweep.envelope, place, offset, times, values, self.time) > 0
        )

    def recurs(self, sweep: Sweep) -> bool:
        """Whether, with its input repeated, it is beyond its face at every multiple of its time."""
        times, values = self.signal()
        if len(times) == 1 and stays_beyond(
            sweep.plant, sweep.faces[self.face], self._exact, values[0]
        ):
            return True
        place = sweep.places.get(self.face)
        return (
            place is not None
            and self.time > 0
            and lowest_after(sweep.envelope, place, times, values, self.time) > 0
        )

    @property
    def _exact(self) -> Array:
        return np.array(self.start.point.entries(), dtype=object)


def is_listed(inputs: Region | Hull, u: Array) -> bool:
    """Whether u is exactly in a region, or in one member of a hull."""
    if isinstance(inputs, Hull):
        is_point = bool(np.all(points_of(inputs) == u, axis=1).any())
        return is_point or any(is_listed(region, u) for region in regions_of(inputs))
    return faces_of(inputs).hold_at(rational(u))


def check_earliest(problem: Problem, sweep: Sweep, lower: float, witness: Witness | None) -> Ends:
    """No trajectory leaves before `lower`, and the witness is outside at its time."""
    # To hold up to a horizon of 0 is to hold at that one time.
    until = math.ulp(0.0) if witness is None and not problem.t_max else lower
    claim = "no trajectory leaves before the lower end"
    if sweep.forgiven:
        faces = ", ".join(map(str, sweep.forgiven))
        claim += f", if a start within rounding of face {faces} counts as on it"
    checks = [decided(claim, sweep.holds(0.0, until))]
    checks.append(decided("the lower end is within the horizon", lower <= problem.t_max))
    if witness is not None:
        leaves = witness.is_admissible(problem) and witness.is_beyond(sweep)
        checks.append(
            decided(
                "the witness has left by the upper end", leaves and witness.time <= problem.t_max
            )
        )
    upper = math.inf if witness is None else witness.time
    return Ends(problem, lower, upper, tuple(checks), *_evidence(sweep, witness))


def check_settling(
    problem: Problem, sweep: Sweep, lower: float, upper: float, witness: Witness | None
) -> Ends:
    """Every trajectory is inside from `upper` on, and the witness is outside at `lower`."""
    checks = [
        decided(
            "every trajectory is inside after the upper end",
            upper == math.inf or sweep.holds(upper, math.inf),
        )
    ]
    if witness is None or not witness.is_admissible(problem):
        outside = witness is None and lower == 0
    elif lower == math.inf:
        outside = witness.recurs(sweep)
    else:
        outside = witness.time == lower and witness.is_beyond(sweep)
    checks.append(decided("the witness is outside at the lower end", outside))
    return Ends(problem, lower, upper, tuple(checks), *_evidence(sweep, witness))


def _evidence(
    sweep: Sweep, witness: Witness | None
) -> tuple[Document, fmpq_mat | None, InputSignal | None]:
    evidence = sweep.document() | {"witness": witness and witness.document()}
    return (
        (evidence, None, None)
        if witness is None
        else (evidence, witness.start.point, witness.input)
    )


def plant_of(problem: Problem, function: str, source: CutsSource) -> Plant:
    """The plant of a problem that `function` can take. `source` is as for `Plant`."""
    if problem.uncertainty is not None and problem.uncertainty.B is None:
        raise InputError(
            f"{function} takes bounded inputs, but not a list of systems. For matrices that move "
            "in a hull, exit_bound takes starts in the region. For starts outside it, write a "
            "Program with (V >= 1).outside(region) and one V.lie for each system, as in "
            "docs/tutorials/own-program.md."
        )
    if problem.initial is None:
        raise InputError(f"initial is None; {function} needs the starts: a point, Region or Hull.")
    problem.check_size(function, MOST_STATES, MOST_FACES, "Reduce the model.")
    if (count := len(faces_of(problem.region))) > MOST_REGION_FACES:
        raise TooLargeError(
            f"region has {count:,} faces, and {function} is limited to {MOST_REGION_FACES:,}. "
            "Limit only the states or outputs that matter."
        )
    return Plant(problem.uncertainty or problem.system, problem.initial, source)


def read_sweep(problem: Problem, evidence: Document, *, first: bool) -> Sweep:
    """The sweep that the evidence of a result describes. No search runs."""
    listed = iter(evidence["cuts"])
    plant = plant_of(problem, "This check", lambda _, __, dim: read_cuts(next(listed, {}), dim))
    faces, plan = faces_in(problem.region), Plan.read(evidence["plan"], plant.dim)
    centred = plant.about(plan.origin, faces)
    return Sweep(centred, BlockForm(centred.A, plan.basis), faces, plan, first=first)


def read_ends(problem: Problem, document: Document, *, first: bool) -> Ends:
    """The check of a saved earliest exit, with `first`, or else of a saved settling time."""
    (lower, upper), written = stated_ends(document), document["witness"]
    witness = None if written is None else Witness.read(written, problem.system.dim)
    with np.errstate(all="ignore"):
        sweep = read_sweep(problem, document, first=first)
        if first:
            ends = check_earliest(problem, sweep, lower, witness)
        else:
            ends = check_settling(problem, sweep, lower, upper, witness)
    if upper < ends.upper or (not first and problem.t_max < math.inf):
        raise NotProvedError(f"It states the upper end {upper}, but proves {ends.upper}.")
    return ends
