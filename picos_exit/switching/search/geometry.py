"""Finds the regime that the state goes on in, from the regions and the direction of the flow."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...algebra.arrays import Array
from ...algebra.lazy import cached_property
from ...errors import InputError
from ...flow import homogeneous as hom
from ..modes import listing
from ..plant import SwitchedSystem
from ..regimes import Jump, Regime, regimes_of
from ..run import Status
from .contacts import Contact, SignTests, agree, contacts, leaving
from .crossroads import Crossroads
from .filippov import is_continuous
from .frames import LocalFrame
from .sliding import Junction, Slide, Slides, members_of
from .surfaces import Side, Surfaces

_MAX_REMEMBERED = 4096


@dataclass(frozen=True)
class Halt:
    """Why a run cannot go on."""

    status: Status
    reason: str


@dataclass(frozen=True)
class TooEarly:
    """A crossing of `face` that rounding has brought forward.

    The field is continuous there, so the state cannot slide. If the mode beyond still pushes it
    back at `other`, then it has not left yet, and will leave when that push ends.
    """

    face: int
    other: Side


Outcome = Regime | Halt | TooEarly


class Geometry:
    """The regimes of a plant, and the choice among them."""

    def __init__(self, plant: SwitchedSystem) -> None:
        self.modes = regimes_of(plant)
        self.surfaces = Surfaces()
        # The choices that a pattern of signs has decided: (source, faces, pattern) -> target.
        self.remembered: dict[tuple[Regime, tuple[int, ...], bytes], Regime] = {}
        self._slides = Slides(self.modes.values(), self.surfaces)
        self._continuous: dict[tuple[Side, Side], bool] = {}
        self._plant = plant

    @cached_property
    def tests(self) -> SignTests:
        """The tests that tell which modes may hold a state."""
        return SignTests(self.modes.values())

    def first(self, frame: LocalFrame, pair: Array) -> Regime:
        """The regime in which a run starts."""
        present = contacts(frame, self.tests.candidates(self.tests.pattern(frame, pair)), pair)
        if not present:
            raise InputError("x0 is in no mode's region; give a start in one of them.")
        options = [regime for regime, contact in present.items() if not leaving(contact)]
        if not options:
            place = self._crossroads(frame, pair, present)
            # Failing a slide, the run starts by leaving its mode, and says what comes of it.
            options = place.slides(None) or [a.regime for a, _ in place.facing[:1]] or list(present)
            if not any(regime.jumps or isinstance(regime, Slide) for regime in options):
                return options[0]
        if not agree(frame, pair, options):
            raise InputError(
                f"mode=None is ambiguous: from x0 the state can go on in each of "
                f"{listing(regime.name for regime in options)}, and they differ. Choose with mode=."
            )
        return options[0]

    def after(
        self, frame: LocalFrame, source: Regime, faces: tuple[int, ...], pair: Array, beyond: bool
    ) -> Outcome:
        """What follows when the state leaves `source` by walls that have no jump."""
        pattern = self.tests.pattern(frame, pair)
        key = source, faces, pattern.tobytes()
        if key in self.remembered:
            return self.remembered[key]
        present = contacts(frame, self.tests.candidates(pattern), pair)
        if beyond:
            present.pop(source, None)
        elif not isinstance(source, Slide):
            present[source] = present.get(source, {}) | dict.fromkeys(faces, (1, 1))
        target = self._choose(frame, source, faces, pair, present)
        plain = all(order <= 1 for contact in present.values() for order, _ in contact.values())
        holding = [regime for regime, contact in present.items() if not leaving(contact)]
        holding = [regime for regime in holding if present[regime] or beyond]
        if holding == [target] and plain and self.tests.complete:
            if len(self.remembered) == _MAX_REMEMBERED:
                self.remembered.clear()
            self.remembered[key] = holding[0]
        return target

    def after_sliding(self, frame: LocalFrame, source: Slide, jump: Jump, pair: Array) -> Outcome:
        """What follows a jump, with no reset, that sliding took over from one of its members.

        That speaks for one member alone. So the flow chooses among the modes that they all name,
        and the jump decides only where the flow does not.
        """
        faces = tuple(k for k in range(len(source.faces)) if k == jump.trigger)
        family = self._family(frame, source.junction.members, pair)
        target = self._choose(frame, source, faces, pair, family)
        unsettled = isinstance(target, Halt) and target.status != "sliding"
        return self.modes[jump.target] if unsettled else target

    def after_loop(self, frame: LocalFrame, sides: list[Side], pair: Array) -> Regime | Halt:
        """What follows when jumps on these faces send the state round in a circle."""
        family = self._family(frame, (m for side in sides for m in members_of(side.regime)), pair)
        slides = self._crossroads(frame, pair, family).slides(None)
        return slides[0] if slides and agree(frame, pair, slides) else self.corner(sides)

    def between(self, first: Side, second: Side) -> Outcome:
        """What follows when the state leaves by `first`, and `second` pushes it straight back."""
        if self._is_continuous(first, second):
            return TooEarly(first.face, second)
        surface = self.surfaces.locate(first)[0]
        junction = self._slides.junction((first.regime, second.regime), [surface])
        return self._slides.regime(junction) or Halt(
            "sliding",
            f"The state slides on {self.describe(first)}, between {first.regime.name!r} and "
            f"{second.regime.name!r}, and that motion is not affine. Add hysteresis, or a mode "
            "for the sliding motion.",
        )

    def along(self, junction: Junction) -> Regime | Halt:
        """The regime that a slide releases the state to."""
        return self._slides.regime(junction) or Halt(
            "sliding",
            f"The state slides between {listing(mode.name for mode in junction.members)}, and "
            "that motion is not affine. Add hysteresis, or a mode for the sliding motion.",
        )

    def corner(self, sides: Iterable[Side]) -> Halt:
        """The end of a run whose state is caught where several surfaces meet."""
        distinct = {self.surfaces.locate(side)[0]: side for side in reversed(list(sides))}
        return Halt(
            "sliding",
            f"The state is caught on {' and '.join(map(self.describe, distinct.values()))}, where "
            "no mode and no unique affine motion can go on. Add a mode for what happens there.",
        )

    def describe(self, side: Side) -> str:
        """A face in words, with the names of the states."""
        states = enumerate(self._plant.states)
        return side.describe([f"x[{i}]" if name == f"x{i}" else name for i, name in states])

    def _choose(
        self,
        frame: LocalFrame,
        source: Regime,
        faces: tuple[int, ...],
        pair: Array,
        present: dict[Regime, Contact],
    ) -> Outcome:
        holding = [regime for regime, contact in present.items() if not leaving(contact)]
        # A mode that begins here comes before one that merely overlaps.
        options = [regime for regime in holding if present[regime]]
        if not options:
            place = self._crossroads(frame, pair, present)
            for first, second in place.opponents(source, faces):
                if self._is_continuous(first, second):
                    return TooEarly(first.face, second)
            options = place.slides(source) or holding
            if not options and not place.facing:
                # A mode that is left at once still counts, if it says where to go.
                options = [
                    regime
                    for regime, contact in present.items()
                    if regime is not source and frame.jump(regime, leaving(contact), pair)
                ][:1]
            if not options:
                return self._dead_end(Side(source, faces[0]), present, place.facing)
        if agree(frame, pair, options):
            return options[0]
        # Where the field is continuous, a stiff mode may seem to hold only because rounding hides
        # the way that it moves the state.
        sure = [r for r in options if all(sign for _, sign in present.get(r, {}).values())]
        if len(sure) == 1 and agree(frame, frame.blurred(pair), options, orders=1):
            return sure[0]
        return Halt(
            "ambiguous",
            f"On leaving {source.name!r}, the state can go on in each of "
            f"{listing(regime.name for regime in options)}. Add a Transition to choose.",
        )

    def _dead_end(
        self, left: Side, present: dict[Regime, Contact], facing: list[tuple[Side, Side]]
    ) -> Halt:
        for sides in facing:
            if isinstance(outcome := self.between(*sides), Halt):
                return outcome
        touched = [Side(regime, face) for regime, contact in present.items() for face in contact]
        places = set(map(self.surfaces.locate, touched))
        pushing = [side for side in touched if present[side.regime][side.face][1] > 0]
        unopposed = {(surface, sign) for surface, sign in places if (surface, -sign) not in places}
        walls = [side for side in pushing if self.surfaces.locate(side) in unopposed]
        if pushing and not walls:
            return self.corner(pushing)
        return Halt(
            "left_domain",
            f"The state leaves by {self.describe(walls[0] if walls else left)}, and no mode lies "
            "beyond. Add a mode or a Transition.",
        )

    def _family(
        self, frame: LocalFrame, modes: Iterable[Regime], pair: Array
    ) -> dict[Regime, Contact]:
        """These modes, and all that the state can reach from them without moving."""
        family = contacts(frame, dict.fromkeys(modes), pair)
        pending = list(family)
        while pending:
            mode = pending.pop(0)
            jumps = filter(None, (frame.jump(mode, (face,), pair) for face in family[mode]))
            targets = (self.modes[jump.target] for jump in jumps if jump.reset is None)
            new = contacts(frame, (target for target in targets if target not in family), pair)
            family |= new
            pending += new
        return family

    def _crossroads(
        self, frame: LocalFrame, pair: Array, present: dict[Regime, Contact]
    ) -> Crossroads:
        return Crossroads(self.surfaces, self._slides, frame, pair, present)

    def _is_continuous(self, first: Side, second: Side) -> bool:
        if (first, second) not in self._continuous:
            held = first.regime.sides if isinstance(first.regime, Slide) else []
            rows, fields = (
                [s.row for s in (*held, first)],
                (first.regime.field, second.regime.field),
            )
            self._continuous[first, second] = hom.is_flat(first.row) and is_continuous(
                rows, *fields
            )
        return self._continuous[first, second]
