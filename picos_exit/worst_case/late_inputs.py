"""Shows that an input can cause a first exit at a time as late as one likes.

One trajectory must stay in the region for ever. An input that varies can then push it out whenever
it chooses. For a constant input, that trajectory must tend to a point on a face, and its neighbours
then take any time to cross.
"""

import math

import numpy as np
from flint import arb, fmpq

from ..algebra.exact import lift, precision
from ..flow import homogeneous as hom
from ..flow.exponentials import Exponential, ExponentialSum, Spectrum
from ..reach.claims import Witness
from ..reach.replay import lowest_after
from ..reach.rounding import above
from ..results.problem import Problem
from .response import Response, difference
from .witness import Scenario

_BITS, _STEPS = 256, 4000


def stays_for_good(
    problem: Problem, response: Response, scenario: Scenario, settled: float
) -> bool:
    """Whether a scenario never leaves. Its last input gets the time `settled` to settle.

    That is the end of a stretch; or 0 if the input never switches, and the exact solution decides.
    """
    if not scenario.is_admissible(problem):
        return False
    if not settled:
        return len(scenario.values) == 1 and _is_inside(problem, scenario, strictly=False)
    replay, (rows, errors) = scenario.replay(response), response.limit(settled)
    cells = response.cells(settled)
    if replay.values is None:
        return False
    pushed = cells.pushed[cells.edges.searchsorted(settled) - 1, :, -1]
    values = rows[:, 0] + pushed @ replay.values[-1]
    end = scenario.times[-1] + settled
    return (
        float(difference(end, np.array(settled))) >= scenario.times[-1]
        and all(
            face.above(values[face.directions] * face.signs, above(errors[face.directions])) < 0
            for face in (response.faces[index] for index in response.sweep.places)
        )
        and scenario.stays(problem, response, end)
    )


def pushes_out(problem: Problem, response: Response, push: Witness) -> bool:
    """Whether a free input, run for its time, ends outside whatever came before."""
    sweep, place = response.sweep, response.sweep.places.get(push.face)
    if not (response.free and push.is_admissible(problem) and push.time > 0) or place is None:
        return False
    return lowest_after(sweep.envelope, place, *push.signal(), push.time) > 0


def creeps_out(problem: Problem, scenario: Scenario, other: Scenario) -> bool:
    """Whether mixtures of two scenarios with constant inputs leave ever later near the first.

    That one is strictly inside after time 0, and tends to a point on a flat face. The other is
    inside for a while, and tends to a point beyond that face.
    """
    if not all(len(c.values) == 1 and c.is_admissible(problem) for c in (scenario, other)):
        return False
    near, far = (hom.equilibrium(each.field(problem)) for each in (scenario, other))
    faces = filter(hom.is_flat, hom.faces_of(problem.region))
    return (
        any(hom.value(face, near) == 0 < hom.value(face, far) for face in faces)
        and other.first_exit(problem, math.ulp(0.0)).status == "horizon"
        and _is_inside(problem, scenario, strictly=True)
    )


def _is_inside(problem: Problem, scenario: Scenario, strictly: bool) -> bool:
    """Whether each face is negative at all times after 0, or if not `strictly`, is always 0."""
    field, start = scenario.field(problem), lift(scenario.start.point)
    with precision(_BITS):
        spectrum = Spectrum(field, start)
        for face in hom.faces_of(problem.region):
            if not hom.departure(face, field, start)[1]:
                if strictly and any(face.entries()):
                    return False
            elif not _is_negative(spectrum.along(face)):
                return False
    return True


def _is_negative(height: ExponentialSum) -> bool:
    """Steps through time until one negative term outweighs all the others for good."""
    lead = max(height.terms, key=lambda term: (term.rate.real.mid(), term.power))
    if not (lead.rate.imag.is_zero() and lead.coefficient.real < 0):
        return False
    others = [term for term in height.terms if term is not lead]
    fastest = max(float(abs(term.rate).upper()) for term in height.terms)
    now, width = fmpq(0), fmpq(2) ** -math.frexp(fastest)[1]
    for _ in range(_STEPS):
        if height.sign(now, width) >= 0:
            width /= 2
            continue
        now, width = now + width, 2 * width
        if sum(_share(term, lead, arb(now)) for term in others) < 1:
            return True
    return False


def _share(term: Exponential, lead: Exponential, time: arb) -> arb:
    """A bound, from `time` on, on the size of a term over that of the leading one."""
    rate, power = (term.rate - lead.rate).real, term.power - lead.power
    if not (rate <= 0 and rate * time + power <= 0):
        return arb(1)
    return abs(term.coefficient / lead.coefficient.real) * time**power * (rate * time).exp()
