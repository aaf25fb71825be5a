"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from numpy.typing import ArrayLike

from .. import pickling
from ..algebra.arrays import Array, as_number, frozen
from ..algebra.lazy import cached_property
from ..algebra.report import counted
from ..errors import InputError
from .events import Event, EventSequence
from .modes import listing
from .plant import SwitchedSystem
from .proofs.runs import RunRecord, RunReport, verify_run
from .track import Track, as_times

Status = Literal[
    "finished", "zeno", "sliding", "left_domain", "ambiguous", "overflow", "max_events", "undecided"
]

# Events have accumulated when all those to come fit in this share of the time so far.
CLOSENESS = 1e-12
_LONGEST_TUPLE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A simulated trajectory, from time 0 to `t_final`.

    ``run["v"]`` is the row of `y` for the state that the plant names "v".

    Attributes
    ----------
    plant : SwitchedSystem
    t : array of shape (k,)
        The times of `t_eval` that were reached, or else the start, each event and the end.
    y : array of shape (n, k)
        The states at those times, after any reset.
    t_final : float
        When the run ended. For "zeno", the estimated time at which the events accumulate.
    status : str
        "finished" if `t_end` was reached. Otherwise "zeno", "sliding", "left_domain",
        "ambiguous", "overflow", "max_events" or "undecided".
    message : str
        Why the run ended, and what to do about it.
    """

    plant: SwitchedSystem
    t: Array
    y: Array
    t_final: float
    status: Status
    message: str
    _track: Track = field(repr=False)

    __iter__ = None  # a run is looked up by name, but is no sequence

    def __post_init__(self) -> None:
        vars(self).update(t=frozen(self.t), y=frozen(self.y))

    @property
    def success(self) -> bool:
        """Whether `t_end` was reached."""
        return self.status == "finished"

    @cached_property
    def events(self) -> Sequence[Event]:
        """The switches in order, as a tuple. Past 10,000, each is made only when it is read."""
        events = EventSequence(self._track)
        return events[:] if len(events) <= _LONGEST_TUPLE else events

    def sol(self, t: ArrayLike) -> Array:
        """The state at any time up to `t_final`, from the exact flow.

        Parameters
        ----------
        t : float or array of shape (k,)

        Returns
        -------
        array of shape (n,) or (n, k)
            At the time of an event, the state after it.
        """
        times = self._times(t)
        states = self._track.states(times.reshape(-1))
        return states if times.ndim else states[:, 0]

    def mode_at(self, t: ArrayLike) -> Any:
        """The name of the mode at any time up to `t_final`.

        Parameters
        ----------
        t : float or array of shape (k,)

        Returns
        -------
        name, or list of k names
            At the time of an event, the mode entered. Sliding between "a" and "b" is named
            "sliding(a, b)".
        """
        times = self._times(t)
        modes = self._track.names(self._track.locate(times.reshape(-1)))
        return modes if times.ndim else modes[0]

    def verify(self, rtol: float = 1e-9) -> RunReport:
        """Proves that the true trajectory takes the events of this run, and encloses their times.

        The true trajectory is that of the plant's floats from `x0`, with no rounding. Sliding and
        the accumulation of events are not covered. Of the states, only their resets are checked.

        Parameters
        ----------
        rtol : float, optional
            How far the time of an event may be from the true one, as a fraction of that time.

        Returns
        -------
        RunReport
            True if all is proved. Otherwise it names the first event that is not, and says why.

        Raises
        ------
        TooLargeError
            Past 50 states and clocks, or a million events.

        Examples
        --------
        >>> import picos_exit as px
        >>> plant = px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
        >>> px.simulate(plant, [0], 3, mode="high").verify()
        proved: 3 events, each within 1e-09 of its time, and no other
        """
        rtol = as_number(rtol, "rtol")
        if not 0 < rtol < 1:
            raise InputError(f"rtol is {rtol}; give a fraction between 0 and 1.")
        x0, (mode,) = self._track.x0, self._track.names(slice(0, 1))
        has_causes = len(self._track.causes) > 1  # release 668a2cc recorded none
        record = RunRecord(x0, mode, self.events, self.t_final, self.status, has_causes)
        return verify_run(self.plant, record, rtol)

    def __getitem__(self, state: str) -> Array:
        states = self.plant.states
        if not isinstance(state, str) or state not in states:
            raise InputError(f"No state is named {state!r}; choose from {listing(states)}.")
        return self.y[states.index(state)]

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.stored("Run", *(getattr(self, part.name) for part in fields(self)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        Run.__init__(self, *(state[part.name] for part in fields(self)))  # from release 668a2cc

    def __repr__(self) -> str:
        events = counted(len(self._track) - 1, "event")
        return f"Run({self.status} at t = {self.t_final:.12g}, after {events})"

    def _times(self, t: ArrayLike) -> Array:
        times = as_times(t)
        outside = (times < 0) | (times > self.t_final * (1 + CLOSENESS))
        if outside.any():
            raise InputError(
                f"t = {times[outside][0]} is outside the run, which covers 0 to t_final = "
                f"{self.t_final} and has the status {self.status!r}."
            )
        return times


pickling.register("Run", Run)
