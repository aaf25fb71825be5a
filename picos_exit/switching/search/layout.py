"""The arrays that the compiled loop works on."""

from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array

TICK, DOUBT = -1, -2  # in place of a face

# Where a mode's faces, spans and links begin and end, and its number in the track.
MODE = np.dtype([(name, "i8", 2) for name in ("faces", "spans", "links")] + [("kind", "i8")])
FACE = np.dtype([("guard", "i8"), ("axis", "i8")])  # the one coordinate that it fixes, or -1
SPAN = np.dtype([("start", "f8"), ("step", "f8"), ("lag", "f8"), ("level", "i8"), ("parts", "i8")])
# A way out of a mode. It applies if its range of tests has the outcomes from `expected` on.
LINK = np.dtype(
    [(name, "i8") for name in ("face", "clock", "target", "reason", "reset", "expected")]
    + [("tests", "i8", 2), ("duration", "f8")]
)
# What the traveller holds, and how many events and steps the loop has added.
PLACE = np.dtype(
    [(name, "f8") for name in ("now", "carry", "entered", "entered_carry")]
    + [(name, "i8") for name in ("mode", "passed", "placed", "patience", "resumed")]
    + [("events", "i8"), ("steps", "i8")]
)
EVENT = np.dtype([("time", "f8"), ("length", "f8"), ("reason", "i8"), ("kind", "i8")])


class PackedPlant(NamedTuple):
    """Regimes and their tables. A map of pairs is two matrices: for the state, and its sizes."""

    modes: Array
    faces: Array
    spans: Array
    links: Array
    clocks: Array  # period and offset
    rows: Array  # each face, and its rate of change
    anchors: Array  # a map for each span
    starts: Array  # a map for each step of each level
    taylor: Array  # for each level, a flattened map for each power of s
    heights: Array  # for each face and level, the map to the Bernstein coefficients' two parts
    chords: Array  # the map to the ends of a line that lies above them all
    parts: Array  # and the map to values and rounding errors, which ends with the remainder
    resets: Array
    tests: Array
    expected: Array
    slack: float
    at_home: bool
