"""A bound's proof: one of the two programs, stated exactly, and a point of it."""

import math
from dataclasses import dataclass

from flint import arb, fmpq, fmpq_mat

from ..algebra.arrays import as_number
from ..algebra.exact import fraction, lift, precision, round_up
from ..algebra.form import Form, form_of
from ..algebra.lazy import cached_property
from ..algebra.shape import Shape
from ..algebra.solution import Solution, exact_values, of_program
from ..algebra.statement import Statement, sdp_of
from ..errors import NotProvedError
from ..files import Document
from ..model.products import Product
from ..model.region import faces_of
from ..results.problem import Case, Problem
from .coordinates import Coordinates
from .cover import Cover
from .inputs import InputCover
from .recipes import Decay, leaving, leaving_when_held, settling, settling_when_held
from .vertices import Vertex


@dataclass(frozen=True, eq=False)
class Robust:
    """What a claim about an uncertain system adds: its case, its inputs, and α in W' <= -αW."""

    case: Case
    inputs: InputCover
    alpha: float = 0.0

    @property
    def is_held(self) -> bool:
        """Whether the proof uses that the input is constant."""
        return self.inputs.model == "constant"

    @classmethod
    def read(cls, problem: Problem, document: Document) -> "Robust":
        """What a file holds."""
        case, alpha = document["case"], as_number(document["alpha"], "alpha")
        if case not in ("inside", "outside") or alpha < 0 or (alpha and case == "outside"):
            raise ValueError(f"the case {case!r} does not go with alpha = {alpha}")
        return cls(case, InputCover.read(problem, document["inputs"]), alpha)

    def document(self) -> Document:
        """The inverse of `read`, but for the case, which every bound states."""
        return {"alpha": self.alpha, "inputs": self.inputs.document()}


@dataclass(frozen=True, eq=False)
class Claim:
    """Everything that fixes a program. Its inequalities follow exactly from the user's data.

    `products` are the region's implied faces, used beside its slabs; None keeps to its own faces.
    `robust` is there just if the system is uncertain.
    """

    problem: Problem
    coordinates: Coordinates
    decay: Decay
    cover: Cover
    products: tuple[Product, ...] | None
    robust: Robust | None = None

    @property
    def case(self) -> Case:
        """Whether every trajectory is claimed to settle "inside", or to get "outside"."""
        if self.robust is not None:
            return self.robust.case
        return self.problem.case if self.problem.system.is_stable else "outside"

    @cached_property
    def vertices(self) -> tuple[Vertex, ...]:
        """The system, in the certificate's coordinates."""
        inputs = InputCover() if self.robust is None else self.robust.inputs
        return tuple(vertex.pulled(self.coordinates) for vertex in inputs.vertices(self.problem))

    @cached_property
    def region(self) -> Shape:
        """The region, in the certificate's coordinates."""
        return self.coordinates.pull_shape(faces_of(self.problem.region).shape(self.products))

    @cached_property
    def starts(self) -> Shape:
        """The cover, in the certificate's coordinates."""
        return self.cover.shape(self.problem, self.coordinates)

    @cached_property
    def program(self) -> Statement:
        """The recipe for the problem's case, in the certificate's coordinates."""
        system, region, initial, G = self.vertices, self.region, self.starts, self.decay
        program = Statement(region.dim, inputs=system[0].B.ncols())
        robust = self.robust or Robust(self.case, InputCover())
        if robust.is_held and robust.case == "inside":
            settling_when_held(program, system[0], region, initial, G, robust.alpha)
        elif robust.is_held:
            leaving_when_held(program, system[0], region, initial, G)
        elif robust.case == "inside":
            settling(program, system, region, initial, G, robust.alpha)
        else:  # the paper asks for a convex V, but its proof does not need one
            leaving(program, system, region, initial, G, self.products is None)
        return program


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim, and values for its program's unknowns. It proves a bound if they verify."""

    claim: Claim
    solution: Solution

    def __post_init__(self) -> None:
        # A search hands over both, and a point verifies against whatever program it carries.
        if of_program(sdp_of(self.claim.program), self.solution) is not self.solution:
            raise NotProvedError("The point belongs to another program than that of the claim.")

    @property
    def top(self) -> float:
        """The greatest value of V - r on the cover, rounded up."""
        return round_up(exact_values(self.solution)["top"].exact[0, 0])

    @property
    def time(self) -> float:
        """The bound for all of the cover, rounded up."""
        return time_to_fall(fraction(self.top), self.claim.decay.gamma)

    def form(self, name: str) -> Form:
        """The unknown V, measured from r, or W, as a function of the certificate's coordinates."""
        return form_of(self.solution[name])

    def function(self, name: str) -> Form:
        """The same, as a function of the user's coordinates."""
        return self.claim.coordinates.push(self.form(name))

    def time_from(self, start: fmpq_mat) -> float:
        """The bound at an exact start, given as a column, rounded up."""
        height = self.form("V").value(self.claim.coordinates.to_z.exact * lift(start))
        return time_to_fall(max(height, fmpq(0)), self.claim.decay.gamma)


def time_to_fall(height: fmpq, gamma: float) -> float:
    """The time log(1 + 2γ height) / 2γ that V takes to fall by `height` to r, rounded up."""
    if not gamma or not height:
        return round_up(height) if height < 2**1023 else math.inf
    with precision(128):
        rate = 2 * arb(gamma)
        return math.nextafter(float(((rate * height).log1p() / rate).upper()), math.inf)
