"""The stays of a run, packed in arrays."""

from array import array
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import Array, as_array
from ..errors import InputError
from ..flow.tables import Flow
from .modes import Transition


@dataclass(frozen=True, eq=False)
class Motion:
    """A named flow whose states are measured from `origin`."""

    name: Hashable
    flow: Flow
    origin: Array


class Cause(NamedTuple):
    """Why an event happened: the transition taken and the face crossed, where there is one."""

    transition: Transition | None = None
    face: int | None = None


class Track:
    """For each stay: when it began, why, in which motion, and from what state.

    `kinds` and `reasons` are indices into `motions` and `causes`. A row of `starts` is measured
    from its motion's origin. A row of `ends`, the state where a stay ended, is not.
    """

    def __init__(self, x0: Array) -> None:
        self.x0, self.dim = x0, len(x0)
        self.motions: list[Motion] = []
        self.causes = [Cause()]
        self.times, self.kinds, self.reasons = array("d"), array("i"), array("i")
        self.starts, self.ends = bytearray(), bytearray()
        self.end = 0.0

    def __len__(self) -> int:
        return len(self.times)

    def begin(self, time: float, reason: int, kind: int, start: bytes, previous_end: bytes) -> None:
        """Records the start of a stay, and the end of any before it."""
        self.ends += previous_end
        self.times.append(time)
        self.reasons.append(reason)
        self.kinds.append(kind)
        self.starts += start

    def restart(self, kind: int, start: Array) -> None:
        """Replaces the motion and the start of the last stay."""
        self.kinds[-1] = kind
        self.starts[-start.nbytes :] = start.tobytes()

    def close(self, state: Array) -> None:
        """Records where the last stay ended."""
        self.ends += state.tobytes()

    def extend(
        self, ends: Array, times: Array, reasons: Array, kinds: Array, starts: Array
    ) -> None:
        """`begin`, for many stays."""
        self.ends += ends.tobytes()
        self.times.frombytes(times.tobytes())
        self.reasons.frombytes(reasons.astype(np.intc).tobytes())
        self.kinds.frombytes(kinds.astype(np.intc).tobytes())
        self.starts += starts.tobytes()

    def reopen(self, count: int) -> Array | None:
        """Keeps only the first `count` stays, the last one unclosed. Gives where it had ended."""
        size = self.dim * self.times.itemsize
        ended = self.ends[(count - 1) * size : count * size]
        del self.times[count:], self.reasons[count:], self.kinds[count:]
        del self.starts[count * size :], self.ends[(count - 1) * size :]
        return np.frombuffer(ended) if ended else None

    def first_states(self, stays: slice = slice(None)) -> Array:
        """Where each of these stays began, with shape (stays, n)."""
        origins = np.array([motion.origin for motion in self.motions])
        return self._rows(self.starts)[stays] + origins[np.asarray(self.kinds)[stays]]

    def last_states(self, stays: slice = slice(None)) -> Array:
        """Where each of these stays ended, with shape (stays, n)."""
        return self._rows(self.ends)[stays].copy()

    def names(self, stays: slice | Array) -> list[Hashable]:
        """The name of the mode in each of these stays."""
        return [self.motions[kind].name for kind in np.asarray(self.kinds)[stays].tolist()]

    def locate(self, times: Array) -> Array:
        """The stay that each time falls in. The time of an event belongs to the stay after it."""
        return np.searchsorted(np.asarray(self.times), times, side="right") - 1

    def states(self, times: Array) -> Array:
        """The states at times of shape (k,), with shape (n, k)."""
        stays, states = self.locate(times), np.empty((self.dim, len(times)))
        elapsed = np.minimum(times, self.end) - np.asarray(self.times)[stays]
        kinds = np.asarray(self.kinds)[stays]
        starts = np.column_stack([self._rows(self.starts)[stays], np.ones(len(times))])
        with np.errstate(all="ignore"):
            for kind in np.unique(kinds):
                motion, chosen = self.motions[kind], kinds == kind
                local = motion.flow.states(starts[chosen], elapsed[chosen])
                states[:, chosen] = (local[:, :-1] + motion.origin).T
        return states

    def __reduce__(self) -> tuple[Any, ...]:
        motions = [(motion.name, motion.flow, motion.origin) for motion in self.motions]
        stays = (np.array(column) for column in (self.times, self.reasons, self.kinds))
        states = (self._rows(packed) for packed in (self.starts, self.ends))
        causes = list(map(tuple, self.causes))
        return pickling.stored("Track", self.x0, motions, causes, *stays, *states, self.end)

    def _rows(self, packed: bytearray) -> Array:
        return np.frombuffer(packed).reshape(-1, self.dim)


def as_times(t: ArrayLike) -> Array:
    """One time or a vector of them, as a user gives it."""
    times = as_array(t, "t")
    if times.ndim > 1:
        raise InputError(f"t must be a number or a vector, but has shape {times.shape}.")
    return times


def restored_track(
    x0: Array,
    motions: list[tuple[Hashable, Flow, Array]],
    causes: list[tuple[Transition | None, int | None]],
    times: Array,
    reasons: Array,
    kinds: Array,
    starts: Array,
    ends: Array,
    end: float,
) -> Track:
    """A track, from what its pickle holds."""
    track = Track(x0)
    track.motions = [Motion(*motion) for motion in motions]
    track.causes = [Cause(*cause) for cause in causes]
    track.extend(ends.astype(float), times.astype(float), reasons, kinds, starts.astype(float))
    track.end = end
    return track


pickling.register("Track", restored_track)
