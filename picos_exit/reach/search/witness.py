"""Finds the start and the input that drive a face highest at a time."""

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import Matrix
from ...model.hull import Hull, points_of, regions_of
from ...model.region import Region
from ...results.member import Member
from ...results.problem import Problem
from ...results.signal import InputSignal
from ..claims import Witness, is_listed
from ..faces import HalfSpace
from ..replay import control_at, outputs_at
from ..sets import SolidEllipsoid, Union
from ..sweep import Sweep
from .corners import Corners, has_polytope

_ASCENTS = 20


class Witnesses:
    """Proposes witnesses for the faces of a `sweep`, which are named by their place in it."""

    def __init__(self, problem: Problem, sweep: Sweep, corners: Corners) -> None:
        self.problem, self.sweep, self.corners = problem, sweep, corners
        self.plant, self.envelope = sweep.plant, sweep.envelope
        self._faces = list(sweep.places)

    def beyond(self, place: int, time: float) -> Witness | None:
        """A witness that is proved to be beyond the face at `time`, if one is found."""
        witness = self.highest(place, time, promising=True) if self.has_room(place, time) else None
        return witness if witness is not None and witness.is_beyond(self.sweep) else None

    def has_room(self, place: int, time: float) -> bool:
        """Whether the face's bound seems to be above 0 at `time`. It is quick, and errs upward."""
        if (found := control_at(self.envelope, place, time)) is None:
            return False
        (stretch, rows, errors), plant = found, self.plant
        values, spread, held = np.split(rows, [1, 1 + len(plant.starts.wide)], axis=1)
        values = values[:, 0]
        if self.envelope.free:
            efforts = self.envelope.efforts(place, stretch)
            after = int(np.searchsorted(efforts.edges, time))
            values = values + efforts.totals[max(after - 1, 0) : after + 1].max(axis=0)
        elif plant.constant:
            values = values + plant.inputs.support(held)
        arrays = values[None, :, None, None], spread[None, :, None], errors[None]
        return bool(self.envelope.outputs[place].over(plant.starts, *arrays).item() > 0)

    def highest(self, place: int, time: float, promising: bool = False) -> Witness | None:
        """The best witness found. With `promising`, None unless it seems to be beyond the face."""
        if (found := control_at(self.envelope, place, time)) is None:
            return None
        rows, outputs = found[1], self.envelope.outputs[place]
        k, best, most = len(outputs.most), None, -np.inf
        for weights in self._first_weights(place, rows):
            # A convex face lies above its tangent, so the best for the tangent is better still.
            for _ in range(_ASCENTS if k else 1):
                direction, start, signal = self._farthest(place, time, rows, weights)
                offset = start - self.plant.starts.centre
                values, errors = outputs_at(self.envelope, place, offset, *signal, time)
                if not (height := outputs.below(values, errors)) > most:
                    break
                best, most = (direction, signal), height
                slopes = 2 * outputs.most * (values + outputs.offsets)[1 : k + 1]
                weights = np.concatenate([[1.0], slopes, np.zeros(k)])
        if best is None or (promising and most <= 0):
            return None
        return self._witness(place, time, *best)

    def at_once(self, place: int, soon: float) -> Witness | None:
        """A witness that leaves at time 0: the best one for the time `soon`, put on the face."""
        if (witness := self.highest(place, soon)) is None:
            return None
        face, point = self.sweep.faces[witness.face], witness.start.point
        signal = witness.input and InputSignal([0.0], witness.input.values[:1])
        starts = [witness.start]
        if isinstance(face, HalfSpace) and face.normal:
            entries, extent = point.entries(), self.plant.starts.extent
            state = max(face.normal, key=lambda i: abs(float(face.normal[i])) * extent[i])
            moved = type(point)(point)
            moved[state, 0] -= face.at(np.array(entries, dtype=object)) / face.normal[state]
            starts.insert(0, Member(moved))
        for start in starts:
            trial = Witness(witness.face, 0.0, start, signal)
            if start.lies_in(self.problem.initial) and trial.is_beyond(self.sweep):
                return trial
        return None

    def tighten(self, place: int, time: float, gap: float, ahead: float = 0.0) -> None:
        """Adds cuts that sharpen the face's bound at `time`.

        With `ahead` = ±1, also at some later or earlier times, as long as the bound is above 0.
        """
        starts, inputs = self.plant.starts, self.plant.inputs
        if not (has_polytope(starts) or has_polytope(inputs)):
            return
        if (found := control_at(self.envelope, place, time)) is None:
            return
        stretch, rows = found[0], [found[1]]
        for share in (1 / 64, 1 / 16, 1 / 8, 1 / 4) if ahead else ():
            other = time + ahead * share * stretch.step
            if other <= 0 or not self.has_room(place, other):
                break
            rows += [each[1] for each in [control_at(self.envelope, place, other)] if each]
        spread, held = np.split(np.vstack(rows)[:, 1:], [len(starts.wide)], axis=1)
        self.corners.tighten(starts, spread, gap, len(spread))
        if self.plant.constant:
            self.corners.tighten(inputs, held, gap, len(held))
        elif has_polytope(inputs):
            means = self._pieces(place, time)[1]
            if self.corners.tighten(inputs, means.reshape(-1, means.shape[2]), gap, 100):
                self.envelope.refine(self.envelope.gap)

    def _first_weights(self, place: int, rows: Array) -> list[Array]:
        """Weights on the face's outputs to ascend from: the centre's, and the widest axis's."""
        outputs, starts = self.envelope.outputs[place], self.plant.starts
        if not (k := len(outputs.most)):
            return [np.ones(1)]
        each = (
            rows[:, :1] + starts.supports(rows[:, 1 : 1 + len(starts.wide)])
        ).T + outputs.offsets
        highs = each[np.argmax(outputs.above(each - outputs.offsets, np.zeros(2 * k + 1)))]
        axes = np.where(highs[1 : k + 1] > highs[k + 1 :], highs[1 : k + 1], -highs[k + 1 :])
        slopes = np.concatenate([[1.0], 2 * outputs.most * axes, np.zeros(k)])
        widest = np.eye(2 * k + 1)[1 + np.argmax(outputs.most * axes**2)]
        if isinstance(starts, SolidEllipsoid):  # its longest axis, as the face measures lengths
            roots = np.sqrt(outputs.most)
            image = roots[:, None] * rows[1 : k + 1, 1 : 1 + len(starts.wide)] @ starts.whitening.T
            widest[:] = 0.0
            widest[1 : k + 1] = roots * np.linalg.svd(np.nan_to_num(image))[0][:, 0]
        return [slopes, widest, -widest]

    def _farthest(
        self, place: int, time: float, rows: Array, weights: Array
    ) -> tuple[Array, Array, tuple[Array, Array]]:
        """For a weighted sum of outputs: its direction among the starts, a start and an input."""
        starts, inputs = self.plant.starts, self.plant.inputs
        direction, held = np.split(weights @ rows[:, 1:], [len(starts.wide)])
        self.corners.tighten(starts, direction[None], 1e-12, 1)
        start = self.corners.farthest(starts, direction[None])[0]
        if not self.envelope.free:
            self.corners.tighten(inputs, held[None], 1e-12, 1)
            return direction, start, (np.zeros(1), self.corners.farthest(inputs, held[None]))
        edges, means = self._pieces(place, time)
        values = self.corners.farthest(inputs, weights @ means)[::-1]
        times = np.append(0.0, time - edges[:0:-1])
        kept = np.append(np.diff(times) > 0, True)
        times, values = times[kept], values[kept]
        changes = np.append(True, np.any(np.diff(values, axis=0), axis=1))
        return direction, start, (times[changes], values[changes])

    def _pieces(self, place: int, time: float) -> tuple[Array, Array]:
        """The ages below `time` at which the input may switch, and the mean of B'λ after each."""
        efforts = []
        for stretch in self.envelope.adjoint.stretches():
            efforts.append(self.envelope.efforts(place, stretch))
            if stretch.end >= time:
                break
        edges = np.concatenate([each.edges[:-1] for each in efforts])
        count = max(np.searchsorted(edges, time), 1)
        return edges[:count], np.concatenate([each.means for each in efforts])[:count]

    def _witness(
        self, place: int, time: float, direction: Array, signal: tuple[Array, Array]
    ) -> Witness | None:
        """The same, with the start and the input moved exactly into their sets."""
        start, uncertainty = self._start(direction), self.problem.uncertainty
        if start is None:
            return None
        if uncertainty is None or uncertainty.inputs is None:
            return Witness(self._faces[place], time, start, None)
        unique, places = np.unique(signal[1], axis=0, return_inverse=True)
        values = [_input_near(uncertainty.inputs, u) for u in unique]
        if any(u is None for u in values):
            return None
        return Witness(
            self._faces[place], time, start, InputSignal(signal[0], np.array(values)[places])
        )

    def _start(self, direction: Array) -> Member | None:
        initial, starts = self.problem.initial, self.plant.starts
        best = self.corners.farthest(starts, direction[None])[0]
        if isinstance(initial, Region):
            return Member.near(initial, best)
        assert initial is not None
        parts, count = best[None], len(regions_of(initial))
        if isinstance(starts, Union):
            parts = self.corners.of_members(starts, direction[None])[:, 0]
        parts = parts[len(parts) - count :]
        members = np.vstack([points_of(initial), parts])
        shares = np.eye(1, len(members), int(np.argmax(np.all(members == best, axis=1))))[0]
        return Member.mixed(initial, shares, parts)


def _input_near(inputs: Region | Hull, u: Array) -> Array | None:
    """Floats near u that are exactly among the inputs."""
    if is_listed(inputs, u):
        return u
    members = (Member.near(region, u) for region in regions_of(inputs))
    near = [m.floats for m in members if m is not None and Matrix(m.point).is_floats]
    return min(near, key=lambda v: np.abs(v - u).max(), default=None)
