"""Refuses sets that floats find to be empty, flat or unbounded.

A mistake here withholds an answer. It cannot make a false one: a claim about no start is true.
"""

from ...errors import InputError
from ...model.hull import Hull
from ...model.search import hulls
from ...model.search.survey import survey
from ..problem import Problem


def check_region(problem: Problem) -> None:
    """Refuses a region that is empty or has no interior."""
    kind = survey(problem.region).kind
    if kind == "empty":
        raise InputError("region is empty: its faces contradict each other. Check their signs.")
    if kind == "flat":
        raise InputError(
            "region is flat: it has no interior, or is too thin for floats to find one. Widen "
            "it, or write the system in coordinates of the flat set."
        )


def check_starts(problem: Problem) -> None:
    """Refuses starts of which none is in the region."""
    if isinstance(problem.initial, Hull):
        hulls.check_members(problem.initial)
        misses = hulls.misses(problem.initial, problem.region)
    else:
        misses = problem.initial is not None and survey(problem.overlap).kind == "empty"
    if misses:
        remedy = "settling_time tells when they are all in for good."
        if problem.uncertainty is not None and problem.uncertainty.B is None:
            remedy = "write a Program in which V falls .outside(region) along each of the systems."
        raise InputError(
            "initial has no point in region; give starts that lie in the region. For starts "
            f"outside it, {remedy}"
        )


def check_inputs(problem: Problem) -> None:
    """Refuses a set of inputs that is empty or unbounded."""
    inputs = problem.inputs
    if inputs is None:
        return
    if isinstance(inputs, Hull):
        hulls.check_members(inputs)
    elif survey(inputs).kind == "empty":
        raise InputError("inputs is empty: its faces contradict each other. Check their signs.")
    if not hulls.is_bounded(inputs):
        raise InputError("inputs is unbounded; give each input a lower and an upper limit.")
