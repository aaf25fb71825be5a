"""`earliest_exit_time`, `settling_time` and `step_settling_time`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.statespace import StateSpace
from ..errors import InputError, InputTypeError, NotStableError
from ..model.hull import Hull
from ..model.region import Region
from ..model.search.survey import survey
from ..model.system import AffineSystem, dynamics_of
from ..model.uncertain import UncertainSystem
from ..results.bracket import read_rtol
from ..results.problem import Problem
from ..results.search import refusals
from .adjoint import Progress
from .claims import check_earliest, check_settling, plant_of
from .faces import HalfSpace, faces_in
from .plant import Plant
from .result import FINEST_RTOL, EarliestExit, SettlingTime
from .search.basis import seems_stable
from .search.brackets import find_earliest, find_settling
from .search.corners import first_cuts
from .step import TransferFunction, step_problem
from .touching import excess, rounding_of

# Up to this many states, dense and exact methods may judge the arguments.
_FEW_STATES = 100


def earliest_exit_time(
    system: AffineSystem | UncertainSystem | StateSpace,
    region: Region,
    initial: ArrayLike | Region | Hull,
    *,
    t_max: float | None = None,
    rtol: float = 1e-3,
    progress: Progress | None = None,
) -> EarliestExit:
    """The first time that any trajectory from `initial` can leave `region`, or that none does.

    Parameters
    ----------
    system : AffineSystem, UncertainSystem with inputs, or state-space model
        A may be sparse. A state-space model counts with zero input.
    region : Region
        The limits to be kept. It need not be bounded.
    initial : point of shape (n,), Region or Hull
        The starts, a bounded set. A start on a face that heads inward has not left. If some starts
        lie outside the region, the earliest exit is at time 0.
    t_max : float, optional
        The horizon. With it, A may be any matrix. Without it, A must be strictly stable, and the
        answer covers all time.
    rtol : float
        The relative width asked of the bracket, 1e-9 at least.
    progress : callable, optional
        It is called again and again with the time up to which the flow has been followed. That
        begins anew if a second attempt is made.

    Returns
    -------
    EarliestExit
        No trajectory leaves before `lower`, and the one from `start`, under `input`, is outside at
        `upper`. `status` is "exit", "never", "horizon" or "undecided".

    Raises
    ------
    NotStableError
        If there is no `t_max` and A is not strictly stable.
    InputError
        If the starts are unbounded, or all beyond one face; or for a list of systems.
    TooLargeError
        Past the limits on size, which docs/large-models.md states.

    Examples
    --------
    >>> import picos_exit as px
    >>> system = px.UncertainSystem(px.AffineSystem(-1), [[1]], px.Region.box(-0.5, 0.5))
    >>> first = px.earliest_exit_time(system, px.Region.box(1, 4), [4])
    >>> first.status, round(first.lower, 2), first.input.values
    ('exit', 1.1, array([[-0.5]]))
    """
    problem, rtol = Problem.read(system, region, initial, t_max), read_rtol(rtol, FINEST_RTOL)
    _check_progress(progress)
    with np.errstate(all="ignore"):
        problem = problem.with_start_inside() if problem.system.dim <= _FEW_STATES else problem
        plant, faces = _plant(problem, "earliest_exit_time"), faces_in(problem.region)
        for index, face in enumerate(faces):
            if isinstance(face, HalfSpace) and -excess(plant, face.negated()) > rounding_of(
                plant, face
            ):
                _check_region(problem)
                raise InputError(
                    f"initial has no point in region: it lies beyond face {index}. For starts "
                    "outside the region, settling_time tells when they are all in for good."
                )
        if problem.t_max == math.inf:
            _check_stable(problem, "Give t_max, with which A may be any matrix.")
        found = find_earliest(problem, plant, faces, rtol, progress)
        if not found.lower and problem.system.dim <= _FEW_STATES:  # a slip may be the cause
            refusals.check_region(problem)
            refusals.check_starts(problem)
        return EarliestExit(check_earliest(problem, found.sweep, found.lower, found.witness), rtol)


def settling_time(
    system: AffineSystem | UncertainSystem | StateSpace,
    region: Region,
    initial: ArrayLike | Region | Hull,
    *,
    rtol: float = 1e-3,
    progress: Progress | None = None,
) -> SettlingTime:
    """The time after which every trajectory from `initial` is in `region` for good.

    Parameters
    ----------
    system : AffineSystem, UncertainSystem with inputs, or state-space model
        A must be strictly stable. A state-space model counts with zero input.
    region : Region
        Where the trajectories are to settle. It need not be bounded.
    initial : point of shape (n,), Region or Hull
        The starts, a bounded set. They may lie anywhere.
    rtol : float
        The relative width asked of the bracket, 1e-9 at least.
    progress : callable, optional
        It is called again and again with the time up to which the flow has been followed.

    Returns
    -------
    SettlingTime
        Every trajectory is inside from `upper` on, and the one from `start`, under `input`, is
        outside at `lower`. Both are 0 if none is ever outside, and inf if they do not all settle.

    Raises
    ------
    NotStableError
        If A is not strictly stable.
    InputError
        If the starts are unbounded; or for a list of systems.
    TooLargeError
        Past the limits on size, which docs/large-models.md states.

    Examples
    --------
    >>> import picos_exit as px
    >>> last = px.settling_time(px.AffineSystem(-1), px.Region.box(-1, 1), px.Region.box(-2, 4))
    >>> round(last.upper, 2), last.start
    (1.39, array([4.]))
    """
    _check_progress(progress)
    problem = Problem.read(system, region, initial)
    _check_stable(problem, "To ask about a finite time, use earliest_exit_time with t_max.")
    return _settle(problem, read_rtol(rtol, FINEST_RTOL), progress)


def step_settling_time(
    model: TransferFunction | StateSpace, band: float = 0.02, *, rtol: float = 1e-3
) -> SettlingTime:
    """The time after which the step response stays within `band` of its final value.

    Parameters
    ----------
    model : transfer function or state-space model, of python-control or SciPy
        In continuous time, with one input and one output. Poles that zeros cancel exactly do not
        count; the others must be stable.
    band : float
        The half-width of the band, as a fraction of the final value, between 0 and 1.
    rtol : float
        The relative width asked of the bracket, 1e-9 at least.

    Returns
    -------
    SettlingTime
        As from `settling_time`, for a realisation of the model that starts from rest. That is
        its `system`, and the proof is about it. It holds a stable state-space model, or zeros and
        poles, exactly. For any other model, its monic denominator is rounded to floats.

    Raises
    ------
    NotStableError
        If the model is not strictly stable.
    InputError
        If the final value is 0, or the model is discrete, improper, or not single-input
        single-output.

    Examples
    --------
    >>> import picos_exit as px, scipy.signal
    >>> round(px.step_settling_time(scipy.signal.lti([1], [1, 3, 3, 1])).upper, 2)
    7.52
    """
    rtol = read_rtol(rtol, FINEST_RTOL)
    return _settle(step_problem(model, band), rtol, None)


def _settle(problem: Problem, rtol: float, progress: Progress | None) -> SettlingTime:
    with np.errstate(all="ignore"):
        plant, faces = _plant(problem, "settling_time"), faces_in(problem.region)
        found = find_settling(problem, plant, faces, rtol, progress)
        if found.upper == math.inf:
            _check_region(problem)
        ends = check_settling(problem, found.sweep, found.lower, found.upper, found.witness)
        return SettlingTime(ends, rtol)


def _plant(problem: Problem, function: str) -> Plant:
    plant = plant_of(problem, function, first_cuts)
    # Tangents may leave room where curved faces leave none.
    if any(cuts.tangents for cuts in plant.cuts) and problem.system.dim <= _FEW_STATES:
        refusals.check_inputs(problem)
        if isinstance(problem.initial, Region) and survey(problem.initial).kind == "empty":
            raise InputError("initial is empty: its faces contradict each other.")
    return plant


def _check_region(problem: Problem) -> None:
    if problem.system.dim <= _FEW_STATES:
        refusals.check_region(problem)


def _check_stable(problem: Problem, remedy: str) -> None:
    """Refuses an unstable A. No proof rests on this, so floats may pass a large one."""
    if problem.system.dim <= _FEW_STATES:
        problem.check_stable(remedy)
    elif not seems_stable(dynamics_of(problem.system).nonzeros.csr()):
        raise NotStableError(f"A is not strictly stable, as far as floats can tell. {remedy}")


def _check_progress(progress: object) -> None:
    if progress is not None and not callable(progress):
        raise InputTypeError("progress must be a function of the time reached, such as print.")
