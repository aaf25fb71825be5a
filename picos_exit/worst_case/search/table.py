"""The conditions of one linear program, as affine functions of the start and of the input."""

from typing import NamedTuple

import numpy as np

from ...algebra.arrays import Array
from ..response import Response
from ..samples import Sample, tangent
from .peaks import rows_at

# A mean is taken at these shares of its span.
_GAUSS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


class Goal(NamedTuple):
    """To be beyond a face, or its tangent, at the time of a `sample`; with `lasting`, from then on.

    With `exactly`, the trajectory is to be on the face at that time and moving outward.
    A curved face is looked at the time `lead` ahead, along the velocity.
    """

    sample: Sample
    lasting: bool = False
    exactly: bool = False
    lead: float = 0.0


class Table:
    """Functions that are to be <= 0: the `samples`, then being beyond and moving outward.

    `rows` are as in `Response`. `parts` holds their slopes for the start, and then for each piece
    of the input. `scales` bring them to unit size. Those that are `kept` can be violated at all,
    and those that are `soft` can be met with room to spare.
    """

    def __init__(
        self, response: Response, samples: list[Sample], goal: Goal | None, switches: Array
    ) -> None:
        self.samples, self.goal = samples, goal
        exits = [] if goal is None else _exit_factors(response, goal)
        listed = [tangent(response, sample.face, sample.touch)[0] for sample in samples] + exits
        factors = np.reshape(listed, (-1, response.directions + 1))
        times = np.array([sample.time for sample in samples])
        if goal is not None:
            times = np.append(times, [goal.sample.time] * len(exits))
        spans = np.pad([sample.span for sample in samples], (0, len(exits)))
        nodes = times - np.outer(_GAUSS if spans.any() else [0.0], spans)
        states = np.mean([rows_at(response, each) for each in nodes], axis=0)
        if goal is not None and goal.lasting:
            states[-1] = response.limit(goal.sample.time)[0]
        rows = (factors[:, None, :-1] @ states)[:, 0]
        noise = np.sum(
            np.abs(factors[:, :-1]) * response.cells(0.0).errors[response.at(times)[0]], 1
        )
        rows[:, 0] += factors[:, -1]

        self.parts, sway, inputs = response.parts(rows), 0.0, response.plant.inputs
        if response.free:
            pushes = np.mean([_pushes(response, factors, each, switches) for each in nodes], axis=0)
            self.parts += list(pushes.swapaxes(0, 1))
            sway = np.abs(pushes).sum(axis=1) @ inputs.extent[inputs.wide]
        elif len(inputs.centre) and not response.plant.constant:  # a set of one point
            self.parts.append(rows[:, :0])
        is_exit = np.arange(len(rows)) >= len(samples)
        self.kept = is_exit | (response.highest(rows) + sway > noise)
        self.soft = is_exit | (times > 0) | (response.highest(-rows) > noise)
        if goal is not None and goal.exactly:
            self.soft[len(samples)] = False
        self.scales = 1 / (np.abs(rows) @ response.extents + sway + 1e3 * noise + 1e-300)
        # A proof has to allow for the errors, so they count in the trajectory's favour.
        rows[:, 0] -= noise
        self.rows = rows


def _exit_factors(response: Response, goal: Goal) -> list[Array]:
    face, touch = goal.sample.face, goal.sample.touch
    factors = [-tangent(response, face, touch)[0]]
    if goal.lead:
        slopes = np.append(1.0, 2 * response.faces[face].least * touch)
        factors[0] -= goal.lead * response.spread(response.rates[face], slopes)[0]
    if face in response.flat and not (response.free or goal.lasting):
        factors.append(-response.spread(response.rates[face], np.ones(1))[0])
    return factors


def _pushes(response: Response, factors: Array, times: Array, switches: Array) -> Array:
    """The slopes of sums of outputs in each piece of an input, with shape (sums, pieces, m)."""
    ages, place = np.unique(np.maximum(times[:, None] - switches, 0.0), return_inverse=True)
    index, shares = response.at(ages)
    steps = (shares[:, None, None] @ response.cells(0.0).pushed[index])[:, :, 0]
    return -np.diff(np.einsum("kp,kjpm->kjm", factors[:, :-1], steps[place]), axis=1, append=0.0)
