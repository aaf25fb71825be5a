"""Many trajectories of one system, followed together through one set of tables.

The proofs are those of `Scan`, taken for all starts at once. Only plain cases are settled here: one
face that is crossed cleanly, or none. A tie, a graze or a very long stay is left to `Scan`.
"""

import math

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction, precision, rational
from . import homogeneous as hom
from .balls import SMALL, Propagator, nearest
from .exit import Exit
from .polynomials import to_bernstein, to_halves
from .scan import MAX_HALVINGS, ends_positive, is_clear, is_rising
from .screen import WIDTH, Screen, is_below, strict_slack
from .tables import DEGREE, STEPS, Flow, Level, Span

_BITS = 128
_NEWTON_STEPS = 12
# A time that is not known to this many bits is left to `Scan`.
_SHARP = 72
# Numbers in a chunk of work: few enough to stay in the cache.
_CHUNK = 2**19

# A start, a face, and three times: before the crossing, about it, and after it.
_Crossing = tuple[int, int, float, float, float]


def are_inside(faces: list[fmpq_mat], points: Array) -> Array:
    """Whether each row of `points` satisfies every face, exactly."""
    z = np.column_stack([points, np.ones(len(points))])
    inside = np.ones(len(z), bool)
    for face in faces:
        floats = nearest(face)
        with np.errstate(all="ignore"):
            sizes = np.abs(z) + 2.0**-250  # with a little for underflow, here and in the face
            values, scales = z @ floats.T, sizes @ (np.abs(floats.T) + 2.0**-500)
            if not hom.is_flat(face):
                values, scales = np.vecdot(values, z), np.vecdot(scales, sizes)
            clear = is_below(values, -strict_slack(z.shape[1]) * scales).ravel()
        for k in np.flatnonzero(inside & ~clear):
            inside[k] = hom.value(face, rational(z[k])) <= 0
    return inside


class Bundle:
    """The trajectories from `starts`, of shape (k, n), which must satisfy every face exactly."""

    def __init__(self, field: fmpq_mat, faces: list[fmpq_mat], starts: Array) -> None:
        self._starts = starts
        # Measured from one of the starts, the tables lose nothing to a distant origin.
        origin = hom.point(starts[0])
        self._flow = Flow(hom.centred_field(field, origin))
        centred = [hom.centred_face(face, origin) for face in faces]
        self._screen = Screen(self._flow, centred)
        self._roots = _Roots(field, faces)

    @np.errstate(all="ignore")  # where floats overflow, no test passes
    def follow(self, chosen: Array, horizons: Array) -> dict[int, Exit]:
        """The exit, or the lack of one up to its horizon, of each chosen start that is plain."""
        exits: dict[int, Exit] = {}
        size = max(_CHUNK // (STEPS * WIDTH * (len(self._screen.faces) + self._flow.size)), 1)
        for first in range(0, len(chosen), size):
            exits |= self._follow(chosen[first : first + size], horizons[first : first + size])
        return exits

    def _follow(self, chosen: Array, horizons: Array) -> dict[int, Exit]:
        exits = {}
        z = np.column_stack([self._starts[chosen] - self._starts[0], np.ones(len(chosen))])
        pairs = np.hstack([z, np.abs(z)])
        for block in self._flow.blocks():
            crossings, stopped = self._crossings(block, pairs, horizons)
            for k, face, *times in crossings:
                hit = self._roots.exit(self._starts[chosen[k]], face, *times)
                if hit is not None and hit.interval[1] <= horizons[k]:
                    exits[int(chosen[k])] = hit
                elif hit is not None and hit.interval[0] > horizons[k]:
                    exits[int(chosen[k])] = _stays(float(horizons[k]))
            arrived = ~stopped & (horizons < block.end)
            for index, horizon in zip(
                chosen[arrived].tolist(), horizons[arrived].tolist(), strict=True
            ):
                exits[index] = _stays(horizon)
            going = ~(stopped | arrived)
            if not going.any():
                break
            chosen, horizons, pairs = chosen[going], horizons[going], pairs[going]
        return exits

    def _crossings(
        self, block: Span, pairs: Array, horizons: Array
    ) -> tuple[list[_Crossing], Array]:
        """The plain crossings on a block, and which starts go no further with the others."""
        level, count = block.level, len(pairs)
        floor = self._screen.floor(block, float(np.abs(pairs).max()))
        moved = pairs if block.anchor is None else pairs @ block.anchor.T
        rows = (moved @ level.starts.T).reshape(count * STEPS, -1)
        suspect = self._screen.suspects(level, rows, floor).reshape(count, STEPS, -1)
        suspect &= (block.start + level.step * np.arange(STEPS) <= horizons[:, None])[:, :, None]
        crossings: list[_Crossing] = []
        stopped = np.zeros(count, bool)
        while suspect.any():
            # Take each start's earliest step that is still in question.
            starts = np.flatnonzero(suspect.any(axis=(1, 2)))
            steps = suspect[starts].any(axis=2).argmax(axis=1)
            owners, faces = np.nonzero(suspect[starts, steps])
            tables = self._polynomials(level, faces, rows[(starts * STEPS + steps)[owners]])
            found, lows, highs, doubtful = _isolate(tables, owners, floor)
            guesses = _polish(tables[0, found], lows, highs)
            begins = block.start + level.step * steps[owners[found]]
            times = [(begins + level.step * s).tolist() for s in (lows, guesses, highs)]
            crossings += zip(
                starts[owners[found]].tolist(), faces[found].tolist(), *times, strict=True
            )
            stopped[starts[owners[found]]] = stopped[starts[doubtful]] = True
            suspect[starts, steps] = suspect[stopped] = False
        return crossings, stopped

    def _polynomials(self, level: Level, faces: Array, rows: Array) -> Array:
        """The coefficients of each face on its step, and their errors, with one degree for all."""
        tables = np.zeros((2, len(rows), (2 * DEGREE if self._screen.curved else DEGREE) + 1))
        for face in np.unique(faces).tolist():
            chosen = faces == face
            values, rounding, remainder, _ = self._screen.polynomials(level, face, rows[chosen])
            tables[:, chosen, : values.shape[1]] = values, rounding + remainder
        return tables


def _stays(horizon: float) -> Exit:
    return Exit("horizon", math.inf, None, (), (horizon, math.inf))


def _isolate(tables: Array, owners: Array, floor: float) -> tuple[Array, Array, Array, Array]:
    """Halves one step until each start is left with no piece, or with one on which a face rises.

    Returns the rows of `tables` that those pieces belong to, their ends, and the other starts.
    """
    degree, count = tables.shape[2] - 1, owners[-1] + 1
    pieces, rows = tables @ to_bernstein(degree).T, np.arange(len(owners))
    lows, width, outside_by = np.zeros(len(rows)), 1.0, np.full(count, np.inf)
    found = []
    while True:
        heights, margins, owner = pieces[0], pieces[1] + floor, owners[rows]
        positive = ends_positive(heights, margins)
        np.minimum.at(outside_by, owner[positive], lows[positive] + width)
        live = ~is_clear(heights, margins) & (lows < outside_by[owner])
        alone = np.bincount(owner[live], minlength=count)[owner] == 1
        done = live & alone & is_rising(heights, margins)
        found.append((rows[done], lows[done], lows[done] + width))
        live &= ~done
        # Noise, or overflow, would double the pieces each time.
        crowded = np.count_nonzero(live) > 16 * len(owners) + 64
        if not live.any() or crowded or width <= 2.0**-MAX_HALVINGS:
            rows, lows, highs = map(np.concatenate, zip(*found, strict=True))
            return rows, lows, highs, owner[live]
        width /= 2
        pieces = np.concatenate([pieces[:, live] @ half.T for half in to_halves(degree)], axis=1)
        rows, lows = np.tile(rows[live], 2), np.concatenate([lows[live], lows[live] + width])


def _polish(coefficients: Array, lows: Array, highs: Array) -> Array:
    """A guess at the root of each rising polynomial, by Newton's method within its bracket."""
    s, orders = highs, np.arange(coefficients.shape[1])
    slopes = coefficients[:, 1:] * orders[1:]
    for _ in range(_NEWTON_STEPS):
        powers = np.vander(s, len(orders), increasing=True)
        step = np.vecdot(coefficients, powers) / np.vecdot(slopes, powers[:, :-1])
        s = np.clip(s - step, lows, highs)
        if np.all(np.abs(step) <= 2.0**-30 * s):
            break
    return s


class _Roots:
    """Takes a good guess at a crossing to its proof, by one step of interval Newton."""

    def __init__(self, field: fmpq_mat, faces: list[fmpq_mat]) -> None:
        self._propagate = Propagator(field)
        self._nearby: dict[int, arb_mat] = {}  # exp(Mt) for all |t| <= 2^key
        with precision(_BITS):
            self._field = arb_mat(field)
            self._faces = [arb_mat(face) for face in faces]

    def exit(self, start: Array, index: int, low: float, guess: float, high: float) -> Exit | None:
        """The exit by a face that has one root from `low` to `high`. None if it is not sharp."""
        if not 0 < guess < math.inf:
            return None
        face, key = self._faces[index], math.frexp(guess)[1] - 40
        with precision(_BITS):
            z = arb_mat(len(start) + 1, 1, [*start.tolist(), 1])
            if len(start) < SMALL:
                z = (self._field * guess).exp() * z
            else:
                z = self._propagate(z, fraction(guess), _BITS)
            reach = arb(0, math.ldexp(1.0, key))
            if key not in self._nearby:
                self._nearby[key] = (self._field * reach).exp()
            velocity = self._nearby[key] * (self._field * z)
            if hom.is_flat(face):
                slope = (face * velocity)[0, 0]
            else:
                slope = 2 * ((z + velocity * reach).transpose() * face * velocity)[0, 0]
            step = -hom.value(face, z) / slope
            time, state = step + guess, (z + velocity * step).entries()[:-1]
            if not (reach.contains(step) and low < time < high):
                return None
            if time.rel_accuracy_bits() < _SHARP:
                return None
            middle = float(time)
            before = middle if time >= middle else math.nextafter(middle, 0.0)
            after = middle if time <= middle else math.nextafter(middle, math.inf)
        return Exit("exit", middle, np.array(list(map(float, state))), (index,), (before, after))
