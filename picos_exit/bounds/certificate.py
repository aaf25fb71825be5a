"""A bound's proof: one of the two programs, stated exactly, and a point of it."""

import math
from dataclasses import dataclass

from flint import arb, fmpq, fmpq_mat

from ..algebra.exact import lift, precision, round_up
from ..algebra.form import Form
from ..algebra.lazy import cached_property
from ..algebra.shape import Shape
from ..algebra.solution import Solution, exact_values
from ..algebra.statement import Statement
from ..model.products import Product
from ..model.region import faces_of
from ..results.problem import Problem
from .coordinates import Coordinates
from .cover import Cover
from .recipes import Decay, equilibrium_inside, equilibrium_outside


@dataclass(frozen=True, eq=False)
class Claim:
    """Everything that fixes a program. Its inequalities follow exactly from the user's data.

    `products` are the region's implied faces, used beside its slabs; None keeps to its own faces.
    """

    problem: Problem
    coordinates: Coordinates
    decay: Decay
    cover: Cover
    products: tuple[Product, ...] | None

    @cached_property
    def starts(self) -> Shape:
        """The cover, in the certificate's coordinates."""
        return self.cover.shape(self.problem, self.coordinates)

    @cached_property
    def program(self) -> Statement:
        """The recipe for the problem's case, in the certificate's coordinates."""
        problem, system = self.problem, self.coordinates
        region = system.pull_shape(faces_of(problem.region).shape(self.products))
        program, initial = Statement(problem.system.dim), self.starts
        if problem.case == "inside":
            equilibrium_inside(program, system, region, initial, self.decay)
        else:  # the paper asks for a convex V, but its proof does not need one
            equilibrium_outside(program, system, region, initial, self.decay, self.products is None)
        return program


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim, and values for its program's unknowns. It proves a bound if they verify."""

    claim: Claim
    solution: Solution

    @property
    def top(self) -> float:
        """The greatest value of V - r on the cover, rounded up."""
        return round_up(exact_values(self.solution)["top"].exact[0, 0])

    def form(self, name: str) -> Form:
        """The unknown V, measured from r, or W, as a function of the certificate's coordinates."""
        return Form.of_matrix(exact_values(self.solution)[name])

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
