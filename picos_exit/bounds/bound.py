"""The result of `exit_bound`: a proved bound on the exit time, as a function of the start."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_number, at_points
from ..algebra.exact import fraction
from ..algebra.lazy import cached_property
from ..algebra.quadfn import QuadFn, function_of
from ..algebra.report import Report, counted, require_proof
from ..algebra.solution import read_values, write_values
from ..errors import NotProvedError
from ..files import Document
from ..model.products import read_products
from ..results.problem import Case, Problem
from ..results.proved import Proved, register_kind, shown
from .certificate import Certificate, Claim, time_to_fall
from .coordinates import Coordinates
from .cover import Cover
from .evaluation import Evaluator
from .recipes import Decay

# The exact arithmetic grows like the fifth power of the number of states.
MAX_STATES = 200
MAX_FACES = 10_000

WAYS_ON = (
    "Without this assumption, give t_max to exit_time, earliest_exit_time or worst_exit_time, or "
    "require_stable=False to exit_bound."
)
METHODS = ("logarithmic", "quadratic", "lyapunov", "closed_form")


@dataclass(frozen=True, eq=False, repr=False)
class ExitBound(Proved):
    """A proved bound on the exit time of every start in a region. `exit_bound` makes one.

    With the equilibrium outside, a trajectory from x0 has reached the boundary by the time
    `bound(x0)`. With it inside, the trajectory is in the region from that time on, so an exit can
    only come earlier. The bound is log(V(x0) / r) / 2γ, or V(x0) - r if `gamma` is None, or 0 if
    that is negative.

    `method` produced the bound and `requested` was asked for: they differ after a fallback.
    `solver` and `iterations` describe the solve behind it, and are None if there was none.
    """

    _KIND = "exit_bound"

    _certificate: Certificate
    method: str
    requested: str
    solver: str | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        require_proof(self.verify())

    def __call__(self, x0: ArrayLike) -> Any:
        """The bound at starts in the region, rounded up: (n,) -> float, (k, n) -> (k,)."""
        return at_points(self._at, x0, "x0", self.system.dim)

    @property
    def case(self) -> Case:
        """Where the equilibrium lies: "inside" or "outside" the region."""
        return self._problem.case

    @cached_property
    def worst_case(self) -> float:
        """A bound for all the starts in `initial`, rounded up. It is inf if they are unbounded."""
        claim = self._certificate.claim
        if claim.cover.source == "nominal":
            return math.inf
        return time_to_fall(fraction(self._certificate.top), claim.decay.gamma)

    @property
    def gamma(self) -> float | None:
        """The rate γ in G(V) = -2γV, or None where G(V) = -1."""
        return self._certificate.claim.decay.gamma or None

    @cached_property
    def V(self) -> QuadFn:
        """The paper's V, in the user's coordinates and scaled so that V <= 1 on the starts."""
        return (
            function_of(self._certificate.function("V")) - self._certificate.top
        ) / self._scale + 1

    @cached_property
    def W(self) -> QuadFn | None:
        """The paper's W: the set W < 0 is invariant and lies in the region. None in Case II."""
        if self.case == "outside":
            return None
        return function_of(self._certificate.function("W")) / self._scale

    @property
    def r(self) -> float:
        """The paper's r: the level of V below which no exit is still to come."""
        return float(1 - fraction(self._certificate.top) / self._scale)

    def verify(self) -> Report:
        """The exact check of every inequality. The report is true, and prints one row for each."""
        return self._certificate.solution.verify()

    def __str__(self) -> str:
        how = self.method + (f", gamma = {self.gamma:.4g}" if self.gamma else "")
        if self.method != self.requested:
            how += f" (fallback: {self.requested} gave no proof)"
        head = f"worst case {shown(self.worst_case, up=True)}, proved"
        if self.worst_case == math.inf:
            head = "bound(x0) is proved for each start; they are unbounded, so it has no maximum"
        return (
            f"ExitBound: {head}\n"
            f"  {counted(self.system.dim, 'state')}, equilibrium {self.case}; method {how}"
        )

    @property
    def _scale(self) -> Any:
        decay = self._certificate.claim.decay
        return decay.floor + fraction(self._certificate.top) if decay.gamma else 1

    @property
    def _problem(self) -> Problem:
        return self._certificate.claim.problem

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator.of(self._certificate)

    def _at(self, points: Array) -> Array:
        times = self._evaluator(points)
        if self.initial is None:  # rounding should not lift a start above the region's worst case
            for k in np.flatnonzero(times > self.worst_case):
                times[k] = self.worst_case if points[k] in self.region else times[k]
        return times

    def _content(self) -> Document:
        claim = self._certificate.claim
        return {
            "worst_case": self.worst_case if math.isfinite(self.worst_case) else None,
            "case": self.case,
            "method": self.method,
            "requested": self.requested,
            "solver": self.solver,
            "iterations": self.iterations,
            "gamma": claim.decay.gamma,
            **claim.coordinates.document(),
            "products": claim.products,
            "cover": claim.cover.document(),
            "values": write_values(self._certificate.solution),
        }


def certificate_of(bound: ExitBound) -> Certificate:
    """The checked proof behind a bound."""
    return bound._certificate  # noqa: SLF001


def check_problem(problem: Problem) -> None:
    """Refuses a problem that has no bound, whether it is posed or read from a file."""
    problem.check_size("exit_bound", MAX_STATES, MAX_FACES)
    problem.check_stable(WAYS_ON)
    problem.check_equilibrium(WAYS_ON)


def read_bound(problem: Problem, document: Document) -> ExitBound:
    """The bound that a file holds, proved again."""
    if problem.uncertainty is not None or problem.t_max < math.inf:
        raise ValueError("this kind of bound has no uncertainty and no horizon")
    check_problem(problem)
    gamma, method = as_number(document["gamma"], "gamma"), document["method"]
    if gamma < 0 or method not in (("logarithmic", "closed_form") if gamma else METHODS[1:3]):
        raise ValueError(f"the method {method!r} does not go with gamma = {gamma}")
    requested, solver, iterations = (document[k] for k in ("requested", "solver", "iterations"))
    if not (
        requested in METHODS
        and isinstance(solver, str | None)
        and isinstance(iterations, int | None)
    ):
        raise ValueError("requested, solver or iterations is of the wrong kind")
    claim = Claim(
        problem,
        Coordinates.read(problem.system, document),
        Decay(gamma),
        Cover.read(document["cover"]),
        None if document["products"] is None else read_products(document["products"]),
    )
    certificate = Certificate(claim, claim.program.assign(read_values(document["values"])))
    bound = ExitBound(certificate, method, requested, solver, iterations)
    stated = math.inf if document["worst_case"] is None else document["worst_case"]
    if not stated >= bound.worst_case or document["case"] != bound.case:
        raise NotProvedError(
            f"It states a worst case of {stated} with the equilibrium {document['case']}, but "
            f"proves {bound.worst_case} with the equilibrium {bound.case}."
        )
    return bound


register_kind("exit_bound", read_bound)
