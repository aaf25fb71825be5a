"""The adjoint λ(t) = exp(A't)c, followed with a bound on its error at every time.

This is the one way in which sets of trajectories are followed. For every start and input,

    c'(x(t) - o) = λ(t)'(x(0) - o) + ∫ λ(s)'(Ao + b + Bu(t - s)) ds,

where o is any origin. The integrator offers a polynomial p on each cell of time. Its error e obeys
e' = (M + Δ)e - (p' - Mp - Δp), so the defect p' - Mp bounds it.
"""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from ..errors import NotProvedError
from .coordinates import BlockForm, growth
from .integrator import Integrator
from .plant import Centred
from .polynomials import DEGREE, ROUNDING, control_sizes, derivative, integral, to_bernstein
from .rounding import TINY, above, dominate, gamma, packed, power_of_two_above

# Numbers in the largest array of a stretch, in all that is kept for reuse, and in all that must be.
_STRETCH, _REUSED, _KEPT = 2**19, 2**22, 2**27
MOST_CELLS, MOST_STRETCHES = 1_000_000, 50_000
_LARGEST = 2.0**990
_SIGNS = (-1.0) ** np.arange(DEGREE + 1)

Progress = Callable[[float], object]


@dataclass(frozen=True, eq=False)
class _State:
    """Where the following stands at `time`. Each array has a last or first axis of directions.

    `w` is within `errors` of the truth in each block. `integrals` are those of λ against the drift
    and the constant inputs. `gathered` bounds the error, and `swept` the size, of all integrals.
    """

    time: float
    step: float
    w: Array
    errors: Array
    integrals: Array
    gathered: Array
    swept: Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """Cells of one length `step`, which begin at `times`. It is number `index` of its adjoint.

    `push` holds the control points of B'λ for free inputs, with shape (cells, directions, DEGREE +
    1, m). For any start and input, what these and `Adjoint.points` give for c'(x(t) - o) is within
    `errors`, of shape (cells, directions). Of that shape too are `strength`, which bounds the
    polynomial's product with any force, and `memory`, which bounds λ(t)'(x(0) - o).
    """

    index: int
    times: Array
    step: float
    push: Array
    strength: Array
    memory: Array
    errors: Array

    @property
    def end(self) -> float:
        """The time at which the last cell ends."""
        return float(self.times[-1] + self.step)


class Adjoint:
    """Follows the columns of `directions` as far as they are asked for.

    `horizon` is the time of interest, or inf. It only guides the lengths of the cells. `progress`
    is called with each time that is reached.
    """

    def __init__(
        self,
        centred: Centred,
        coordinates: BlockForm,
        directions: Array,
        horizon: float,
        progress: Progress | None = None,
    ) -> None:
        self.centred, self.horizon, self._progress = centred, horizon, progress
        self._coordinates = coordinates
        self._matrix = packed(coordinates.matrix)
        self._matrix_size = abs(self._matrix)
        self._rounding = gamma(int(np.diff(coordinates.matrix.indptr).max()) + DEGREE + 3)
        self._starts = coordinates.image(centred.start_vectors, centred.start_extents)
        self._forces = coordinates.image(centred.force_vectors, centred.force_extents)
        w, errors = coordinates.adjoint(directions)
        # Lengths near 1 keep squares within the range of floats.
        self._units = power_of_two_above(np.abs(w).max(axis=0))
        w, errors, p = w / self._units, errors / self._units, directions.shape[1]
        self._integrator = Integrator(coordinates, w)
        self._longest = float(power_of_two_above(np.array(min(horizon, 1 / TINY))))
        step = min(self._integrator.shortest, self._longest)
        self._integrated = len(centred.force_extents) if centred.plant.constant else 1
        nothing = np.zeros(p)
        self._states = [
            _State(0.0, step, w, errors, np.zeros((p, self._integrated)), nothing, nothing)
        ]
        room = _STRETCH // (p * (DEGREE + 1) * max(len(w), centred.breadth))
        self._most = min(2 ** max(room.bit_length() - 1, 0), 1024)
        self._stretches: list[Stretch] = []
        self._points: dict[int, Array] = {}
        self._cells = self._kept = 0

    def stretches(self, after: float = 0.0) -> Iterator[Stretch]:
        """The stretches that end later than `after`, until errors or work pass all bounds."""
        index = max(bisect.bisect_right(self._states, after, key=lambda s: s.time) - 1, 0)
        while index < len(self._stretches) or self._extend():
            if self._stretches[index].end > after:
                yield self._stretches[index]
            index += 1

    def stretch_at(self, time: float) -> Stretch | None:
        """The first stretch that reaches `time`, or None if following has to end before."""
        return next(self.stretches(math.nextafter(time, -math.inf)), None)

    @property
    def is_spent(self) -> bool:
        """Whether it has reached a limit on its work or its memory."""
        return (
            self._cells > MOST_CELLS or len(self._stretches) > MOST_STRETCHES or self._kept > _KEPT
        )

    def stretch(self, index: int) -> Stretch:
        """A stretch that has been reached."""
        return self._stretches[index]

    def points(self, stretch: Stretch) -> Array:
        """Control points, of shape (cells, directions, DEGREE + 2, columns).

        Column 0 is c'(x(t) - o) from the centre of the starts, with the central input. Then come λ
        in the states where starts differ, and the integral of B'λ if the input is constant.
        """
        if stretch.index not in self._points:
            again, points, _ = self._follow(stretch.index)
            # Some BLAS libraries round differently from one call to the next.
            if not np.array_equal(again.times, stretch.times) or again.step != stretch.step:
                raise NotProvedError("The flow was followed twice, in different steps.")
            if not np.array_equal(again.errors, stretch.errors):
                stretch.errors[:] = above(stretch.errors + again.errors)
            self._keep(stretch.index, points)
        return self._points[stretch.index]

    def beyond(self, stretch: Stretch, until: float) -> tuple[Array, Array]:
        """What is known of c'(x(t) - o) from the end of `stretch` to the time `until`.

        Returns the integrals so far, of shape (directions, 1 + constant inputs), and for each
        direction a bound on their error plus all that the start and the further integrals can add.
        """
        state = self._states[stretch.index + 1]
        sizes = self._coordinates.norms(np.abs(state.w)) + state.errors
        duration = math.nextafter(max(until - state.time, 0.0), math.inf)
        peaks, totals = self._coordinates.future(sizes, duration)
        rest = self._starts.sizes @ peaks + self._forces.sizes @ totals
        return state.integrals, above(rest * self._units + state.gathered)

    def _extend(self) -> bool:
        last = self._states[-1]
        if self.is_spent or last.time > 1 / TINY or not np.isfinite(last.gathered).all():
            return False
        stretch, points, state = self._follow(len(self._stretches))
        self._keep(stretch.index, points)
        self._stretches.append(stretch)
        self._states.append(state)
        self._cells += len(stretch.times)
        self._kept += stretch.push.size + 3 * stretch.errors.size + state.w.size + state.errors.size
        if self._progress is not None:
            self._progress(stretch.end)
        return True

    def _keep(self, index: int, points: Array) -> None:
        while self._points and (len(self._points) + 1) * points.size > _REUSED:
            self._points.pop(next(iter(self._points)))
        self._points[index] = points

    def _follow(self, index: int) -> tuple[Stretch, Array, _State]:
        state = self._states[index]
        until = self.horizon if state.time < self.horizon else math.inf
        step, series = self._integrator.advance(
            state.w, state.time, state.step, self._longest, self._most, until
        )
        n, p, cells, _ = series.shape
        sizes, within, w, errors = self._errors(state, step, series)

        def control(columns: Array, degree: int) -> Array:
            projected = (columns.T @ series.reshape(n, -1)).reshape(-1, DEGREE + 1)
            points = (projected @ to_bernstein(degree)).reshape(-1, p, cells, degree + 1)
            return points.transpose(2, 1, 3, 0) * self._units[:, None, None]

        points = control(self._starts.columns, DEGREE + 1)
        forces = control(self._forces.columns, DEGREE)
        sums = step * integral(forces[..., : self._integrated], axis=2)
        totals = np.cumsum([state.integrals, *sums[:, :, -1]], axis=0)
        sums += totals[:-1, :, None]
        points[..., 0] += sums[..., 0]

        def weigh(weights: Array, norms: Array) -> Array:
            return np.tensordot(weights, norms, 1).T * self._units

        extents = self.centred.start_extents.sum() + self.centred.force_extents.sum()
        lost = (TINY * extents) * (TINY * (1 + self._units))  # to underflow
        share = ROUNDING + gamma(n + self.centred.breadth + len(self.centred.force_extents) + 8)
        start_error, force_error = (
            weigh(image.sizes, within) + weigh(image.slips + share * image.sizes, sizes) + lost
            for image in (self._starts, self._forces)
        )
        strength = above(weigh(self._forces.sizes, sizes))
        swept = state.swept + step * np.cumsum(strength, axis=0)
        # A running sum is rounded once in each cell, and a few more times where it is used.
        gathered = state.gathered + np.cumsum(step * force_error + gamma(4) * swept + lost, axis=0)
        # Below this size no sum overflows, which could hide a large value behind -inf.
        memory = above(weigh(self._starts.sizes, sizes) + start_error)
        gathered[~(np.maximum.accumulate(memory + strength + swept) < _LARGEST)] = np.inf
        if not _is_exact(state.time, step, cells):
            gathered[:] = np.inf
        total = above(gathered + start_error + share * swept)
        times = state.time + step * np.arange(cells)
        push = forces[..., self._integrated :].copy()
        stretch = Stretch(index, times, step, push, strength, memory, total)
        carried = above(gathered[-1])
        after = _State(stretch.end, step, w, errors, totals[-1], carried, swept[-1])
        return stretch, np.concatenate([points, sums[..., 1:]], axis=3), after

    def _errors(self, state: _State, step: float, series: Array) -> tuple[Array, ...]:
        """Bounds, by block, direction and cell, on the control points and on the error.

        Also the value at the end of the last cell, and its error by block and direction.
        """
        norms, coupling = self._coordinates.norms, self._coordinates.coupling
        n, shape = len(series), series.shape[:3]
        flat, slopes = series.reshape(-1, DEGREE + 1), derivative() / step
        defect = flat @ slopes
        defect -= (self._matrix @ series.reshape(n, -1)).reshape(flat.shape)
        ones = np.ones(DEGREE + 1)
        weights = np.column_stack([ones, control_sizes(), slopes.sum(axis=1)])
        peak, control, steep = (np.abs(flat) @ weights).T.reshape(3, *shape)
        first, last = (flat @ np.column_stack([_SIGNS, ones])).T.reshape(2, *shape)
        noise = steep + (self._matrix_size @ peak.reshape(n, -1)).reshape(shape)
        defects = norms((np.abs(defect, out=defect) @ ones).reshape(shape) + self._rounding * noise)
        peaks = norms(peak) + TINY
        # Each cell begins with a jump from where the one before it was computed to end.
        before = np.concatenate([state.w[..., None], last[..., :-1]], axis=2)
        jumps = norms(np.abs(first - before)) + gamma(DEGREE + 1) * peaks
        jumps[..., 0] += state.errors
        slips = gamma(DEGREE + 1) * peaks
        gain, total = growth(self._coordinates.rates[:, None, None], step)

        def run(within: Array) -> tuple[Array, Array]:
            pushed = (coupling @ (peaks + within).reshape(len(peaks), -1)).reshape(peaks.shape)
            ends, factor, lag = gain * jumps + total * (defects + pushed) + slips, gain, 1
            while lag < shape[2]:  # ends[i] += gain * ends[i - 1], for all cells at once
                ends[..., lag:] += factor * ends[..., :-lag]
                factor, lag = factor * factor, 2 * lag
            begins = jumps.copy()
            begins[..., 1:] += ends[..., :-1]
            return np.maximum(begins, ends), ends

        within = dominate(lambda bound: run(bound)[0], run(np.zeros_like(peaks))[0])
        return norms(control) + TINY, within, last[..., -1], above(run(within)[1][..., -1])


def _is_exact(time: float, step: float, cells: int) -> bool:
    """Whether the cells after `time` meet at floats, so that they leave no gap and no overlap."""
    return math.frexp(step)[0] == 0.5 and time % step == 0 and time / step + cells < 2.0**52
