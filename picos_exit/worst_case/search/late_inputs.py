"""Looks for the evidence that an input can cause an exit as late as one likes."""

from flint import fmpq

from ...flow import homogeneous as hom
from ...results.member import Member
from .. import proofs
from ..late_inputs import pushes_out
from ..proofs import Proof
from ..samples import Sample
from ..witness import Scenario
from .climb import Climb
from .table import Goal
from .times import short


def by_pushing(climb: Climb, faces: list[int], settled: float) -> Proof | None:
    """For a free input. `settled` is the end of a stretch, by which the start is forgotten."""
    problem, response, trials = climb.problem, climb.response, climb.trials
    pushes = (climb.witnesses.highest(response.sweep.places[face], settled) for face in faces)
    push = next((p for p in pushes if p is not None and pushes_out(problem, response, p)), None)
    if push is None:
        return None
    # The input steers for a while, and then keeps its last value.
    for steering in (0.0, settled / 16, settled / 4, settled):
        trial = trials(steering + settled, switches=trials.switches(steering))
        if trial.refutes or (scenario := trial.scenario(problem)) is None:
            continue
        for time in (settled, 0.0)[: 1 if steering else 2]:
            if proof := proofs.by_pushing(problem, response, scenario, time, push):
                return proof
    return None


def by_creeping(climb: Climb, faces: list[int], settled: float) -> Proof | None:
    """For a constant input: one that leaves late is moved until its limit is on the face."""
    problem, response = climb.problem, climb.response
    for face in filter(response.flat.__contains__, faces):
        goal, row = Goal(Sample(face, settled), lasting=True), hom.faces_of(problem.region)[face]
        for share in (2, 4, 8, 16):
            trial = climb.trials(short(settled / share), goal)
            if not trial.succeeds or (late := trial.scenario(problem)) is None:
                continue
            inner = _deepest(climb, face, settled)
            if inner is None:
                break
            low, high = (
                hom.value(row, hom.equilibrium(Scenario(late.start, (0.0,), (u,)).field(problem)))
                for u in (inner, late.values[0])
            )
            if low <= 0 < high:
                edge = _mixed(inner, late.values[0], low / (low - high))
                if proof := proofs.by_creeping(
                    problem, Scenario(late.start, (0.0,), (edge,)), late
                ):
                    return proof
    return None


def _deepest(climb: Climb, face: int, settled: float) -> Member | None:
    """The constant input under which a face ends lowest."""
    response, outputs = climb.response, climb.response.faces[face]
    row = response.limit(settled)[0][outputs.directions[0]] * outputs.signs[0]
    return climb.trials.farthest_input(-response.parts(row)[1])


def _mixed(first: Member, second: Member, share: fmpq) -> Member:
    """The point that lies the given share of the way from one member of a set to another."""
    shares = [
        (a * (1 - share), b * share) for a, b in zip(first.shares, second.shares, strict=True)
    ]
    owned = shares[len(shares) - len(first.parts) :]
    parts = (
        (p * a + q * b) / (a + b) if a + b else p
        for (a, b), p, q in zip(owned, first.parts, second.parts, strict=True)
    )
    point = first.point * (1 - share) + second.point * share
    return Member(point, tuple(a + b for a, b in shares), tuple(parts))
