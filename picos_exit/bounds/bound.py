"""The result of `exit_bound`: a proved bound on the exit time, as a function of the start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from flint import fmpq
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
from .certificate import Certificate, Claim, Robust
from .coordinates import Coordinates
from .cover import Cover
from .evaluation import Evaluator
from .recipes import Decay

# The exact arithmetic grows like the fifth power of the number of states.
MAX_STATES = 200
MAX_FACES = 10_000
MAX_INPUTS = 200

WITH_A_HORIZON = "With t_max, exit_time, earliest_exit_time and worst_exit_time take any system."
METHODS = ("logarithmic", "quadratic", "lyapunov", "closed_form")


@dataclass(frozen=True, eq=False, repr=False)
class ExitBound(Proved):
    """A proved bound on the exit time of every start in a region. `exit_bound` makes one.

    Call it on starts: `bound(x0)` is log(V(x0) / r) / 2γ, or V(x0) - r if `gamma` is None, or 0
    if that is negative. For an `UncertainSystem` it holds whatever the input or the matrices do.

    Attributes
    ----------
    case : {"outside", "inside"}
        "outside": every trajectory from x0 has left the region by the time `bound(x0)`.
        "inside": every one is in the region from that time on, so an exit can only come earlier.
    worst_case : float
        A bound for all the starts that are in both `initial` and the region. It is inf if they
        are unbounded. In the case "inside", 0 proves that none of them ever leaves.
    method, requested : str
        The method that gave the bound, and the one asked for. They differ after a fallback.
    gamma, r, V, W
        The certificate, in the paper's terms.
    solver, iterations : str and int, or None
        The solve behind the bound, if there was one.
    system, region, initial
        The problem.

    Examples
    --------
    >>> import picos_exit as px
    >>> bound = px.exit_bound(px.AffineSystem(-1), px.Region.box(1, 4))
    >>> bound.case, round(bound.worst_case, 2), round(bound([2]), 1)
    ('outside', 1.39, 0.7)
    """

    _KIND = "exit_bound"

    _certificate: Certificate
    method: str
    requested: str
    solver: str | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        require_proof(self.verify())

    @overload
    def __call__(self, x0: Sequence[float]) -> float: ...
    @overload
    def __call__(self, x0: ArrayLike) -> Any: ...
    def __call__(self, x0: ArrayLike) -> float | Array:
        """The bound at some starts, rounded up.

        Parameters
        ----------
        x0 : array_like, shape (n,) or (k, n)
            One start, or k of them. They need not be in `initial`.

        Returns
        -------
        float, or array of shape (k,)

        Raises
        ------
        InputError
            If a start is outside the region.
        """
        return at_points(self._at, x0, "x0", self.system.dim)

    @property
    def case(self) -> Case:
        """Whether every trajectory settles "inside" the region, or gets "outside" it."""
        return self._certificate.claim.case

    @cached_property
    def worst_case(self) -> float:
        """A bound for all the starts in both `initial` and the region, rounded up."""
        unbounded = self._certificate.claim.cover.source == "nominal"
        return math.inf if unbounded else self._certificate.time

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
        """The paper's W: the set W < 0 is invariant and lies in the region.

        It is None in Case II, and where that set depends on the value of a constant input.
        """
        robust = self._certificate.claim.robust
        if self.case == "outside" or (robust is not None and robust.is_held):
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
        what = f"equilibrium {self.case}"
        if self._problem.uncertainty is not None or not self._problem.system.is_stable:
            what = "every trajectory from the region " + (
                "settles" if self.case == "inside" else "leaves"
            )
        return f"ExitBound: {head}\n  {counted(self.system.dim, 'state')}, {what}; method {how}"

    @property
    def _scale(self) -> fmpq | int:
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
            **({} if claim.robust is None else claim.robust.document()),
            "values": write_values(self._certificate.solution),
        }


def certificate_of(bound: ExitBound) -> Certificate:
    """The checked proof behind a bound."""
    return bound._certificate  # noqa: SLF001


def check_size(problem: Problem) -> None:
    """Refuses a problem that is too large, whether it is posed or read from a file."""
    problem.check_size("exit_bound", MAX_STATES, MAX_FACES, inputs=MAX_INPUTS)


def read_bound(problem: Problem, document: Document) -> ExitBound:
    """The bound that a file holds, proved again."""
    if problem.t_max < math.inf:
        raise ValueError("this kind of bound has no horizon")
    check_size(problem)
    coordinates, robust = Coordinates.read(problem.system, document), None
    if problem.uncertainty is not None:
        robust = Robust.read(problem, document)
        if coordinates.center is None:
            rest = robust.inputs.vertices(problem)[0].equilibrium.exact
            coordinates = replace(coordinates, rest=rest)
    elif problem.system.is_stable:
        problem.check_equilibrium(WITH_A_HORIZON)
    gamma, method = as_number(document["gamma"], "gamma"), document["method"]
    methods = ("logarithmic" if gamma else "quadratic", "closed_form")
    if gamma < 0 or not (method in methods or (method == "lyapunov" and not gamma)):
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
        coordinates,
        Decay(gamma),
        Cover.read(document["cover"]),
        None if document["products"] is None else read_products(document["products"]),
        robust,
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
