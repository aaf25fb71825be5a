"""Bounded inputs, which vary freely or are constant."""

import math

import numpy as np
import pytest
import scipy.integrate

import picos_exit as px
from picos_exit import errors
from tests.worst_case.shapes import DIAGONAL, SPIRAL, assert_narrow, ball, pushed

box, INF = px.Region.box, math.inf
DECAY = px.AffineSystem(-1)
FALLING = px.AffineSystem([[0, 1], [0, 0]], [0, -2])


@pytest.mark.parametrize("rtol", [1e-2, 1e-6])
@pytest.mark.parametrize("constant", [False, True])
def test_closed_forms(constant, rtol):
    worst = px.worst_exit_time(pushed(DECAY, [[1]], 0.5, constant), box(1, 4), rtol=rtol)
    assert_narrow(worst, math.log(7))
    assert worst.all_leave
    thrust, airborne = pushed(FALLING, [[0], [1]], 1, constant), box([0, -INF], [INF, INF])
    worst = px.worst_exit_time(thrust, airborne, [1, 0], rtol=rtol, t_max=10)
    assert_narrow(worst, math.sqrt(2))
    assert worst.all_leave


@pytest.mark.parametrize(
    ("inputs", "most"),
    [
        (box([-0.1, -0.2], [0.3, 0.1]), 0.4),
        (ball([0, 0.1], 0.25), 0.1 + 0.25 * math.sqrt(2)),
        (px.Region.polytope([[-1, 0], [0, -1], [1, 2]], [0.1, 0.1, 0.3]), 0.4),
        (px.Hull([[0, 0], [0.5, -0.2], [-1, 0]]), 0.3),
        (box([0.1, 0.2], [0.1, 0.2]), 0.3),
    ],
)
def test_each_kind_of_input_set(inputs, most):
    worst = px.worst_exit_time(px.UncertainSystem(DECAY, [[1, 1]], inputs), box(1, 4))
    assert_narrow(worst, math.log((4 - most) / (1 - most)))
    if isinstance(inputs, px.Region):
        assert np.all(inputs.contains(worst.input.values))


@pytest.mark.parametrize("unit", [1e-80, 1e80])
@pytest.mark.parametrize("time", [1e-80, 1e80])
def test_extreme_units(unit, time):
    system = pushed(px.AffineSystem(-1 / time), [[1 / time]], unit / 2)
    assert_narrow(px.worst_exit_time(system, box(unit, 4 * unit)), time * math.log(7))


def test_the_best_input_switches_and_any_integrator_replays_it():
    # The thrust has to brake in time for the ceiling, so no constant one does as well.
    room, start = box([0, -INF], [1.25, INF]), [0, 2]
    held = px.worst_exit_time(pushed(FALLING, [[0], [1]], 1, True), room, start, t_max=10)
    assert_narrow(held, 2.5)  # with the deceleration 1.6, it just touches the ceiling
    worst = px.worst_exit_time(pushed(FALLING, [[0], [1]], 1), room, start, t_max=10)
    # It brakes down to the speed v, and then has full thrust: it stops at the ceiling and sinks.
    v = math.sqrt(1.75)
    assert_narrow(worst, (2 - v) / 3 + v + math.sqrt(2.5))
    assert worst.all_leave
    assert len(worst.input.times) > 1
    assert np.abs(worst.input.values).max() <= 1

    def height(t, x):
        return x[0] if t else 1.0

    run = scipy.integrate.solve_ivp(
        lambda t, x: [x[1], worst.input(t)[0] - 2],
        (0, 4),
        worst.start,
        events=height,
        max_step=0.01,
        rtol=1e-9,
    )
    assert run.t_events[0][0] == pytest.approx(worst.lower, rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        (pushed(DECAY, [[1]], 2), box(-1, 1)),
        (pushed(DECAY, [[1]], 2), box(1, 4), [3]),
        (pushed(DECAY, [[1]], 2, constant=True), box(-1, 1), [0]),
        (pushed(DIAGONAL, [[1], [1]], 2), ball([0, 0], 1), [0, 0]),
        # No constant force gets there, but one at the resonance does.
        (pushed(SPIRAL, [[0], [1]], 0.3), box([-1, -INF], [1, INF]), [0, 0]),
    ],
)
def test_an_input_that_can_cause_a_late_exit_is_proved_to(problem):
    worst = px.worst_exit_time(*problem)
    assert (worst.lower, worst.upper, worst.method) == (INF, INF, "infinite")
    assert (worst.converged, worst.all_leave, worst.start) == (True, False, None)
    assert "an input can delay it" in str(worst)


@pytest.mark.parametrize(
    "problem",
    [
        (pushed(DECAY, [[1]], 0.5), box(-1, 1)),
        (pushed(SPIRAL, [[0], [1]], 0.3, constant=True), box([-1, -INF], [1, INF]), [0, 0]),
    ],
)
def test_an_input_that_is_too_weak_causes_no_exit(problem):
    worst = px.worst_exit_time(*problem)
    assert (worst.lower, worst.upper, worst.input, worst.all_leave) == (0, 0, None, False)


def test_a_constant_input_that_leaves_only_by_overshoot_has_a_latest_exit():
    # The step response peaks at half a turn, and the least step that leaves only just does so.
    system = pushed(SPIRAL, [[0], [1]], 0.9, constant=True)
    worst = px.worst_exit_time(system, box([-INF, -INF], [1, INF]), [0, 0])
    assert_narrow(worst, math.pi)
    assert not worst.all_leave


def test_a_list_of_systems_is_sent_to_exit_bound():
    with pytest.raises(errors.InputError, match="use exit_bound"):
        px.worst_exit_time(px.UncertainSystem([DECAY, px.AffineSystem(-2)]), box(1, 4))


def test_unbounded_starts_and_too_many_inputs_are_refused():
    with pytest.raises(errors.InputError, match="bounded set as initial"):
        px.worst_exit_time(pushed(DECAY, [[1]], 0.5), box(1, INF))
    many = px.UncertainSystem(DECAY, np.ones((1, 101)), box([0] * 101, [1] * 101))
    with pytest.raises(errors.TooLargeError, match="101 inputs"):
        px.worst_exit_time(many, box(1, 4))


@pytest.mark.parametrize("constant", [None, False, True])
def test_units_a_distant_origin_and_a_fast_mode_change_nothing(constant):
    def answer(A, B, origin, units, time, region, starts):
        A, B = units[:, None] * A / units / time, units[:, None] * B / time
        system = px.AffineSystem(A, -A @ origin)
        worst = px.worst_exit_time(
            system if constant is None else pushed(system, B, 0.05, constant),
            box(*(origin + units * region)),
            box(*(origin + units * starts)),
        )
        assert worst.converged
        assert worst.all_leave
        return worst.lower / time, worst.upper / time

    B, zero, one = np.array([[0.0], [1.0]]), np.zeros(2), np.ones(2)
    sets = np.array([[-1, -2], [2, 2]]), np.array([[1.5, 0], [1.8, 0.3]])
    # A third state follows the first, ten million times faster.
    stiff = np.array([[-0.1, 1, 0], [-1, -0.1, 0], [1e7, 0, -1e7]]), np.vstack([B, 0])
    wider = np.column_stack([sets[0], [-9, 9]]), np.column_stack([sets[1], [0, 0.1]])
    lowers, uppers = zip(
        answer(SPIRAL.A, B, zero, one, 1, *sets),
        answer(SPIRAL.A, B, zero, np.array([1e-6, 1e5]), 1e-4, *sets),
        answer(SPIRAL.A, B, np.array([1e6, -3e6]), one, 1, *sets),
        answer(*stiff, np.zeros(3), np.ones(3), 1, *wider),
        strict=True,
    )
    assert max(lowers) <= min(uppers)
