"""A switched system: modes by name."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import as_array, as_number, as_square, as_vector
from ..algebra.statespace import StateSpace, check_statespace
from ..errors import InputError, InputTypeError, TooLargeError
from ..model.region import Region
from ..model.system import AffineSystem
from ..model.uncertain import UncertainSystem
from .modes import Mode, Transition, listing

MAX_STATES = 300
MAX_MODES = 10_000
MAX_FACES = 100_000  # in all modes together, with each transition counted as one more
# The tables of a mode take some thousands of bytes for each entry of its A.
MAX_ENTRIES = 1_000_000  # of all the matrices A together, and again of all the faces
MAX_RESET_ENTRIES = 10_000_000


class SwitchedSystem:
    """A system that switches between modes, all with the same number of states.

    Parameters
    ----------
    modes : dict from names to Mode
        Anything hashable but None can be a name.
    states : sequence of str, optional
        A name for each state, which results and plots use. By default "x0", "x1", ...

    Examples
    --------
    >>> import picos_exit as px
    >>> left, right = px.Region.polytope([[1]], [0]), px.Region.polytope([[-1]], [0])
    >>> px.SwitchedSystem({
    ...     "slow": px.Mode(px.AffineSystem([[0]], [1]), left),
    ...     "fast": px.Mode(px.AffineSystem([[0]], [2]), right),
    ... })
    SwitchedSystem(dim=1, modes 'slow', 'fast')
    """

    _states: tuple[str, ...] | None = None

    def __init__(self, modes: Mapping[Any, Mode], *, states: Iterable[str] | None = None) -> None:
        if not isinstance(modes, Mapping):
            raise InputTypeError(
                f"modes must be a dict from names to Modes, not {type(modes).__name__}."
            )
        if not modes:
            raise InputError("modes is empty; give at least one Mode.")
        self._modes = dict(modes)
        for name, mode in self._modes.items():
            self._check_mode(name, mode)
        if states is not None:
            self._states = _as_names(states, self.dim)

    @classmethod
    def relay(
        cls,
        A: ArrayLike | StateSpace,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        amplitude: float = 1.0,
        hysteresis: float = 0.0,
        *,
        states: Iterable[str] | None = None,
    ) -> SwitchedSystem:
        """The loop x' = Ax + Bu, y = Cx, u = -amplitude sign(y).

        In the mode "high", u = amplitude until y rises through `hysteresis`. In the mode "low",
        u = -amplitude until y falls through -`hysteresis`.

        Parameters
        ----------
        A : array of shape (n, n), or a state-space model
            A continuous-time model of python-control or SciPy stands for A, B and C together. It
            must have one input, one output and D = 0.
        B, C : arrays of shape (n,)
        amplitude : float, optional
        hysteresis : float, optional
            Half the width of the band in which the relay keeps its output.
        states : sequence of str, optional
            Names for the states. By default, those that a model of python-control was given.

        Examples
        --------
        >>> import picos_exit as px
        >>> px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
        SwitchedSystem(dim=1, modes 'high', 'low')
        """
        if hasattr(A, "dt"):
            if B is not None or C is not None:
                raise InputError(
                    "The model holds B and C, so leave them out, and give amplitude= and "
                    "hysteresis= by name."
                )
            states = _labels(A) if states is None else states
            A, B, C = _matrices(A)
        if B is None or C is None:
            raise InputTypeError("relay needs A, B and C, or one state-space model.")
        matrix = as_square(A, "A")
        push, output = as_vector(B, "B", len(matrix)), as_vector(C, "C", len(matrix))
        amplitude = as_number(amplitude, "amplitude")
        hysteresis = as_number(hysteresis, "hysteresis")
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

        return cls({"high": mode(1, "low"), "low": mode(-1, "high")}, states=states)

    @property
    def modes(self) -> Mapping[Any, Mode]:
        """The modes by name, read-only."""
        return MappingProxyType(self._modes)

    @property
    def dim(self) -> int:
        """The number n of states."""
        return next(iter(self._modes.values())).system.dim

    @property
    def states(self) -> tuple[str, ...]:
        """The name of each state."""
        return self._states or tuple(f"x{i}" for i in range(self.dim))

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("SwitchedSystem", self._modes, self._states)

    def __repr__(self) -> str:
        states = f"states {listing(self._states)}; " if self._states else f"dim={self.dim}, "
        return f"SwitchedSystem({states}modes {listing(self._modes)})"

    def _check_mode(self, name: Hashable, mode: Mode) -> None:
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
                    f"mode; choose from {listing(self._modes)}."
                )


def as_plant(value: object) -> SwitchedSystem:
    """`value`, if it is a switched system within the limits on size."""
    if isinstance(value, UncertainSystem):
        raise InputTypeError(
            "plant must be a SwitchedSystem, not an UncertainSystem, which has many trajectories. "
            "Fix an input, or ask earliest_exit_time or worst_exit_time about them all."
        )
    if not isinstance(value, SwitchedSystem):
        raise InputTypeError(
            f"plant must be a SwitchedSystem, not {type(value).__name__}; "
            "use SwitchedSystem({name: Mode(system, region), ...})."
        )
    n, modes = value.dim, value.modes.values()
    faces = sum(len(m.transitions) + (len(m.region.faces) if m.region else 0) for m in modes)
    resets = sum(t.reset is not None for mode in modes for t in mode.transitions)
    for count, limit, things in (
        (n, MAX_STATES, "states"),
        (len(modes), MAX_MODES, "modes"),
        (faces, MAX_FACES, "faces and transitions"),
        (len(modes) * n * n, MAX_ENTRIES, "entries in its matrices A"),
        (faces * n, MAX_ENTRIES, "entries in its faces"),
        (resets * n * n, MAX_RESET_ENTRIES, "entries in its resets"),
    ):
        if count > limit:
            raise TooLargeError(f"The plant has {count:,} {things}, and the limit is {limit:,}.")
    return value


def _as_names(states: Iterable[str], dim: int) -> tuple[str, ...]:
    listed = tuple(states) if isinstance(states, Iterable) and not isinstance(states, str) else None
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise InputTypeError(f"states must be a list of names, such as ['i', 'v'], not {states!r}.")
    if len(listed) != dim or len(set(listed)) != dim:
        raise InputError(f"states must hold {dim} different names, but is {list(listed)}.")
    return listed


def _matrices(model: Any) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
    """A, B and C of a model that a relay can close a loop around."""
    check_statespace(model, "The model")
    D = as_array(model.D, "D")
    if D.size != 1:
        raise InputError(f"The model must have one input and one output, but D is {D.shape}.")
    if D.any():
        raise InputError(
            "The model has D != 0, so the relay's input would depend on its own output. Add a "
            "fast lag to the model."
        )
    return model.A, model.B, model.C


def _labels(model: object) -> list[str] | None:
    """The names of a model's states, unless they are python-control's own x[0], x[1], ..."""
    labels = getattr(model, "state_labels", [])
    return labels if any(label != f"x[{i}]" for i, label in enumerate(labels)) else None


pickling.register("SwitchedSystem", lambda modes, states: SwitchedSystem(modes, states=states))
