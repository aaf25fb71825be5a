"""How the faces depend on the start and on the input, at several times together.

`reach` follows the adjoint of each face, as polynomials in Bernstein's basis with error bounds. A
first exit also depends on where the trajectory has been, so here those polynomials are cut to
common pieces of time, delayed, weighted and added.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import scipy

from ..algebra.arrays import Array, frozen
from ..errors import NotProvedError
from ..files import Document
from ..reach.claims import read_sweep
from ..reach.coordinates import BlockForm
from ..reach.envelope import Envelope, Outputs
from ..reach.faces import HalfSpace
from ..reach.polynomials import DEGREE, bernstein, integral
from ..reach.rounding import TINY, above, gamma
from ..reach.sweep import Sweep
from ..reach.touching import derivative
from ..results.problem import Problem

# The most samples in one sum, or pieces in one input; and the most numbers in one array.
MOST_TERMS = 4096
_MOST_NUMBERS = 2**25
_MOST_PIECES, _HALVINGS = 2**13, 48
# Terms below this size leave room to add as many as memory holds.
_LARGEST = 2.0**960

StartsName = Literal["initial", "overlap"]
# Takes the two ends of some pieces of time to bounds of shape (pieces, k), such as control points.
# The greatest holds on the whole piece, and the first and the last at its two ends.
Bounds = Callable[[Array, Array], Array]


class Cells(NamedTuple):
    """The adjoint on the cells between `edges`. The other arrays begin with (cells, directions).

    `points` and `push` are those of `Adjoint`, and `pushed` is the integral of `push` from 0.
    `sizes` bounds the terms that make up an output, and `errors` allows for sums of them too.
    `largest` bounds all that the weight of an output gets multiplied by.
    """

    edges: Array
    points: Array
    push: Array
    pushed: Array
    sizes: Array
    errors: Array
    largest: Array


class Response:
    """The `faces` of a `sweep`, and bounds on the `rates` of their outputs, by one adjoint.

    `source` names the set of the problem that the sweep takes for its starts.

    A *row* is an affine function of the unknowns: it acts on 1, then on the start, then on a
    constant input. Those two are taken from the centres of their sets, in the wide coordinates.
    """

    def __init__(self, sweep: Sweep, source: StartsName) -> None:
        self.sweep, self.source, self.plant = sweep, source, (plant := sweep.plant)
        planes = [face.planes for face in sweep.faces]
        rates = [derivative(plant, plane, 0, plant.inputs) for each in planes for plane in each]
        centred, plan = sweep.envelope.adjoint.centred, sweep.plan
        envelope = Envelope(
            centred, BlockForm(centred.A, plan.basis), sweep.faces + rates, plan.horizon, plan.gap
        )
        self.faces, rest = envelope.outputs[: len(planes)], iter(envelope.outputs[len(planes) :])
        self.rates = [_joined([next(rest) for _ in each]) for each in planes]
        self.flat = {i for i, face in enumerate(sweep.faces) if isinstance(face, HalfSpace)}
        self.adjoint, self.free = envelope.adjoint, envelope.free
        self.directions = 1 + max(int(each.directions.max()) for each in envelope.outputs)
        self.sets = [plant.starts, plant.inputs] if plant.constant else [plant.starts]
        self.extents = np.concatenate([[1.0], *(each.extent[each.wide] for each in self.sets)])
        self._operations = 2 * MOST_TERMS + centred.breadth + self.directions + 40 * DEGREE
        self._cells: Cells | None = None

    def document(self) -> Document:
        """What it takes to follow the same flow again."""
        return {"starts": self.source, **self.sweep.document()}

    @classmethod
    def read(cls, problem: Problem, document: Document) -> "Response":
        """The inverse of `document`."""
        source = document["starts"]
        return cls(read_sweep(with_starts(problem, source), document, first=True), source)

    def cells(self, until: float) -> Cells:
        """The cells up to `until`, and perhaps more."""
        if self._cells is None or not until <= self._cells.edges[-1]:
            self._cells = self._follow(until)
        return self._cells

    def edges(self, begin: float, end: float, delays: Array | None = None) -> Array:
        """Times from `begin` to `end` between which no cell ends, after any of the `delays`."""
        edges = self.cells(end).edges
        edges = edges[edges < end]
        if delays is not None:
            _check_size(len(edges) * len(delays))
            edges = np.add.outer(edges, delays)
        return np.unique(np.append(edges[(begin < edges) & (edges < end)], [begin, end]))

    def at(self, times: Array) -> tuple[Array, Array]:
        """The index of the cell of each time, and the weights of its control points there."""
        edges = self.cells(times.max(initial=0.0)).edges
        index = np.minimum(edges.searchsorted(times, "right"), len(edges) - 1) - 1
        return index, bernstein(DEGREE + 1, (times - edges[index]) / np.diff(edges)[index])

    def between(self, lefts: Array, rights: Array, degree: int = DEGREE + 1) -> tuple[Array, Array]:
        """The cell of each piece, and the matrix from the cell's control points to the piece's."""
        edges = self.cells(rights.max()).edges
        index = edges.searchsorted(lefts, "right") - 1
        if not np.all((lefts >= 0) & (lefts < rights)) or np.any(rights > edges[index + 1]):
            raise NotProvedError("A piece of time does not lie in one cell.")
        low, high = ((end - edges[index]) / np.diff(edges)[index] for end in (lefts, rights))
        return index, _first_part(1 - low / high, degree)[:, ::-1, ::-1] @ _first_part(high, degree)

    def delayed(
        self, table: Array, delays: Array, weights: Array, lefts: Array, rights: Array
    ) -> Array:
        """Control points of Σ weights[k] @ table(t - delays[k]), where the table is 0 before 0.

        `table` has the shape (cells, a, degree + 1, b), and `weights` (delays, a). The result has
        the shape (pieces, degree + 1, b).
        """
        _check_size(len(lefts) * weights.size)
        piece, term = np.nonzero(rights[:, None] > delays)
        ages = difference(lefts[piece], delays[term]) + 1j * difference(rights[piece], delays[term])
        ages, place = np.unique(ages, return_inverse=True)
        _, a, count, b = table.shape
        _check_size(len(ages) * count * max(a * b, count))
        index, matrices = self.between(ages.real, ages.imag, count - 1)
        parts = (matrices[:, None] @ table[index]).reshape(-1, count * b)
        places = np.repeat(piece, a), (a * place[:, None] + np.arange(a)).ravel()
        mixer = scipy.sparse.coo_array((weights[term].ravel(), places), (len(lefts), len(parts)))
        return (mixer @ parts).reshape(-1, count, b)

    def limit(self, after: float) -> tuple[Array, Array]:
        """A row for each direction, and its error, which hold at all times from `after` on.

        That must be the end of a stretch. What free inputs have added by then is left out.
        """
        index = self.at(np.array([math.nextafter(after, 0.0)]))[0][0]
        stretch = next(self.adjoint.stretches(math.nextafter(after, 0.0)))
        if stretch.end != after:
            raise NotProvedError("What holds for good must begin at the end of a stretch.")
        integrals, rest = self.adjoint.beyond(stretch, math.inf)
        rows = np.insert(integrals, [1] * len(self.plant.starts.wide), 0.0, axis=1)
        return rows, above(rest + self.cells(after).errors[index])

    def parts(self, rows: Array) -> list[Array]:
        """What rows hold for each of `sets`."""
        return np.split(rows[..., 1:], [len(self.plant.starts.wide)], axis=-1)[: len(self.sets)]

    def highest(self, rows: Array) -> Array:
        """The greatest value of each row, but for the rounding that `Cells.errors` allows for."""
        pairs = zip(self.sets, self.parts(rows), strict=True)
        return rows[..., 0] + sum(each.support(part) for each, part in pairs if len(each.wide))

    def spread(self, outputs: Outputs, weights: Array) -> tuple[Array, Array]:
        """A weighted sum of the first outputs: its factor for each direction and then for 1.

        The sums of the sizes of those terms come second.
        """
        k = len(weights)
        places = np.append(outputs.directions[:k], np.full(k, self.directions))
        terms = np.append(weights * outputs.signs[:k], weights * outputs.offsets[:k])
        return np.bincount(places, terms), np.bincount(places, np.abs(terms))

    def rounding(self, sizes: Array) -> Array:
        """What the sums that are made here can lose on terms of these sizes."""
        return gamma(self._operations) * sizes + TINY**2

    def underflow(self, outputs: Outputs, until: float, *factors: float) -> float:
        """What underflow can lose in a sum of outputs up to a time, times factors of these sizes.

        It is inf where such a sum could overflow, which might hide a positive value behind -inf.
        """
        cells = self.cells(until)
        largest = cells.largest[
            : cells.edges.searchsorted(until, "right"), outputs.directions
        ].max()
        largest += np.abs(outputs.offsets).max()
        scale = math.prod(1 + float(size) for size in (*factors, largest))
        return TINY**2 * scale if scale < _LARGEST else math.inf

    def _follow(self, until: float) -> Cells:
        stretches, points = [], []
        for stretch in self.adjoint.stretches():
            stretches.append(stretch)
            points.append(self.adjoint.points(stretch))
            _check_size(sum(each.size for each in points))
            if stretch.end >= until:
                break
        if not (stretches and stretches[-1].end >= until):
            raise NotProvedError(f"The flow could not be followed up to the time {until:g}.")
        edges = np.concatenate([*(each.times for each in stretches), [stretches[-1].end]])
        push, strength, errors = (
            np.concatenate([getattr(each, name) for each in stretches])
            for name in ("push", "strength", "errors")
        )
        steps, table = np.diff(edges)[:, None], np.concatenate(points)
        pushed = steps[..., None, None] * integral(push, axis=2)
        pushed[1:] += np.cumsum(pushed[:-1, :, -1:], axis=0)
        swept = np.cumsum(steps * strength, axis=0)
        sizes = above((np.abs(table) @ self.extents).max(axis=2) + swept)
        sums = gamma(len(edges)) * swept if self.free else 0.0
        largest = self.extents.sum() + self.plant.inputs.extent.sum() + strength + sizes
        largest += sum(np.abs(each).max(axis=(2, 3), initial=0.0) for each in (table, push, pushed))
        largest *= 1 + edges[1:, None] * self.free
        errors = above(errors + self.rounding(sizes) + sums)
        return Cells(edges, table, push, pushed, sizes, errors, largest)


def with_starts(problem: Problem, source: StartsName) -> Problem:
    """The problem with a set that holds all of its starts in the place of `initial`."""
    return replace(
        problem, initial={"initial": problem.initial, "overlap": problem.overlap}[source]
    )


def is_negative(bounds: Bounds, edges: Array) -> bool:
    """Whether a function is negative from the first of `edges` to the last. It may halve."""
    lefts, rights, unit = edges[:-1], edges[1:], resolution(float(edges[-1]))
    for _ in range(_HALVINGS):
        heights = bounds(lefts, rights)
        unclear = ~(heights.max(axis=1) < 0)
        if not unclear.any():
            return True
        lefts, rights = lefts[unclear], rights[unclear]
        middles = np.rint((lefts + rights) / (2 * unit)) * unit
        hopeless = ~(heights[unclear][:, [0, -1]] < 0).all() or len(lefts) > _MOST_PIECES
        if hopeless or np.any((middles <= lefts) | (middles >= rights)):
            break
        lefts, rights = np.append(lefts, middles), np.append(middles, rights)
    return False


def times_line(left: Array, right: Array) -> Array:
    """Control points of (1 - s) left(s) + s right(s). They run along the last axis but one."""
    ramp = np.linspace(0, 1, left.shape[-2] + 1)[:, None]
    nothing = np.zeros_like(left[..., :1, :])
    before, after = (
        np.concatenate([left, nothing], axis=-2),
        np.concatenate([nothing, right], axis=-2),
    )
    return ramp[::-1] * before + ramp * after


def resolution(end: float) -> float:
    """A unit of time whose multiples up to `end` add and subtract without rounding."""
    return 4 * math.ulp(end)


def difference(later: Array | float, earlier: Array) -> Array:
    """later - earlier, for times that are not negative. It refuses to round."""
    gaps = later - earlier
    if not np.all((gaps >= 0) & (later - gaps == earlier)):
        raise NotProvedError("Two times are out of order, or differ by more than a float holds.")
    return gaps


def _joined(planes: list[Outputs]) -> Outputs:
    """The outputs of several planes, side by side."""
    names = ("directions", "signs", "offsets")
    return replace(planes[0], **{k: np.concatenate([getattr(p, k) for p in planes]) for k in names})


def _check_size(numbers: int) -> None:
    if numbers > _MOST_NUMBERS:
        raise NotProvedError("The proof would take too much memory.")


@cache
def _binomials(degree: int) -> Array:
    span = range(degree + 1)
    return frozen(np.array([[math.comb(j, i) for i in span] for j in span], dtype=float))


def _first_part(shares: Array, degree: int) -> Array:
    """De Casteljau's matrices, which give the control points on [0, share]."""
    j = np.arange(degree + 1)
    ahead, behind = shares[:, None] ** j, (1 - shares[:, None]) ** j
    return _binomials(degree) * ahead[:, None] * behind.take(np.maximum(j[:, None] - j, 0), axis=1)
