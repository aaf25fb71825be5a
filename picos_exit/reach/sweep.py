"""All faces of a region over all trajectories: where in time are they proved to hold?"""

import math
from dataclasses import dataclass, replace

from ..errors import NotProvedError
from ..files import Document
from .adjoint import Progress, Stretch
from .coordinates import BlockForm
from .envelope import Envelope, TimeSpan
from .faces import Face, Quadric
from .plan import Plan, write_cuts
from .plant import Centred
from .touching import excess, heads_inward, stand_in, uncrossed


@dataclass(frozen=True)
class Doubt:
    """Where the proof stops: see `Envelope.doubt`. `place` is None if following had to end."""

    place: int | None
    low: float
    high: float


class Sweep:
    """The envelope of a region's `faces`, with exact arguments where trajectories touch them.

    `places` gives the place in the envelope of each face that has one. Faces that are `held` need
    none, and stand-ins come last. `spans` says when each place has to be <= 0.

    With `first`, the question is the first exit, and only claims from time 0 on are true. A start
    past a face by no more than rounding then counts as on it, and `forgiven` lists such faces.
    """

    def __init__(
        self,
        centred: Centred,
        coordinates: BlockForm,
        faces: list[Face],
        plan: Plan,
        *,
        first: bool,
        progress: Progress | None = None,
    ) -> None:
        self.plant, self.faces, self.plan, self.first = centred.plant, faces, plan, first
        self.held = uncrossed(self.plant, faces, first=first)
        indices = [i for i in range(len(faces)) if i not in self.held]
        self.places = {index: place for place, index in enumerate(indices)}
        followed = [faces[i] for i in indices]
        self.spans: list[TimeSpan] = [(0.0, math.inf)] * len(indices)
        self.forgiven: list[int] = []
        for index, opening in plan.openings.items():
            self.spans[self.places[index]] = opening.until, math.inf
            if not isinstance(face := faces[index], Quadric):
                followed.append(stand_in(self.plant, face, opening.rates, forgiving=first))
                self.spans.append((0.0, opening.until))
                within = excess(self.plant, face) <= 0
            elif heads_inward(self.plant, face, opening.until, forgiving=first):
                within = heads_inward(self.plant, face, opening.until, forgiving=False)
            else:
                raise NotProvedError(f"The starts are not shown to head inward from face {index}.")
            self.forgiven += [] if within else [index]
        self.envelope = Envelope(centred, coordinates, followed, plan.horizon, plan.gap, progress)

    def document(self) -> Document:
        """What it takes to sweep again, as JSON holds it."""
        plan = replace(self.plan, gap=self.envelope.gap)
        return {"plan": plan.document(), "cuts": [*map(write_cuts, self.plant.cuts)]}

    def holds(self, after: float, until: float) -> bool:
        """Whether every trajectory is proved to be in the region between two times."""
        openings = range(len(self.places), len(self.spans))
        return self.first_doubt(0.0, until, places=openings) is None and (
            self.first_doubt(after, until, places=range(len(self.places))) is None
        )

    def first_doubt(
        self, after: float, until: float, resolution: float = 1.0, places: range | None = None
    ) -> Doubt | None:
        """The first time between two at which some of `places`, by default all, may be above 0."""
        spans = {
            place: (max(after, self.spans[place][0]), min(until, self.spans[place][1]))
            for place in (range(len(self.spans)) if places is None else places)
        }
        spans, reached = {place: s for place, s in spans.items() if s[0] < s[1]}, after
        for stretch in self.envelope.adjoint.stretches(after) if spans else ():
            found = None
            for place, (begin, end) in spans.items():
                span = begin, end if found is None else min(end, found.low)
                if (times := self.envelope.doubt(place, stretch, span, resolution)) is not None:
                    found = Doubt(place, *times)
            if found is not None:
                return found
            reached = stretch.end
            spans = {
                p: s
                for p, s in spans.items()
                if s[1] > reached and not self.rests(p, stretch, until)
            }
            if not spans:
                break
        return Doubt(None, reached, reached) if spans else None

    def last_doubt(self, stretch: Stretch, resolution: float) -> Doubt | None:
        """The last time, up to the end of `stretch`, at which some face may be above 0."""
        for index in range(stretch.index, -1, -1):
            earlier, found = self.envelope.adjoint.stretch(index), None
            for place in range(len(self.places)):
                span = max(self.spans[place][0], found.high if found else 0.0), math.inf
                times = self.envelope.doubt(place, earlier, span, resolution, last=True)
                found = found if times is None else Doubt(place, *times)
            if found is not None:
                return found
        return None

    def rests(self, place: int, stretch: Stretch, until: float) -> bool:
        """Whether a face is proved to hold from the end of `stretch` to the time `until`."""
        return self.envelope.stays(place, stretch, until) <= 0
