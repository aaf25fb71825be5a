"""Berger and Rabi's two programs, for each vertex f of a system and each of its inputs.

A system with no uncertainty is one vertex with no input, and α = 0 for it: that gives the paper's.

The paper holds the top level of V at 1 and maximises the floor r, which can be as small as 1e-20.
Here r is held and the top is minimised: the same program, scaled at its small end. V and the top
are measured from r, so that nothing cancels when they are close to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from flint import fmpq

from ..algebra.exact import fraction
from ..algebra.quadfn import QuadFn
from ..algebra.shape import Shape
from ..algebra.statement import Statement, joint_quadratic
from .vertices import Vertex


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


def settling(
    p: Statement, system: Sequence[Vertex], region: Shape, initial: Shape, G: Decay, alpha: float
) -> None:
    """Case I: V falls at the rate G until the state is in {W < 0}, which stays in the region."""
    r = G.floor
    V, top = p.quadratic("V") + r, p.scalar("top", nonnegative=True) + r
    W = p.quadratic("W", center=None if alpha else system[0].equilibrium)
    p.require((V <= top).on(initial), "initial")
    p.require((V >= r).outside(region), "floor")
    for f in system:
        p.require((W.lie(f) <= -alpha * W).given(*f.inputs), "invariance" + f.label)
    p.require((W >= 0).outside(region), "core")
    for f in system:
        p.require((V.lie(f) <= G(V) - W).given(*f.inputs), "decay" + f.label)
    p.minimize(top - r)


def leaving(
    p: Statement, system: Sequence[Vertex], region: Shape, initial: Shape, G: Decay, convex: bool
) -> None:
    """Case II: V falls at the rate G while the state is in the region, where V is at least r."""
    r = G.floor
    V, top = p.quadratic("V", convex=convex) + r, p.scalar("top", nonnegative=True) + r
    p.require((V <= top).on(initial), "initial")
    p.require((V >= r).on(region), "floor")
    for f in system:
        p.require((V.lie(f) <= G(V)).on(region).given(*f.inputs), "decay" + f.label)
    p.minimize(top - r)


def settling_when_held(
    p: Statement, f: Vertex, region: Shape, initial: Shape, G: Decay, alpha: float
) -> None:
    """Case I for a constant input: U takes the place of V, and U and W depend on the input too."""
    U, W = _under_V(p, f, region, initial, G), joint_quadratic(p, "W")
    p.require((U >= G.floor).outside(region).given(*f.inputs), "floor")
    p.require((W.lie(f) <= -alpha * W).given(*f.inputs), "invariance")
    p.require((W >= 0).outside(region).given(*f.inputs), "core")
    p.require((U.lie(f) <= G(U) - W).given(*f.inputs), "decay")


def leaving_when_held(p: Statement, f: Vertex, region: Shape, initial: Shape, G: Decay) -> None:
    """Case II for a constant input, likewise."""
    U = _under_V(p, f, region, initial, G)
    p.require((U >= G.floor).on(region).given(*f.inputs), "floor")
    p.require((U.lie(f) <= G(U)).on(region).given(*f.inputs), "decay")


def _under_V(p: Statement, f: Vertex, region: Shape, initial: Shape, G: Decay) -> QuadFn:
    """A function U(x, u) that is at most V(x) at every start, so that V still gives the bound."""
    r = G.floor
    V, top = p.quadratic("V") + r, p.scalar("top", nonnegative=True) + r
    U = joint_quadratic(p, "U") + r
    p.require((V <= top).on(initial), "initial")
    p.require((U <= V).on(region).given(*f.inputs), "envelope")
    p.minimize(top - r)
    return U
