"""Lays out the regimes that a run has met, and their tables, as arrays for the compiled loop."""

import math
from collections import defaultdict
from itertools import takewhile
from typing import Any

import numpy as np

from ...algebra.arrays import Array
from ...flow.screen import WIDTH
from ...flow.tables import STEPS, Level, Span
from ..clocks import After, Every
from ..regimes import Jump, Regime
from .geometry import Geometry
from .layout import FACE, LINK, MODE, SPAN, TICK, PackedPlant
from .lenient import LenientScreen, lenient_slack
from .sliding import Slide
from .timing import phase
from .traveller import Traveller

_MAX_ENTRIES = 2**25


class Packing:
    """The arrays in `plant`, and the number there of each regime and clock.

    Sliding, curved faces, and whatever would not fit in memory are left to the general code.
    """

    def __init__(self, traveller: Traveller, geometry: Geometry) -> None:
        self._traveller, self._geometry, self._frame = traveller, geometry, traveller.frame
        size = self._frame.size
        self._items: dict[str, list[Any]] = defaultdict(list)
        self._levels: dict[Level, int] = {}
        self._shared_tests: tuple[int, int] | None = None
        self._outcomes = bytearray()
        self.clocks: dict[Every, int] = {}
        self.entries = 0

        spans = {regime: self._spans(regime) for regime in traveller.longest}
        self.regimes = {r: k for k, r in enumerate(r for r in spans if spans[r])}
        for regime in self.regimes:
            self._add_mode(regime, spans[regime])
        self._items["clocks"] = [(clock.period, phase(clock)) for clock in self.clocks]

        def stacked(name: str, *shape: int) -> Array:
            return np.array(self._items[name], dtype=float).reshape(-1, *shape)

        self.plant = PackedPlant(
            modes=np.array(self._items["modes"], MODE),
            faces=np.array(self._items["faces"], FACE),
            spans=np.array(self._items["spans"], SPAN),
            links=np.array(self._items["links"], LINK),
            clocks=stacked("clocks", 2),
            rows=stacked("rows", 2, size),
            anchors=stacked("anchors", 2, size, size),
            starts=stacked("starts", 2, size, size),
            taylor=stacked("taylor", WIDTH, 2 * size * size),
            heights=stacked("heights", 2, WIDTH, size),
            chords=stacked("chords", 2, 2, size),
            parts=stacked("parts", 2, WIDTH + 1, size),
            resets=stacked("resets", 2, size, size),
            tests=stacked("tests", 2, size),
            expected=np.array(self._outcomes, dtype=bool),
            slack=lenient_slack(size),
            at_home=self._frame is traveller.frames.home,
        )
        del self._items

    def _spans(self, regime: Regime) -> list[Span]:
        """The blocks that the stays in a regime have needed. None, if it is to be left out."""
        frame, longest = self._frame, self._traveller.longest[regime]
        screen = frame.screen(regime)
        conditions = (frame.condition(regime, jump) for jump in regime.jumps if jump.when)
        if isinstance(regime, Slide) or screen.curved or any(c.curved for c in conditions):
            return []
        spans = list(takewhile(lambda span: span.start <= longest, screen.flow.blocks()))
        level = (WIDTH + STEPS) * frame.size + 2 * WIDTH * len(regime.faces)
        levels = len({span.level for span in spans})
        entries = 2 * frame.size * (levels * level + len(spans) * frame.size)
        if self.entries + entries > _MAX_ENTRIES:
            return []
        self.entries += entries
        return spans

    def _add_mode(self, regime: Regime, spans: list[Span]) -> None:
        items, screen = self._items, self._frame.screen(regime)
        firsts = [len(items[name]) for name in ("faces", "spans", "links")]
        for face, row in enumerate(screen.rows):
            axes = np.flatnonzero(row[:-1])
            items["faces"].append((face >= regime.walls, axes[0] if len(axes) == 1 else -1))
            items["rows"].append([row, row @ screen.flow.matrix])
        parts = {
            level: self._add_level(screen, level) for level in dict.fromkeys(s.level for s in spans)
        }
        for span in spans:
            level = span.level
            items["spans"].append(
                (span.start, level.step, level.lag, self._levels[level], parts[level])
            )
            items["anchors"].append(
                _halves(np.eye(2 * self._frame.size) if span.anchor is None else span.anchor)
            )
        for jump in regime.jumps:
            self._add_jump(regime, jump)
        for (source, faces, pattern), target in self._geometry.remembered.items():
            if source is regime and len(faces) == 1:
                self._add_choice(faces[0], pattern, target)
        lasts = [len(items[name]) for name in ("faces", "spans", "links")]
        items["modes"].append((*zip(firsts, lasts, strict=True), self._traveller.kind(regime)))

    def _add_level(self, screen: LenientScreen, level: Level) -> int:
        """Adds the tables of a level, and gives the place of those for the screen's faces."""
        items, size = self._items, self._frame.size
        if level not in self._levels:
            self._levels[level] = len(self._levels)
            items["starts"].extend(map(_halves, level.starts.reshape(STEPS, 2 * size, -1)))
            items["taylor"].append(level.taylor.swapaxes(0, 1))
        first = len(items["parts"])
        for face in range(len(screen.faces)):
            table = screen.polynomial(level, face, np.eye(2 * size)).reshape(4, WIDTH, 2, size)
            values, rounding, remainder, heights = table.swapaxes(1, 2)
            items["parts"].append(np.hstack([[values[0], rounding[1]], remainder[:, -1:]]))
            items["heights"].append(heights)
            items["chords"].append(_chord(*heights))
        return first

    def _add_jump(self, regime: Regime, jump: Jump) -> None:
        items, trigger = self._items, jump.trigger
        face = trigger if isinstance(trigger, int) else None
        clock = (
            self.clocks.setdefault(trigger, len(self.clocks)) if isinstance(trigger, Every) else -1
        )
        reset = -1 if jump.reset is None else len(items["resets"])
        if jump.reset is not None:
            items["resets"].append(_halves(self._frame.reset(jump)))
        first = len(items["tests"])
        if jump.when:
            screen = self._frame.condition(regime, jump)
            items["tests"].extend(np.hstack([screen.rows, -screen.slack * np.abs(screen.rows)]))
        target = self.regimes.get(self._geometry.modes[jump.target], -1)
        reason, expected = self._traveller.reason(jump, face), self._expect(bytes(len(jump.when)))
        duration = trigger.duration if isinstance(trigger, After) else math.inf
        tests = first, len(items["tests"])
        items["links"].append(
            (
                TICK if face is None else face,
                clock,
                target,
                reason,
                reset,
                expected,
                tests,
                duration,
            )
        )

    def _add_choice(self, face: int, pattern: bytes, target: Regime) -> None:
        """Adds a link for a choice that the regions made, and that a pattern of signs decides."""
        tests = self._items["tests"]
        if self._shared_tests is None:
            self._shared_tests = len(tests), len(tests) + len(pattern)
            tests.extend(self._geometry.tests.matrix(self._frame))
        number, reason = self.regimes.get(target, -1), self._traveller.reason(None, face)
        self._items["links"].append(
            (face, -1, number, reason, -1, self._expect(pattern), self._shared_tests, math.inf)
        )

    def _expect(self, outcomes: bytes) -> int:
        first = len(self._outcomes)
        self._outcomes += outcomes
        return first


def _chord(values: Array, sizes: Array) -> Array:
    """The map to the first and last heights, both raised by the most that any is above their line.

    Most steps are far from a face, and these two numbers show that at a tenth of the cost.
    """
    ends = values[[0, -1]]
    bulge = (np.abs(values - np.linspace(ends[0], ends[1], WIDTH)) + np.abs(sizes)).max(axis=0)
    return np.array([ends, [bulge, bulge]])


def _halves(matrix: Array) -> Array:
    """The two blocks on the diagonal of a map of pairs."""
    size = len(matrix) // 2
    return np.array([matrix[:size, :size], matrix[size:, size:]])
