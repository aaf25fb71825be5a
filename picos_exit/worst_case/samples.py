"""What it says of a start and an input that the state was in the region at some sample times."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..algebra.arrays import Array, as_number
from ..errors import NotProvedError
from ..reach.rounding import above
from .response import MOST_TERMS, Bounds, Response, difference, times_line

# Halvings that the integral over free inputs may use to show its claim.
_HALVINGS = 10


class Sample(NamedTuple):
    """The value of a face at a time. A curved face gives way to a tangent, which is below it.

    The tangent touches where the face's axes, in the sense of `Outputs`, have the values `touch`.
    With a `span`, the value is the mean over that much time before. A free input could slip out
    between single times, but gains little against means.
    """

    face: int
    time: float
    touch: tuple[float, ...] = ()
    span: float = 0.0


Samples = dict[Sample, float]


def write_samples(samples: Samples) -> list[list[Any]]:
    """Rows (face, time, span, weight, *touch) for JSON."""
    return [[s.face, s.time, s.span, weight, *s.touch] for s, weight in samples.items()]


def read_samples(rows: list[list[Any]]) -> Samples:
    """The inverse of `write_samples`."""
    samples = {}
    for face, *numbers in rows:
        time, span, weight, *touch = (as_number(entry, "An entry of a sample") for entry in numbers)
        samples[Sample(read_face(face), time, tuple(touch), span)] = weight
    return samples


def read_face(entry: Any) -> int:
    """The index of a face."""
    if type(entry) is not int or entry < 0:
        raise ValueError(f"{entry!r} is not the index of a face")
    return entry


def tangent(response: Response, face: int, touch: tuple[float, ...]) -> tuple[Array, Array]:
    """The face, or its tangent, as `Response.spread` gives it. It uses z² >= 2pz - p²."""
    outputs, points = response.faces[face], np.array(touch)
    if points.shape != outputs.least.shape:
        raise NotProvedError(f"A tangent of face {face} needs a value for each axis.")
    slopes = np.maximum(outputs.least, 0.0) * points
    factors, sizes = response.spread(outputs, np.append(1.0, 2 * slopes))
    factors[-1] -= slopes @ points
    sizes[-1] += slopes @ points
    return factors, sizes


def room(response: Response, samples: Samples, until: float) -> Array:
    """A row that is at least -Σ weight · face, and so is >= 0 for all that stay until `until`.

    What free inputs add to that sum is left out.
    """
    if len(samples) > MOST_TERMS // 2 or not all(
        0 <= s.span <= s.time <= until and 0 < weight < math.inf for s, weight in samples.items()
    ):
        raise NotProvedError("A sample lies after the time that is claimed, or has a bad weight.")
    row = np.zeros(len(response.extents))
    for sample, weight in samples.items():
        rows, sizes, errors = _outputs(response, sample, until)
        factors, magnitudes = tangent(response, sample.face, sample.touch)
        error = magnitudes[:-1] @ errors + response.rounding(magnitudes[-1])
        # Rounding may have left an axis that the face is straight along with a negative weight.
        face = response.faces[sample.face]
        axes = slice(1, 1 + len(face.least))
        reach = (sizes + errors)[face.directions[axes]] + np.abs(face.offsets[axes])
        error += (np.maximum(-face.least, 0.0) * reach) @ reach
        scales = magnitudes[:-1].sum(), sum(map(abs, sample.touch)), sample.span and 1 / sample.span
        row -= weight * (factors[:-1] @ rows)
        row[0] += weight * (above(error) - factors[-1])
        row[0] += response.underflow(face, sample.time, weight, *scales)
    return row


def _outputs(response: Response, sample: Sample, until: float) -> tuple[Array, Array, Array]:
    """The row of each direction at a sample, and their sizes and errors."""
    cells = response.cells(sample.time)
    if not sample.span:
        (index,), (shares,) = response.at(np.array([sample.time]))
        return shares @ cells.points[index], cells.sizes[index], cells.errors[index]
    edges = response.edges(float(difference(sample.time, np.array(sample.span))), sample.time)
    index, matrices = response.between(edges[:-1], edges[1:])
    shares = matrices.mean(axis=1) * (np.diff(edges) / sample.span)[:, None]
    # An input's part in a mean is a difference of two integrals, which magnifies their rounding.
    errors = cells.errors[index].max(axis=0) * (len(edges) + 2 * until / sample.span)
    return (
        np.einsum("ck,cpkj->pj", shares, cells.points[index]),
        cells.sizes[index].max(axis=0),
        errors,
    )


def none_stays(response: Response, samples: Samples, until: float) -> bool:
    """Whether the samples show that every trajectory has been outside by the time `until`."""
    height = float(response.highest(room(response, samples, until)))
    if not (height < 0 and response.free and until):
        return height < 0
    edges, push = _push(response, samples, until)
    lefts, rights, settled, support = edges[:-1], edges[1:], [height], response.plant.inputs.support
    for _ in range(_HALVINGS):
        points = push(lefts, rights)
        most = (rights - lefts) * support(points).mean(axis=1)
        if not np.isfinite(most).all():
            break
        if (total := math.fsum([*settled, *most.tolist()])) < 0:
            return True
        # Halving gains no more than the bound exceeds what a constant input attains.
        gains = most - (rights - lefts) * support(points.mean(axis=1))
        if total >= gains.sum():
            break
        coarse = gains > (gains.sum() - total) / (8 * len(gains))
        settled += most[~coarse].tolist()
        middles = (lefts + rights)[coarse] / 2
        lefts, rights = np.append(lefts[coarse], middles), np.append(middles, rights[coarse])
    return False


def _push(response: Response, samples: Samples, until: float) -> tuple[Array, Bounds]:
    """The slope of -Σ weight · face in the input, as a function of the time left until `until`.

    Returns the edges of its polynomials, and what gives their control points. The input acts on
    each sample along that sample's adjoint, and on a mean along the integral of that.
    """
    cells, count = response.cells(until), response.directions
    times, weights = [], []
    for sample, weight in samples.items():
        factors = -weight * tangent(response, sample.face, sample.touch)[0][:-1]
        times.append(sample.time)
        weights.append(
            np.pad(factors / (sample.span or 1.0), (count, 0) if sample.span else (0, count))
        )
        if sample.span:
            times.append(sample.time - sample.span)
            weights.append(-weights[-1])
    delays, used = difference(until, np.array(times)), np.any(weights, axis=0)
    table = np.concatenate([times_line(cells.push, cells.push), cells.pushed], axis=1)[:, used]
    push = partial(response.delayed, table, delays, np.array(weights)[:, used])
    return response.edges(0.0, until, delays), push
