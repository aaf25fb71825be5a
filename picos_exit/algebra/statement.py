"""States a program: its unknowns, its inequalities and its objective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from .arrays import as_count, check_dense
from .exact import Matrix, as_column, translation
from .form import Form, form_of
from .inequality import Constraint, Equality, Inequality, requirement_of
from .logdet import LogDet
from .quadfn import QuadFn, function_of
from .s_procedure import Multipliers, Requirement, s_procedure
from .sdp import Lmi, Sdp
from .solution import Solution
from .terms import ONE, Term, Unknown
from .values import as_value


class Statement:
    """All of a `Program` but its solvers. A proof that is read back needs no more."""

    _inputs = 0
    _logdet = 0
    _pairs = 0  # how many of the unknowns are multipliers for products of two faces

    def __init__(self, dim: int, *, inputs: int = 0) -> None:
        self._dim = as_count(dim, "dim")
        self._inputs = 0 if type(inputs) is int and not inputs else as_count(inputs, "inputs")
        check_dense((self._dim + self._inputs,) * 2, "A function of the states")
        self._unknowns: dict[str, Unknown] = {}
        self._constraints: dict[str, list[Lmi]] = {}
        self._objective: Form | None = None
        self._sign = 1

    @property
    def dim(self) -> int:
        """The number n of states."""
        return self._dim

    @property
    def states(self) -> tuple[QuadFn, ...]:
        """The functions x[0], ..., x[n - 1], from which to write others as formulas."""
        return self._coordinates[: self._dim]

    @property
    def inputs(self) -> tuple[QuadFn, ...]:
        """The functions u[0], ..., u[m - 1]."""
        return self._coordinates[self._dim :]

    def quadratic(
        self, name: str, *, center: ArrayLike | None = None, convex: bool = False
    ) -> QuadFn:
        """A new unknown function x'Qx + 2b'x + c, of the states alone.

        Parameters
        ----------
        name : str
            Its name in `Solution.values` and in `assign`.
        center : array of shape (n,), optional
            Makes it (x - center)'Q(x - center) + c. An `equilibrium` counts with its exact value.
        convex : bool
            Whether to require that Q is positive semidefinite.

        Returns
        -------
        QuadFn
        """
        factor, origin = Matrix.identity(self._dim + 1), None
        if center is not None:
            point = as_column(center, "center", self._dim)
            factor, origin = translation(-point), translation(point)
        unknown = self._declare(Unknown(name, self._dim + 1, origin=origin))
        form = Form(self._dim, [Term(fmpq(1), factor, factor, unknown)]).with_inputs(self._inputs)
        if convex:
            self.require(Inequality(Requirement(form.curvature())), f"{name} convex")
        return self._function(form)

    def scalar(self, name: str, *, nonnegative: bool = False) -> QuadFn:
        """A new unknown number, as a constant function. It is >= 0 if `nonnegative`."""
        return self._function(self._number(name, nonnegative))

    def multiplier(self, name: str | None = None) -> QuadFn:
        """A new unknown number that is nonnegative. It needs no name."""
        number = len(self._unknowns) - self._pairs
        return self.scalar(name or f"multiplier {number}", nonnegative=True)

    def require(self, inequality: Inequality | Equality, name: str | None = None) -> None:
        """Adds a constraint, which is to hold for every x and u unless it was narrowed.

        Parameters
        ----------
        inequality : Inequality or Equality
            f >= g, f <= g or f == g, perhaps narrowed by `on`, `outside` or `given`.
        name : str, optional
            Labels the constraint in reports and errors.

        Raises
        ------
        InputError
            If the name is taken, or the constraint has unknowns of another program.
        """
        if isinstance(inequality, list | tuple) or not isinstance(name, str | None):
            raise InputTypeError("require() takes one constraint per call, and a str to name it.")
        if not isinstance(inequality, Constraint):
            raise InputTypeError(
                "require() takes f >= g, f <= g or f == g, with a QuadFn on one side and a number "
                f"or a QuadFn of the same dimension on the other, not {inequality!r}."
            )
        name = name or f"constraint {len(self._constraints)}"
        if name in self._constraints:
            raise InputError(f"There is a constraint named {name!r} already; choose another name.")
        asked = requirement_of(inequality)
        if self._inputs and asked.function.dim == self._dim:
            asked = replace(asked, function=self._own(asked.function), inputs=self._inputs)
            zeros, signs = (
                tuple(map(asked.fit, each)) for each in (asked.zeros, asked.nonnegative)
            )
            asked = replace(asked, zeros=zeros, nonnegative=signs)
        self._own(asked.function)
        convex = {u for u in asked.function.unknowns if f"{u.name} convex" in self._constraints}
        free = partial(self._number, nonnegative=False)
        new = Multipliers(self._number, self._of_pair, free, self._joint, convex)
        before = dict(self._unknowns), self._pairs
        try:
            rows = list(s_procedure(asked, name, new))
        except BaseException:  # its multipliers would block the corrected constraint
            self._unknowns, self._pairs = before
            raise
        self._constraints[name] = [
            Lmi(name, label, _centred(f), asked.equality, asked.is_lossy) for label, f in rows
        ]

    def minimize(self, objective: QuadFn | LogDet) -> None:
        """Sets the objective, in place of any earlier one.

        Parameters
        ----------
        objective : QuadFn
            A scalar such as `r`, `V(x0)` or `V.trace()`, or a sum of them; or `-V.logdet()`.
        """
        self._aim(objective, 1)

    def maximize(self, objective: QuadFn | LogDet) -> None:
        """As `minimize`, in the other direction. The objective may be `V.logdet()`."""
        self._aim(objective, -1)

    def assign(self, values: Mapping[str, ArrayLike | Matrix]) -> Solution:
        """A point that you supply, to be checked by `verify()` with no solver.

        Parameters
        ----------
        values : mapping
            From names to numbers, and for quadratics to matrices [[Q, b], [b', c]] of shape
            (n + 1, n + 1), taken about their centre if they have one. Fractions, and the entries
            of `Solution.values`, count with their exact values. Unknowns left out are zero.

        Returns
        -------
        Solution
        """
        if strangers := values.keys() - self._unknowns.keys():
            raise InputError(f"values names {sorted(strangers)}, which are not unknowns here.")
        matrices = {}
        for name, unknown in self._unknowns.items():
            value = values.get(name, np.zeros((unknown.size, unknown.size)))
            matrices[unknown] = as_value(value, name, unknown.size)
            if not unknown.admits(matrices[unknown]):
                raise InputError(f"{name} must be symmetric, and have b = 0 if it has a centre.")
        return Solution(self._sdp, matrices)

    @property
    def _sdp(self) -> Sdp:
        lmis = [lmi for lmis in self._constraints.values() for lmi in lmis]
        if self._objective and self._logdet:
            lmis.append(Lmi("logdet", "logdet", self._objective))
        goal = self._objective, self._sign, self._logdet
        return Sdp(self._dim + self._inputs, tuple(self._unknowns.values()), tuple(lmis), *goal)

    @property
    def _coordinates(self) -> tuple[QuadFn, ...]:
        return tuple(
            self._function(form_of(x)) for x in QuadFn.coordinates(self._dim + self._inputs)
        )

    def _aim(self, objective: QuadFn | LogDet, sign: int) -> None:
        if isinstance(objective, LogDet):
            if objective.sign == sign:
                raise InputError("log det is concave: maximize it, or minimize its negative.")
            self._objective, self._logdet = self._own(objective.function), objective.size
        elif isinstance(objective, QuadFn) and form_of(objective).degree == 0:
            self._objective, self._logdet = self._own(form_of(objective)), 0
        else:
            raise InputTypeError(
                "The objective must be a scalar with unknowns, such as r, V(x0), V.trace() or "
                "V.logdet()."
            )
        self._sign = sign

    def _function(self, form: Form) -> QuadFn:
        return function_of(form, (self._dim, self._inputs) if self._inputs else None)

    def _number(self, name: str, nonnegative: bool = True) -> Form:
        unknown = self._declare(Unknown(name, nonnegative=nonnegative))
        return Form(self._dim + self._inputs, [Term(fmpq(1), core=unknown, probe=(ONE, ONE))])

    def _of_pair(self, name: str) -> Form:
        self._pairs += 1
        return self._number(name)

    def _joint(self, name: str) -> Form:
        size = self._dim + self._inputs + 1
        identity = Matrix.identity(size)
        return Form(
            size - 1, [Term(fmpq(1), identity, identity, self._declare(Unknown(name, size)))]
        )

    def _declare(self, unknown: Unknown) -> Unknown:
        if not isinstance(unknown.name, str):
            raise InputTypeError(f"The name of an unknown must be a str, not {unknown.name!r}.")
        if unknown.name in self._unknowns:
            raise InputError(f"There is an unknown named {unknown.name!r} already; choose another.")
        self._unknowns[unknown.name] = unknown
        return unknown

    def _own(self, function: Form) -> Form:
        """The function in the program's coordinates, if its unknowns are the program's."""
        if function.dim == self._dim:
            function = function.with_inputs(self._inputs)
        if function.dim != self._dim + self._inputs:
            raise InputError(
                f"The function has dimension {function.dim}, but the program has "
                f"{self._dim + self._inputs}. Inputs are declared by Program(n, inputs=m)."
            )
        for unknown in function.unknowns:
            if self._unknowns.get(unknown.name) is not unknown:
                raise InputError(f"The unknown {unknown.name!r} belongs to another Program.")
        return function


def sdp_of(statement: Statement) -> Sdp:
    """What has been stated so far, as exact data."""
    return statement._sdp  # noqa: SLF001


def joint_quadratic(statement: Statement, name: str) -> QuadFn:
    """A new unknown function of the states and the inputs together."""
    return statement._function(statement._joint(name))  # noqa: SLF001


def _centred(function: Form) -> Form:
    """The function about the centre of its quadratic unknowns, if they all have one.

    A Lie derivative vanishes at the equilibrium. Seen from there that is a zero row, which can be
    dropped, instead of a singular direction that no margin can be had in.
    """
    origins = [unknown.origin for unknown in function.unknowns if unknown.size > 1]
    if origins and all(origins) and origins[0] is not None:
        centre = [row[-1] for row in origins[0].exact.tolist()[:-1]]
        padded = centre + [0] * (function.dim - len(centre))
        if len(padded) == function.dim:
            return function.compose(translation(fmpq_mat(function.dim, 1, padded)))
    return function
