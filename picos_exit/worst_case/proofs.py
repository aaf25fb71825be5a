"""The ways in which an upper end is proved, and how each is read back and checked again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from ..algebra.arrays import Array, as_number, as_vector
from ..algebra.exact import precision, rational, round_up
from ..algebra.report import Check, decided
from ..bounds.bound import ExitBound
from ..files import Document
from ..model.hull import Hull, points_of, regions_of
from ..model.region import faces_of
from ..reach.claims import Witness
from ..results.member import Member
from ..results.problem import Problem
from .conditions import Exclusion, Hypothesis, read_weights
from .cutting_planes import CuttingPlanes
from .duals import DualWeights, Node
from .far_starts import is_infinite
from .hulls import corners_after, cut_to
from .late_inputs import creeps_out, pushes_out, stays_for_good
from .linear import LinearChecker
from .quadratic import Argument, never_rises
from .response import Response
from .samples import Samples, none_stays, read_face, read_samples, write_samples
from .witness import LateExit, Scenario, never_leaves

# An interval of time in which no first exit goes through some face, with what shows it.
Interval = DualWeights | CuttingPlanes


@dataclass(frozen=True, eq=False)
class Proof:
    """An `upper` end, the `evidence` for it as JSON holds it, and what checking that found.

    With `all_leave` it also shows that every trajectory has left by then.
    """

    method: str
    upper: float
    evidence: Document
    checks: tuple[Check, ...]
    all_leave: bool = False

    def __bool__(self) -> bool:
        return all(check.holds for check in self.checks)


def within_one_period(problem: Problem) -> Problem:
    """The same problem, but with no longer a horizon than one period, if all solutions have one.

    They do where A² = -ω²I and no input varies. What has stayed for a period then stays for ever.
    """
    uncertain, A = problem.uncertainty, problem.system.A
    if problem.t_max == math.inf or (uncertain is not None and not uncertain.constant):
        return problem
    square = rational(A) * rational(A)
    if not (square[0, 0] < 0 and square == square[0, 0] * rational(np.eye(len(A)))):
        return problem
    with precision(64):
        period = round_up((2 * arb.pi() / arb(-square[0, 0]).sqrt()).upper().fmpq())
    return replace(problem, t_max=min(problem.t_max, period))


def by_horizon(problem: Problem) -> Proof:
    """Exits after `t_max` do not count. With no `t_max`, nothing is claimed."""
    return Proof("horizon" if problem.t_max < math.inf else "none", problem.t_max, {}, ())


def by_bound(problem: Problem, bound: ExitBound | None) -> Proof:
    """The worst case of a bound from `exit_bound`, if that comes before the horizon."""
    if bound is None or not bound.worst_case < problem.t_max:
        return by_horizon(problem)
    return Proof(bound.method, bound.worst_case, {}, bound.verify().checks, bound.case == "outside")


def by_samples(problem: Problem, exclusions: list[Exclusion]) -> Proof:
    """No start stays for long, or none leaves late by any of the faces."""
    faces = {exclusion.hypothesis.face for exclusion in exclusions}
    checks = [check for exclusion in exclusions for check in exclusion.checks]
    if None not in faces:
        checks.append(decided("every face", faces >= set(faces_of(problem.region).groups.needed)))
    return Proof(
        "samples",
        max((exclusion.hypothesis.time for exclusion in exclusions), default=0.0),
        {"exclusions": [{**each.hypothesis._asdict(), **each.evidence} for each in exclusions]},
        tuple(checks),
        None in faces,
    )


def by_trajectories(problem: Problem, upper: float, bound: ExitBound | None) -> Proof:
    """One start has left by the time `upper`; or no corner of a hull is outside from then on."""
    hull, checks, alone = problem.initial, [], None
    if not isinstance(hull, Hull) or regions_of(hull):
        raise ValueError("only points can be followed one by one")
    corners = cut_to(faces_of(problem.region), [rational(point) for point in points_of(hull)])
    if corners is None and upper > 0:
        corners = corners_after(problem, points_of(hull), upper)
    if corners is None or upper < 0:
        checks.append(decided("points in the region", False))
    elif len(hull.members) == 1 and (
        alone := LateExit.follow(problem, Scenario(Member.corner(hull, 0)), upper)
    ):
        checks.append(decided("point 0", alone.end <= upper))
    else:
        for k, corner in enumerate(corners):
            checks.append(decided(f"point {k}", never_leaves(problem, bound, corner)))
            if not checks[-1].holds:
                break
    return Proof("trajectory", upper, {"time": upper}, tuple(checks), alone is not None)


def by_leaving(response: Response, upper: float, samples: Samples) -> Proof:
    """Every trajectory is outside at one of some times, of which none is after `upper`."""
    check = decided("no trajectory stays", none_stays(response, samples, upper))
    evidence = {"time": upper, "samples": write_samples(samples), "flow": response.document()}
    return Proof("envelope", upper, evidence, (check,), True)


def by_envelope(
    problem: Problem, response: Response, upper: float, intervals: Sequence[Interval]
) -> Proof:
    """After `upper`, each face is kept by all trajectories, or by those that have not left."""
    sweep, end = response.sweep, math.nextafter(problem.t_max, math.inf)
    checks = [decided("starts on a face", sweep.holds(end, end))]
    for face, place in watched_faces(problem, response).items():
        reached, holds, places = upper, True, range(place, place + 1)
        for interval in sorted((p for p in intervals if p.face == face), key=lambda p: p.span):
            holds = holds and sweep.first_doubt(reached, interval.span[0], places=places) is None
            holds = holds and interval.holds(response, upper)
            reached = max(reached, interval.span[1])
        if holds and not (intervals and upper < reached >= problem.t_max):
            holds = sweep.first_doubt(reached, end, places=places) is None
        checks.append(decided(f"face {face}", holds))
    evidence = {"time": upper, "intervals": [interval.document() for interval in intervals]}
    return Proof("envelope", upper, evidence | {"flow": response.document()}, tuple(checks))


def watched_faces(problem: Problem, response: Response) -> dict[int, int]:
    """The place in the sweep of each face that a first exit may go through."""
    faces = faces_of(problem.region).groups
    falling = {i for i in faces.curved if problem.inputs is None and never_rises(problem, i)}
    places = response.sweep.places
    return {i: places[i] for i in faces.needed if i in places and i not in falling}


def by_eigenvectors(problem: Problem, hint: Array) -> Proof:
    """Exits come as late as one likes, from starts that are far enough away."""
    check = decided("an endless past in the region", is_infinite(problem, hint))
    return Proof("infinite", math.inf, {"hint": hint.tolist()}, (check,))


def by_pushing(
    problem: Problem, response: Response, scenario: Scenario, settled: float, push: Witness
) -> Proof:
    """One trajectory stays for ever, and a free input can end that at any late time."""
    checks = (
        decided("a trajectory stays", stays_for_good(problem, response, scenario, settled)),
        decided("an input pushes it out", pushes_out(problem, response, push)),
    )
    evidence = {"stays": scenario.document(), "settled": settled, "push": push.document()}
    return Proof("infinite", math.inf, evidence | {"flow": response.document()}, checks)


def by_creeping(problem: Problem, scenario: Scenario, other: Scenario) -> Proof:
    """A constant input takes a trajectory toward a face, and inputs near it cross ever later."""
    check = decided("a trajectory creeps up to a face", creeps_out(problem, scenario, other))
    return Proof(
        "infinite", math.inf, {"stays": scenario.document(), "leaves": other.document()}, (check,)
    )


def read(problem: Problem, method: str, evidence: Document, bound: ExitBound | None) -> Proof:
    """The proof that some saved evidence amounts to. No search runs."""
    if method == "envelope":
        return _read_envelope(problem, evidence)
    if method == "infinite" and problem.t_max == math.inf:
        return _read_infinite(problem, evidence)
    if method == "samples" and problem.inputs is None:
        checker = LinearChecker(problem)
        exclusions = [_read_exclusion(problem, each, checker) for each in evidence["exclusions"]]
        return by_samples(problem, exclusions)
    if method == "trajectory" and problem.inputs is None:
        return by_trajectories(problem, as_number(evidence["time"], "time"), bound)
    if (proof := by_bound(problem, bound)).method != method:
        raise ValueError(f"no proof of this problem has the method {method!r}")
    return proof


def _read_envelope(problem: Problem, evidence: Document) -> Proof:
    if (upper := as_number(evidence["time"], "time")) < 0:
        raise ValueError("an upper end cannot be negative")
    response = Response.read(problem, evidence["flow"])
    if "samples" in evidence:
        return by_leaving(response, upper, read_samples(evidence["samples"]))
    return by_envelope(problem, response, upper, [*map(_read_interval, evidence["intervals"])])


def _read_interval(entry: Document) -> Interval:
    face = read_face(entry["face"])
    if "cuts" in entry:
        return CuttingPlanes.read(face, entry)
    return DualWeights(face, tuple(map(Node.read, entry["nodes"])), entry["lasting"] is True)


def _read_infinite(problem: Problem, evidence: Document) -> Proof:
    if problem.inputs is None:
        return by_eigenvectors(problem, as_vector(evidence["hint"], "hint", problem.system.dim))
    scenario = Scenario.read(problem, evidence["stays"])
    if "push" not in evidence:
        return by_creeping(problem, scenario, Scenario.read(problem, evidence["leaves"]))
    response = Response.read(problem, evidence["flow"])
    push = Witness.read(evidence["push"], problem.system.dim)
    return by_pushing(problem, response, scenario, as_number(evidence["settled"], "settled"), push)


def _read_exclusion(problem: Problem, entry: Document, checker: LinearChecker) -> Exclusion:
    hypothesis = Hypothesis(entry["face"], as_number(entry["time"], "time"))
    if hypothesis.time < 0:
        raise ValueError("a hypothesis needs a time >= 0")
    if entry["form"] == "linear":
        return checker.exclude(hypothesis, read_weights(entry["conditions"]))
    if entry["form"] == "quadratic":
        return Argument.read(problem, hypothesis, entry).exclude(entry["tree"])
    if entry["form"] == "falling":
        return never_rises(problem, entry["face"])
    raise ValueError(f"no exclusion has the form {entry['form']!r}")
