"""The parts of a switched system: modes, and the transitions between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import Array, as_matrix, as_vector, frozen
from ..algebra.form import form_of
from ..algebra.inequality import Inequality, bare_function
from ..algebra.quadfn import QuadFn, function_of
from ..algebra.report import counted
from ..algebra.statespace import StateSpace
from ..errors import InputError, InputTypeError
from ..model.region import Region, as_region
from ..model.system import AffineSystem, as_system
from .clocks import After, Every


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Transition:
    """A rule for going from one mode to the mode named `target`.

    Parameters
    ----------
    face : int, inequality, After or Every
        What triggers the transition. An integer is an index into the faces of the mode's region,
        and stands for leaving by that face. An inequality, such as ``x[0] >= 3``, is a guard: it
        stands for entering the set where it holds, which need not be convex. `After` and `Every`
        stand for a tick of that clock.
    target : hashable
        The name of the next mode.
    when : Region or inequality, optional
        The transition applies only if the state is in this convex set at that moment, give or
        take rounding.
    reset : (R, r), optional
        Sends the state x to Rx + r. The shapes are (n, n) and (n,), and r may be None.

    Examples
    --------
    >>> import picos_exit as px
    >>> px.Transition(0, "fly", reset=([[1, 0], [0, -0.8]], [0, 0]))
    Transition(face=0, target='fly', with a reset)
    >>> x = px.QuadFn.coordinates(2)
    >>> px.Transition(x[0] >= 3, "off")
    Transition(x0 - 3 >= 0, target='off')
    """

    face: int | Inequality | After | Every
    target: Hashable
    when: Region | None
    reset: tuple[Array, Array] | None

    def __init__(
        self,
        face: int | Inequality | After | Every,
        target: Hashable,
        when: Region | Inequality | None = None,
        reset: tuple[ArrayLike, ArrayLike | None] | None = None,
    ) -> None:
        if isinstance(face, Inequality):
            guard_function(face)
        elif isinstance(face, Integral) and not isinstance(face, bool):
            face = int(face)
        elif isinstance(face, list | tuple | Region):
            raise InputTypeError(
                "A transition has one guard, such as x[0] >= 3. Give any further condition as "
                "when=, or make a Transition for each."
            )
        elif not isinstance(face, After | Every):
            raise InputTypeError(
                "face must be the index of a face, an inequality such as x[0] >= 3, After(...) "
                f"or Every(...), not {face!r}."
            )
        if not isinstance(target, Hashable) or isinstance(target, Mode):
            raise InputTypeError(f"target must be the name of a mode, not {type(target).__name__}.")
        if isinstance(when, Inequality):
            when = Region([when])
        vars(self).update(
            face=face,
            target=target,
            when=None if when is None else as_region(when, "when"),
            reset=None if reset is None else _as_reset(reset),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("Transition", self.face, self.target, self.when, self.reset)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Transition.__init__(self, **state)  # as release 668a2cc pickled it

    def __repr__(self) -> str:
        cause = f"face={self.face}" if isinstance(self.face, int) else repr(self.face)
        if isinstance(self.face, Inequality):
            cause = repr(guard_function(self.face)).removeprefix("QuadFn(")[:-1] + " >= 0"
        condition = "" if self.when is None else ", with a condition"
        reset = "" if self.reset is None else ", with a reset"
        return f"Transition({cause}, target={self.target!r}{condition}{reset})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mode:
    """One affine system, the region in which it applies, and the ways out of it.

    Parameters
    ----------
    system : AffineSystem or state-space model
        The flow x' = Ax + b.
    region : Region, optional
        Where the flow applies. None stands for the whole space.
    transitions : iterable of Transition, optional
        The first of these that applies is taken. If the state leaves the region and none does,
        the next mode is found from the regions and from the direction of the flow.

    Examples
    --------
    >>> import picos_exit as px
    >>> heating = px.AffineSystem([[-0.5]], [40])
    >>> px.Mode(heating, px.Region.polytope([[1]], [75]), [px.Transition(0, "off")])
    Mode(dim=1, 1 face, transitions to 'off')
    """

    system: AffineSystem
    region: Region | None
    transitions: tuple[Transition, ...]

    def __init__(
        self,
        system: AffineSystem | StateSpace,
        region: Region | None = None,
        transitions: Iterable[Transition] = (),
    ) -> None:
        system = as_system(system)
        first = region[0] if isinstance(region, list | tuple) and region else region
        if isinstance(first, Transition):
            raise InputTypeError("The second argument is the region; use transitions=[...].")
        region = None if region is None else as_region(region, dim=system.dim)
        listed = tuple(transitions) if isinstance(transitions, Iterable) else (transitions,)
        for index, transition in enumerate(listed):
            _check_transition(transition, f"transitions[{index}]", system.dim, region)
        vars(self).update(system=system, region=region, transitions=listed)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("Mode", self.system, self.region, self.transitions)

    def __repr__(self) -> str:
        faces = counted(0 if self.region is None else len(self.region.faces), "face")
        targets = listing(dict.fromkeys(transition.target for transition in self.transitions))
        ways_out = f"transitions to {targets}" if targets else "no transitions"
        return f"Mode(dim={self.system.dim}, {faces}, {ways_out})"


def are_alike(one: Transition | None, other: Transition | None) -> bool:
    """Whether two transitions say the same, as a copy does."""
    return one is other or (one is not None and other is not None and _key(one) == _key(other))


def _key(transition: Transition) -> tuple[Any, ...]:
    face, reset = transition.face, transition.reset
    cause = form_of(guard_function(face)).matrix.exact if isinstance(face, Inequality) else face
    jump = reset and [part.tolist() for part in reset]
    return type(face), cause, transition.target, transition.when, jump


def guard_function(guard: Inequality) -> QuadFn:
    """The function that is >= 0 where a guard holds."""
    if (form := bare_function(guard)) is None or form.unknowns:
        raise InputTypeError(
            "A guard must be one <= or >= between numeric functions, such as x[0] >= 3. Give any "
            "further condition as when=."
        )
    function = function_of(form)
    if function.is_affine and not function.b.any():
        raise InputError("The guard does not depend on the state. To leave at once, use After(0).")
    return function


def listing(names: Iterable[Hashable]) -> str:
    """A list of names that is short enough for a message."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:8]) + (f" and {len(quoted) - 8} more" if len(quoted) > 8 else "")


def _as_reset(reset: object) -> tuple[Array, Array]:
    if not isinstance(reset, tuple | list) or len(reset) != 2:
        raise InputTypeError("reset must be a pair (R, r), for the map x -> Rx + r.")
    R = as_matrix(reset[0], "R in reset")
    if R.shape[0] != R.shape[1]:
        raise InputError(f"reset must be a pair (R, r) with R square, but R has shape {R.shape}.")
    if reset[1] is None:
        return R, frozen(np.zeros(len(R)))
    return R, as_vector(reset[1], "r in reset", len(R))


def _check_transition(transition: object, name: str, dim: int, region: Region | None) -> None:
    if not isinstance(transition, Transition):
        raise InputTypeError(f"{name} must be a Transition, not {type(transition).__name__}.")
    face, count = transition.face, 0 if region is None else len(region.faces)
    if isinstance(face, int) and not 0 <= face < count:
        choice = f"choose from 0 to {count - 1}" if count else "give the mode a region with faces"
        raise InputError(f"{name} is on face {face}, which does not exist; {choice}.")
    if isinstance(face, Inequality) and (size := guard_function(face).dim) != dim:
        raise InputError(f"The guard in {name} is for {size} states where the system has {dim}.")
    if transition.when is not None:
        as_region(transition.when, f"when in {name}", dim)
    if transition.reset is not None and len(transition.reset[0]) != dim:
        raise InputError(
            f"reset in {name} is for {len(transition.reset[0])} states where the system has {dim}."
        )


pickling.register("Transition", Transition)
pickling.register("Mode", Mode)
