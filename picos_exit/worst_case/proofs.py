"""The ways in which an upper end is proved, and how each is read back and checked again."""

import math
from dataclasses import dataclass

from ..algebra.arrays import Array, as_number, as_vector
from ..algebra.exact import rational
from ..algebra.report import Check, decided
from ..bounds.bound import ExitBound
from ..files import Document
from ..model.hull import Hull, points_of, regions_of
from ..model.region import faces_of
from ..results.member import Member
from ..results.problem import Problem
from .conditions import Exclusion, Hypothesis, read_weights
from .infinite import is_infinite
from .linear import LinearChecker
from .quadratic import Argument, never_rises
from .witness import Witness, cut_to, never_leaves


@dataclass(frozen=True, eq=False)
class Proof:
    """An `upper` end, the `evidence` for it as JSON holds it, and what checking that found."""

    method: str
    upper: float
    evidence: Document
    checks: tuple[Check, ...]

    def __bool__(self) -> bool:
        return all(check.holds for check in self.checks)


def by_bound(bound: ExitBound | None) -> Proof:
    """The worst case of a bound from `exit_bound`. With none, nothing is claimed."""
    if bound is None or bound.worst_case == math.inf:
        return Proof("none", math.inf, {}, ())
    return Proof(bound.method, bound.worst_case, {}, bound.verify().checks)


def by_samples(problem: Problem, exclusions: list[Exclusion]) -> Proof:
    """No start stays for long, or none leaves late by any of the faces."""
    faces = {exclusion.hypothesis.face for exclusion in exclusions}
    complete = None in faces or faces >= set(faces_of(problem.region).groups.needed)
    checks = [check for exclusion in exclusions for check in exclusion.checks]
    if None not in faces:
        checks.append(decided("every face", complete))
    return Proof(
        "samples",
        max((exclusion.hypothesis.time for exclusion in exclusions), default=0.0),
        {"exclusions": [{**each.hypothesis._asdict(), **each.evidence} for each in exclusions]},
        tuple(checks),
    )


def by_trajectories(problem: Problem, upper: float, bound: ExitBound | None) -> Proof:
    """One start has left by the time `upper`; or no corner of a hull leaves, so no point does."""
    hull, checks = problem.initial, []
    if not isinstance(hull, Hull) or regions_of(hull):
        raise ValueError("only points can be followed one by one")
    corners = cut_to(faces_of(problem.region), [rational(point) for point in points_of(hull)])
    if corners is None or upper < 0:
        checks.append(decided("points in the region", False))
    elif len(hull.members) == 1 and (
        alone := Witness.follow(problem, Member.corner(hull, 0), upper)
    ):
        checks.append(decided("point 0", alone.exit.interval[1] <= upper))
    else:
        for k, corner in enumerate(corners):
            checks.append(decided(f"point {k}", never_leaves(problem, bound, corner)))
            if not checks[-1].holds:
                break
    return Proof("trajectory", upper, {"time": upper}, tuple(checks))


def by_modes(problem: Problem, hint: Array) -> Proof:
    """Exits come as late as one likes."""
    check = decided("an endless past in the region", is_infinite(problem, hint))
    return Proof("infinite", math.inf, {"hint": hint.tolist()}, (check,))


def read(problem: Problem, method: str, evidence: Document, bound: ExitBound | None) -> Proof:
    """The proof that some saved evidence amounts to. No solver is used."""
    if method == "samples":
        checker = LinearChecker(problem)
        return by_samples(
            problem, [_exclusion(problem, e, checker) for e in evidence["exclusions"]]
        )
    if method == "trajectory":
        return by_trajectories(problem, as_number(evidence["time"], "time"), bound)
    if method == "infinite":
        return by_modes(problem, as_vector(evidence["hint"], "hint", problem.system.dim))
    if (proof := by_bound(bound)).method != method:
        raise ValueError(f"no proof has the method {method!r}")
    return proof


def _exclusion(problem: Problem, entry: Document, checker: LinearChecker) -> Exclusion:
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
