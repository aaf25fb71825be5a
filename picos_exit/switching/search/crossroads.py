"""The sliding motions that can go on from a point where modes meet."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product

from ...algebra.arrays import Array
from ...algebra.lazy import cached_property
from ...flow import homogeneous as hom
from ..regimes import Regime
from .contacts import Contact, contacts, leaving
from .frames import LocalFrame
from .sliding import Junction, Slide, Slides, members_of
from .surfaces import Side, Surfaces

# Up to this many surfaces every junction is tried, which shows if the motion is not unique.
_FEW_SURFACES = 3
_MAX_TRIED = 2000


class Crossroads:
    """One state, and the modes in `present`, whose regions hold it."""

    def __init__(
        self,
        surfaces: Surfaces,
        slides: Slides,
        frame: LocalFrame,
        pair: Array,
        present: dict[Regime, Contact],
    ) -> None:
        self._surfaces, self._slides, self._frame, self._pair = surfaces, slides, frame, pair
        self._present = {
            mode: contact
            for mode, contact in present.items()
            if all(order for order, _ in contact.values())
        }
        self._signs = {m: surfaces.signs(m, list(contact)) for m, contact in self._present.items()}
        touched = {surface for signs in self._signs.values() for surface in signs}
        self._touched = sorted(k for k in touched if hom.is_flat(surfaces.faces[k]))

    @cached_property
    def facing(self) -> list[tuple[Side, Side]]:
        """The pairs of neighbours that push the state at each other."""
        pushing: dict[tuple[int, int], list[Side]] = defaultdict(list)
        pairs = []
        for mode, contact in self._present.items():
            for side in (Side(mode, face) for face in leaving(contact)):
                surface, sign = self._surfaces.locate(side)
                pairs += [
                    (other, side)
                    for other in pushing[surface, -sign]
                    if self._parting(mode, other.regime) == [surface]
                    and self._hands_over(side, (other.regime,))
                    and self._hands_over(other, (mode,))
                ]
                pushing[surface, sign].append(side)
        return pairs

    def opponents(self, source: Regime, faces: tuple[int, ...]) -> Iterator[tuple[Side, Side]]:
        """Faces that `source` is left by, each with that of a like regime which pushes back."""
        if not isinstance(source, Slide):
            pairs = (pair for a, b in self.facing for pair in ((a, b), (b, a)))
            yield from (pair for pair in pairs if pair[0].regime is source)
            return
        members, surfaces = source.junction
        for side in (Side(source, face) for face in faces if set(members) <= set(self._signs)):
            surface, sign = self._surfaces.locate(side)
            across = (
                m for m in self._signs for own in members if self._parting(m, own) == [surface]
            )
            junction = self._slides.junction(across, surfaces)
            other = self._slides.regime(junction) if self._is_open(junction) else None
            for regime, contact in contacts(
                self._frame, [other] if other else [], self._pair
            ).items():
                for pushing in (Side(regime, face) for face in leaving(contact)):
                    if self._surfaces.locate(pushing) == (surface, -sign):
                        yield side, pushing

    def slides(self, source: Regime | None) -> list[Regime]:
        """The slides that hold the state, other than `source`, on as few surfaces as can be."""
        found = (slide for slide in self._holding(source) if slide is not source)
        slides = list(found if len(self._touched) <= _FEW_SURFACES else islice(found, 1))
        fewest = min((len(slide.sides) for slide in slides), default=0)
        return [slide for slide in slides if len(slide.sides) == fewest]

    def _holding(self, source: Regime | None) -> Iterator[Slide]:
        """Walks from junction to junction the way that the state is pushed, as pivoting does."""
        pending = [source.junction] if isinstance(source, Slide) else []
        pending += [
            self._slides.junction((a.regime, b.regime), [self._surfaces.locate(a)[0]])
            for a, b in self.facing
        ]
        if len(self._touched) > 1:
            pending.append(self._slides.junction(self._present, self._touched))
        pending.reverse()
        tried: set[Junction] = set()
        while pending and len(tried) < _MAX_TRIED:
            junction = pending.pop()
            if junction in tried or not self._is_open(junction):
                continue
            tried.add(junction)
            regime = self._slides.regime(junction)
            contact = contacts(self._frame, [regime], self._pair).get(regime) if regime else None
            if regime is None or contact is None:
                pending += reversed(list(self._released(regime)))
            elif faces := leaving(contact):
                pending += reversed([j for face in faces for j in self._onward(regime, face)])
            elif isinstance(regime, Slide):
                yield regime

    def _released(self, regime: Regime | None) -> Iterator[Junction]:
        """The neighbours of a slide that pull the state away from it."""
        if isinstance(regime, Slide):
            values, errors = self._frame.screen(regime).values(self._pair)
            yield from (j for k, j in enumerate(regime.releases) if values[k] > errors[k])

    def _onward(self, regime: Regime, face: int) -> Iterator[Junction]:
        """The junctions that a regime leads to, if the state leaves it by `face`."""
        if isinstance(regime, Slide) and face < len(regime.releases):
            yield regime.releases[face]
            return
        surfaces = regime.junction.surfaces if isinstance(regime, Slide) else ()
        met = self._surfaces.locate(Side(regime, face))[0]
        if met not in self._touched:
            return
        pinned = self._slides.pinned([*surfaces, met], self._touched)
        known = {k: s for member in members_of(regime) for k, s in self._signs[member].items()}
        free = [k for k in self._touched if k not in pinned]
        for signs in product(*([known[k]] if k in known else [1, -1] for k in free)):
            members = [
                mode
                for mode, own in self._signs.items()
                if all(own.get(k, sign) == sign for k, sign in zip(free, signs, strict=True))
            ]
            yield self._slides.junction(members, pinned)

    def _is_open(self, junction: Junction) -> bool:
        """Whether all the members are here, and no transition takes the state elsewhere."""
        members, surfaces = junction
        return (
            bool(members)
            and all(member in self._present for member in members)
            and all(
                self._hands_over(Side(member, face), members)
                for member in members
                if member.jumps
                for face in self._present[member]
                if self._surfaces.locate(Side(member, face))[0] in surfaces
            )
        )

    def _hands_over(self, side: Side, others: tuple[Regime, ...]) -> bool:
        jump = self._frame.jump(side.regime, (side.face,), self._pair)
        return jump is None or (jump.reset is None and any(jump.target == m.name for m in others))

    def _parting(self, first: Regime, second: Regime) -> list[int]:
        """The surfaces through the state that have these modes on opposite sides."""
        others = self._signs[second]
        return [k for k, sign in self._signs[first].items() if others.get(k) == -sign]
