"""The envelope and the witness of a result as curves over time, in floats, for drawing."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from ..results.bracket import ends_of
from .claims import Witness, read_plant
from .coordinates import Coordinates
from .envelope import Envelope
from .replay import lowest_at
from .result import EarliestExit, SettlingTime

# About how many points the envelope has at least, and the witness at most.
_POINTS = 512


@dataclass(frozen=True, eq=False)
class Curves:
    """Values of the region's faces, one face to a row. A trajectory is inside where all are <= 0.

    `envelope[:, k]` bounds them over all trajectories from `times[k]` to the next time. `witness`
    holds them at `witness_times` along the result's own trajectory, and is empty if it has none.
    """

    times: Array
    envelope: Array
    witness_times: Array
    witness: Array


def curves_of(result: EarliestExit | SettlingTime, until: float | None = None) -> Curves:
    """The curves up to `until`: by default, a little past the time that the result is about."""
    ends = ends_of(result)
    written = ends.evidence["witness"]
    witness = None if written is None else Witness.read(written, ends.problem.system.dim)
    with np.errstate(all="ignore"):
        centred, faces, plan = read_plant(ends.problem, ends.evidence)
        coordinates = Coordinates(centred.A, plan.basis)
        envelope = Envelope(centred, coordinates, faces, plan.horizon, plan.gap)
        if until is None:
            known = [
                t for t in (ends.upper, ends.lower, witness and witness.time) if t and t < math.inf
            ]
            slowest = 5 / (np.abs(coordinates.rates).min() or 1.0)
            until = min(1.25 * known[0] if known else slowest, ends.problem.t_max or math.inf)
        starts, heights = [], []
        for stretch in envelope.adjoint.stretches():
            halvings = min(max(math.ceil(math.log2(stretch.step * _POINTS / until)), 1), 12)
            pieces = [envelope.bounds(face, stretch, halvings, until) for face in range(len(faces))]
            starts += [times for times, _ in pieces[:1]]
            heights.append(
                np.reshape([bounds.max(axis=1) for _, bounds in pieces], (len(faces), -1))
            )
            if stretch.end >= until:
                break
        times = np.concatenate(starts)
        if witness is None:
            return Curves(times, np.hstack(heights), times[:0], np.empty((len(faces), 0)))
        chosen = np.union1d(times[:: len(times) // _POINTS + 1], min(witness.time, until))
        path = witness.offset(centred.plant), *witness.signal()
        values = [
            [lowest_at(envelope, face, *path, t) for t in chosen] for face in range(len(faces))
        ]
        return Curves(times, np.hstack(heights), chosen, np.array(values))
