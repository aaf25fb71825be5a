"""Excludes exits, from late times to early ones, and raises the upper end where it must."""

from ...errors import NotProvedError
from ..duals import DualWeights, InterpolatedSum, Node, lasting_row
from ..proofs import Interval
from ..response import is_negative
from ..samples import Sample
from .climb import Climb
from .cutting import cutting_planes
from .table import Goal

# Windows of time in which an exit is hunted for where none can be excluded.
_WINDOWS = 12
# The work that is granted for that when the proof has used up all the rest.
_RESERVE = 200


def cover_until(climb: Climb, faces: list[int], end: float) -> list[Interval]:
    """Covers the times from `climb.upper` to `end`. The face that is in doubt latest goes first.

    Intervals use samples up to that time, so they stay true as it grows.
    """
    intervals: list[Interval] = []
    doubts = {face: _last_doubt(climb, face, climb.upper, end) for face in faces}
    while doubts and (high := doubts[face := max(doubts, key=doubts.__getitem__)]) > climb.upper:
        begin = 0.0
        try:
            if climb.response.free:
                raise NotProvedError("Weights on samples do not serve a free input.")
            if face in climb.response.flat:
                begin = _window(climb, face, climb.upper, high)
                intervals += _dual_weights(climb, face, begin, high)
            else:
                intervals += cutting_planes(climb, face, high)
        except NotProvedError:
            climb.trials.effort = max(climb.trials.effort, _RESERVE)
            for other in sorted(faces, key=doubts.__getitem__, reverse=True):
                hunt(climb, other, doubts[other])
            # The room lets another machine's rounding confirm it.
            climb.upper = max(climb.upper, high * (1 + climb.rtol / 32))
        doubts[face] = _last_doubt(climb, face, climb.upper, begin)
    return intervals


def cover_after(climb: Climb, face: int, end: float) -> DualWeights | None:
    """Covers all times from `end`, that of a stretch, on."""
    response, goal = climb.response, Goal(Sample(face, end), lasting=True)
    while face in response.flat and not response.free and climb.upper < end / 2:
        if (trial := climb.trials(climb.upper, goal)).refutes:
            interval = DualWeights(face, (trial.node(end),), lasting=True)
            climb.tighten(lasting_row(response, face, trial.node(end), climb.upper))
            if interval.holds(response, climb.upper):
                return interval
        climb.retreat(goal, trial)
    return None


def hunt(climb: Climb, face: int, end: float) -> None:
    """Looks for a late exit where nothing can be proved, one window of time after another."""
    failed = end
    for count in range(_WINDOWS):
        if end <= climb.goal or climb.trials.effort <= 0:
            return
        begin = _window(climb, face, climb.incumbent.time, end)
        for share in (1.0, 0.5, 0.2, 0.05)[count > 0 :]:
            time = begin + share * (end - begin)
            trial = climb.near(climb.aimed(face, time))
            if trial.succeeds and climb.offer(trial, time):
                climb.ascend(failed)
                return
            failed = time
        goal = Goal(climb.aimed(face, (begin + end) / 2))
        if count % 4 == 0 and (stay := climb.goal) < goal.sample.time:
            climb.toward(goal, stay, climb.trials(stay, goal))
        failed = end = _last_doubt(climb, face, climb.incumbent.time, begin)


def _last_doubt(climb: Climb, face: int, begin: float, end: float) -> float:
    """The last time between two at which the envelope may be beyond a face; else 0."""
    sweep, rtol = climb.response.sweep, climb.rtol
    place, envelope = sweep.places[face], sweep.envelope
    span, stretches = (max(begin, sweep.spans[place][0]), end), []
    for stretch in envelope.adjoint.stretches(span[0]) if span[0] < end else ():
        stretches.append(stretch)
        if stretch.end >= end:
            break
    for stretch in reversed(stretches):
        while (found := envelope.doubt(place, stretch, span, rtol / 32, last=True)) is not None:
            cuts = climb.corners.added
            climb.witnesses.tighten(place, found[0], rtol / 64)
            if climb.corners.added == cuts:
                return min(found[1] * (1 + 2.0**-40), end)
    return 0.0


def _window(climb: Climb, face: int, begin: float, end: float) -> float:
    """The last time between two at which the envelope seems to be within a face; else `begin`."""
    envelope, place = climb.response.sweep.envelope, climb.response.sweep.places[face]
    for stretch in envelope.adjoint.stretches(begin):
        lefts, bounds = envelope.bounds(place, stretch, 4)
        begin = float(lefts[(bounds[:, 0] < 0) & (lefts < end)].max(initial=begin))
        if stretch.end >= end:
            break
    return begin


def _dual_weights(climb: Climb, face: int, begin: float, end: float) -> list[DualWeights]:
    """Weights up to `end`, from `begin` or from `climb.upper`; or none, if that gets to `end`."""
    nodes: list[Node] = []
    pending, known = [begin, end], dict[float, Node]()
    while pending and climb.upper < (proved := nodes[-1].time if nodes else end):
        time = max(pending[-1], climb.upper)
        if climb.trials.effort <= 0:
            climb.upper = proved
        elif (node := known.get(time) or _node(climb, face, time)) is None:
            pending = [begin, *(t for t in pending[1:] if t > climb.upper)]
        elif not nodes or _joins(climb, face, known.setdefault(time, node), nodes[-1]):
            nodes.append(node)
            pending.pop()
        elif proved - time < climb.rtol * max(proved, climb.floor) / 2**12:
            climb.give_way(proved)
        else:
            pending.append((time + proved) / 2)
    return [DualWeights(face, tuple(reversed(nodes)))] if len(nodes) > 1 else []


def _node(climb: Climb, face: int, time: float) -> Node | None:
    """Weights that exclude an exit at one time. If there are none, the upper end grows."""
    trial = climb.trials(climb.upper, goal := Goal(Sample(face, time)))
    if trial.refutes:
        return trial.node(time)
    climb.retreat(goal, trial)
    return None


def _joins(climb: Climb, face: int, first: Node, last: Node) -> bool:
    """Whether the weights of two nodes serve between them."""
    response = climb.response
    blend, edges = (
        InterpolatedSum(response, face, first, last, climb.upper),
        response.edges(first.time, last.time),
    )
    if is_negative(blend, edges):
        return True
    rows = blend.rows(edges[:-1], edges[1:])[:, ::2]
    rows = rows[response.highest(rows) >= 0]
    return len(rows) > 0 and climb.tighten(rows) and is_negative(blend, edges)
