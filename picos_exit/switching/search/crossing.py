"""The next crossing from a state that is known only to rounding: the fast path of simulation.

Where `Scan` proves, this judges. A face is crossed when it turns positive by more than its
rounding error, so that noise invents no event on a face that the state touches or runs along.
"""

import math
import sys
from typing import Literal, NamedTuple

import numpy as np

from ...algebra.arrays import Array, frozen
from ...algebra.exact import fraction, rational, round_up
from ...flow import homogeneous as hom
from ...flow.balls import EPS, advance
from ...flow.polynomials import polish, to_bernstein
from ...flow.scan import LEAP_BUDGET
from ...flow.screen import WIDTH
from ...flow.tables import DEGREE, ORDERS, STEPS, Flow, Level, pair_of
from ...flow.trajectory import Trajectory
from .lenient import LenientScreen, first_rise

_MAX_ROUNDS = 2048
# A crossing shows only once it has outgrown rounding, which may be just after its step has ended.
REACH_BACK = 2.0**-20
# A derivative that is this many times its rounding error is beyond any noise in the start.
PLAIN = 2.0**24
HUGE = 1e300
_ZERO = frozen(np.zeros(()))  # NumPy compares with this twice as fast as with a number


class Stop(NamedTuple):
    """Where a stretch of flow ends, and why. `blur` estimates the rounding error in `time`.

    "outside" means that the start was beyond `faces`, and "undecided" that the flow goes on.
    """

    kind: Literal["crossing", "horizon", "outside", "overflow", "undecided"]
    time: float
    pair: Array
    faces: tuple[int, ...] = ()
    blur: float = 0.0


def next_crossing(screen: LenientScreen, pair: Array, horizon: float) -> Stop:
    """Follows the flow from a pair (z, size) for at most `horizon`."""
    if not screen.faces:
        return _coast(screen.flow, pair, horizon)
    stop = _scan(screen, pair, horizon)
    elapsed, rounds = 0.0, 1
    while stop.kind == "undecided" and rounds < _MAX_ROUNDS:
        elapsed, rounds = elapsed + stop.time, rounds + 1
        remaining = max(horizon - elapsed, 0.0)
        if rounds > 2 and rounds.bit_count() == 1 and remaining > 4 * elapsed:
            stop = _leap(screen, stop.pair, elapsed, remaining)
        else:
            stop = _scan(screen, stop.pair, remaining)
    if rounds == 1:
        return stop
    kind = "crossing" if stop.kind == "outside" else stop.kind
    return stop._replace(kind=kind, time=min(elapsed + stop.time, horizon))


def departure(screen: LenientScreen, face: int, pair: Array) -> tuple[int, int]:
    """The order and the sign of the first derivative of a face that rounding does not hide."""
    if face not in screen.curved:  # most cases need no tables
        row, field = screen.rows[face], screen.flow.matrix
        z, sizes = pair[: len(row)], pair[len(row) :]
        value = row.dot(z)
        if abs(value) > screen.slack * abs(row).dot(sizes):
            return 0, 1 if value > 0 else -1
        slope = row.dot(field).dot(z)
        if abs(slope) > 2 * screen.slack * abs(row).dot(abs(field)).dot(sizes):
            return 1, 1 if slope > 0 else -1
    level = next(screen.flow.blocks()).level
    values, rounding = screen.polynomial(level, face, pair)[:2].tolist()
    for order, value in enumerate(values):
        if abs(value) > rounding[order]:
            return order, 1 if value > 0 else -1
    return len(values), 0


def _scan(screen: LenientScreen, pair: Array, horizon: float) -> Stop:
    """Goes through the tables once."""
    flow, stride = screen.flow, WIDTH * len(screen.faces)
    # The size that came in says what counts as on a face. Carried further, it would only grow.
    fresh = pair.copy()
    np.abs(pair[: flow.size], fresh[flow.size :])
    for block in flow.blocks():
        level, rows = block.level, block.rows(fresh)
        passed = (screen.heights(level, rows) <= _ZERO).tobytes()  # bytes are searched fastest
        position = passed.find(0)
        while position >= 0:
            step = position // stride
            begin = block.start + step * level.step
            if begin > horizon:
                break
            suspects = {}
            while 0 <= position < (step + 1) * stride:
                rise = position % WIDTH
                end = position - rise + WIDTH
                suspects[position % stride // WIDTH] = 0 if 1 in passed[position:end] else rise
                position = passed.find(0, end)
            stop = _examine(screen, level, begin, rows[step], suspects, None if begin else pair)
            if stop is None:
                continue
            if stop.kind == "overflow":
                return _overflow(flow, pair, begin)
            if stop.time <= horizon:
                return stop
            if stop.time - horizon <= min(stop.blur, 8 * EPS * horizon):
                return stop._replace(time=horizon)
            break
        if block.end > horizon:
            return _coast(flow, pair, horizon)
    stop = _coast(flow, pair, block.end)
    return stop._replace(kind="undecided") if stop.kind == "horizon" else stop


def _examine(
    screen: LenientScreen,
    level: Level,
    begin: float,
    row: Array,
    suspects: dict[int, int],
    start: Array | None,
) -> Stop | None:
    """The first crossing in one step, if any. `start` is given for the very first step.

    For each face that may be crossed, `suspects` says from which of its Bernstein coefficients on
    they are all positive, if that is how they go. Otherwise it says 0.
    """
    roots = []
    for face, rise in suspects.items():
        table = screen.polynomial(level, face, row)
        values, rounding = table[:2].tolist()
        noise = sum(rounding)
        if not noise < math.inf:
            return Stop("overflow", begin, row)
        if level.lag and table[2].sum() > noise:
            # This face sees only modes that the level takes for dead: go on with short steps.
            return Stop("undecided", begin, _pair_at(level, row, 0.0))
        order = 0
        if start is not None:
            inward = abs(values[0]) <= rounding[0] and values[1] < -PLAIN * rounding[1]
            # That is the usual start: on the face, and heading in.
            order, sign = (1, -1) if inward else departure(screen, face, start)
            if sign > 0 and order == 0:
                return Stop("outside", 0.0, start, (face,))
            if sign > 0:
                roots.append((0.0, 0.0, face))
            if sign >= 0:
                continue
        if order and not inward:
            lower = (table[0] - table[1])[order:]
            bracket = first_rise(to_bernstein(len(lower) - 1).dot(lower))
        elif rise and (below := table.item(3, rise - 1)) <= 0 < (above := table.item(3, rise)):
            bracket = 0.0, 1.0, (rise - above / (above - below)) / DEGREE
        else:
            bracket = first_rise(table[3])
        if bracket is not None:
            low, high, guess = bracket
            if start is None or low:
                low -= REACH_BACK * (high - low)
            # What rounding hides is zero. Dividing it out leaves short returns their accuracy.
            s, slope = polish(values[order:], low, high, guess)
            error = rounding[order] + abs(s) * noise
            if abs(s) < 2.0**-6:  # then that estimate is far too coarse
                error = sum(part * abs(s) ** j for j, part in enumerate(rounding[order:]))
            roots.append((s, min(error / slope, REACH_BACK) if slope > 0 else REACH_BACK, face))
    if not roots:
        return None
    s, blur, face = min(roots)
    faces: tuple[int, ...] = (face,)
    if len(roots) > 1:
        faces = tuple(face for other, spread, face in roots if other - spread <= s + blur)
    pair = start.copy() if start is not None and s == 0 else _pair_at(level, row, s)
    for face in faces:
        screen.snap(face, pair)
    return Stop("crossing", begin + s * level.step, pair, faces, blur * level.step)


def _pair_at(level: Level, row: Array, s: float) -> Array:
    return (s**ORDERS).dot(level.polynomial.dot(row).reshape(WIDTH, -1))


def _coast(flow: Flow, pair: Array, time: float) -> Stop:
    """Goes on for a time in which no face is crossed."""
    if not time:
        return Stop("horizon", time, pair)
    start = pair[: flow.size]
    for block in flow.blocks():
        if time <= block.end:
            position = (time - block.start) / block.level.step
            step = min(int(position), STEPS - 1)
            end = _pair_at(block.level, block.rows(pair_of(start))[step], position - step)
            break
    else:
        end = pair_of(flow.states(start[None], np.array([time]))[0])
    return Stop("horizon", time, end) if np.isfinite(end).all() else _overflow(flow, pair, time)


def _overflow(flow: Flow, pair: Array, limit: float) -> Stop:
    """Stops at `limit`, or sooner if the state is by then too large for floats."""
    start = rational(pair[: flow.size])
    low, high, time = 0.0, math.inf, min(flow.first_step, limit)
    while low < limit and high - low > low / 64 + sys.float_info.min:
        later = advance(flow.field, start, fraction(time))
        if np.all(np.abs(later) < HUGE):
            low, pair = time, later
        elif not low:
            break
        else:
            high = time
        time = min(2 * low, (low + high) / 2, limit)
    return Stop("overflow", low, pair)


def _leap(screen: LenientScreen, pair: Array, width: float, horizon: float) -> Stop:
    """Skips as far as the envelopes of the faces allow, in ball arithmetic."""
    flow = screen.flow
    values, errors = screen.values(pair)
    if not np.isfinite(errors).all():
        return Stop("overflow", 0.0, pair)
    faces = [
        hom.lowered(face, fraction(max(value, 0.0) + 2 * error)) if value >= -error else face
        for face, value, error in zip(screen.faces, values.tolist(), errors.tolist(), strict=True)
    ]
    trajectory = Trajectory(flow.field, rational(pair[: flow.size]), faces)
    goal = fraction(horizon)
    for index in range(len(faces)):
        finding = trajectory.follow(index, fraction(0.0), goal, fraction(width), LEAP_BUDGET)
        # Land short of a crossing, for the tables to find it in the usual way.
        early = 0 if finding.kind == "clear" else fraction(flow.first_step)
        goal = min(goal, max(finding.low - early, fraction(0.0)))
    stop = _coast(flow, pair, 0.0 - round_up(-goal))
    return stop._replace(kind="undecided") if stop.kind == "horizon" else stop
