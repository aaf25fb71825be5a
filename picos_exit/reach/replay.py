"""Where one start is taken by one piecewise constant input, proved by the envelope's adjoint.

An input is its `times`, which rise from 0, and its `values`, each held until the next time.
"""

import math

import numpy as np

from ..algebra.arrays import Array
from .adjoint import Stretch
from .envelope import Envelope
from .polynomials import DEGREE, ROUNDING, bernstein, integral
from .rounding import UNIT, above, gamma


def control_at(envelope: Envelope, face: int, time: float) -> tuple[Stretch, Array, Array] | None:
    """The stretch of `time`, the face's rows of `Adjoint.points` then, and their errors."""
    stretch = envelope.adjoint.stretch_at(time)
    if stretch is None:
        return None
    outputs = envelope.outputs[face]
    cell = int(np.searchsorted(stretch.times, time, side="right")) - 1
    weights = bernstein(DEGREE + 1, np.array([(time - stretch.times[cell]) / stretch.step]))[0]
    rows = weights @ envelope.adjoint.points(stretch)[cell, outputs.directions]
    return stretch, rows * outputs.signs[:, None], stretch.errors[cell, outputs.directions]


def outputs_at(
    envelope: Envelope, face: int, offset: Array, times: Array, values: Array, time: float
) -> tuple[Array, Array]:
    """The face's outputs at `time`, without their offsets, and bounds on their errors.

    `offset` is a start less the centre of the starts, to the nearest floats. The start and the
    input must be among those of the plant.
    """
    if (found := control_at(envelope, face, time)) is None:
        return np.zeros(1), np.full(1, np.inf)
    (_, rows, errors), plant = found, envelope.plant
    held = (values[0] - plant.inputs.centre)[plant.inputs.wide] if plant.constant else []
    pushed, slips = _pushed(envelope, face, times, values, time)
    return rows @ np.concatenate([[1.0], offset[plant.starts.wide], held]) + pushed, errors + slips


def lowest_at(
    envelope: Envelope, face: int, offset: Array, times: Array, values: Array, time: float
) -> float:
    """A lower bound on the face at `time`. The arguments are those of `outputs_at`."""
    return envelope.outputs[face].below(*outputs_at(envelope, face, offset, times, values, time))


def lowest_after(envelope: Envelope, face: int, times: Array, values: Array, time: float) -> float:
    """A lower bound on the face whenever the input has just run for `time`, whatever came before.

    It holds for every start. A constant input is held throughout.
    """
    stretch = envelope.adjoint.stretch_at(time)
    if stretch is None:
        return -math.inf
    outputs, inputs = envelope.outputs[face], envelope.plant.inputs
    integrals, rest = (each[outputs.directions] for each in envelope.beyond(stretch, math.inf))
    held = (values[0] - inputs.centre)[inputs.wide] if envelope.plant.constant else []
    pushed, slips = _pushed(envelope, face, times, values, time)
    # `rest` only speaks of the time after the stretch.
    between = np.ix_(stretch.times + stretch.step > time, outputs.directions)
    memory = stretch.memory[between].max(axis=0, initial=0.0)
    errors = above(rest + slips + memory + stretch.step * stretch.strength[between].sum(axis=0))
    return outputs.below(integrals @ np.append(1.0, held) * outputs.signs + pushed, errors)


def _pushed(
    envelope: Envelope, face: int, times: Array, values: Array, time: float
) -> tuple[Array, Array]:
    """What a free input adds to the outputs at `time`, and a bound on the rounding of that."""
    outputs, inputs = envelope.outputs[face], envelope.plant.inputs
    total, slips = np.zeros((2, len(outputs.signs)))
    if not envelope.free or time <= 0:
        return total, slips
    # The adjoint meets the input backward: value k acts at the ages below ages[k].
    ages = (time - times[times < time])[::-1]
    amounts = (values[times < time] - inputs.centre)[::-1, inputs.wide]
    for stretch in envelope.adjoint.stretches():
        end = min(stretch.end, time)
        near = ages[slice(*np.searchsorted(ages, [stretch.times[0], stretch.end], side="right"))]
        edges = np.unique(np.concatenate([stretch.times, near, [end]]))
        edges = edges[edges <= end]
        cells = np.searchsorted(stretch.times, edges[:-1], side="right") - 1
        lefts, rights = ((e - stretch.times[cells]) / stretch.step for e in (edges[:-1], edges[1:]))
        weights = bernstein(DEGREE + 1, rights) - bernstein(DEGREE + 1, lefts)
        acting = amounts[np.searchsorted(ages, edges[:-1], side="right")]
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        moments = np.add.reduceat(weights[:, :, None] * acting[:, None], firsts)
        sums = stretch.step * integral(stretch.push[cells[firsts]][:, outputs.directions], axis=2)
        total += np.einsum("cokm,ckm->o", sums, moments) * outputs.signs
        strength, counts = stretch.strength[:, outputs.directions], np.bincount(cells)
        # Each piece is the difference of two rounded values, and each age is rounded.
        shares = 2 * ROUNDING * counts + gamma(2 * int(counts.max()) + sums.size) * (counts + 1)
        slips += stretch.step * (shares @ strength[: len(counts)]) + UNIT * np.abs(total)
        close = (ages >= stretch.times[0]) & (ages <= stretch.end)
        slips += 4 * UNIT * ages[close].sum() * strength.max(axis=0)
        if stretch.end >= time:
            break
    return total, above(slips)
