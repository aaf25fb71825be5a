"""The ways in which an upper end is proved, and how each is read back and checked again."""

import math
from dataclasses import dataclass

from ..algebra import Check
from ..algebra.arrays import Array, as_number, as_vector
from ..bounds import ExitBound
from ..bounds.problem import Problem
from ..bounds.storage import Document
from ..model import Hull
from .conditions import Event, Exclusion, read_weights
from .infinite import is_infinite
from .linear import LinearChecker
from .quadratic import Argument, never_rises
from .scene import needed_faces
from .starts import first_exit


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
    faces = {exclusion.event.face for exclusion in exclusions}
    complete = None in faces or faces >= set(needed_faces(problem.region))
    checks = [check for exclusion in exclusions for check in exclusion.checks]
    if None not in faces:
        checks.append(Check("every face", complete, 0.0 if complete else -1.0))
    return Proof(
        "samples",
        max((exclusion.event.time for exclusion in exclusions), default=0.0),
        {"exclusions": [{**each.event._asdict(), **each.evidence} for each in exclusions]},
        tuple(checks),
    )


def by_trajectories(problem: Problem, upper: float, bound: ExitBound | None) -> Proof:
    """One start has left by the time `upper`; or no corner of a hull leaves, so no point does."""
    hull, checks = problem.initial, []
    if not isinstance(hull, Hull) or hull._regions:
        raise ValueError("only points can be followed one by one")
    for k, point in enumerate(hull._points):
        hit = first_exit(problem, point, bound) if problem.region.contains(point) else None
        holds = (
            hit is not None
            and upper >= 0
            and (hit.status == "never" or (len(hull._points) == 1 and hit.interval[1] <= upper))
        )
        checks.append(Check(f"point {k}", holds, 0.0 if holds else -1.0))
        if not holds:
            break
    return Proof("trajectory", upper, {"time": upper}, tuple(checks))


def by_modes(problem: Problem, hint: Array) -> Proof:
    """Exits come as late as one likes."""
    holds = is_infinite(problem, hint)
    check = Check("an endless past in the region", holds, 0.0 if holds else -1.0)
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
    event = Event(entry["face"], as_number(entry["time"], "time"))
    if event.time < 0:
        raise ValueError("an event needs a time >= 0")
    if entry["form"] == "linear":
        return checker.exclude(event, read_weights(entry["conditions"]))
    if entry["form"] == "quadratic":
        return Argument.read(problem, event, entry).exclude(entry["tree"])
    if entry["form"] == "falling":
        return never_rises(problem, entry["face"])
    raise ValueError(f"no exclusion has the form {entry['form']!r}")
