"""Narrows the time between where the envelope's proof stops and where a witness is found."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...results.problem import Problem
from ..adjoint import Progress, Stretch
from ..claims import Witness
from ..faces import Face, HalfSpace, Quadric
from ..plant import Plant
from ..result import is_close
from ..sweep import Doubt, Sweep
from ..touching import seems_modal
from .corners import Corners
from .sweeps import equilibrium_of, propose_sweep
from .witness import Witnesses

# Rounds of cuts or of finer inputs, and times at which a witness is looked for far from the doubt.
_ROUNDS, _TRIES = 400, 200
_ATTEMPTS, _FINEST_GAP, _WIDEST = 20, 1e-12, 0.5


@dataclass(frozen=True, eq=False)
class Found:
    """A bracket that is yet to be checked."""

    sweep: Sweep
    lower: float
    upper: float
    witness: Witness | None

    @property
    def width(self) -> tuple[float, float, float]:
        """What orders brackets from the best to the worst."""
        return self.upper / self.lower if self.lower else math.inf, self.upper, -self.lower


def find_earliest(
    problem: Problem, plant: Plant, faces: list[Face], rtol: float, progress: Progress | None
) -> Found:
    """The narrowest bracket found on the earliest exit.

    Errors are in proportion to the distance from the origin, and to what happens within the
    horizon. So it begins at the starts, and may try a shorter horizon, or the equilibrium.
    """
    corners, origin, horizon = Corners(), plant.starts.centre, problem.t_max or 1.0
    attempts: list[Found] = []
    for _ in range(_ATTEMPTS):
        sweep = propose_sweep(
            plant, faces, origin, horizon, rtol / 64, first=True, progress=progress
        )
        found = _Narrowing(problem, sweep, corners, rtol).earliest()
        safe = found.lower == problem.t_max and found.witness is None
        close = is_close(problem, found.lower, found.upper, rtol)
        if safe or (close and (found.lower or not found.upper or len(attempts) > 1)):
            return found
        attempts.append(found)
        span = horizon if horizon < math.inf else sweep.envelope.adjoint.stretch(0).step
        if found.upper < span / 64:
            horizon = 2 * found.upper
        elif (
            close
            or origin is not plant.starts.centre
            or not _may_be_rounding(sweep)
            or (origin := equilibrium_of(plant)) is plant.starts.centre
        ):
            break
    return min(attempts, key=lambda found: found.width)


def find_settling(
    problem: Problem, plant: Plant, faces: list[Face], rtol: float, progress: Progress | None
) -> Found:
    """The narrowest bracket found on the settling time."""
    corners, attempts = Corners(), []
    for origin in (equilibrium_of(plant), plant.starts.centre):
        sweep = propose_sweep(
            plant, faces, origin, math.inf, rtol / 64, first=False, progress=progress
        )
        attempts.append(found := _Narrowing(problem, sweep, corners, rtol).settling())
        if is_close(problem, found.lower, found.upper, rtol):
            return found
        if not _may_be_rounding(sweep):
            break
    return min(attempts, key=lambda found: found.width)


def _may_be_rounding(sweep: Sweep) -> bool:
    """Whether a wide bracket has no plainer cause: work that ran out, or a curved face's bound."""
    plant, curved = sweep.plant, any(isinstance(face, Quadric) for face in sweep.faces)
    loose = curved and len(plant.starts.wide) + len(plant.inputs.wide) > 0
    return not (loose or sweep.envelope.adjoint.is_spent)


class _Narrowing:
    """Alternates between the envelope's doubt, witnesses for it, and sharper bounds."""

    def __init__(self, problem: Problem, sweep: Sweep, corners: Corners, rtol: float) -> None:
        self.problem, self.sweep, self.rtol = problem, sweep, min(rtol, _WIDEST)
        self.envelope, self.witnesses = sweep.envelope, Witnesses(problem, sweep, corners)
        self.corners, self._cuts = corners, corners.added

    def earliest(self) -> Found:
        """A bracket on the earliest exit."""
        sweep, t_max, witness = self.sweep, self.problem.t_max, None
        if (witness := self._at_once()) is not None:
            return Found(sweep, 0.0, 0.0, witness)
        for _ in range(_ROUNDS):
            doubt = sweep.first_doubt(0.0, t_max, self.rtol / 32)
            if doubt is None:
                return Found(sweep, t_max, math.inf, None)
            # A step back leaves room for another machine's rounding.
            lower = doubt.low * (1 - self.rtol / 32)
            limit = min(doubt.low * (1 + self.rtol / 2), t_max)
            if (witness := self._near(doubt, doubt.high, limit)) or not self._sharpen(doubt):
                break
        else:
            lower = (sweep.first_doubt(0.0, lower) or Doubt(None, lower, lower)).low
        assert doubt is not None
        witness = witness or self._later(doubt)
        return Found(sweep, lower, math.inf if witness is None else witness.time, witness)

    def settling(self) -> Found:
        """A bracket on the settling time."""
        sweep = self.sweep
        for _ in range(_ROUNDS):
            last, undecided, witness = self._horizon()
            if witness is not None:
                return Found(sweep, math.inf, math.inf, witness)
            if undecided is not None and self._sharpen(undecided):
                continue
            doubt = None if last is None else sweep.last_doubt(last, self.rtol / 32)
            upper = math.inf if undecided else doubt.high * (1 + self.rtol / 32) if doubt else 0.0
            if doubt is None:
                return Found(sweep, 0.0, upper, None)
            witness = self._near(doubt, doubt.low, doubt.high / (1 + self.rtol / 2))
            if witness or undecided or not self._sharpen(doubt):
                witness = witness or self._earlier(doubt)
                return Found(sweep, 0.0 if witness is None else witness.time, upper, witness)
        return Found(sweep, 0.0, math.inf, None)

    def _at_once(self) -> Witness | None:
        """A witness that is outside at time 0, or on a face and heading outward."""
        stretch = next(self.envelope.adjoint.stretches())
        for place in range(len(self.sweep.places)):
            soon = stretch.step * 2.0**-30
            if self.sweep.spans[place][0] or not self.envelope.doubt(place, stretch, (0.0, soon)):
                continue
            for time in (soon, 0.0, stretch.step * 2.0**-10):
                if (witness := self.witnesses.at_once(place, time)) is not None:
                    return witness
        return None

    def _horizon(self) -> tuple[Stretch | None, Doubt | None, Witness | None]:
        """The stretch after which every face holds; or else a doubt, or a witness that recurs."""
        open_, stretch, tried, first = list(range(len(self.sweep.places))), None, 0.0, None
        plant = self.sweep.plant
        for stretch in self.envelope.adjoint.stretches() if open_ else ():
            open_ = [place for place in open_ if not self.sweep.rests(place, stretch, math.inf)]
            if not open_:
                break
            rest = self.envelope.beyond(stretch, math.inf)[1]
            first = rest if first is None else first
            spent = ~(rest > np.maximum(2 * stretch.errors[-1], 1e-100 * first)) | np.isinf(rest)
            hopeless = all(spent[self.envelope.outputs[place].directions].all() for place in open_)
            if hopeless or stretch.end >= 1.5 * tried:
                for place in open_:
                    # A mode of its own may stay beyond a face by less than any error.
                    face = self.envelope.faces[place]
                    modal = not tried and isinstance(face, HalfSpace) and seems_modal(plant, face)
                    if not (modal or self.envelope.stays(place, stretch, math.inf, -1.0) > 0):
                        continue
                    self.witnesses.tighten(place, stretch.end, self.envelope.gap)
                    witness = self.witnesses.highest(place, stretch.end)
                    if witness is not None and witness.recurs(self.sweep):
                        return stretch, None, witness
                tried = stretch.end
            if hopeless:
                break
        end = 0.0 if stretch is None else stretch.end
        return stretch, Doubt(open_[0], end, end) if open_ else None, None

    def _near(self, doubt: Doubt, close: float, far: float) -> Witness | None:
        """A witness between `close` and `far`. The farther, the more plainly it is outside."""
        if doubt.place is None or doubt.place >= len(self.sweep.places):
            return None
        self.witnesses.tighten(doubt.place, close, self.envelope.gap, math.copysign(1, far - close))
        for share in (1.0, 0.1, 0.0, 0.01, 1e-3, 1e-5):
            time = min(close + share * (far - close), max(close, far))
            if time and (witness := self.witnesses.beyond(doubt.place, time)):
                return witness
        return None

    def _sharpen(self, doubt: Doubt) -> bool:
        """Sharpens the bounds at a doubt, if they can be, and says whether they were."""
        if doubt.place is None:
            return False
        if self.corners.added == self._cuts:
            self.witnesses.tighten(doubt.place, doubt.high, self.envelope.gap / 1000)
        if self.corners.added > self._cuts:
            self._cuts = self.corners.added
            return True
        curved = len(self.envelope.outputs[doubt.place].most) > 0
        if curved or not self.envelope.free or self.envelope.gap <= _FINEST_GAP:
            return False
        self.envelope.refine(self.envelope.gap / 100)
        return True

    def _later(self, doubt: Doubt) -> Witness | None:
        """The earliest witness found after a doubt, where the envelope leaves room."""
        failed, t_max, places = doubt.low, self.problem.t_max, range(len(self.sweep.places))
        for leap in self._leaps(doubt):
            time = min(failed + leap, t_max)
            if time < t_max and not any(self.witnesses.has_room(place, time) for place in places):
                ahead = self.sweep.first_doubt(time, t_max, 0.01, places)
                if ahead is None or ahead.place is None:
                    break
                time = ahead.high
            if (witness := self._any(time)) is not None:
                return self._bisected(witness, failed)
            if (failed := time) == t_max:
                break
        return None

    def _earlier(self, doubt: Doubt) -> Witness | None:
        """The same, for the latest witness before a doubt."""
        failed = doubt.high
        for leap in self._leaps(doubt):
            time = max(failed - leap, failed / 2)
            if time and (witness := self._any(time)) is not None:
                return self._bisected(witness, failed)
            failed = time
        return None

    def _leaps(self, doubt: Doubt) -> Iterator[float]:
        """Steps that double up to a part of a cell, and then grow slowly, to miss no swing."""
        stretch = next(self.envelope.adjoint.stretches(doubt.low * (1 - 1e-9)), None)
        if stretch is None or doubt.place is None:
            return
        leap = max(self.rtol * doubt.low, stretch.step * 2.0**-50)
        for _ in range(_TRIES):
            yield leap
            leap *= 2 if leap < stretch.step / 16 else 1.03

    def _any(self, time: float) -> Witness | None:
        """A witness at `time`, for any face."""
        found = (self.witnesses.beyond(place, time) for place in range(len(self.sweep.places)))
        return next(filter(None, found), None)

    def _bisected(self, witness: Witness, failed: float) -> Witness:
        for _ in range(12):
            if abs(witness.time - failed) <= self.rtol / 4 * witness.time:
                break
            middle = (witness.time + failed) / 2
            better = self.witnesses.beyond(self.sweep.places[witness.face], middle)
            witness, failed = (witness, middle) if better is None else (better, failed)
        return witness
