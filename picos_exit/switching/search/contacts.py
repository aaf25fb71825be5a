"""Which faces a state is on, and which way each regime moves it from there."""

from collections.abc import Iterable

import numpy as np

from ...algebra.arrays import Array
from ...flow import homogeneous as hom
from ...flow.balls import nearest
from ..regimes import Regime
from .crossing import departure
from .frames import LocalFrame
from .lenient import lenient_slack

# For each face that the state is on: the order and the sign of its first derivative that shows.
Contact = dict[int, tuple[int, int]]


def contacts(frame: LocalFrame, regimes: Iterable[Regime], pair: Array) -> dict[Regime, Contact]:
    """Those of the regimes whose walls hold at the state, each with the faces that it is on.

    A guard counts if its transition applies, and with the order 0 if the state is past it.
    """
    found = {}
    for regime in regimes:
        screen = frame.screen(regime)
        values, errors = screen.values(pair)
        if not np.any((values > errors)[: regime.walls]):
            found[regime] = {
                face: departure(screen, face, pair)
                for face in np.flatnonzero(values >= -errors).tolist()
                if face < regime.walls or frame.jump(regime, (face,), pair)
            }
    return found


def leaving(contact: Contact) -> tuple[int, ...]:
    """The faces that the state leaves by at once."""
    return tuple(face for face, (_, sign) in contact.items() if sign > 0)


def agree(frame: LocalFrame, pair: Array, regimes: list[Regime], orders: int = 0) -> bool:
    """Whether the regimes all move the state in the same way, as far as rounding shows.

    That many `orders` of derivative are compared, by default all that can differ.
    """
    first, *others = (frame.screen(regime).flow.matrix for regime in regimes)
    for other in others:
        z, sizes = pair.reshape(2, -1)
        for order in range(1, (orders or frame.size) + 1):
            sizes = np.maximum(np.abs(first), np.abs(other)) @ sizes
            if np.any(np.abs((first - other) @ z) > order * lenient_slack(frame.size) * sizes):
                return False
            scale = sizes.max() or 1.0
            z, sizes = first @ z / scale, sizes / scale
    return True


class SignTests:
    """Tests every flat face of every mode at once: is it clearly +, -, rising, or falling?"""

    def __init__(self, modes: Iterable[Regime]) -> None:
        self._modes = list(modes)
        self._flat = {
            mode: [k for k, face in enumerate(mode.faces) if hom.is_flat(face)]
            for mode in self._modes
        }
        places = [(m, k) for m, mode in enumerate(self._modes) for k in self._flat[mode]]
        self._owners = np.array([m for m, _ in places], dtype=int)
        self._walls = np.array([k < self._modes[m].walls for m, k in places], dtype=bool)
        self._matrices: dict[LocalFrame, Array] = {}
        # Otherwise the outcomes of these tests are not all that the next mode depends on.
        self.complete = all(
            len(self._flat[mode]) == len(mode.faces)
            and not any(
                j.when for j in mode.jumps if j.trigger in range(mode.walls, len(mode.faces))
            )
            for mode in self._modes
        )

    def matrix(self, frame: LocalFrame) -> Array:
        """The rows whose products with a pair are positive where a test is met."""
        if frame not in self._matrices:
            parts = []
            for mode, flat in self._flat.items():
                faces = [nearest(hom.centred_face(mode.faces[k], frame.origin)) for k in flat]
                rows = np.reshape(faces, (-1, frame.size))
                field = nearest(hom.centred_field(mode.field, frame.origin))
                parts.append([[rows, abs(rows)], [rows @ field, abs(rows) @ abs(field)]])
            orders, slack = np.concatenate(parts, axis=2), lenient_slack(frame.size)
            tests = [
                [sign * values, -slack * sizes] for values, sizes in orders for sign in (1, -1)
            ]
            self._matrices[frame] = np.block(tests)
        return self._matrices[frame]

    def pattern(self, frame: LocalFrame, pair: Array) -> Array:
        """The outcome of each test."""
        return self.matrix(frame).dot(pair) > 0

    def candidates(self, pattern: Array) -> list[Regime]:
        """The modes that no flat wall rules out."""
        absent = set(self._owners[pattern[: len(self._owners)] & self._walls].tolist())
        return [mode for m, mode in enumerate(self._modes) if m not in absent]
