"""Finds the regime that the state goes on in, from the regions and the direction of the flow."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import rounded
from ...algebra.lazy import cached_property
from ...errors import InputError
from ...flow import homogeneous as hom
from ...flow.screen import lenient_slack
from ..modes import listing
from ..plant import SwitchedSystem
from ..regimes import Jump, Regime, regimes_of
from ..run import Status
from .crossing import departure
from .frames import Frame
from .sliding import Side, sliding

_MAX_REMEMBERED = 4096

# For each face that the state is on: the order and the sign of its first derivative that shows.
Contact = dict[int, tuple[int, int]]


@dataclass(frozen=True)
class Halt:
    """Why a run cannot go on."""

    status: Status
    reason: str


class Geometry:
    """The regimes of a plant. Those for sliding are made when first met."""

    def __init__(self, plant: SwitchedSystem) -> None:
        self.modes = regimes_of(plant)
        self._slides: dict[frozenset[Side], Regime | None] = {}
        self._signs: dict[Frame, Array] = {}
        self._remembered: dict[tuple[Regime, tuple[int, ...], bytes], Regime] = {}

    def first(self, frame: Frame, pair: Array) -> Regime:
        """The regime in which a run starts."""
        present = self._present(frame, pair, self._pattern(frame, pair))
        if not present:
            raise InputError("x0 is in no mode's region; give a start in one of them.")
        options = [regime for regime, contact in present.items() if not _leaving(contact)]
        if not options:
            facing = self._facing(frame, pair, present)
            options = self._slides_that_hold(frame, pair, facing)
            # Failing that, the run starts by leaving its mode, and says what comes of it.
            options = options or [sides[0].regime for sides in facing[:1]] or list(present)
            if len(options) > 1 and not any(regime.jumps or regime.sides for regime in options):
                return options[0]
        if not _agree(frame, pair, options):
            raise InputError(
                f"mode=None is ambiguous: from x0 the state can go on in each of "
                f"{listing(regime.name for regime in options)}, and they differ. Choose with mode=."
            )
        return options[0]

    def after(
        self, frame: Frame, source: Regime, faces: tuple[int, ...], pair: Array
    ) -> Regime | Halt:
        """The regime that follows when the state leaves `source` by `faces`, with no jump."""
        pattern = self._pattern(frame, pair)
        key = source, faces, pattern.tobytes()
        if key in self._remembered:
            return self._remembered[key]
        present = self._present(frame, pair, pattern)
        if not source.sides:
            present[source] = present.get(source, {}) | dict.fromkeys(faces, (1, 1))
        target = self._choose(frame, source, faces, pair, present)
        orders = {order for contact in present.values() for order, _ in contact.values()}
        holding = [
            regime for regime, contact in present.items() if contact and not _leaving(contact)
        ]
        if holding == [target] and orders == {1} and self._all_flat:
            # The signs in the pattern decided this, so they will again.
            if len(self._remembered) == _MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = holding[0]
        return target

    def after_sliding(self, frame: Frame, source: Regime, jump: Jump, pair: Array) -> Regime | Halt:
        """The regime that follows a jump, with no reset, that sliding took over from one side.

        That speaks for one side alone. So the flow chooses among the modes that the two sides
        name, and the jump decides only where the flow does not.
        """
        touched = _contacts(frame, [source], pair).get(source, {})
        jumps = filter(None, (frame.jump(source, (face,), pair) for face in touched))
        family = dict.fromkeys(
            [*source.sides, *(self.modes[j.target] for j in jumps if j.reset is None)]
        )
        present = _contacts(frame, family, pair)
        target = self._choose(frame, source, tuple(touched), pair, present)
        settled = isinstance(target, Regime) or target.status == "sliding"
        return target if settled else self.modes[jump.target]

    def _choose(
        self,
        frame: Frame,
        source: Regime,
        faces: tuple[int, ...],
        pair: Array,
        present: dict[Regime, Contact],
    ) -> Regime | Halt:
        holding = [regime for regime, contact in present.items() if not _leaving(contact)]
        # A mode that begins here comes before one that merely overlaps.
        options = [regime for regime in holding if present[regime]]
        facing = [] if options else self._facing(frame, pair, present)
        slides = self._slides_that_hold(frame, pair, facing)
        options = options or [slide for slide in slides if slide is not source] or holding
        if not options:
            # A mode that is left at once still counts, if it says where to go.
            options = [
                regime
                for regime, contact in present.items()
                if regime is not source and frame.jump(regime, _leaving(contact), pair)
            ][: not facing]
        if not options:
            return self._dead_end(source, faces, present, facing)
        if _agree(frame, pair, options):
            return options[0]
        return Halt(
            "ambiguous",
            f"On leaving {source.name!r}, the state can go on in each of "
            f"{listing(regime.name for regime in options)}. Add a Transition to choose.",
        )

    def slide(self, first: Side, second: Side) -> Regime | Halt:
        """The motion between two opposed sides that both push the state at the other."""
        return self._slide(first, second) or Halt(
            "sliding",
            f"The state slides on {first}, between {first.regime.name!r} and "
            f"{second.regime.name!r}, and that motion is not affine. Add hysteresis, or a mode "
            "for the sliding motion.",
        )

    def _slide(self, first: Side, second: Side) -> Regime | None:
        key = frozenset((first, second))
        if key not in self._slides:
            order = list(self.modes.values())
            self._slides[key] = sliding(*sorted(key, key=lambda side: order.index(side.regime)))
        return self._slides[key]

    def _facing(
        self, frame: Frame, pair: Array, present: dict[Regime, Contact]
    ) -> list[tuple[Side, Side]]:
        """The pairs of neighbours that push the state at each other."""
        pushing = [Side(r, face) for r, contact in present.items() for face in _leaving(contact)]

        def hands_over(side: Side, other: Side) -> bool:
            jump = frame.jump(side.regime, (side.face,), pair)
            return jump is None or (jump.reset is None and jump.target == other.regime.name)

        def diagonal(first: Side, second: Side) -> bool:
            return any(
                not a.opposes(second) and a.opposes(Side(second.regime, face))
                for a in (Side(first.regime, face) for face in present[first.regime])
                for face in present[second.regime]
            )

        return [
            (a, b)
            for a, b in combinations(pushing, 2)
            if a.opposes(b) and hands_over(a, b) and hands_over(b, a) and not diagonal(a, b)
        ]

    def _slides_that_hold(
        self, frame: Frame, pair: Array, facing: list[tuple[Side, Side]]
    ) -> list[Regime]:
        slides = filter(None, (self._slide(*sides) for sides in facing))
        contacts = _contacts(frame, slides, pair)
        return [slide for slide, contact in contacts.items() if not _leaving(contact)]

    def _dead_end(
        self,
        source: Regime,
        faces: tuple[int, ...],
        present: dict[Regime, Contact],
        facing: list[tuple[Side, Side]],
    ) -> Halt:
        for sides in facing:
            if isinstance(outcome := self.slide(*sides), Halt):
                return outcome
        touched = [Side(regime, face) for regime, contact in present.items() for face in contact]
        pushing = [side for side in touched if present[side.regime][side.face][1] > 0]
        walls = [side for side in pushing if not any(map(side.opposes, touched))]
        if pushing and not walls:
            return corner(pushing)
        wall = walls[0] if walls else Side(source, faces[0])
        return Halt(
            "left_domain",
            f"The state leaves by {wall}, and no mode lies beyond. Add a mode or a Transition.",
        )

    @cached_property
    def _all_flat(self) -> bool:
        return all(hom.is_flat(face) for regime in self.modes.values() for face in regime.faces)

    @cached_property
    def _flat_sides(self) -> list[Side]:
        sides = (Side(r, face) for r in self.modes.values() for face in range(len(r.faces)))
        return [side for side in sides if hom.is_flat(side.row)]

    def _pattern(self, frame: Frame, pair: Array) -> np.ndarray:
        """For every flat face, whether it is clearly positive, negative, rising, and falling."""
        if frame not in self._signs:
            rows = np.zeros((2, 2, len(self._flat_sides), frame.size))
            for index, side in enumerate(self._flat_sides):
                row = rounded(hom.centred_face(side.row, frame.origin))[0]
                field = rounded(hom.centred_field(side.regime.field, frame.origin))
                rows[:, :, index] = [row, abs(row)], [row @ field, abs(row) @ abs(field)]
            slack = lenient_slack(frame.size)
            tests = [[sign * values, -slack * sizes] for values, sizes in rows for sign in (1, -1)]
            self._signs[frame] = np.block(tests)
        return self._signs[frame].dot(pair) > 0

    def _present(self, frame: Frame, pair: Array, pattern: np.ndarray) -> dict[Regime, Contact]:
        """The modes whose region holds the state."""
        beyond = np.flatnonzero(pattern[: len(self._flat_sides)])
        absent = {self._flat_sides[index].regime for index in beyond}
        return _contacts(frame, (r for r in self.modes.values() if r not in absent), pair)


def corner(sides: Iterable[Side]) -> Halt:
    """The end of a run whose state is caught where several surfaces meet."""
    distinct: list[Side] = []
    for side in sides:
        if not any(map(side.shares_surface, distinct)):
            distinct.append(side)
    return Halt(
        "sliding",
        f"The state is caught on {' and '.join(map(str, distinct))}, where no mode and no affine "
        "motion along one surface can go on. Add a mode for what happens there.",
    )


def _contacts(frame: Frame, regimes: Iterable[Regime], pair: Array) -> dict[Regime, Contact]:
    """Those of the regimes whose faces hold at the state, each with the faces that it is on."""
    contacts = {}
    for regime in regimes:
        screen = frame.screen(regime)
        values, errors = screen.values(pair)
        if not np.any(values > errors):
            touched = np.flatnonzero(values >= -errors).tolist()
            contacts[regime] = {face: departure(screen, face, pair) for face in touched}
    return contacts


def _leaving(contact: Contact) -> tuple[int, ...]:
    return tuple(face for face, (_, sign) in contact.items() if sign > 0)


def _agree(frame: Frame, pair: Array, regimes: list[Regime]) -> bool:
    """Whether the regimes all move the state in the same way, as far as rounding shows."""
    first, *others = (frame.screen(regime).flow.matrix for regime in regimes)
    for other in others:
        z, sizes = pair.reshape(2, -1)
        for order in range(1, frame.size + 1):
            sizes = np.maximum(np.abs(first), np.abs(other)) @ sizes
            if np.any(np.abs((first - other) @ z) > order * lenient_slack(frame.size) * sizes):
                return False
            scale = sizes.max() or 1.0
            z, sizes = first @ z / scale, sizes / scale
    return True
