"""A bound's proof: one of the two programs, stated exactly, and a point of it."""

from dataclasses import dataclass

from ..algebra import Program, QuadFn, Solution
from ..algebra.exact import Matrix
from ..algebra.inequality import Shape
from ..algebra.lazy import cached_property
from ..algebra.quadfn import from_matrix
from ..model.implied import Product
from .cover import Cover
from .frame import Frame
from .problem import Problem
from .recipes import Decay, equilibrium_inside, equilibrium_outside


@dataclass(frozen=True, eq=False)
class Claim:
    """Everything that fixes a program. Its inequalities follow exactly from the user's data.

    `products` are the region's implied faces, used beside its slabs; None keeps to its own faces.
    """

    problem: Problem
    frame: Frame
    decay: Decay
    cover: Cover
    products: tuple[Product, ...] | None

    @cached_property
    def starts(self) -> Shape:
        """The cover, in the frame's coordinates."""
        return self.cover.shape(self.problem, self.frame)

    @cached_property
    def program(self) -> Program:
        """The recipe for the problem's case, in the frame's coordinates."""
        problem, frame = self.problem, self.frame
        region = frame.pull_shape(problem.region._shape(self.products is not None, self.products))
        program, initial = Program(problem.system.dim), self.starts
        if problem.case == "inside":
            equilibrium_inside(program, frame, region, initial, self.decay)
        else:  # the paper asks for a convex V, but its proof does not need one
            equilibrium_outside(program, frame, region, initial, self.decay, self.products is None)
        return program


@dataclass(frozen=True, eq=False)
class Certificate:
    """A claim, and values for its program's unknowns. It proves a bound if they verify."""

    claim: Claim
    solution: Solution

    @property
    def top(self) -> float:
        """The greatest value of V - r on the cover."""
        return float(self.solution.values["top"])

    def function(self, name: str) -> QuadFn:
        """The unknown V, measured from r, or W, as a function of the user's coordinates."""
        return self.claim.frame.push(from_matrix(Matrix(self.solution.values[name])))
