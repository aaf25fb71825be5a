"""Exact arguments for trajectories that touch a face, where no bound with an error can decide.

They rest on one fact. If a face y is <= 0 at first, and y' + κy <= 0 for some time, then y <= 0 for
that time. For a flat face, y' + κy is at most another flat face, whatever the input.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from flint import fmpq

from ..algebra.arrays import Array
from ..algebra.exact import fraction
from ..errors import NotProvedError
from .faces import Entries, Face, HalfSpace, Quadric, dot, entries_of
from .plant import Plant
from .rounding import TINY, Sparse, above, dominate
from .sets import ConvexSet, Points

# How many derivatives of a face are looked at.
MOST_DERIVATIVES = 12
# A start counts as on a face if it is past by no more than these shares of the face's terms: the
# first of those at the middle of the starts, and the second of their spread over the starts.
_OF_PLACE, _OF_SPREAD = fmpq(1, 2**50), fmpq(1, 2**44)
_FAR = fmpq(2**1000)


def derivative(plant: Plant, face: HalfSpace, rate: fmpq, inputs: ConvexSet) -> HalfSpace:
    """A face that is at least y' + rate y, where y is `face`, for any of the `inputs`."""
    normal = _times(face.normal, plant.A)
    for i, entry in face.normal.items():
        normal[i] = normal.get(i, 0) + rate * entry
    push = dot(face.normal, plant.b) + inputs.highest(_times(face.normal, plant.B))
    return HalfSpace({i: entry for i, entry in normal.items() if entry}, rate * face.level - push)


def _times(row: Entries, matrix: Sparse) -> Entries:
    product: Entries = {}
    for i, weight in row.items():
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        for j, entry in entries_of(matrix.indices[span], matrix.data[span]).items():
            product[j] = product.get(j, 0) + weight * entry
    return product


def excess(plant: Plant, face: HalfSpace) -> fmpq:
    """An upper bound on the face over the starts. It is exact for boxes and points."""
    return plant.starts.highest(face.normal) - face.level


def rounding_of(plant: Plant, face: HalfSpace) -> fmpq:
    """How far past the face a start may be and still count as on it."""
    starts, sizes = plant.starts, {i: abs(entry) for i, entry in face.normal.items()}
    place = dot(sizes, np.abs(starts.centre)) + abs(face.level)
    return _OF_PLACE * place + _OF_SPREAD * dot(sizes, starts.extent)


def stand_in(
    plant: Plant, face: HalfSpace, rates: Sequence[float], *, forgiving: bool
) -> HalfSpace:
    """A face such that, as long as it has been <= 0 on every trajectory, `face` is too.

    With `forgiving`, starts may be past `face` by rounding. Those then only move back toward it.
    """
    if not 0 < len(rates) <= MOST_DERIVATIVES or min(rates) < 0:
        raise NotProvedError(
            "A face that the starts touch needs a few rates that are not negative."
        )
    for order, rate in enumerate(rates):
        if excess(plant, face) > (rounding_of(plant, face) if forgiving and not order else 0):
            raise NotProvedError("Some start is beyond a face that it is said to touch.")
        face = derivative(plant, face, fraction(rate), plant.inputs)
    return face


def uncrossed(plant: Plant, faces: Sequence[Face], *, first: bool) -> set[int]:
    """Flat faces that no trajectory ever crosses; or, with `first`, crosses before any other.

    The flow points inward on such a face wherever the limits on single states hold (Nagumo). Or
    the face only asks for a sign, of a system whose states all keep theirs. Or nothing moves.
    """
    met = {i: f for i, f in enumerate(faces) if isinstance(f, HalfSpace) and excess(plant, f) <= 0}
    if met and plant.is_at_rest:
        return set(met)
    single = {i: face for i, face in met.items() if len(face.normal) == 1}
    plain = [i for i in met if i not in single and seems_modal(plant, met[i])]
    plain += _seem_inward(plant, single)
    rates = {i: _modal_derivative(plant, met[i], plant.inputs) for i in plain}

    def inward(limiting: Sequence[int]) -> set[int]:
        limits = {}
        for face in (met[i] for i in limiting if len(met[i].normal) == 1):
            ((state, entry),) = face.normal.items()
            limits[state, entry > 0] = face.level / entry
        return {
            i
            for i, rate in rates.items()
            if all((j, v > 0) in limits for j, v in rate.normal.items())
            and sum(v * limits[j, v > 0] for j, v in rate.normal.items()) <= rate.level
        }

    found = inward(list(met))
    found = found if first or inward(list(found)) == found else inward([])
    signs = {i for i, f in met.items() if f.level >= 0 and all(v < 0 for v in f.normal.values())}
    return found | signs if signs - found and _is_positive(plant) else found


def _is_positive(plant: Plant) -> bool:
    """Whether no state is ever negative: none starts so, and nothing but itself can lower it."""
    entries, down = plant.A.tocoo(), fmpq(-1)
    if np.any(entries.data[entries.row != entries.col] < 0):
        return False
    starts, driven = plant.starts, np.diff(plant.B.indptr) > 0
    doubtful = np.flatnonzero(starts.centre < starts.extent).tolist()
    pushes = ((plant.b[i], _times({i: down}, plant.B)) for i in np.flatnonzero(driven).tolist())
    return (
        bool(np.all(plant.b[~driven] >= 0))
        and all(plant.inputs.highest(push) <= fraction(float(b)) for b, push in pushes)
        and all(starts.highest({i: down}) <= 0 for i in doubtful)
    )


def _seem_inward(plant: Plant, limits: dict[int, HalfSpace]) -> list[int]:
    """Of some limits on single states, those on which floats leave room for an inward flow."""
    if not limits:
        return []
    n, places, levels = plant.dim, {}, np.full(2 * plant.dim, np.inf)
    for index, face in limits.items():
        ((state, entry),) = face.normal.items()
        place = places[index] = state + n * (entry < 0)
        levels[place] = min(levels[place], float(max(min(face.level / abs(entry), _FAR), -_FAR)))
    # For (x, -x), every limit is an upper one, and every state pushes every other up.
    own = np.tile(plant.A.diagonal(), 2) * levels
    others = plant.A - scipy.sparse.diags_array(plant.A.diagonal())
    pushes = scipy.sparse.hstack([others.maximum(0), (-others).maximum(0)], format="csr")
    rises = np.append(pushes @ levels, pushes @ np.roll(levels, n))
    drift, slack = plant.b + plant.B @ plant.inputs.centre, abs(plant.B) @ plant.inputs.extent
    speeds = own + rises + np.append(drift - slack, -drift - slack)
    outward = speeds > 2.0**-30 * np.minimum(np.abs(own) + np.abs(rises), 2.0**1000)
    return [index for index, place in places.items() if not outward[place]]


def seems_modal(plant: Plant, face: HalfSpace) -> bool:
    """Whether floats leave room for the normal to be a left eigenvector of A. It saves time."""
    if not face.normal:
        return True
    row, state, rows = face.row(plant.dim), face.states[0], plant.A[face.states]
    image, size = row[face.states] @ rows, np.abs(row[face.states]) @ abs(rows)
    misfit = np.abs(image * row[state] - image[state] * row)
    return bool(np.all(misfit <= 2.0**-30 * (size * abs(row[state]) + size[state] * np.abs(row))))


def _modal_derivative(plant: Plant, face: HalfSpace, inputs: ConvexSet) -> HalfSpace:
    """The `derivative` at the rate that removes one state: all, for a left eigenvector of A."""
    slope = derivative(plant, face, fmpq(0), inputs)
    if not face.normal:
        return slope
    state = next(iter(face.normal))
    rate = -slope.normal.get(state, fmpq(0)) / face.normal[state]
    normal = slope.normal | {i: slope.normal.get(i, 0) + rate * v for i, v in face.normal.items()}
    return HalfSpace({i: v for i, v in normal.items() if v}, slope.level + rate * face.level)


def leaves_at_once(plant: Plant, face: Face, start: Array, u: Array) -> bool:
    """Whether, under the constant input u, `start` is beyond the face at times as early as any."""
    plane = face.tangent(start) if isinstance(face, Quadric) else face
    for _ in range(MOST_DERIVATIVES):
        if value := plane.at(start):
            return value > 0
        plane = derivative(plant, plane, fmpq(0), Points(u[None]))
    return False


def stays_beyond(plant: Plant, face: Face, start: Array, u: Array) -> bool:
    """Whether the face is a mode of its own, which keeps `start` beyond it under the input u."""
    if isinstance(face, Quadric) or face.at(start) <= 0:
        return False
    rate = _modal_derivative(plant, face, Points(u[None]))
    return not rate.normal and rate.level <= 0


def heads_inward(plant: Plant, face: Quadric, until: float, *, forgiving: bool) -> bool:
    """Whether a curved face is <= 0 up to `until`, for starts that are a point or a hull of points.

    From each point it is at most value + t slope + t² bend, which is convex in t.
    """
    starts, inputs, size = plant.starts, plant.inputs, abs(plant.A)
    if len(starts.wide) and not isinstance(starts, Points):
        return False
    for point in starts.points if isinstance(starts, Points) else starts.centre[None]:
        tangent = face.tangent(point)
        value, slope = tangent.at(point), derivative(plant, tangent, fmpq(0), inputs)
        first = np.abs(plant.velocity(point)) + abs(plant.B) @ inputs.extent
        speed = dominate(lambda v, first=first: first + until * (size @ v), first)  # type: ignore[misc]
        own = speed[face.states]
        bend = np.abs(slope.row(plant.dim)) @ speed / 2 + own @ np.abs(face.floats[:-1, :-1]) @ own
        if value > (rounding_of(plant, tangent) if forgiving else 0) or not above(bend) < np.inf:
            return False
        time = fraction(until)
        if (
            min(value, 0) + time * (slope.at(point) + time * fraction(float(above(bend) + TINY**2)))
            > 0
        ):
            return False
    return True
