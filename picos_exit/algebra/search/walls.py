"""Leaves out most of the LMIs of `outside`, and adds them only when they are violated.

Such a constraint has an LMI for each face, with a multiplier of its own, and few of them are tight
at the optimum. For those left out, the multiplier is found afterwards by a search on a line.
"""

import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import UnboundedError
from ..arrays import Array
from ..exact import Matrix
from ..form import Form
from ..sdp import Lmi, Sdp
from ..solution import Solution, exact_values
from ..terms import Unknown

logger = logging.getLogger(__name__)

# Several solves cost less than one only with this many faces for each row of an LMI.
_MANY = 30
_ROUNDS = 12

# An LMI, and the multiplier that it alone has.
Wall = tuple[Lmi, Unknown]


def solve(sdp: Sdp, solve_part: Callable[[Sdp], Solution]) -> Solution:
    """A solution of the whole program, from those that `solve_part` gives for parts of it."""
    groups, batch = _groups(sdp), 8 * (sdp.dim + 1)
    left_out = [[w for k, w in enumerate(g) if k % (len(g) // batch)] for g in groups]
    for _ in range(_ROUNDS if groups else 0):
        lmis = {id(lmi) for group in left_out for lmi, _ in group}
        idle = {multiplier for group in left_out for _, multiplier in group}
        part = replace(
            sdp,
            unknowns=tuple(unknown for unknown in sdp.unknowns if unknown not in idle),
            lmis=tuple(lmi for lmi in sdp.lmis if id(lmi) not in lmis),
        )
        try:
            found = solve_part(part)
        except UnboundedError:
            break
        if not found.verify():
            break
        named = exact_values(found)
        values = {unknown: named[unknown.name] for unknown in part.unknowns}
        violated = 0
        for group in filter(None, left_out):
            multipliers, slacks = _best_multipliers(group, values)
            values |= {u: Matrix(m) for (_, u), m in zip(group, multipliers, strict=True)}
            worst = [k for k in np.argsort(slacks).tolist() if slacks[k] <= 0]
            # Faces that are violated alike are often neighbours, so the choice is spread out.
            added = set(worst[:: -(-len(worst) // batch) or 1])
            group[:] = [wall for k, wall in enumerate(group) if k not in added]
            violated += len(worst)
        logger.info(
            "solved with %d of %d LMIs; %d violated", len(part.lmis), len(sdp.lmis), violated
        )
        if not violated:
            whole = {unknown: values[unknown] for unknown in sdp.unknowns}
            if (solution := Solution(sdp, whole, found.status, None, found.iterations)).verify():
                return solution
            break
    return solve_part(sdp)


def _groups(sdp: Sdp) -> list[list[Wall]]:
    """The LMIs of each constraint that has many, if each has just one multiplier of its own."""
    functions = [lmi.function for lmi in sdp.lmis] + [sdp.objective] * (sdp.objective is not None)
    uses = Counter(unknown for function in functions if function for unknown in function.unknowns)
    groups: dict[str, list[Wall]] = {}
    for lmi in sdp.lmis:
        own = [unknown for unknown in lmi.function.unknowns if uses[unknown] == 1]
        if len(own) == 1 and own[0].nonnegative and not lmi.equality:
            groups.setdefault(lmi.constraint, []).append((lmi, own[0]))
    return [group for group in groups.values() if len(group) >= _MANY * (sdp.dim + 1)]


def _best_multipliers(
    walls: Sequence[Wall], values: Mapping[Unknown, Matrix]
) -> tuple[Array, Array]:
    """For each LMI F + m E, the m >= 0 that makes its least eigenvalue greatest, and that value."""
    one, known, parts = Matrix(np.ones((1, 1))), {}, []
    for lmi, multiplier in walls:
        dim, terms = lmi.function.dim, lmi.function.terms
        rest = [term for term in terms if term.core is not multiplier]
        if (key := tuple(map(id, rest))) not in known:
            known[key] = Form(dim, rest).substitute(values).matrix.floats
        own = Form(dim, (term for term in terms if term.core is multiplier))
        parts.append((known[key], own.substitute({multiplier: one}).matrix.floats))
    F, E = np.array(parts).swapaxes(0, 1)
    sizes = np.sqrt(np.abs(np.einsum("kii->ki", F)))
    sizes[sizes == 0] = 1.0
    F, E = (M / (sizes[:, :, None] * sizes[:, None]) for M in (F, E))
    units = np.linalg.norm(E, axis=(1, 2), keepdims=True) + 1e-300
    E, (low, high) = E / units, np.full((2, len(F), 1, 1), [[[[-30.0]]], [[[30.0]]]])
    for _ in range(36):  # the least eigenvalue is concave in m, so its slope tells the way
        middle = (low + high) / 2
        eigenvalues, vectors = np.linalg.eigh(F + np.exp(middle) * E)
        rising = vectors[:, :, :1].swapaxes(1, 2) @ E @ vectors[:, :, :1] > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.exp(middle) / units, eigenvalues[:, 0]
