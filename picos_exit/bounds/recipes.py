"""Berger and Rabi's two programs.

The paper holds the top level of V at 1 and maximises the floor r, which can be as small as 1e-20.
Here r is held and the top is minimised: the same program, scaled at its small end. V and the top
are measured from r, so that nothing cancels when they are close to it.
"""

from dataclasses import dataclass

from flint import fmpq

from ..algebra.exact import fraction
from ..algebra.quadfn import QuadFn
from ..algebra.shape import Shape
from ..algebra.statement import Statement
from .coordinates import Coordinates


@dataclass(frozen=True)
class Decay:
    """The paper's G(V): -2γV, or -1 if `gamma` is 0. Either way G(r) = -1."""

    gamma: float

    @property
    def floor(self) -> fmpq:
        """The level r."""
        return 1 / (2 * fraction(self.gamma)) if self.gamma else fmpq(0)

    def __call__(self, V: QuadFn) -> QuadFn | int:
        """G(V)."""
        return -2 * fraction(self.gamma) * V if self.gamma else -1


def equilibrium_inside(
    p: Statement, system: Coordinates, region: Shape, initial: Shape, G: Decay
) -> None:
    """Case I: V falls at the rate G until the state is in {W < 0}, which stays in the region."""
    r = G.floor
    V, top = p.quadratic("V") + r, p.scalar("top", nonnegative=True) + r
    W = p.quadratic("W", center=system.equilibrium)
    p.require((V <= top).on(initial), "initial")
    p.require((V >= r).outside(region), "floor")
    p.require(W.lie(system) <= 0, "invariance")
    p.require((W >= 0).outside(region), "core")
    p.require(V.lie(system) <= G(V) - W, "decay")
    p.minimize(top)


def equilibrium_outside(
    p: Statement, system: Coordinates, region: Shape, initial: Shape, G: Decay, convex: bool
) -> None:
    """Case II: V falls at the rate G while the state is in the region, where V is at least r."""
    r = G.floor
    V, top = p.quadratic("V", convex=convex) + r, p.scalar("top", nonnegative=True) + r
    p.require((V <= top).on(initial), "initial")
    p.require((V >= r).on(region), "floor")
    p.require((V.lie(system) <= G(V)).on(region), "decay")
    p.minimize(top)
