"""One stay in one mode, for every start in a ball: which face ends it, and when.

All of it is ball arithmetic at the present precision. See docs/methods/orbits.md.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq_mat

from ...algebra.lazy import cached_property
from ...flow import homogeneous as hom

PRECISIONS = (128, 384, 1152)  # bits, tried in turn
ORDER = 12  # of the Taylor polynomials
_NEWTON_STEPS = 200


class Unproved(Exception):
    """A step of a proof fails. Unless it is `final`, more precision may mend it."""

    def __init__(self, reason: str, final: bool = False) -> None:
        super().__init__(reason)
        self.final = final


class Imprecise(Unproved):
    """A failure that more precision is likely to mend."""


class Watched(NamedTuple):
    """A face that, times `sign`, starts as a negative multiple of t^`order`."""

    face: int
    sign: int
    order: int


@dataclass(frozen=True)
class Passage:
    """Every start of a ball reaches face `index` after a time in `duration`, in the ball `end`.

    Near a guess each start has just one such time, so the end is a smooth function of the start.
    """

    index: int
    is_crossing: bool  # and not a tick
    face: arb_mat
    flow: arb_mat  # exp(M guess)
    nearby: arb_mat  # exp(Mt) for all t from the guess to any of the true times
    velocity: arb_mat  # over those times, as are the next two
    gradient: arb_mat
    slope: arb
    duration: arb
    end: arb_mat

    def image(self, z: arb_mat) -> arb_mat:
        """The end for a start within the ball. For a narrow `z` it is much narrower than `end`."""
        z = self.flow * z
        return z - self.velocity * (hom.value(self.face, z) / self.slope)

    def jacobian(self) -> arb_mat:
        """The derivative of the end with respect to the start, anywhere in the ball."""
        flow = self.nearby * self.flow
        return flow - self.velocity * (self.gradient * flow) / self.slope


class BallFlow:
    """A field and its faces in balls. The faces from `first_clock` on rise at the rate 1."""

    def __init__(self, field: fmpq_mat, faces: list[fmpq_mat], first_clock: int) -> None:
        self.field, self.faces = arb_mat(field), [arb_mat(face) for face in faces]
        self._rates = [arb_mat(hom.lie(face, field)) for face in faces[:first_clock]]
        self._reaches: dict[int, arb_mat] = {}
        self._latest = arb(0), self.field**0  # a time, and the flow over it

    def first_passage(
        self, z: arb_mat, watched: list[Watched], clocks: list[int], horizon: arb
    ) -> Passage | None:
        """The first passage through a face or a clock, or None if there is none by `horizon`.

        No watched face has turned positive before it, unless that face is still positive at its
        end. The caller is to check that, since only exact facts can settle a tie.
        """
        dues = {index: -hom.value(self.faces[index], z) for index in clocks}
        limit = min([horizon.upper(), *(due.upper() for due in dues.values())])
        passages, scanned = self._scan(z, watched, limit) if watched else ([], arb.pos_inf())
        if not all(due > limit for due in dues.values()):
            first = _earliest(dues)
            passages.append(self._passage(z, first, dues[first].mid()))
        if all(passage.duration > horizon for passage in passages):
            return None
        first = _earliest({passage.index: passage.duration for passage in passages})
        passage = next(passage for passage in passages if passage.index == first)
        if not 0 < passage.duration < scanned:
            raise Unproved("two events are too close in time to be told apart")
        return passage

    def _scan(
        self, start: arb_mat, watched: list[Watched], limit: arb
    ) -> tuple[list[Passage], arb]:
        """The passages on the first step that has any, and how far the scan has come."""
        now, level, z = arb(0), self._base + 2, start
        for _ in range(ctx.prec**2 // 32):
            if now > limit:
                return [], now
            step = arb(2) ** level
            model = self._model(z, level)
            unclear = [w for w in watched if not self._is_negative(w, model, now.is_zero())]
            if any(not self._is_rising(w, model) for w in unclear):
                if step < now * arb(2) ** (-ctx.prec // 2):
                    raise Unproved(f"the state grazes face {unclear[0].face}, or nearly")
                level -= 1
                continue
            if unclear:
                passages, step = self._crossings(start, unclear, now, step)
                if passages:
                    return passages, now + step
            else:
                level += 1
            now = (now + step).lower()
            z = (self.field * now).exp() * start
        if level > self._base + 8:  # far beyond the fastest mode, the ball's width limits the step
            raise Imprecise("a stay is too stiff or too long")
        raise Unproved("a stay oscillates for too long")

    def _crossings(
        self, start: arb_mat, rising: list[Watched], now: arb, step: arb
    ) -> tuple[list[Passage], arb]:
        """The passages on a step where these faces rise, and how much of the step is settled."""
        for settled in (step, step * 0.625):  # the second, for a root at the very end
            end = now + settled
            z = (self.field * end).exp() * start
            values = [sign * hom.value(self.faces[index], z) for index, sign, _ in rising]
            if not any(value.contains(0) for value in values):
                break
        passages = []
        for (index, sign, _), value in zip(rising, values, strict=True):
            if not value < 0:
                passage = self._passage(start, index, self._root(start, index, sign, now, end))
                if not now < passage.duration < end:
                    raise Unproved(f"the time at which face {index} is crossed is not clear")
                passages.append(passage)
        return passages, settled

    def _root(self, start: arb_mat, index: int, sign: int, low: arb, high: arb) -> arb:
        """A guess at the root in a bracket, by Newton's method from the centre of the ball."""
        start, time = start.mid(), ((low + high) / 2).mid()
        for _ in range(_NEWTON_STEPS):
            z = (self.field * time).exp() * start
            value = hom.value(self.faces[index], z)
            change = value / hom.value(self._rates[index], z)
            if value.contains(0) or abs(change) < time * arb(2) ** (-ctx.prec // 2):
                return (time - change).mid()
            low, high = (low, time) if sign * value > 0 else (time, high)
            time = (time - change).mid()
            if not low < time < high:
                time = ((low + high) / 2).mid()
        return time

    def _passage(self, start: arb_mat, index: int, guess: arb) -> Passage:
        """One step of interval Newton, for all starts in the ball."""
        if not (guess - self._latest[0]).is_zero():  # a timed stay lasts as long each time
            self._latest = guess, (self.field * guess).exp()
        face, flow = self.faces[index], self._latest[1]
        z = flow * start
        value, velocity = hom.value(face, z), self.field * z
        window = arb(0, 4 * (value / (_gradient(face, z) * velocity)[0, 0]).abs_upper())
        if window.rad() < guess:
            nearby = (self.field * window).exp()
            velocity = nearby * velocity
            gradient = _gradient(face, z + velocity * window)
            slope = (gradient * velocity)[0, 0]
            change = -value / slope
            if window.contains(change):
                ends = guess + change, z + velocity * change
                return Passage(
                    index,
                    index < len(self._rates),
                    face,
                    flow,
                    nearby,
                    velocity,
                    gradient,
                    slope,
                    *ends,
                )
        raise Unproved(f"the state grazes face {index}, or nearly")

    @cached_property
    def _base(self) -> int:
        """The exponent of a step that is short beside every mode."""
        rows = self.field.tolist()
        norm = max(sum(map(abs, row[:-1]), arb(0)).upper() for row in rows)
        return 0 if norm.is_zero() else -math.ceil(float(norm.log()) / math.log(2)) - 1

    @cached_property
    def _taylor(self) -> arb_mat:
        """The matrices M^j / j!, one above the other."""
        terms = [self.field**0]
        for order in range(1, ORDER + 1):
            terms.append(self.field * terms[-1] / order)
        return arb_mat([row for term in terms for row in term.tolist()])

    def _reach(self, level: int) -> arb_mat:
        """Encloses exp(Mt) for 0 <= t <= 2^level."""
        reaches = self._reaches
        for k in range(min(level, self._base), level + 1) if level not in reaches else ():
            half = arb(2) ** (k - 1)
            if k <= self._base:
                reaches[k] = (self.field * arb(half, half)).exp()
            elif k not in reaches:
                early, size = reaches[k - 1], self.field.nrows()
                late = (self.field * half).exp() * early
                reaches[k] = arb_mat(
                    size, size, list(map(arb.union, early.entries(), late.entries()))
                )
        return reaches[level]

    def _model(self, z: arb_mat, level: int) -> arb_mat:
        """Row j is the coefficient of s^j in the state at time s 2^level, for 0 <= s <= 1.

        The last row encloses Lagrange's remainder. It is small once the fast modes have died.
        """
        size, entries = z.nrows(), (self._taylor * z).entries()
        entries[-size:] = (self._reach(level) * arb_mat(size, 1, entries[-size:])).entries()
        scales = arb_mat(ORDER + 1, ORDER + 1)
        for order in range(ORDER + 1):
            scales[order, order] = arb((1, level * order))
        return scales * arb_mat(ORDER + 1, size, entries)

    def _is_negative(self, watched: Watched, model: arb_mat, at_start: bool) -> bool:
        # Coefficients that are known to be zero are divided out.
        coefficients = _along(self.faces[watched.face], model)[watched.order * at_start :]
        return _has_sign(coefficients, -watched.sign)

    def _is_rising(self, watched: Watched, model: arb_mat) -> bool:
        return _has_sign(_along(self._rates[watched.face], model), watched.sign)


def _earliest(times: dict[int, arb]) -> int:
    """The face with the least time. In a tie it is the last, since a tick tells the most."""
    least = min(time.upper() for time in times.values())
    return max(index for index, time in times.items() if not time > least)


def _gradient(face: arb_mat, z: arb_mat) -> arb_mat:
    return face if hom.is_flat(face) else z.transpose() * face * 2


def _along(face: arb_mat, model: arb_mat) -> list[arb]:
    """The coefficients of a face along the polynomial `model`."""
    if hom.is_flat(face):
        return (model * face.transpose()).entries()
    coefficients = [arb(0)] * (2 * ORDER + 1)
    for i, row in enumerate((model * face * model.transpose()).tolist()):
        for j, product in enumerate(row):
            coefficients[i + j] += product
    return coefficients


def _has_sign(coefficients: list[arb], sign: int) -> bool:
    """Whether a polynomial surely has this sign from 0 to 1, as its Bernstein coefficients do."""
    column = arb_mat(len(coefficients), 1, coefficients) * sign
    return all(entry > 0 for entry in (_bernstein(len(coefficients) - 1) * column).entries())


@cache
def _bernstein(degree: int) -> arb_mat:
    """Gives positive multiples of the Bernstein coefficients. Its entries are exact integers."""
    orders = range(degree + 1)
    return arb_mat(
        [[math.comb(degree - j, k - j) if j <= k else 0 for j in orders] for k in orders]
    )
