"""The result of a simulation."""

from array import array
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_array, frozen
from ..algebra.lazy import cached_property
from ..errors import InputError
from ..flow.tables import Flow
from .modes import Transition
from .plant import SwitchedSystem

# Events have accumulated when all those to come fit in this share of the time so far.
CLOSENESS = 1e-12

Status = Literal[
    "finished", "zeno", "sliding", "left_domain", "ambiguous", "overflow", "max_events", "undecided"
]


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Event:
    """A switch from the mode named `source` to the one named `target`.

    `state`, of shape (n,), is where the source was left. `state_after` is where the target
    begins, which differs only after a reset.
    """

    time: float
    state: Array
    source: Any
    target: Any
    state_after: Array
    transition: Transition | None = None
    face: int | None = None

    def __repr__(self) -> str:
        return f"Event(t = {self.time:.12g}, {self.source!r} -> {self.target!r})"


@dataclass(frozen=True, eq=False)
class Motion:
    """A named flow whose states are measured from `origin`."""

    name: Hashable
    flow: Flow
    origin: Array


class Track:
    """The stays of a run, packed: when each began, from what state, and in which motion."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.motions: list[Motion] = []
        self.times, self.kinds = array("d"), array("q")
        self.starts, self.ends = bytearray(), bytearray()  # rows (x - origin, 1)
        self.end = 0.0

    def __len__(self) -> int:
        return len(self.times)

    def add(self, time: float, kind: int, start: Array, end: Array) -> None:
        """Records a stay in `motions[kind]`."""
        self.times.append(time)
        self.kinds.append(kind)
        self.starts += start.tobytes()
        self.ends += end.tobytes()

    def truncate(self, count: int) -> None:
        """Keeps only the first `count` stays."""
        size = count * (self.dim + 1) * self.times.itemsize
        del self.times[count:], self.kinds[count:], self.starts[size:], self.ends[size:]

    def points(self, packed: bytearray) -> Array:
        """`starts` or `ends` in the user's coordinates, with shape (stays, n)."""
        origins = np.array([motion.origin for motion in self.motions])
        return frozen(self._rows(packed)[:, :-1] + origins[np.asarray(self.kinds)])

    def locate(self, times: Array) -> np.ndarray:
        """The stay that each time falls in. The time of an event belongs to the stay after it."""
        return np.searchsorted(np.asarray(self.times), times, side="right") - 1

    def states(self, times: Array) -> Array:
        """The states at times of shape (k,), with shape (n, k)."""
        stays, states = self.locate(times), np.empty((self.dim, len(times)))
        elapsed = np.minimum(times, self.end) - np.asarray(self.times)[stays]
        kinds, starts = np.asarray(self.kinds)[stays], self._rows(self.starts)[stays]
        with np.errstate(all="ignore"):
            for kind in np.unique(kinds):
                motion, chosen = self.motions[kind], kinds == kind
                local = motion.flow.states(starts[chosen], elapsed[chosen])
                states[:, chosen] = (local[:, :-1] + motion.origin).T
        return states

    def _rows(self, packed: bytearray) -> Array:
        return np.frombuffer(packed).reshape(-1, self.dim + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated trajectory of `plant`, from time 0 to `t_final`.

    `t`, of shape (k,), holds the times of `t_eval` that were reached, or else the start, each
    event and the end. `y`, of shape (n, k), holds the states then, after any reset.

    `status` is "finished" if `t_end` was reached. Otherwise it is "zeno", "sliding",
    "left_domain", "ambiguous", "overflow", "max_events" or "undecided", and `message` says more.
    For "zeno", `t_final` is the estimated time at which the events accumulate.
    """

    plant: SwitchedSystem
    t: Array
    y: Array
    t_final: float
    status: Status
    message: str
    _track: Track = field(repr=False)

    @property
    def success(self) -> bool:
        """Whether `t_end` was reached."""
        return self.status == "finished"

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The switches, in order."""
        track = self._track
        modes = [track.motions[kind].name for kind in track.kinds]
        before, after = track.points(track.ends), track.points(track.starts)[1:]
        return tuple(map(Event, track.times[1:], before, modes, modes[1:], after))

    def sol(self, t: ArrayLike) -> Array:
        """The state at any time from the exact flow: a number gives (n,), and (k,) gives (n, k)."""
        times = self._times(t)
        states = self._track.states(times.reshape(-1))
        return states if times.ndim else states[:, 0]

    def mode_at(self, t: ArrayLike) -> Any:
        """The name of the mode at a time, or a list of names for times of shape (k,).

        At an event it is the mode entered. Sliding between "a" and "b" is named "sliding(a, b)".
        """
        times, track = self._times(t), self._track
        modes = [track.motions[track.kinds[stay]].name for stay in track.locate(times.reshape(-1))]
        return modes if times.ndim else modes[0]

    def __repr__(self) -> str:
        count = len(self._track) - 1
        events = f"{count} event" + "s" * (count != 1)
        return f"Run({self.status} at t = {self.t_final:.12g}, after {events})"

    def _times(self, t: ArrayLike) -> Array:
        times = as_array(t, "t")
        if times.ndim > 1:
            raise InputError(f"t must be a number or a vector, but has shape {times.shape}.")
        outside = (times < 0) | (times > self.t_final * (1 + CLOSENESS))
        if outside.any():
            raise InputError(
                f"t = {times[outside][0]} is outside the run, which covers 0 to t_final = "
                f"{self.t_final} and has the status {self.status!r}."
            )
        return times
