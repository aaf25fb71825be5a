"""The loop that Numba compiles. It takes plain crossings and ticks, and stops at any doubt.

It follows the plain case of crossing.py and simulation.py, on the same tables. A doubt takes it
back to the start of its last stretch of positive length, so that the general code sees all that
happens at one moment. Here a pair has the shape (2, size): the state, and its sizes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array
from ...flow.polynomials import polish
from ...flow.screen import WIDTH
from ...flow.tables import STEPS
from ..run import CLOSENESS
from .crossing import HUGE, PLAIN, REACH_BACK
from .frames import NEAR, SHARPNESS
from .layout import DOUBT, TICK, PackedPlant
from .timing import MOMENT, later, next_tick, timer_wait

_MAX_AT_ONCE, _MAX_HALVINGS, _MAX_STEPS = 8, 10, 2**20


class Scratch(NamedTuple):
    """Room to work in, so that the helpers allocate nothing."""

    fresh: Array
    moved: Array
    row: Array
    parts: Array
    stack: Array
    matrix: Array


def advance(
    plant: PackedPlant,
    t_end: float,
    places: Array,
    pairs: Array,
    ticks: Array,
    events: Array,
    states: Array,
) -> None:
    """Takes plain steps until `events` is full. `states[k]` gets the states either side of one.

    `places`, `pairs` and `ticks` (each clock's last) have two rows, which come in equal. The first
    is worked on, and the second is left with the last that was free of doubt.
    """
    place, pair, taken = places[0], pairs[0], ticks[0]
    end, size, waits = pair.copy(), pair.shape[1], np.empty(len(plant.links))
    scratch = Scratch(
        *(pair.copy(), pair.copy(), pair.copy(), np.empty((2, WIDTH + 1))),
        *(np.empty((_MAX_HALVINGS + 1, WIDTH + 2)), np.empty((1, 2, size, size))),
    )
    at_once = 0
    while place["events"] < len(events) and place["steps"] < _MAX_STEPS and at_once < _MAX_AT_ONCE:
        mode = plant.modes[place["mode"]]
        wait = _waits(plant, mode, place, taken, waits)
        latest = wait + MOMENT * (place["now"] + wait)
        face, time, blur = _stretch(plant, mode, pair, wait, end, scratch)
        now, carry = later(place["now"], place["carry"], time)
        if face == DOUBT or not now < t_end * (1 - 2 * MOMENT) or not end.sum() < HUGE:
            return
        if face != TICK and 0 < time < CLOSENESS * now:
            return
        at_once += 1
        if time > 0:
            places[1], at_once = place, 0
            _copy(pair, pairs[1])
            _copy(taken, ticks[1])
            place["now"], place["carry"], place["passed"] = now, carry, 0
        if blur > SHARPNESS * time and not place["patience"]:
            return
        if (blur > SHARPNESS * time or face == TICK) and place["patience"]:
            place["patience"] -= 1
        place["steps"] += 1
        _copy(end, pair)

        chosen = _link(plant, mode, face, end, waits, latest)
        if chosen < 0 and face == TICK:
            place["passed"], place["placed"], place["resumed"] = 1, 0, place["resumed"] + 1
            continue
        if chosen < 0 or plant.links[chosen]["target"] < 0:
            return
        link, count = plant.links[chosen], place["events"]
        if link["clock"] >= 0:
            period, offset = plant.clocks[link["clock"], 0], plant.clocks[link["clock"], 1]
            taken[link["clock"]] = number = np.rint((now - offset) / period)
            tick = offset + number * period
            if time > 0 and place["entered"] <= tick:
                place["now"], place["carry"] = tick, carry + (now - tick)
        if link["reset"] >= 0:
            _apply(plant.resets, link["reset"], end, pair)
        event = events[count]
        event["time"], event["length"], event["reason"] = place["now"], time, link["reason"]
        event["kind"] = plant.modes[link["target"]]["kind"]
        for i in range(size - 1):
            states[count, 0, i], states[count, 1, i] = end[0, i], pair[0, i]
        place["entered"], place["entered_carry"] = place["now"], place["carry"]
        place["mode"], place["placed"] = link["target"], link["reset"] >= 0 or face == TICK
        place["passed"], place["resumed"], place["events"] = 0, 0, count + 1


def _waits(plant: PackedPlant, mode: np.void, place: np.void, taken: Array, waits: Array) -> float:
    """Fills in the wait for each link that has a clock, and gives the least."""
    least, now, carry, passed = math.inf, place["now"], place["carry"], place["passed"] > 0
    for k in range(mode["links"][0], mode["links"][1]):
        clock = plant.links[k]["clock"]
        if clock >= 0:
            period, offset = plant.clocks[clock, 0], plant.clocks[clock, 1]
            waits[k] = next_tick(period, offset, taken[clock], now, carry, passed)
        else:
            elapsed = (now - place["entered"]) + (carry - place["entered_carry"])
            waits[k] = timer_wait(plant.links[k]["duration"], elapsed, now, passed)
        least = min(least, waits[k])
    return least


def _link(
    plant: PackedPlant, mode: np.void, face: int, pair: Array, waits: Array, latest: float
) -> int:
    """The first link that applies on a face, or at a tick that is due by `latest`. Else -1."""
    for k in range(mode["links"][0], mode["links"][1]):
        link = plant.links[k]
        applies = link["face"] == face and (face != TICK or waits[k] <= latest)
        test, expected = link["tests"][0], link["expected"]
        while applies and test < link["tests"][1]:
            value = 0.0
            for i in range(pair.shape[1]):
                value += plant.tests[test, 0, i] * pair[0, i] + plant.tests[test, 1, i] * pair[1, i]
            applies = (value > 0) == plant.expected[expected]
            test, expected = test + 1, expected + 1
        if applies:
            return k
    return -1


def _stretch(
    plant: PackedPlant,
    mode: np.void,
    pair: Array,
    wait: float,
    end: Array,
    scratch: Scratch,
) -> tuple[int, float, float]:
    """The face that ends the next stretch, its length, and the blur of that. Fills in `end`."""
    first, last, beyond = mode["faces"][0], mode["faces"][1], TICK
    for face in range(first, last):
        value, error = _value(plant, face, 0, pair)
        if value > error:
            if beyond != TICK or not plant.at_home:
                return DOUBT, 0.0, 0.0
            beyond = face - first
        elif value >= -error and (not wait or plant.faces[face]["guard"]):
            slope, error = _value(plant, face, 1, pair)
            if not slope < -PLAIN * error:
                return DOUBT, 0.0, 0.0
    if beyond != TICK or not wait:
        _copy(pair, end)
        return beyond, 0.0, 0.0

    for i in range(pair.shape[1]):
        scratch.fresh[0, i], scratch.fresh[1, i] = pair[0, i], abs(pair[0, i])
    for index in range(mode["spans"][0], mode["spans"][1]):
        span = plant.spans[index]
        _apply(plant.anchors, index, scratch.fresh, scratch.moved)
        for step in range(STEPS):
            begin = span["start"] + step * span["step"]
            _apply(plant.starts, span["level"] * STEPS + step, scratch.moved, scratch.row)
            crossed, s, blur = TICK, math.inf, 0.0
            for face in range(last - first):
                root, spread = _root(plant, span, face, not begin, scratch)
                if math.isnan(root) or abs(root - s) <= spread + blur:
                    return DOUBT, 0.0, 0.0
                if root < s:
                    crossed, s, blur = face, root, spread
            time = begin + s * span["step"]
            if crossed != TICK and time <= wait:
                _pair_at(plant, span["level"], s, end, scratch)
                _snap(plant, first + crossed, end)
                return crossed if time > 0 else DOUBT, time, blur * span["step"]
            if wait <= begin + span["step"]:
                _pair_at(plant, span["level"], (wait - begin) / span["step"], end, scratch)
                for face in range(first, last):
                    value, error = _value(plant, face, 0, end)
                    if value > -NEAR * error:
                        return DOUBT, 0.0, 0.0
                return TICK, wait, 0.0
    return DOUBT, 0.0, 0.0


def _root(
    plant: PackedPlant, span: np.void, face: int, first: bool, scratch: Scratch
) -> tuple[float, float]:
    """Where in one step a face is crossed, and the blur of that: inf for nowhere, NaN for doubt."""
    parts, stack, clear = scratch.parts, scratch.stack, True
    _apply(plant.chords, span["parts"] + face, scratch.row, parts)
    if parts[0, 0] + parts[1, 0] < 0 and parts[0, 1] + parts[1, 1] < 0:
        return math.inf, 0.0
    _apply(plant.heights, span["parts"] + face, scratch.row, parts)
    for j in range(WIDTH):
        stack[0, j] = parts[0, j] + parts[1, j]
        clear &= stack[0, j] <= 0
    if clear:
        return math.inf, 0.0
    _apply(plant.parts, span["parts"] + face, scratch.row, parts)
    values, rounding, remainder = parts[0, :WIDTH], parts[1, :WIDTH], parts[1, WIDTH]
    noise, order = rounding.sum(), 0
    if not noise < math.inf or (span["lag"] and remainder > noise):
        return math.nan, 0.0
    if first and not values[0] < -PLAIN * rounding[0]:
        if abs(values[0]) > rounding[0] or not values[1] < -PLAIN * rounding[1]:
            return math.nan, 0.0
        order = 1  # the usual start: on the face, and heading in
    low, high, guess = _first_rise(stack)
    if not low < math.inf:
        return low, 0.0
    if low or not first:
        low -= REACH_BACK * (high - low)
    s, slope = polish(values[order:], low, high, guess)  # type: ignore[arg-type]
    error = rounding[order] + abs(s) * noise
    if abs(s) < 2.0**-6:
        error = 0.0
        for j in range(WIDTH - 1, order - 1, -1):
            error = error * abs(s) + rounding[j]
    return (s, error / slope) if error < REACH_BACK * slope else (math.nan, 0.0)


def _first_rise(stack: Array) -> tuple[float, float, float]:
    """A bracket on the first rise of the Bernstein coefficients in `stack[0]`, and a guess in it.

    Each row of the stack ends with the start and the width of its interval.
    """
    top, degree = 0, WIDTH - 1
    stack[0, WIDTH], stack[0, WIDTH + 1] = 0.0, 1.0
    while top >= 0:
        start, width, rise, changes = stack[top, WIDTH], stack[top, WIDTH + 1], 0, 0
        for j in range(degree, 0, -1):
            if (stack[top, j] > 0) != (stack[top, j - 1] > 0):
                rise, changes = j, changes + 1
        if stack[top, 0] > 0 or width <= 2.0**-_MAX_HALVINGS:
            return math.nan, 0.0, 0.0
        if changes == 1:
            below, above = stack[top, rise - 1], stack[top, rise]
            return start, start + width, start + width * (rise - above / (above - below)) / degree
        if changes:  # de Casteljau: the right half stays here, and the left goes on top
            for j in range(WIDTH):
                stack[top + 1, j] = stack[top, 0]
                for i in range(degree - j):
                    stack[top, i] = (stack[top, i] + stack[top, i + 1]) / 2
            stack[top, WIDTH], stack[top, WIDTH + 1] = start + width / 2, width / 2
            stack[top + 1, WIDTH], stack[top + 1, WIDTH + 1] = start, width / 2
        top += 1 if changes else -1
    return math.inf, 0.0, 0.0


def _pair_at(plant: PackedPlant, level: int, s: float, end: Array, scratch: Scratch) -> None:
    terms, matrix = plant.taylor, scratch.matrix.reshape(-1)
    for i in range(len(matrix)):
        matrix[i] = 0.0
    for j in range(WIDTH - 1, -1, -1):
        for i in range(len(matrix)):
            matrix[i] = matrix[i] * s + terms[level, j, i]
    _apply(scratch.matrix, 0, scratch.row, end)


def _snap(plant: PackedPlant, face: int, pair: Array) -> None:
    row, axis, largest = plant.rows[face, 0], plant.faces[face]["axis"], 0.0
    if axis >= 0:
        pair[0, axis] = 0.0 - row[-1] / row[axis]
        pair[1, axis] = abs(pair[0, axis])
        return
    for i in range(len(row) - 1):
        if abs(row[i]) * pair[1, i] > largest:
            largest, axis = abs(row[i]) * pair[1, i], i
    if largest:
        pair[0, axis] -= _value(plant, face, 0, pair)[0] / row[axis]


def _value(plant: PackedPlant, face: int, order: int, pair: Array) -> tuple[float, float]:
    value = scale = 0.0
    for i in range(pair.shape[1]):
        value += plant.rows[face, order, i] * pair[0, i]
        scale += abs(plant.rows[face, order, i]) * pair[1, i]
    return value, plant.slack * scale


def _apply(maps: Array, index: int, pair: Array, product: Array) -> None:
    for j in range(maps.shape[2]):
        value = size = 0.0
        for i in range(maps.shape[3]):
            value += maps[index, 0, j, i] * pair[0, i]
            size += maps[index, 1, j, i] * pair[1, i]
        product[0, j], product[1, j] = value, size


def _copy(source: Array, target: Array) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


HELPERS = (
    *(polish, later, next_tick, timer_wait, _waits, _link, _stretch, _root, _first_rise),
    *(_pair_at, _snap, _value, _apply, _copy),
)
