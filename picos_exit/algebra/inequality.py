"""Inequalities and equalities between quadratic functions, and the sets that they hold on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, Self

from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from ..pickling import register, stored
from .exact import Matrix, as_column, lift
from .form import Form, form_of
from .s_procedure import Requirement
from .shape import Shape, shape_of

if TYPE_CHECKING:

    class Set(Protocol):
        """A `Region` or a `Hull`."""

        @property
        def dim(self) -> int:
            """The number of coordinates."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """What inequalities and equalities share: the ways to narrow them."""

    _requirement: Requirement

    def given(self, *conditions: Inequality | Equality) -> Self:
        """The constraint wherever all the `conditions` hold, by the S-procedure.

        The conditions need not be convex: sectors, cones and the outside of a disc all serve. Each
        inequality gets a multiplier that is nonnegative, and so does the product of each two that
        are affine. An affine equality is substituted, and a quadratic one gets a free multiplier.

        Parameters
        ----------
        *conditions : Inequality or Equality
            Each is g >= h, g <= h or g == h, between functions with no unknowns.

        Returns
        -------
        Inequality or Equality
            The narrowed constraint. It can be narrowed further, also by `on` and `outside`.

        Examples
        --------
        >>> import picos_exit as px
        >>> x, y = px.QuadFn.coordinates(2)
        >>> p = px.Program(2)
        >>> t = p.scalar("t")
        >>> p.require((x * x + y * y >= t).given(x * y >= 2))
        >>> p.maximize(t)
        >>> round(p.solve().value, 3)
        4.0
        """
        mine = self._requirement
        for condition in conditions:
            if not isinstance(condition, Constraint) or not requirement_of(condition).is_bare:
                raise InputTypeError(
                    f"given() takes conditions such as g >= 0 or h == 0, not {condition!r}. For a "
                    "Region, a Hull or a point use on()."
                )
            theirs = requirement_of(condition)
            if theirs.function.unknowns:
                raise InputTypeError(
                    f"A condition with the unknown {theirs.function.names} is bilinear with its "
                    "multiplier. Write f - a * g >= 0 for a number a >= 0, and choose a with "
                    "search_scalar."
                )
            function = mine.fit(theirs.function, "the condition")
            if theirs.equality:
                mine = replace(mine, zeros=(*mine.zeros, function))
            else:
                mine = replace(mine, nonnegative=(*mine.nonnegative, function))
        return type(self)(mine)

    def _narrow(self, where: Set | ArrayLike, strengthen: bool, inside: bool = True) -> Self:
        mine = self._requirement
        if mine.shape is not None:
            raise InputError("The constraint is already on a set; intersect regions with &.")
        if isinstance(where, Constraint):
            raise InputTypeError(
                "on() and outside() take a set. For a condition use given(), or wrap it in "
                "Region([...]) if it is convex."
            )
        shape = shape_of(where, strengthen)
        if not inside and (shape is None or shape.walls is None):
            raise InputTypeError(
                f"outside() takes a Region, not {type(where).__name__}. For any other set, "
                "describe its outside in given()."
            )
        if shape is None:
            dim = mine.function.dim
            dim -= mine.inputs if getattr(where, "__len__", lambda: 1)() == dim - mine.inputs else 0
            shape = Shape(dim, points=(Matrix(lift(as_column(where, "The point", dim))),))
        if shape.dim != mine.function.dim - mine.inputs:
            mine.function.check_dim(shape.dim, "the set")
        # A recipe hands over a shape, and its LMIs are part of the file format.
        minorant = strengthen and shape is not where
        return type(self)(replace(mine, shape=shape, inside=inside, minorant=minorant))

    def __repr__(self) -> str:
        mine = self._requirement
        where = [] if mine.shape is None else ["on a set" if mine.inside else "outside a region"]
        where += ["given conditions"] if mine.nonnegative or mine.zeros else []
        relation = f"QuadFn({mine.function}) {'==' if mine.equality else '>='} 0"
        return f"{type(self).__name__}({relation} {', '.join(where) or 'everywhere'})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored(type(self).__name__, self._requirement)


class Inequality(Constraint):
    """The statement f(x) >= 0, for every x unless `on`, `outside` or `given` narrows it.

    Made by `>=` and `<=` on `QuadFn`, and used by `Program.require`.
    """

    def on(self, where: Set | ArrayLike, *, strengthen: bool = True) -> Inequality:
        """The inequality on a set.

        On a region with faces E_i <= 0 this requires f + sum(m_i E_i) >= 0 for every x, with new
        multipliers m_i >= 0. On a hull, f is to lie above a concave function that is >= 0 on every
        member, and so between them. Both are sufficient, and not always necessary.

        Parameters
        ----------
        where : Region, Hull or array of shape (n,)
            The set. In a program with inputs it is a set of states, or of states and inputs.
        strengthen : bool
            Whether to add products of flat faces, which the region implies. All pairs are used up
            to 16 faces, and up to 60 if the region is unbounded. If false, f itself has to be
            concave on a hull.

        Returns
        -------
        Inequality
        """
        return self._narrow(where, strengthen)

    def outside(self, region: Set, *, strengthen: bool = True) -> Inequality:
        """The inequality on the boundary of a region and beyond it.

        For each face E_i <= 0 this requires f - m_i E_i >= 0 for every x, with a new multiplier
        m_i >= 0.

        Parameters
        ----------
        region : Region
            In a program with inputs it is a set of states, or of states and inputs.
        strengthen : bool
            Whether to join two opposite faces in one LMI.

        Returns
        -------
        Inequality
        """
        return self._narrow(region, strengthen, inside=False)

    def __bool__(self) -> NoReturn:
        raise InputTypeError(
            "An inequality between functions has no truth value. Pass it to Region or to "
            "Program.require, and write a chain such as 0 <= V <= 1 as two inequalities."
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Opens a pickle of release 668a2cc, which holds each function as a `QuadFn`."""
        if (shape := state["_set"]) is not None:
            cells = tuple(tuple(map(form_of, cell)) for cell in shape.cells)
            walls = shape.walls and tuple(map(form_of, shape.walls))
            shape = Shape(shape.dim, cells, shape.points, walls)
        function, inside = form_of(state["_function"]), state["_inside"]
        vars(self).update(_requirement=Requirement(function, shape=shape, inside=inside))


@dataclass(frozen=True, eq=False, repr=False)
class Equality(Constraint):
    """The statement f(x) = 0, for every x unless `on` or `given` narrows it.

    Made by `==` on `QuadFn`, and used by `Program.require`, which meets it exactly. As a truth
    value it tells whether the two sides were one and the same object.
    """

    _identical: bool = False

    def on(self, where: Set | ArrayLike) -> Equality:
        """The equality on the affine set that `where` spans.

        A quadratic function that is 0 on a convex set is 0 on that affine set too. A region counts
        as flat only between two opposite faces.

        Parameters
        ----------
        where : Region, Hull or array of shape (n,)
            A plane is a region with two opposite faces, or the hull of points that span it.

        Returns
        -------
        Equality
        """
        return self._narrow(where, strengthen=True)

    def __bool__(self) -> bool:
        return self._identical


register("Inequality", Inequality)
register("Equality", Equality)


def requirement_of(constraint: Constraint) -> Requirement:
    """What a constraint asks for, as exact data."""
    return constraint._requirement  # noqa: SLF001


def bare_function(constraint: object) -> Form | None:
    """The f of an inequality f >= 0 that is not narrowed, or None for anything else."""
    bare = isinstance(constraint, Inequality) and requirement_of(constraint).is_bare
    return requirement_of(constraint).function if bare else None  # type: ignore[arg-type]
