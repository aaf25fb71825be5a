"""The events of a run, made from its arrays when they are asked for."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

from .. import pickling
from ..algebra.arrays import Array, frozen
from .modes import Transition
from .track import Track

_BATCH = 4096


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Event:
    """A switch from one mode to the next.

    Attributes
    ----------
    time : float
    state : array of shape (n,)
        Where the source was left.
    source, target : hashable
        The names of the two modes.
    state_after : array of shape (n,)
        Where the target begins. It differs from `state` only after a reset.
    transition : Transition or None
        The transition that was taken. None if the regions or sliding decided.
    face : int or None
        The face of the source that was crossed. The source's guards are numbered on from the
        faces of its region. None at a tick, and at the end of sliding.
    """

    time: float
    state: Array
    source: Hashable
    target: Hashable
    state_after: Array
    transition: Transition | None
    face: int | None

    def __init__(
        self,
        time: float,
        state: Array,
        source: Hashable,
        target: Hashable,
        state_after: Array,
        transition: Transition | None = None,
        face: int | None = None,
    ) -> None:
        own = vars(self)  # thrice as quick as a frozen dataclass's way, and events come in millions
        own["time"], own["state"], own["source"], own["target"] = time, state, source, target
        own["state_after"], own["transition"], own["face"] = state_after, transition, face

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Event) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("Event", *vars(self).values())

    def __setstate__(self, state: list[Any]) -> None:
        vars(self).update(vars(_restored(*state)))  # as release 668a2cc pickled it

    def __repr__(self) -> str:
        return f"Event(t = {self.time:.12g}, {self.source!r} -> {self.target!r})"

    def _key(self) -> tuple[Hashable, ...]:
        states = self.state.tobytes(), self.state_after.tobytes()
        return self.time, self.source, self.target, self.face, *states


class EventSequence(Sequence[Event]):
    """Stands for a tuple of events that would be too long to hold."""

    def __init__(self, track: Track) -> None:
        self._track = track

    def __len__(self) -> int:
        return len(self._track) - 1

    @overload
    def __getitem__(self, index: int) -> Event: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Event, ...]: ...

    def __getitem__(self, index: int | slice) -> Event | tuple[Event, ...]:
        try:
            chosen = range(len(self))[index]
        except IndexError:
            raise IndexError(f"There is no event {index} among {len(self)}.") from None
        if isinstance(chosen, int):
            return self._made(range(chosen, chosen + 1))[0]
        return self._made(chosen) if chosen.step > 0 else self._made(chosen[::-1])[::-1]

    def __iter__(self) -> Iterator[Event]:
        for start in range(0, len(self), _BATCH):
            yield from self[start : start + _BATCH]

    def __contains__(self, event: object) -> bool:
        return any(event == other for other in self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple | EventSequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __add__(self, other: Sequence[Event]) -> tuple[Event, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[Event]) -> tuple[Event, ...]:
        return (*other, *self)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("EventSequence", self._track)

    def __repr__(self) -> str:
        return f"({self[0]!r}, ... {len(self) - 2} more ..., {self[-1]!r})"

    def _made(self, indices: range) -> tuple[Event, ...]:
        if not indices:
            return ()
        track = self._track
        before, after = (slice(indices[0] + k, indices[-1] + k + 1, indices.step) for k in (0, 1))
        transitions, faces = zip(*(track.causes[k] for k in track.reasons[after]), strict=True)
        left, entered = frozen(track.last_states(before)), frozen(track.first_states(after))
        sources, targets = track.names(before), track.names(after)
        times = track.times[after]
        return tuple(map(Event, times, left, sources, targets, entered, transitions, faces))


def _restored(
    time: float, state: Array, source: Hashable, target: Hashable, after: Array, *cause: Any
) -> Event:
    return Event(time, frozen(state), source, target, frozen(after), *cause)


pickling.register("Event", _restored)
pickling.register("EventSequence", EventSequence)
