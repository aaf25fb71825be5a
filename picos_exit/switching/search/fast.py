"""Decides when the compiled loop is worth running, and carries the run to it and back."""

import importlib
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ...errors import MissingExtraError
from . import kernel
from .geometry import Geometry
from .layout import EVENT, PLACE
from .packing import Packing
from .traveller import Traveller

# Loading the compiled loop costs about as much as this many steps without it.
_WORTHWHILE = 10_000
# The steps from which the length of a run is foretold.
_SAMPLE = 256
# Packing this many numbers costs about as much as one step.
_ENTRIES_IN_A_STEP = 20_000
_BUFFER = 2**19  # numbers
_FEW_STEPS, _MAX_PAUSE = 4, 1024


@cache
def compiled_loop() -> Callable[..., None]:
    """`kernel.advance`, compiled or read from Numba's cache. Raises ImportError without Numba."""
    numba = importlib.import_module("numba")
    for helper in kernel.HELPERS:  # they allocate nothing, so they need count no references
        numba.extending.register_jitable(error_model="numpy", forceinline=True, _nrt=False)(helper)
    try:
        return numba.njit(kernel.advance, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # there is no folder to keep the cache in
        return numba.njit(kernel.advance, nogil=True, error_model="numpy")


class FastLoop:
    """Call `advance` whenever the traveller has made `next_try` steps.

    Whether the loop is used depends on the run alone, so that a run can be repeated bit for bit.
    """

    def __init__(
        self, traveller: Traveller, geometry: Geometry, max_events: float, wanted: bool | None
    ) -> None:
        self._traveller, self._geometry, self._max_events = traveller, geometry, max_events
        self.next_try: float = _SAMPLE if wanted is None else 1 if wanted else math.inf
        self._loop: Callable[..., None] | None = None
        self._packing: Packing | None = None
        self._known: tuple[object, ...] = ()  # what the run had met when it was packed
        self._next_packing = self._pause = 0
        if wanted:
            try:
                self._loop = compiled_loop()
            except ImportError as error:
                raise MissingExtraError(
                    "fast=True needs Numba: pip install 'picos_exit[fast]'."
                ) from error

    def advance(self) -> bool:
        """Takes all the plain steps that come next. Says whether there were any."""
        traveller, before = self._traveller, self._traveller.steps
        if self._loop is None and not self._worthwhile():
            self.next_try = 2 * before
            return False
        packing = self._packed()
        if packing is not None and traveller.regime in packing.regimes and not traveller.detours:
            try:
                self._loop = self._loop or compiled_loop()
            except ImportError:
                self.next_try = math.inf
                return False
            while self._sprint(self._loop, packing):
                pass
        # Where doubts come thick and fast, try ever more seldom.
        paid = traveller.steps - before >= _FEW_STEPS
        self._pause = 0 if paid else min(2 * self._pause + 1, _MAX_PAUSE)
        self.next_try = traveller.steps + 2 + self._pause
        return traveller.steps > before

    def _worthwhile(self) -> bool:
        traveller, time = self._traveller, self._traveller.time
        share = max(
            time.now / time.t_end if time.t_end else 1.0,
            len(traveller.track) / (self._max_events + 1),
        )
        return (
            not traveller.stays.shrinking() and traveller.steps * (1 - share) >= _WORTHWHILE * share
        )

    def _packed(self) -> Packing | None:
        """The packing, made anew if the run has met more and the last has had time to pay."""
        traveller = self._traveller
        known = traveller.frame, *traveller.longest.values(), len(self._geometry.remembered)
        if known != self._known and traveller.steps >= self._next_packing:
            self._packing, self._known = Packing(traveller, self._geometry), known
            self._next_packing = traveller.steps + self._packing.entries // _ENTRIES_IN_A_STEP
        return self._packing if self._known[0] is traveller.frame else None

    def _sprint(self, loop: Callable[..., None], packing: Packing) -> bool:
        """Runs the loop once. Says whether it stopped only to come up for air."""
        traveller, time, track = self._traveller, self._traveller.time, self._traveller.track
        room = int(min(_BUFFER // (track.dim + 2), self._max_events + 1 - len(track)))
        events, states = np.empty(room, EVENT), np.empty((room, 2, track.dim))
        mode, patience = packing.regimes[traveller.regime], traveller.frames.patience
        flags = time.passed, traveller.placed and not traveller.resumed
        place = time.now, time.carry, *time.entered, mode, *flags, patience, traveller.resumed, 0, 0
        places, pairs = np.array(2 * [place], PLACE), np.array(2 * [traveller.pair.reshape(2, -1)])
        ticks = np.array(2 * [[time.last_taken(clock) for clock in packing.clocks]], dtype=float)

        loop(packing.plant, time.t_end, places, pairs, ticks, events, states)

        now, carry, entered, entered_carry, mode, passed, placed, *counts = places[1].tolist()
        traveller.frames.patience, traveller.resumed, count, steps = counts
        time.now, time.carry, time.passed = now, carry, bool(passed)
        time.entered = entered, entered_carry
        traveller.pair = pairs[1].ravel()
        time.taken.update(zip(packing.clocks, ticks[1].tolist(), strict=True))
        traveller.regime, traveller.placed = list(packing.regimes)[mode], bool(placed)
        traveller.steps += steps
        events, (ends, starts) = events[:count], states[:count].swapaxes(0, 1)
        ends = ends + traveller.frame.position
        track.extend(ends, events["time"], events["reason"], events["kind"], starts)
        traveller.stays.extend(events["length"])
        return count > room // 2
