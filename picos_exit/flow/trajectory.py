"""One trajectory in ball arithmetic: slower than the tables, but it decides what they cannot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from flint import arb, arb_mat, fmpq, fmpq_mat

from ..algebra.exact import precision
from . import homogeneous as hom
from .balls import Propagator, midpoint
from .exponentials import ExponentialSum, Spectrum

_PRECISIONS = (256, 1536)
_GUARD_BITS = 64
# Times are found to this relative width. Two that agree so far count as a tie.
_RESOLUTION = fmpq(1, 2**90)
_MAX_ITERATIONS = 400


@dataclass(frozen=True)
class Finding:
    """A face holds up to `low`. A "crossing" is then known to happen by `high`."""

    kind: Literal["clear", "crossing", "doubt"]
    low: fmpq
    high: fmpq


class Trajectory:
    """The exact solution of z' = Mz from one start."""

    def __init__(self, field: fmpq_mat, start: fmpq_mat, faces: list[fmpq_mat]) -> None:
        self.field, self.start, self.faces = field, start, faces
        self.cells = 0  # the intervals tried so far, as a measure of work
        self._propagate = Propagator(field)
        self._spectra: dict[int, Spectrum] = {}
        self._sums: dict[tuple[int, int], ExponentialSum] = {}
        self._latest: dict[int, tuple[fmpq, arb_mat]] = {}

    def follow(self, index: int, start: fmpq, end: fmpq, width: fmpq, budget: int) -> Finding:
        """Follows a face that holds up to `start`, to `end`, in at most `budget` halvings."""
        for bits in _PRECISIONS:
            with precision(bits):
                finding = self._follow(self._sum(index, bits), start, end, width, budget)
            if finding.kind != "doubt":
                break
            start = finding.low
        return finding

    def refine(self, index: int, low: fmpq, high: fmpq, guess: fmpq) -> Finding:
        """Narrows a bracket in which a face is known to rise through zero."""
        face = self.faces[index]
        rate = hom.lie(face, self.field)

        def evaluate(bits: int, time: fmpq) -> tuple[arb, arb]:
            z = self._state(time, bits)
            return hom.value(face, z), hom.value(rate, z)

        for bits in _PRECISIONS:
            with precision(bits):
                finding = _narrow(partial(evaluate, bits), low, high, guess)
            low, high = finding.low, finding.high
            if high - low <= 8 * _RESOLUTION * high:
                break
        return finding

    def state(self, time: fmpq) -> list[float]:
        """The state at `time`, rounded."""
        for bits in _PRECISIONS:
            with precision(bits):
                entries = self._state(time, bits).entries()[:-1]
            if all(entry.is_exact() or entry.rel_accuracy_bits() >= 56 for entry in entries):
                break
        return [float(entry) for entry in entries]

    def _state(self, time: fmpq, bits: int) -> arb_mat:
        # Newton's method asks for times very near each other, and a short way is cheap.
        if bits in self._latest:
            then, z = self._latest[bits]
            if abs(time - then) * self._propagate.norm < 1:
                return self._propagate(z, time - then, bits - _GUARD_BITS)
        z = self._propagate(arb_mat(self.start), time, bits - _GUARD_BITS)
        self._latest[bits] = time, z
        return z

    def _sum(self, index: int, bits: int) -> ExponentialSum:
        if bits not in self._spectra:
            self._spectra[bits] = Spectrum(self.field, self.start)
        if (index, bits) not in self._sums:
            self._sums[index, bits] = self._spectra[bits].along(self.faces[index])
        return self._sums[index, bits]

    def _follow(
        self, face: ExponentialSum, now: fmpq, end: fmpq, width: fmpq, budget: int
    ) -> Finding:
        if not face.terms:  # the state runs along the face
            return Finding("clear", end, end)
        slope = face.derivative()
        while now < end and budget:
            self.cells += 1
            if face.sign(now, width) < 0:
                now, width = now + width, 2 * width
            elif face(now + width) > 0 and slope.sign(now, width) > 0:
                evaluate = partial(_both, face, slope)
                return _narrow(evaluate, now, now + width, now + width / 2)
            elif width > now * _RESOLUTION and (now or face.flatness or face(now) < 0):
                width, budget = width / 2, budget - 1
            else:
                # The face is as good as zero here, and flat: an inflection, or a graze.
                beyond = now * (1 + 256 * _RESOLUTION)
                return Finding("crossing" if face(beyond) > 0 else "doubt", now, beyond)
        return Finding("clear", now, now)


def _both(face: ExponentialSum, slope: ExponentialSum, time: fmpq) -> tuple[arb, arb]:
    return face(time), slope(time)


def _narrow(
    evaluate: Callable[[fmpq], tuple[arb, arb]], low: fmpq, high: fmpq, time: fmpq
) -> Finding:
    """Newton's method on a rising function. The bracket moves only on a proved sign."""
    for _ in range(_MAX_ITERATIONS):
        if not low < time < high:
            time = (low + high) / 2
        value, slope = evaluate(time)
        if value < 0:
            low = time
        elif value > 0:
            high = time
        step = value / slope
        if value.contains(0) or abs(step) < arb(time * _RESOLUTION):
            margin = 2 * time * _RESOLUTION
            if low < time - margin and evaluate(time - margin)[0] < 0:
                low = time - margin
            if time + margin < high and evaluate(time + margin)[0] > 0:
                high = time + margin
            break
        if step.is_finite():
            time = midpoint(arb(time) - step)
    return Finding("crossing", low, high)
