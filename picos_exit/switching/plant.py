"""What a switched system is made of: modes, and transitions between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_matrix, as_number, as_square, as_vector, frozen
from ..errors import InputError, InputTypeError
from ..model import AffineSystem, Region
from ..model.region import as_region
from ..model.system import as_system


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Transition:
    """On leaving by `face`, an index into the region's faces, go to the mode named `target`.

    It applies only if the state is then in the region `when`, give or take rounding. `reset` is a
    pair (R, r), of shapes (n, n) and (n,), which sends the state x to Rx + r.

    >>> import picos_exit as px
    >>> px.Transition(0, "fly", reset=([[1, 0], [0, -0.8]], [0, 0]))
    Transition(face=0, target='fly', with a reset)
    """

    face: int
    target: Hashable
    when: Region | None
    reset: tuple[Array, Array] | None

    def __init__(
        self,
        face: int,
        target: Hashable,
        when: Region | None = None,
        reset: tuple[ArrayLike, ArrayLike | None] | None = None,
    ) -> None:
        if not isinstance(face, Integral) or isinstance(face, bool):
            raise InputTypeError(f"face must be the index of a face, not {face!r}.")
        if not isinstance(target, Hashable) or isinstance(target, Mode):
            raise InputTypeError(f"target must be the name of a mode, not {type(target).__name__}.")
        vars(self).update(
            face=int(face),
            target=target,
            when=None if when is None else as_region(when, "when"),
            reset=None if reset is None else _as_reset(reset),
        )

    def __repr__(self) -> str:
        condition = "" if self.when is None else ", with a condition"
        reset = "" if self.reset is None else ", with a reset"
        return f"Transition(face={self.face}, target={self.target!r}{condition}{reset})"


@dataclass(frozen=True, eq=False, init=False)
class Mode:
    """The state follows `system` while it is in `region`. None stands for the whole space.

    On leaving, the first of `transitions` that applies is taken. If none does, the next mode is
    found from the regions and from the direction of the flow.

    >>> import picos_exit as px
    >>> heating = px.AffineSystem([[-0.5]], [40])
    >>> on = px.Mode(heating, px.Region.polytope([[1]], [75]), [px.Transition(0, "off")])
    >>> on.transitions
    (Transition(face=0, target='off'),)
    """

    system: AffineSystem
    region: Region | None
    transitions: tuple[Transition, ...]

    def __init__(
        self,
        system: AffineSystem,
        region: Region | None = None,
        transitions: Iterable[Transition] = (),
    ) -> None:
        system = as_system(system)
        region = None if region is None else as_region(region, dim=system.dim)
        listed = tuple(transitions) if isinstance(transitions, Iterable) else (transitions,)
        for index, transition in enumerate(listed):
            _check_transition(transition, f"transitions[{index}]", system.dim, region)
        vars(self).update(system=system, region=region, transitions=listed)


class SwitchedSystem:
    """Modes by name, all with the same number of states.

    >>> import picos_exit as px
    >>> left, right = px.Region.polytope([[1]], [0]), px.Region.polytope([[-1]], [0])
    >>> px.SwitchedSystem({
    ...     "slow": px.Mode(px.AffineSystem([[0]], [1]), left),
    ...     "fast": px.Mode(px.AffineSystem([[0]], [2]), right),
    ... })
    SwitchedSystem(dim=1, modes 'slow', 'fast')
    """

    def __init__(self, modes: Mapping[Any, Mode]) -> None:
        if not isinstance(modes, Mapping):
            raise InputTypeError(
                f"modes must be a dict from names to Modes, not {type(modes).__name__}."
            )
        if not modes:
            raise InputError("modes is empty; give at least one Mode.")
        self._modes = dict(modes)
        for name, mode in self._modes.items():
            if name is None:
                raise InputError("None cannot name a mode, since mode=None means 'find it'.")
            if not isinstance(mode, Mode):
                raise InputTypeError(
                    f"modes[{name!r}] must be a Mode, not {type(mode).__name__}; "
                    "use Mode(system, region)."
                )
            if mode.system.dim != self.dim:
                raise InputError(
                    f"modes[{name!r}] has {mode.system.dim} states where the first mode has "
                    f"{self.dim}; all must have the same."
                )
            for transition in mode.transitions:
                if transition.target not in self._modes:
                    raise InputError(
                        f"modes[{name!r}] has a transition to {transition.target!r}, which is no "
                        f"mode; choose from {names(self._modes)}."
                    )

    @classmethod
    def relay(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        amplitude: float = 1.0,
        hysteresis: float = 0.0,
    ) -> SwitchedSystem:
        """The loop x' = Ax + Bu, y = Cx, u = -amplitude sign(y), with B and C of shape (n,).

        In the mode "high", u = amplitude until y rises through `hysteresis`. In the mode "low",
        u = -amplitude until y falls through -`hysteresis`.

        >>> import picos_exit as px
        >>> px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
        SwitchedSystem(dim=1, modes 'high', 'low')
        """
        matrix = as_square(A, "A")
        push, output = as_vector(B, "B", len(matrix)), as_vector(C, "C", len(matrix))
        amplitude, hysteresis = (
            as_number(amplitude, "amplitude"),
            as_number(hysteresis, "hysteresis"),
        )
        if amplitude <= 0:
            raise InputError(
                f"amplitude is {amplitude} but must be positive; for positive feedback, negate B."
            )
        if hysteresis < 0:
            raise InputError(f"hysteresis is {hysteresis}; give half the width of the band, >= 0.")
        if not output.any():
            raise InputError("C is zero, so the relay has no input; give the row with y = Cx.")

        def mode(sign: int, other: str) -> Mode:
            region = Region.polytope([sign * output], [hysteresis])
            return Mode(
                AffineSystem(matrix, sign * amplitude * push), region, [Transition(0, other)]
            )

        return cls({"high": mode(1, "low"), "low": mode(-1, "high")})

    @property
    def modes(self) -> Mapping[Any, Mode]:
        """The modes by name, read-only."""
        return MappingProxyType(self._modes)

    @property
    def dim(self) -> int:
        """The number n of states."""
        return next(iter(self._modes.values())).system.dim

    def __repr__(self) -> str:
        return f"SwitchedSystem(dim={self.dim}, modes {names(self._modes)})"


def names(modes: Iterable[Hashable]) -> str:
    """A list of names that is short enough for a message."""
    quoted = [repr(name) for name in modes]
    return ", ".join(quoted[:8]) + (f" and {len(quoted) - 8} more" if len(quoted) > 8 else "")


def _as_reset(reset: Any) -> tuple[Array, Array]:
    if not isinstance(reset, tuple | list) or len(reset) != 2:
        raise InputTypeError("reset must be a pair (R, r), for the map x -> Rx + r.")
    R = as_matrix(reset[0], "R in reset")
    if R.shape[0] != R.shape[1]:
        raise InputError(f"reset must be a pair (R, r) with R square, but R has shape {R.shape}.")
    if reset[1] is None:
        return R, frozen(np.zeros(len(R)))
    return R, as_vector(reset[1], "r in reset", len(R))


def _check_transition(transition: Any, name: str, dim: int, region: Region | None) -> None:
    if not isinstance(transition, Transition):
        raise InputTypeError(f"{name} must be a Transition, not {type(transition).__name__}.")
    count = 0 if region is None else len(region.faces)
    if not 0 <= transition.face < count:
        choice = f"choose from 0 to {count - 1}" if count else "give the mode a region with faces"
        raise InputError(f"{name} is on face {transition.face}, which does not exist; {choice}.")
    if transition.when is not None:
        as_region(transition.when, f"when in {name}", dim)
    if transition.reset is not None and len(transition.reset[0]) != dim:
        raise InputError(
            f"reset in {name} is for {len(transition.reset[0])} states where the system has {dim}."
        )
