"""States a program: its unknowns, its inequalities and its objective."""

from collections.abc import Mapping

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from .arrays import as_count, as_square, check_dense
from .exact import Matrix, as_column, translation
from .form import Form, form_of
from .inequality import Inequality, parts_of, s_procedure
from .quadfn import QuadFn, function_of
from .sdp import Lmi, Sdp
from .solution import Solution
from .terms import ONE, Term, Unknown


class Statement:
    """All of a `Program` but its solvers. A proof that is read back needs no more."""

    def __init__(self, dim: int) -> None:
        self._dim = as_count(dim, "dim")
        check_dense((self._dim, self._dim), "A function of the states")
        self._unknowns: dict[str, Unknown] = {}
        self._constraints: dict[str, list[Lmi]] = {}
        self._objective: Form | None = None
        self._sign = 1

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._dim

    def quadratic(
        self, name: str, *, center: ArrayLike | None = None, convex: bool = False
    ) -> QuadFn:
        """A new unknown function x'Qx + 2b'x + c.

        With `center` of shape (n,) it is (x - center)'Q(x - center) + c. A system's `equilibrium`
        counts with its exact value here. `convex` requires Q to be positive semidefinite.
        """
        factor, origin = Matrix.identity(self._dim + 1), None
        if center is not None:
            point = as_column(center, "center", self._dim)
            factor, origin = translation(-point), translation(point)
        unknown = self._declare(Unknown(name, self._dim + 1, origin=origin))
        form = Form(self._dim, [Term(fmpq(1), factor, factor, unknown)])
        if convex:
            self.require(Inequality(form.curvature()), f"{name} convex")
        return function_of(form)

    def scalar(self, name: str, *, nonnegative: bool = False) -> QuadFn:
        """A new unknown number, as a constant function."""
        unknown = self._declare(Unknown(name, nonnegative=nonnegative))
        return function_of(Form(self._dim, [Term(fmpq(1), core=unknown, probe=(ONE, ONE))]))

    def multiplier(self, name: str | None = None) -> QuadFn:
        """A new unknown number that is nonnegative."""
        return self.scalar(name or f"multiplier {len(self._unknowns)}", nonnegative=True)

    def require(self, inequality: Inequality, name: str | None = None) -> None:
        """Adds an inequality. Its `name` labels its rows in the report of `Solution.verify`."""
        if not isinstance(inequality, Inequality):
            raise InputTypeError(
                f"require() takes f >= g or f <= g with a QuadFn on one side, not {inequality!r}. "
                "There are no equalities: solve one for an unknown, and substitute."
            )
        name = name or f"constraint {len(self._constraints)}"
        if name in self._constraints:
            raise InputError(f"There is a constraint named {name!r} already; choose another name.")
        self._check_own(parts_of(inequality)[0])
        lmis = s_procedure(inequality, name, lambda label: form_of(self.multiplier(label)))
        self._constraints[name] = [Lmi(name, label, _centred(f)) for label, f in lmis]

    def minimize(self, objective: QuadFn) -> None:
        """Sets the objective: a scalar such as `r`, `V(x0)` or `V.trace()`, or a sum of them."""
        if not isinstance(objective, QuadFn) or form_of(objective).degree > 0:
            raise InputTypeError(
                "The objective must be a scalar with unknowns, such as r, V(x0) or V.trace()."
            )
        self._check_own(form_of(objective))
        self._objective, self._sign = form_of(objective), 1

    def maximize(self, objective: QuadFn) -> None:
        """As `minimize`, in the other direction."""
        self.minimize(objective)
        self._sign = -1

    def assign(self, values: Mapping[str, ArrayLike | Matrix]) -> Solution:
        """A point that you supply, to be checked by `verify()` with no solver.

        `values` maps names to numbers, and to matrices [[Q, b], [b', c]] of shape (n + 1, n + 1)
        for quadratics, taken about their centre if they have one. Unknowns left out are zero.
        """
        if strangers := values.keys() - self._unknowns.keys():
            raise InputError(f"values names {sorted(strangers)}, which are not unknowns here.")
        matrices = {}
        for name, unknown in self._unknowns.items():
            value = values.get(name, np.zeros((unknown.size, unknown.size)))
            matrix = (
                value if isinstance(value, Matrix) else Matrix(as_square(value, name, unknown.size))
            )
            if not unknown.admits(matrix):
                raise InputError(f"{name} must be symmetric, and have b = 0 if it has a centre.")
            matrices[unknown] = matrix
        return Solution(self._sdp, matrices)

    @property
    def _sdp(self) -> Sdp:
        lmis = tuple(lmi for lmis in self._constraints.values() for lmi in lmis)
        return Sdp(self._dim, tuple(self._unknowns.values()), lmis, self._objective, self._sign)

    def _declare(self, unknown: Unknown) -> Unknown:
        if unknown.name in self._unknowns:
            raise InputError(f"There is an unknown named {unknown.name!r} already; choose another.")
        self._unknowns[unknown.name] = unknown
        return unknown

    def _check_own(self, function: Form) -> None:
        function.check_dim(self._dim, "the program")
        for unknown in function.unknowns:
            if self._unknowns.get(unknown.name) is not unknown:
                raise InputError(f"The unknown {unknown.name!r} belongs to another Program.")


def sdp_of(statement: Statement) -> Sdp:
    """What has been stated so far, as exact data."""
    return statement._sdp  # noqa: SLF001


def _centred(function: Form) -> Form:
    """The function about the centre of its quadratic unknowns, if they all have one.

    A Lie derivative vanishes at the equilibrium. Seen from there that is a zero row, which can be
    dropped, instead of a singular direction that no margin can be had in.
    """
    origins = [unknown.origin for unknown in function.unknowns if unknown.size > 1]
    if origins and all(origins) and origins[0] is not None:
        return function.compose(origins[0])
    return function
