"""Tells when events accumulate at a finite time."""

from collections import deque

from ...algebra.arrays import Array
from ..run import CLOSENESS

# Sums over this many stays hide the pattern of a cycle through 1, 2, 3, 4 or 6 modes.
_WINDOW = 12


class Stays:
    """The lengths of the latest stays in a mode, leaving out those of no length."""

    def __init__(self) -> None:
        self.lengths: deque[float] = deque(maxlen=3 * _WINDOW)

    def extend(self, lengths: Array) -> None:
        """Notes many stays."""
        latest = lengths[-4 * 3 * _WINDOW :]
        self.lengths.extend(latest[latest > 0].tolist())

    def shrinking(self) -> bool:
        """Whether the stays have halved in length of late, as they do before they accumulate."""
        lengths = list(self.lengths)
        return 2 * sum(lengths[-_WINDOW:]) < sum(lengths[:_WINDOW])

    def remaining(self, now: float) -> float | None:
        """The time left until the events accumulate, once it is negligible. Until then, None."""
        lengths = list(self.lengths)
        if len(lengths) < _WINDOW:
            return None
        window = _WINDOW if len(lengths) == 3 * _WINDOW else _WINDOW // 3
        recent = lengths[-3 * window :]
        old, middle, new = (sum(recent[k * window : (k + 1) * window]) for k in range(3))
        ratio = max(middle / old, new / middle)
        if ratio >= 1:
            return None
        rest = new * ratio / (1 - ratio)  # the sum of a geometric series
        return rest if rest <= CLOSENESS * now else None

    def have_shrunk(self, now: float) -> bool:
        """Whether the stays had all but vanished, by steps, before time stood still."""
        lengths = self.lengths
        return len(lengths) > 4 and lengths[-1] < 1e3 * CLOSENESS * now and lengths[-4] < 1e-3 * now
