"""The exact check of a proof that a program has no feasible point.

A dual point gives each inequality F_k >= 0 a matrix Z_k >= 0. If the sum of tr(Z_k F_k) is 0 for
all values of the unknowns, then every feasible point has F_k Z_k = 0, which are linear equations.
With 1 >= 0 among the inequalities, a dual point that gives it weight derives 1 = 0, as in Farkas's
lemma. Some programs need several dual points, each of which uses the equations found before it.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from flint import fmpq, fmpq_mat

from .definite import semidefinite
from .exact import Matrix
from .form import Form
from .linear import Equations, Layout
from .sdp import Lmi, Sdp
from .terms import ONE, Term

# Matrices Z_k, by the place of their inequality in `inequalities`.
DualPoint = Mapping[int, Matrix]

_UNPROVED = "The program appears infeasible, though that is not proved"
_SUFFICIENT = (
    " The S-procedure is only sufficient, so {!r} may yet be true on its set. Splitting that set, "
    "or passing to given() more conditions that hold on it, may help."
)


def inequalities(sdp: Sdp) -> list[Lmi]:
    """All that is to be semidefinite: the LMIs, the signs of the unknowns, and last 1 >= 0."""
    lmis = [lmi._replace(function=lmi.function.least) for lmi in sdp.lmis if not lmi.equality]
    for unknown in sdp.unknowns:
        if unknown.nonnegative:
            sign = Form(0, [Term(fmpq(1), core=unknown, probe=(ONE, ONE))])
            lmis.append(Lmi("", unknown.name, sign))
    return [*lmis, Lmi("", "1", Form(0, [Term(fmpq(1))]))]


def verdict(sdp: Sdp, culprits: Iterable[str], proved: bool) -> str:
    """Says that the constraints of these names conflict, and how much that means."""
    names = list(dict.fromkeys(filter(None, culprits)))
    narrowed = [lmi.constraint for lmi in sdp.lmis if lmi.constraint in names and lmi.lossy]
    listed = ", ".join(map(repr, names[:8]))
    return (
        ("The program is infeasible, and that is proved" if proved else _UNPROVED)
        + (f": no point meets {'the LMIs of ' * bool(narrowed)}{listed}." if names else ".")
        + (_SUFFICIENT.format(narrowed[0]) if narrowed else "")
    )


def stated_equations(sdp: Sdp, layout: Layout) -> Equations:
    """The equations that the program's equalities come to."""
    equations = Equations(layout.count + 1)
    for lmi in sdp.lmis:
        if lmi.equality:
            function = lmi.function.least
            equations = equations.extended(
                layout.products(function, Matrix.identity(function.dim + 1))
            )
    return equations


def forced_equations(
    lmis: list[Lmi], layout: Layout, known: Equations, dual: DualPoint
) -> Equations:
    """The `known` equations, with those that `dual` proves. A false dual point proves none."""
    total, rows = np.zeros((1, layout.count + 1), dtype=object), []
    common = 1
    for k, Z in dual.items():
        function, size = lmis[k].function, lmis[k].function.dim + 1
        if Z.shape != (size, size) or Z.exact != Z.exact.transpose():
            return known
        if not semidefinite(Z.exact)[0]:
            return known
        diagonal = np.arange(size), np.arange(size)
        numbers, denominator = layout.entries(function, Matrix.identity(size), Z, diagonal)
        scale = fmpq(common, denominator)
        total = total * int(scale.q) + numbers.sum(axis=0) * int(scale.p)
        common *= int(scale.q)
    if known.restrict(total).any():
        return known
    if (unit := dual.get(len(lmis) - 1)) is not None and unit.exact[0, 0]:
        dual = {len(lmis) - 1: unit}  # 1 = 0 is all that is needed
    for k, Z in dual.items():
        if span := Equations(Z.shape[0], Z.exact.tolist()).rows:
            rows.append(layout.products(lmis[k].function, Matrix(fmpq_mat(span).transpose())))
    return known.extended(np.vstack(rows)) if rows else known


def equations_after(sdp: Sdp, layout: Layout, duals: Iterable[DualPoint]) -> Equations:
    """What every feasible point meets, by the equalities and by the dual points taken in turn."""
    equations, lmis = stated_equations(sdp, layout), inequalities(sdp)
    for dual in duals:
        equations = forced_equations(lmis, layout, equations, dual)
    return equations


def proves_infeasible(sdp: Sdp, duals: Iterable[DualPoint]) -> bool:
    """Whether the dual points lead to 1 = 0."""
    return equations_after(sdp, Layout(sdp.unknowns), duals).contradict
