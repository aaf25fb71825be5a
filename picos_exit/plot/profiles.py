"""Faces as curves over time, in floats, for drawing."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import rounded
from ..errors import InputError, NotProvedError
from ..model.hull import Hull
from ..model.region import Region
from ..model.system import AffineSystem
from ..model.uncertain import UncertainSystem
from ..reach.adjoint import Stretch
from ..reach.coordinates import BlockForm
from ..reach.envelope import Envelope
from ..reach.faces import Face, faces_in
from ..reach.plant import Plant
from ..reach.polynomials import DEGREE, bernstein
from ..reach.search.basis import propose_basis
from ..reach.search.corners import Corners, first_cuts
from ..results.problem import Problem
from ..results.signal import InputSignal

_FEWEST, _MOST, _PER_CELL = 1_000, 20_000, 32


def face_profiles(
    problem: Problem,
    faces: Sequence[int],
    end: float,
    start: fmpq_mat | None,
    signal: InputSignal | None,
) -> tuple[Array, Array, Array | None]:
    """Times from 0 to `end`, and the values then of the region's faces with these indices.

    The first values, one face to a row, are the greatest over all starts and inputs, or NaN where
    the starts are unbounded. The second are those from `start` under `signal`, or None.
    """
    listed = faces_in(problem.region)
    chosen, system = [listed[index] for index in faces], problem.uncertainty or problem.system
    whole = single = None
    with np.errstate(all="ignore"):
        with contextlib.suppress(InputError, NotProvedError):
            whole = _envelope(system, problem.initial or problem.region, chosen, end)
        if start is not None:
            single = _envelope(_held(problem, signal), Hull(rounded(start).T), chosen, end)
        times = _times(whole or single, end)
        highest = np.full((len(chosen), len(times)), np.nan)
        if whole is not None:
            highest[:] = [_highest(whole, place, times) for place in range(len(chosen))]
        if single is None:
            return times, highest, None
        values = [_along(single, place, times, signal) for place in range(len(chosen))]
        return times, highest, np.reshape(values, highest.shape)


def _held(problem: Problem, signal: InputSignal | None) -> AffineSystem | UncertainSystem:
    """The system with constant inputs as large as the signal's, whose responses add up to its."""
    if signal is None or problem.uncertainty is None:
        return problem.system
    inputs = Region.box(signal.values.min(axis=0), signal.values.max(axis=0))
    return UncertainSystem(problem.system, problem.uncertainty.B, inputs, constant=True)


def _envelope(
    system: AffineSystem | UncertainSystem, starts: Region | Hull, faces: list[Face], end: float
) -> Envelope:
    plant = Plant(system, starts, first_cuts)
    centred = plant.about(plant.starts.centre, faces)
    coordinates = BlockForm(centred.A, propose_basis(centred, faces, end))
    return Envelope(centred, coordinates, faces, end, 1e-4)


def _times(envelope: Envelope | None, end: float) -> Array:
    """Even times, and more of them where cells are short."""
    found = [np.linspace(0, end, _FEWEST)]
    for stretch in envelope.adjoint.stretches() if envelope else ():
        if stretch.step < _PER_CELL * end / _FEWEST:
            found.append(np.arange(stretch.times[0], stretch.end, stretch.step / _PER_CELL))
        if stretch.end >= end:
            break
    times = np.unique(np.concatenate(found))
    times = times[times < end]
    return np.append(times[:: math.ceil(len(times) / _MOST)], end)


def _samples(
    envelope: Envelope, place: int, times: Array
) -> Iterator[tuple[Stretch, Array, Array]]:
    """Cell by cell: its stretch, the indices of its times, and the face's control at each."""
    outputs = envelope.outputs[place]
    for stretch in envelope.adjoint.stretches():
        edges = np.searchsorted(times, np.append(stretch.times, stretch.end))
        edges[-1] += stretch.end == times[-1]
        for cell in np.flatnonzero(np.diff(edges)):
            indices = np.arange(edges[cell], edges[cell + 1])
            weights = bernstein(DEGREE + 1, (times[indices] - stretch.times[cell]) / stretch.step)
            points = envelope.adjoint.points(stretch)[cell, outputs.directions]
            yield stretch, indices, (weights @ points).swapaxes(0, 1) * outputs.signs[:, None]
        if stretch.end >= times[-1]:
            break


def _highest(envelope: Envelope, place: int, times: Array) -> Array:
    plant, corners, found = envelope.plant, Corners(), np.full(len(times), np.nan)
    for stretch, indices, rows in _samples(envelope, place, times):
        values, spread, held = np.split(rows, [1, 1 + len(plant.starts.wide)], axis=2)
        corners.tighten(plant.starts, np.concatenate(spread), 1e-2, 5)
        if envelope.free:
            push = stretch.push[:, envelope.outputs[place].directions[0]]
            if corners.tighten(
                plant.inputs, np.concatenate(push) * envelope.outputs[place].signs[0], 1e-2, 5
            ):
                envelope.refine(envelope.gap)
            values = values + _efforts(envelope, place, stretch, times[indices])[..., None]
        elif plant.constant:
            corners.tighten(plant.inputs, np.concatenate(held), 1e-2, 5)
            values = values + plant.inputs.support(held)[..., None]
        arrays = values[:, :, None], spread[:, :, None], np.zeros(values.shape[:2])
        found[indices] = envelope.outputs[place].over(plant.starts, *arrays)[:, 0]
    return found


def _efforts(envelope: Envelope, place: int, stretch: Stretch, times: Array) -> Array:
    """What free inputs add to each output at times within one cell."""
    outputs, efforts = envelope.outputs[place], envelope.efforts(place, stretch)
    cell = np.searchsorted(stretch.times, times[0], side="right") - 1
    shares = np.linspace(0, 1, 8 * _PER_CELL + 1)
    push = (
        bernstein(DEGREE, (shares[1:] + shares[:-1]) / 2) @ stretch.push[cell, outputs.directions]
    )
    rates = envelope.plant.inputs.support(push * outputs.signs[:, None, None])
    sums = np.cumsum(np.pad(rates, ((0, 0), (1, 0))), axis=1) * stretch.step * shares[1]
    sums += efforts.totals[np.searchsorted(efforts.edges, stretch.times[cell])][:, None]
    grid = stretch.times[cell] + stretch.step * shares
    return np.column_stack([np.interp(times, grid, each) for each in sums])


def _along(envelope: Envelope, place: int, times: Array, signal: InputSignal | None) -> Array:
    """The face along one trajectory: each change of the input adds a delayed step response."""
    outputs, inputs = envelope.outputs[place], envelope.plant.inputs
    rows = np.full((len(times), len(outputs.signs), 1 + len(inputs.wide)), np.nan)
    for _, indices, found in _samples(envelope, place, times):
        rows[indices] = found
    values = rows[..., 0].copy()
    if signal is not None:
        changes = np.diff(signal.values, axis=0, prepend=inputs.centre[None])[:, inputs.wide]
        for delay, change in zip(signal.times, changes, strict=True):
            responses = (rows[..., 1:] @ change).T
            values += np.column_stack([np.interp(times - delay, times, r, 0.0) for r in responses])
    return outputs.above(values, np.zeros(1))
