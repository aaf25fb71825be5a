"""The argument for the latest exit, as an S-procedure program."""

from collections.abc import Sequence

from ..algebra.quadfn import QuadFn
from ..algebra.shape import Shape
from ..algebra.statement import Statement


def no_start_meets(p: Statement, starts: Shape, conditions: Sequence[QuadFn]) -> None:
    """A weighted sum of the conditions is at least `gap` on the starts.

    Each condition asks for its function to be <= 0, so with gap > 0 no start meets them all.
    """
    weights = [p.multiplier(f"weight {k}") for k in range(len(conditions))]
    gap = p.scalar("gap")
    total = sum((w * f for w, f in zip(weights, conditions, strict=True)), 0 * gap)
    if starts.points or len(starts.cells) > 1:  # a convex V carries the claim across a hull
        V = p.quadratic("V")
        p.require((V <= 0).on(starts), "starts")
        p.require(total + V >= gap, "sum")
    else:
        p.require((total >= gap).on(starts), "sum")
    p.require(sum(weights, gap) <= 1, "scale")
    p.maximize(gap)
