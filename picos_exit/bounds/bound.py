"""The result of `exit_bound`: a proved bound on the exit time, as a function of the start."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import QuadFn, Report
from ..algebra.arrays import as_number, as_square, as_vector, at_points
from ..algebra.exact import fraction
from ..algebra.lazy import cached_property
from ..errors import NotProvedError
from . import storage
from .certificate import Certificate, Claim
from .cover import Cover
from .evaluation import Evaluator, time_to_fall
from .frame import Frame
from .problem import Problem
from .proved import Proved, shown
from .recipes import Decay
from .storage import Document, read_products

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

    _certificate: Certificate
    method: str
    requested: str
    solver: str | None = None
    iterations: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "_problem", self._certificate.claim.problem)
        storage.require_proof(self.verify())

    def __call__(self, x0: ArrayLike) -> Any:
        """The bound at starts in the region, rounded up: (n,) -> float, (k, n) -> (k,)."""
        # Where the worst case is about the whole region, rounding should not lift a start above it.
        cap = self.worst_case if self.initial is None else math.inf
        return at_points(lambda x: np.minimum(self._evaluator(x), cap), x0, "x0", self.system.dim)

    @cached_property
    def worst_case(self) -> float:
        """A bound for all the starts in `initial`, rounded up. It is inf if they are unbounded."""
        claim = self._certificate.claim
        if claim.cover.source == "nominal":
            return math.inf
        return time_to_fall(self._certificate.top, claim.decay.gamma)

    @property
    def gamma(self) -> float | None:
        """The rate γ in G(V) = -2γV, or None where G(V) = -1."""
        return self._certificate.claim.decay.gamma or None

    @cached_property
    def V(self) -> QuadFn:
        """The paper's V, in the user's coordinates and scaled so that V <= 1 on the starts."""
        return (self._certificate.function("V") - self._certificate.top) / self._scale + 1

    @cached_property
    def W(self) -> QuadFn | None:
        """The paper's W: the set W < 0 is invariant and lies in the region. None in Case II."""
        return self._certificate.function("W") / self._scale if self.case == "inside" else None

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
        return (
            f"ExitBound: worst case {shown(self.worst_case, up=True)}, proved\n"
            f"  {self.system.dim} states, equilibrium {self.case}; method {how}"
        )

    @property
    def _scale(self) -> Any:
        decay = self._certificate.claim.decay
        return decay.floor + fraction(self._certificate.top) if decay.gamma else 1

    @property
    def _enclosures(self) -> list[QuadFn]:
        """The ellipsoids that the proof puts around the starts, if it needs any."""
        cover = self._certificate.claim.cover
        return [] if cover.weights is None else [face for (face,) in cover.cells(self._problem)]

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator.of(self._certificate)

    def _document(self) -> Document:
        claim, values = self._certificate.claim, self._certificate.solution.values
        center = claim.frame.center
        result = {
            "worst_case": self.worst_case if math.isfinite(self.worst_case) else None,
            "case": self.case,
            "method": self.method,
            "requested": self.requested,
            "solver": self.solver,
            "iterations": self.iterations,
            "gamma": claim.decay.gamma,
            "center": None if center is None else center.tolist(),
            "axes": claim.frame.axes.tolist(),
            "products": claim.products,
            "cover": vars(claim.cover),
            "values": {name: np.asarray(value).tolist() for name, value in values.items()},
        }
        return storage.wrap("exit_bound", self._problem, result)

    @classmethod
    def _from_document(cls, problem: Problem, document: Document) -> "ExitBound":
        dim, cover, center = problem.system.dim, document["cover"], document["center"]
        gamma, method = as_number(document["gamma"], "gamma"), document["method"]
        if gamma < 0 or method not in (("logarithmic", "closed_form") if gamma else METHODS[1:3]):
            raise ValueError(f"the method {method!r} does not go with gamma = {gamma}")
        if cover["source"] not in ("initial", "overlap", "nominal"):
            raise ValueError(f"no cover has the source {cover['source']!r}")
        frame = Frame(
            problem.system,
            as_square(document["axes"], "axes", dim),
            None if center is None else as_vector(center, "center", dim),
        )
        claim = Claim(
            problem,
            frame,
            Decay(gamma),
            Cover(cover["source"], tuple(map(read_products, cover["products"])), cover["weights"]),
            None if document["products"] is None else read_products(document["products"]),
        )
        certificate = Certificate(claim, claim.program.assign(document["values"]))
        bound = cls(
            certificate, method, *(document[k] for k in ("requested", "solver", "iterations"))
        )
        stated = math.inf if document["worst_case"] is None else document["worst_case"]
        if not stated >= bound.worst_case or document["case"] != bound.case:
            raise NotProvedError(
                f"It states a worst case of {stated} with the equilibrium {document['case']}, but "
                f"proves {bound.worst_case} with the equilibrium {bound.case}."
            )
        return bound
