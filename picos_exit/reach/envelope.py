"""The greatest value of each face over all trajectories, bounded at every time.

A support function σ is convex, so σ(Σ b[k] B[k](s)) <= Σ σ(b[k]) B[k](s) for control points b and
Bernstein polynomials B. The right side is a polynomial again, and so is its integral. It is exact
where the best start and input do not change, and halving a cell quarters the gap elsewhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from ..errors import TooLargeError
from .adjoint import Adjoint, Progress, Stretch
from .coordinates import BlockForm
from .faces import Face, HalfSpace, Quadric, nearest
from .plant import Centred
from .polynomials import DEPTH, halve, integral
from .rounding import TINY, gamma
from .sets import ConvexSet, SolidEllipsoid

# The most numbers that the pieces of one stretch may hold, and the most states times directions.
_MOST_NUMBERS = 2**23
MOST_ADJOINT_STATES = 1_000_000
# The most axes of a curved face that are bounded together, at the cost of their cube.
_MOST_AXES = 50

TimeSpan = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Outputs:
    """A face by its linear outputs: sign times direction'(x - origin), plus offset.

    The first is the face itself if that is flat. A curved face adds the squares of its axes, with
    weights between `least` and `most`, and lists each axis twice: all upward, then all downward.
    """

    directions: Array
    signs: Array
    offsets: Array
    least: Array
    most: Array

    def above(self, values: Array, errors: Array) -> Array:
        """A bound on the face, from bounds on the outputs (the last axis), each with an error."""
        highs = self._highs(values, errors)
        if not (k := len(self.most)):
            return highs[..., 0]
        squares = np.maximum(highs[..., 1 : k + 1], highs[..., k + 1 :]) ** 2 @ self.most
        return highs[..., 0] + squares + gamma(k + 4) * (squares + np.abs(highs[..., 0])) + TINY**2

    def over(self, starts: ConvexSet, values: Array, spread: Array, errors: Array) -> Array:
        """A bound on the face over all `starts`, of shape (pieces, points).

        `values`, of shape (pieces, outputs, points, 1), bound the outputs from the centre of the
        starts, and `spread` has their slopes in the start. `errors` has shape (pieces, outputs).
        """
        k, errors = len(self.most), errors[:, None, None]
        # A curved face is greatest on one piece of the starts, and so has all its outputs there.
        added = starts.supports(spread) if k else starts.support(spread)[..., None]
        bounds = self.above(np.moveaxis(values + added, 1, -1), errors).max(axis=2)
        if isinstance(starts, SolidEllipsoid) and 1 < k <= _MOST_AXES and np.any(bounds > 0):
            piece, point = np.nonzero(bounds > 0)
            highs = self._highs(values[piece, :, point, 0], errors[piece, 0, 0])
            joint = self._jointly(starts, highs, spread[piece, :, point])
            bounds[piece, point] = np.fmin(bounds[piece, point], joint)
        return bounds

    def _jointly(self, starts: SolidEllipsoid, highs: Array, spread: Array) -> Array:
        """The same, where the axes' outputs cannot all peak at one start."""
        k, roots = len(self.most), np.sqrt(self.most)
        ups, downs = roots * highs[:, 1 : k + 1], roots * highs[:, k + 1 :]
        halves = np.abs(ups + downs) / 2 + gamma(4) * (np.abs(ups) + np.abs(downs))
        length = starts.farthest((ups - downs) / 2, roots[:, None] * spread[:, 1 : k + 1])
        square = (length + np.hypot.reduce(halves, axis=1)) ** 2
        linear = highs[:, 0] + starts.support(spread[:, 0])
        return linear + square + gamma(4 * k + 16) * (square + np.abs(linear)) + TINY**2

    def _highs(self, values: Array, errors: Array) -> Array:
        return values + self.offsets + (errors + gamma(4) * np.abs(self.offsets))

    def below(self, values: Array, errors: Array) -> float:
        """A lower bound on the face at one point, from its outputs, each with an error."""
        k, errors = len(self.most), errors + gamma(4) * np.abs(self.offsets)
        linear = float(values[0] + self.offsets[0] - errors[0])
        sizes, slips = np.abs(values + self.offsets)[1 : k + 1], errors[1 : k + 1]
        terms = self.least * np.maximum(sizes - np.sign(self.least) * slips, 0.0) ** 2
        rounding = gamma(k + 6) * (np.abs(terms).sum() + abs(linear)) + TINY**2
        return float(linear + terms.sum() - rounding)


@dataclass(frozen=True, eq=False)
class Efforts:
    """The most that free inputs add to each output, on the pieces of one stretch.

    `totals` bounds it at each of `edges`, from time 0. `means` has the mean of B'λ on each piece,
    with shape (pieces, outputs, m).
    """

    edges: Array
    totals: Array
    means: Array


class Envelope:
    """Bounds on `faces` along every trajectory of `centred`. A face is named by its place.

    A piece of time is halved until no constant input on it falls short of the best by more than
    `gap` times the effect of its whole cell. See `Adjoint` for `horizon` and `progress`.
    """

    def __init__(
        self,
        centred: Centred,
        coordinates: BlockForm,
        faces: Sequence[Face],
        horizon: float,
        gap: float,
        progress: Progress | None = None,
    ) -> None:
        self.plant, self.faces = centred.plant, faces
        directions, self.outputs = _outputs(centred, faces)
        self.adjoint = Adjoint(centred, coordinates, directions, horizon, progress)
        self.free = len(self.plant.inputs.wide) > 0 and not self.plant.constant
        self._cleared: dict[tuple[int, int], TimeSpan] = {}
        self._beyond: dict[tuple[int, float], tuple[Array, Array]] = {}
        self.refine(gap)

    def refine(self, gap: float) -> None:
        """Sets `gap`, and takes in any cuts that the set of inputs has gained."""
        self.gap = gap
        self._efforts: list[list[Efforts]] = [[] for _ in self.faces]

    def efforts(self, face: int, stretch: Stretch) -> Efforts:
        """What free inputs can add to the face's outputs in a stretch."""
        known = self._efforts[face]
        while len(known) <= stretch.index:
            before = known[-1].totals[-1] if known else np.zeros(len(self.outputs[face].signs))
            known.append(self._effort(self.outputs[face], self.adjoint.stretch(len(known)), before))
        return known[stretch.index]

    def doubt(
        self,
        face: int,
        stretch: Stretch,
        span: TimeSpan,
        resolution: float = 1.0,
        last: bool = False,
    ) -> TimeSpan | None:
        """None if the face is proved <= 0 wherever `span` meets the stretch.

        Otherwise two times: it is proved up to the first, or with `last`, from the second on. They
        differ by the share `resolution` at most, unless the bound stays too close to 0 to tell.
        """
        begin, end = max(span[0], float(stretch.times[0])), min(span[1], stretch.end)
        known = self._cleared.get((face, stretch.index), (math.inf, 0.0))
        if begin >= end or known[0] <= begin <= end <= known[1]:
            return None
        found = self._scan(face, stretch, begin, end, resolution, last)
        if found is None:
            self._cleared[face, stretch.index] = begin, end
        return found

    def stays(self, face: int, stretch: Stretch, until: float, doubt: float = 1.0) -> float:
        """A bound on the face from the end of `stretch` to the time `until`, which may be inf.

        With `doubt` = -1, what is still unknown counts the other way, which only gives an estimate.
        """
        outputs, (integrals, rest) = self.outputs[face], self.beyond(stretch, until)
        integrals = integrals[outputs.directions] * outputs.signs[:, None]
        values = integrals[:, 0] + (self.efforts(face, stretch).totals[-1] if self.free else 0.0)
        if self.plant.constant:
            values = values + self.plant.inputs.support(integrals[:, 1:])
        return float(outputs.above(values, doubt * rest[outputs.directions]))

    def beyond(self, stretch: Stretch, until: float) -> tuple[Array, Array]:
        """See `Adjoint.beyond`."""
        if (stretch.index, until) not in self._beyond:
            self._beyond = {(stretch.index, until): self.adjoint.beyond(stretch, until)}
        return self._beyond[stretch.index, until]

    def bounds(self, face: int, stretch: Stretch, halvings: int = 0) -> tuple[Array, Array]:
        """With the cells halved so often: when each piece begins, and its control points."""
        pieces = self._pieces(face, stretch, np.arange(len(stretch.times)))
        for _ in range(halvings):
            pieces = self._halved(face, stretch, pieces)
        return pieces.times, self._bounds(face, pieces)

    def _scan(
        self, face: int, stretch: Stretch, begin: float, end: float, resolution: float, last: bool
    ) -> TimeSpan | None:
        cells = np.flatnonzero((stretch.times < end) & (stretch.times + stretch.step > begin))
        pieces, stop = self._pieces(face, stretch, cells), None
        for depth in range(DEPTH + 1):
            bounds, lefts, width = self._bounds(face, pieces), pieces.times, pieces.width
            open_ = ~(bounds.max(axis=1) <= 0) & (lefts < end) & (lefts + width > begin)
            if not open_.any():  # rounding may clear the piece at `stop`, but not those left out
                return None if stop is None else (stop, stop)
            # No halving clears a piece that begins above 0, so what lies past it can wait.
            lost = lefts[open_ & ~(bounds[:, 0] <= 0) & (lefts >= begin)]
            if len(lost):
                stop = float(lost[-1] if last else lost[0])
                open_ &= lefts >= stop if last else lefts <= stop
            pieces = pieces.chosen(open_)
            low, high = (
                max(float(pieces.times[0]), begin),
                min(float(pieces.times[-1]) + width, end),
            )
            if len(lost) and not last:
                high = float(lost[0])
            if len(lost) and high - low <= resolution * low:
                break
            if width < high * 2.0**-48 or pieces.size > _MOST_NUMBERS or depth == DEPTH:
                break
            pieces = self._halved(face, stretch, pieces)
        return low, high

    def _pieces(self, face: int, stretch: Stretch, cells: Array) -> "_Pieces":
        outputs = self.outputs[face]
        chosen, signs = np.ix_(cells, outputs.directions), outputs.signs[:, None, None]
        times, totals = stretch.times[cells], np.zeros((len(cells), len(signs)))
        if self.free:
            efforts = self.efforts(face, stretch)
            totals = efforts.totals[np.searchsorted(efforts.edges, times)]
        points, push = self.adjoint.points(stretch)[chosen] * signs, stretch.push[chosen] * signs
        return _Pieces(stretch.step, times, points, push, totals, stretch.errors[chosen])

    def _halved(self, face: int, stretch: Stretch, pieces: "_Pieces") -> "_Pieces":
        width, push = pieces.width / 2, halve(pieces.push)
        times = (pieces.times[:, None] + [0, width]).ravel()
        totals, errors = np.repeat(pieces.totals, 2, axis=0), np.repeat(pieces.errors, 2, axis=0)
        if self.free:
            totals[1::2] += width * self.plant.inputs.support(push[::2]).mean(axis=2)
            efforts = self.efforts(face, stretch)
            # Inputs have one fewer piece to fall short on where that time is an edge of theirs.
            places = np.searchsorted(efforts.edges, times)
            known = efforts.edges[places] == times
            totals[known] = efforts.totals[places[known]]
        return _Pieces(width, times, halve(pieces.points), push, totals, errors)

    def _bounds(self, face: int, pieces: "_Pieces") -> Array:
        starts, inputs = self.plant.starts, self.plant.inputs
        values, spread, held = np.split(pieces.points, [1, 1 + len(starts.wide)], axis=3)
        if self.free:
            efforts = pieces.width * integral(inputs.support(pieces.push), axis=2)
            values = values + (pieces.totals[..., None] + efforts)[..., None]
        elif self.plant.constant:
            values = values + inputs.support(held)[..., None]
        return self.outputs[face].over(starts, values, spread, pieces.errors)

    def _effort(self, outputs: Outputs, stretch: Stretch, before: Array) -> Efforts:
        support, times, width = self.plant.inputs.support, stretch.times, stretch.step
        push = stretch.push[:, outputs.directions] * outputs.signs[:, None, None]
        scale = np.abs(push).mean(axis=2) @ self.plant.inputs.extent[self.plant.inputs.wide] * width
        earlier = np.abs(before) + np.cumsum(scale, axis=0)
        allowed = self.gap * (scale + earlier / 1024) + stretch.errors[:, outputs.directions] / 1024
        done: list[tuple[Array, Array, Array]] = []
        for depth in range(DEPTH // 2 + 1):
            means, most = push.mean(axis=2), width * support(push).mean(axis=2)
            coarse = np.any(most - width * support(means) > allowed, axis=1)
            if depth == DEPTH // 2 or push.size > _MOST_NUMBERS or width < stretch.end * 2.0**-48:
                coarse[:] = False
            done.append((times[~coarse], most[~coarse], means[~coarse]))
            if not coarse.any():
                break
            width, push, allowed = width / 2, halve(push[coarse]), np.repeat(allowed[coarse], 2, 0)
            times = (times[coarse, None] + [0, width]).ravel()
        times, most, means = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(times)
        terms = most[order] + gamma(len(times) + 2) * np.abs(most[order])
        totals = before + np.vstack([np.zeros_like(before), np.cumsum(terms, axis=0)])
        return Efforts(np.append(times[order], stretch.end), totals, means[order])


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Pieces of time of one `width`. Each array has a first axis of pieces, and then of outputs.

    `points` and `push` are as in `Adjoint`, and `totals` as in `Efforts`, when each piece begins.
    """

    width: float
    times: Array
    points: Array
    push: Array
    totals: Array
    errors: Array

    @property
    def size(self) -> int:
        return self.points.size + self.push.size

    def chosen(self, mask: Array) -> "_Pieces":
        arrays = (self.times, self.points, self.push, self.totals, self.errors)
        return _Pieces(self.width, *(array[mask] for array in arrays))


def _outputs(centred: Centred, faces: Sequence[Face]) -> tuple[Array, list[Outputs]]:
    """The directions to follow, as columns, and each face by them. Opposite faces share one."""
    places: dict[bytes, int] = {}
    n, found = len(centred.states), []

    def place(plane: HalfSpace) -> tuple[int, float, float]:
        row = plane.row(centred.plant.dim)[centred.states]
        sign = -1.0 if row[np.argmax(row != 0)] < 0 else 1.0
        index = places.setdefault((sign * row + 0.0).tobytes(), len(places))
        if len(places) * n > MOST_ADJOINT_STATES:
            raise TooLargeError(
                f"The region's faces point in more than {len(places) - 1:,} directions, and the "
                f"limit for directions times states is {MOST_ADJOINT_STATES:,}. Ask about fewer "
                "faces at a time."
            )
        return index, sign, nearest(plane.at(centred.origin))

    for face in faces:
        weights = (face.least, face.most) if isinstance(face, Quadric) else (np.empty(0),) * 2
        indices, signs, offsets = map(np.array, zip(*map(place, face.planes), strict=True))
        found.append(Outputs(indices, signs, offsets, *weights))
    return np.column_stack([np.frombuffer(key) for key in places] or [np.zeros(n)]), found
