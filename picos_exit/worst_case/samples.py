"""What it says of a start and an input that the state was in the region at some sample times."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..algebra.arrays import Array, as_number
from ..errors import NotProvedError
from ..reach.rounding import above
from .response import MOST_TERMS, Response, difference

# Halvings that the integral over free inputs may use to show its claim.
_HALVINGS = 10


class Sample(NamedTuple):
    """The value of a face at a time. A curved face gives way to a tangent, which is below it.

    The tangent touches where the face's axes, in the sense of `Outputs`, have the values `touch`.
    """

    face: int
    time: float
    touch: tuple[float, ...] = ()


Samples = dict[Sample, float]


def write_samples(samples: Samples) -> list[list[Any]]:
    """Rows (face, time, weight, *touch) for JSON."""
    return [[face, time, weight, *touch] for (face, time, touch), weight in samples.items()]


def read_samples(rows: list[list[Any]]) -> Samples:
    """The inverse of `write_samples`."""
    samples = {}
    for face, *numbers in rows:
        time, weight, *touch = (as_number(entry, "An entry of a sample") for entry in numbers)
        samples[Sample(read_face(face), time, tuple(touch))] = weight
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
    bends = np.maximum(outputs.least, 0.0)
    factors, sizes = response.spread(outputs, np.append(1.0, 2 * bends * points))
    factors[-1] -= bends @ points**2
    sizes[-1] += bends @ points**2
    return factors, sizes


def room(response: Response, samples: Samples, until: float) -> Array:
    """A row that is at least -Σ weight · face, and so is >= 0 for all that stay until `until`.

    What free inputs add to that sum is left out.
    """
    if len(samples) > MOST_TERMS or not all(
        0 <= sample.time <= until and 0 < weight < math.inf for sample, weight in samples.items()
    ):
        raise NotProvedError("A sample lies after the time that is claimed, or has a bad weight.")
    row = np.zeros(len(response.extents))
    indices, shares = response.at(np.array([sample.time for sample in samples]))
    cells = response.cells(0.0)
    for (sample, weight), index, share in zip(samples.items(), indices, shares, strict=True):
        factors, sizes = tangent(response, sample.face, sample.touch)
        error = sizes[:-1] @ cells.errors[index] + response.rounding(sizes[-1])
        # Rounding may have left an axis that the face is straight along with a negative weight.
        outputs = response.faces[sample.face]
        axes = slice(1, 1 + len(outputs.least))
        reach = (cells.sizes + cells.errors)[index, outputs.directions[axes]]
        error += np.maximum(-outputs.least, 0.0) @ (reach + np.abs(outputs.offsets[axes])) ** 2
        row -= weight * (factors[:-1] @ (share @ cells.points[index]))
        row[0] += weight * (above(error) - factors[-1])
    return row


def none_stays(response: Response, samples: Samples, until: float) -> bool:
    """Whether the samples show that every trajectory has been outside by the time `until`."""
    height = float(response.highest(room(response, samples, until)))
    if not (height < 0 and response.free and until):
        return height < 0
    # An input acts on each sample along that sample's adjoint, counted back from `until`.
    delays = difference(until, np.array([sample.time for sample in samples]))
    weights = np.array(
        [-w * tangent(response, s.face, s.touch)[0][:-1] for s, w in samples.items()]
    )
    edges, used = response.edges(0.0, until, delays), weights.any(axis=0)
    table, support = response.cells(until).push[:, used], response.plant.inputs.support
    lefts, rights, settled = edges[:-1], edges[1:], [height]
    for _ in range(_HALVINGS):
        points = response.delayed(table, lefts, rights, delays, weights[:, used])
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
