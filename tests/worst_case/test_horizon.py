"""With `t_max`: any A, an equilibrium on a face, and `all_leave`."""

import math
import pickle

import numpy as np
import pytest

import picos_exit as px
from tests.worst_case.shapes import AROUND, ASIDE, JORDAN, SPIRAL, assert_narrow, ball, pushed

box, INF = px.Region.box, math.inf
GROWTH, SPRING = px.AffineSystem(1), px.AffineSystem([[0, 1], [-1, 0]])
RIGHT = box([0, -INF], [INF, INF])

ALL_LEAVE = {
    "an integrator": (
        (px.AffineSystem([[0, 0], [0, -1000]], [120_000, 0]), box([0, 1], [5, 30])),
        1 / 24_000,
    ),
    "unstable": ((GROWTH, box(1, 3)), math.log(3)),
    "unstable, curved": ((GROWTH, ball([2], 1)), math.log(3)),
    "an equilibrium on a face": ((SPRING, RIGHT, box([1, -1], [1, 0])), math.pi / 2),
    "a Jordan block at 0": ((px.AffineSystem([[0, 1], [0, 0]], [0, -2]), RIGHT, [1, 0]), 1.0),
    "no A at all": ((px.AffineSystem(np.zeros((2, 2)), [3, 4]), ball([0, 0], 1)), 0.4),
    "unbounded starts": ((px.AffineSystem(np.zeros((2, 2)), [1, 1]), box([0, 0], [2, INF])), 2.0),
}


@pytest.mark.parametrize("t_max", [math.e, 1e3])
@pytest.mark.parametrize("name", ALL_LEAVE)
def test_closed_forms(name, t_max):
    problem, truth = ALL_LEAVE[name]
    worst = px.worst_exit_time(*problem, t_max=t_max, rtol=1e-4)
    assert_narrow(worst, truth)
    assert worst.all_leave
    assert worst.t_max == t_max


@pytest.mark.parametrize(
    "problem",
    [
        (GROWTH, box(1, 3)),
        (GROWTH, box(-1, 1)),
        (px.AffineSystem(-1), box(1, INF)),
        (pushed(GROWTH, [[1]], 0.5), ball([1], 1), px.Hull([[1], [2], [-1]])),
    ],
)
def test_exits_that_go_on_past_the_horizon_give_the_horizon(problem):
    worst = px.worst_exit_time(*problem, t_max=0.1)
    assert_narrow(worst, 0.1)
    assert (worst.upper, worst.method, worst.all_leave) == (0.1, "horizon", False)


def test_an_exit_after_the_horizon_does_not_count():
    worst = px.worst_exit_time(GROWTH, box(1, 3), box(1, 1.5), t_max=0.69)
    assert (worst.lower, worst.upper, worst.start, worst.all_leave) == (0, 0, None, False)


def test_a_horizon_of_zero():
    worst = px.worst_exit_time(JORDAN, ASIDE, t_max=0)
    assert (worst.lower, worst.upper, worst.converged, worst.all_leave) == (0, 0, True, False)


def test_a_stable_equilibrium_on_a_face_is_never_crossed():
    worst = px.worst_exit_time(px.AffineSystem(-1), box(0, 1), t_max=5)
    assert (worst.upper, worst.converged, worst.all_leave, worst.case) == (0, True, False, None)


def test_a_state_at_rest_never_leaves_an_unbounded_region():
    assert px.worst_exit_time(px.AffineSystem(0), box(0, INF), t_max=10).upper == 0


@pytest.mark.parametrize("t_max", [10.1, 7 * math.pi])
def test_a_long_horizon_changes_nothing_for_a_stable_system(t_max):
    starts = box([-1, 0], [-0.5, 0.5])
    endless = px.worst_exit_time(SPIRAL, AROUND, starts, rtol=1e-4)
    worst = px.worst_exit_time(SPIRAL, AROUND, starts, t_max=t_max)
    assert_narrow(worst)
    assert worst.lower <= endless.upper
    assert endless.lower <= worst.upper
    assert not worst.all_leave


def test_an_undamped_oscillator_leaves_within_a_period_or_never():
    region = box([-1, -2], [3, 4])
    whole = px.worst_exit_time(SPRING, region, t_max=50)
    assert_narrow(whole, 2 * math.pi)
    # Of the starts (x, 0), the one that only just gets to the face x = -1 takes half a turn.
    some = px.worst_exit_time(SPRING, region, box([0.5, 0], [1.5, 0]), t_max=50)
    assert_narrow(some, math.pi)
    assert not some.all_leave
    assert pickle.loads(pickle.dumps(some)).upper == some.upper


@pytest.mark.parametrize(
    ("system", "start"),
    [
        (px.AffineSystem([[2**-6, 1], [-1, 2**-6]]), [0.8, 0]),
        (pushed(SPRING, [[0], [1]], 0.02), [0.8, 0]),
    ],
)
def test_an_oscillator_that_gains_energy_is_followed_for_longer(system, start):
    assert px.worst_exit_time(system, box([-1, -2], [3, 4]), start, t_max=30).lower > 4 * math.pi


@pytest.mark.parametrize("region", [box([-1, -1], [1, 1]), ball([0.1, 0], 1)])
def test_a_flow_that_outgrows_floats_leaves_a_true_bracket(region):
    # Starts near the equilibrium leave at any time.
    worst = px.worst_exit_time(px.AffineSystem([[100, 1], [0, 90]]), region, t_max=10)
    assert 0 < worst.lower <= worst.upper == 10
    assert not worst.all_leave
