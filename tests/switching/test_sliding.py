"""Sliding, against closed forms and against a relay with little hysteresis."""

import itertools
import math

import numpy as np
import pytest

from picos_exit.switching import Mode, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, box, half, quadrants, split, targets, times

pytestmark = pytest.mark.usefixtures("either_loop")

A = np.array([[-1.0, 1], [0, -1]])
SLIDING = "sliding(below, above)"
both_ways = pytest.mark.parametrize("explicit", [False, True])


@both_ways
def test_slides_and_leaves(explicit):
    run = simulate(split([1, 0], 0, System(A, [1, 2]), System(A, [-1, 2]), explicit), [0.125, 0], 3)
    assert targets(run) == [SLIDING, "above"]
    assert times(run) == pytest.approx([0.134458716631094, math.log(2)], rel=1e-14)
    assert run.y[:, -1] == pytest.approx([0.670722985192149, 1.90042586326427], rel=1e-14)
    assert run.sol(0.5) == pytest.approx([0, 2 - 2 * math.exp(-0.5)], abs=1e-15)


@both_ways
@pytest.mark.parametrize("seed", range(10))
def test_slides_in_any_coordinates(seed, explicit):
    rng = np.random.default_rng(seed)
    T = 10 ** rng.uniform(-5, 5, (2, 1)) * (rng.standard_normal((2, 2)) + 3 * np.eye(2))
    back, shift = np.linalg.inv(T), T @ rng.standard_normal(2)
    below, above = (System(T @ A @ back, T @ [u, 2] - T @ A @ back @ shift) for u in (1, -1))
    plant = split(back[0], back[0] @ shift, below, above, explicit)
    run = simulate(plant, T @ [0.125, 0] + shift, 3)
    assert targets(run) == [SLIDING, "above"]
    assert times(run) == pytest.approx([0.134458716631094, math.log(2)], rel=1e-11)


@both_ways
@pytest.mark.parametrize(("mode", "events"), [(None, 1), ("above", 2), ("below", 2)])
def test_start_on_the_surface(mode, events, explicit):
    plant = split([1, 0], 0, System(A, [1, 2]), System(A, [-1, 2]), explicit)
    run = simulate(plant, [0, 0], 3, mode=mode)
    assert (run.mode_at(0), len(run.events)) == (SLIDING, events)
    assert run.events[-1].time == pytest.approx(math.log(2), rel=1e-14)


@pytest.mark.parametrize("seed", range(12))
def test_is_the_limit_of_hysteresis(seed):
    rng = np.random.default_rng(seed)
    matrix, B = 1.5 * rng.standard_normal((3, 3)) - np.eye(3), rng.standard_normal(3)
    C = (B + 0.3 * rng.standard_normal(3)) / (B @ B)
    x0, grid = rng.standard_normal(3), np.linspace(0, 2, 9)
    x0 -= (C @ x0 + 0.05) * C / (C @ C)
    ideal = simulate(SwitchedSystem.relay(matrix, B, C), x0, 2, t_eval=grid)
    real = simulate(SwitchedSystem.relay(matrix, B, C, hysteresis=2e-4), x0, 2, t_eval=grid)
    assert ideal.success
    assert ideal.y == pytest.approx(real.y, abs=1e-2 * np.abs(real.y).max())


def test_sliding_for_ever():
    run = simulate(SwitchedSystem.relay([[0, 1], [0, 0]], [0, 1], [0.3, 0.7]), [1, 0], 1e6)
    assert (run.status, run.mode_at(1e6)) == ("finished", "sliding(high, low)")
    assert run.y[:, -1] == pytest.approx([0, 0], abs=1e-14)


def test_one_state():
    run = simulate(SwitchedSystem.relay([[0]], [1], [1]), [-2], 5)
    assert (times(run).tolist(), run.y.tolist()) == ([2], [[-2, 0, 0]])


@both_ways
def test_switched_gains_slide_affinely(explicit):
    # x'' = -+4 x on the two sides of x + x' = 0, on which x' = -x.
    below, above = System([[0, 1], [4, 0]]), System([[0, 1], [-4, 0]])
    run = simulate(split([1, 1], 0, below, above, explicit), [1, -1], 2)
    assert run.y[:, -1] == pytest.approx(np.exp(-2) * np.array([1, -1]), rel=1e-14)


@both_ways
def test_constant_share_slides_affinely(explicit):
    below, above = System(np.diag([0, -1]), [1, 0]), System(np.diag([0, -5]), [-3, 4])
    run = simulate(split([1, 0], 0, below, above, explicit), [0, 1], 1)
    assert run.y[:, -1] == pytest.approx([0, 0.5 + 0.5 * math.exp(-2)], rel=1e-14)


@both_ways
@pytest.mark.parametrize("start", [-1, 0])
def test_motion_that_is_not_affine_stops(start, explicit):
    below, above = System(np.zeros((2, 2)), [1, 0]), System([[0, -1], [0, 0]], [0, 1])
    run = simulate(split([1, 0], 0, below, above, explicit), [start, 1], 9)
    assert (run.status, run.t_final, run.events) == ("sliding", -start, ())
    assert "x[0] = 0" in run.message


def test_sliding_of_second_order_stops():
    run = simulate(SwitchedSystem.relay([[0, 1], [0, 0]], [0, 1], [1, 0]), [0, 0], 1)
    assert (run.status, run.t_final) == ("sliding", 0)


@both_ways
def test_slides_on_past_a_corner(explicit):
    plant = quadrants({"-+": (1, -1), "--": (1, 1), "++": (3, -1), "+-": (1, 1)}, explicit)
    run = simulate(plant, [-2, 1], 3)
    assert (run.mode_at([1.5, 2.5]), run.status) == (
        ["sliding(-+, --)", "sliding(++, +-)"],
        "finished",
    )
    assert run.y[:, -1] == pytest.approx([2, 0])


@both_ways
def test_comes_to_rest_at_a_corner(explicit):
    plant = quadrants({"-+": (1, -1), "--": (1, 1), "++": (-1, -1), "+-": (-1, 1)}, explicit)
    run = simulate(plant, [-2, 1], 3)
    assert (run.status, targets(run)) == (
        "finished",
        ["sliding(-+, --)", "sliding(-+, --, ++, +-)"],
    )
    assert (times(run).tolist(), run.y[:, -1].tolist()) == ([1, 2], [0, 0])


def test_slides_out_of_the_domain():
    run = simulate(quadrants({"-+": (1, -1), "--": (1, 1)}), [-2, 1], 3)
    assert (run.status, run.t_final) == ("left_domain", 2)


def test_transition_on_another_face_ends_sliding():
    still = np.zeros((2, 2))
    back = Transition(0, "down", reset=(np.eye(2), [-2, 1]))
    plant = SwitchedSystem(
        {
            "down": Mode(System(still, [1, -1]), box([-9, 0], [0, 9]), [back]),
            "up": Mode(System(still, [1, 1]), half([[0, 1], [0, 2]], [0, 0])),
        }
    )
    run = simulate(plant, [-2, 1], 4.5)
    assert times(run) == pytest.approx([1, 2, 3, 4])


def two_relays(seed, explicit, shift):
    """x' = Ax - B sign(Hx - h) on four cells, moved by `shift`."""
    rng = np.random.default_rng(seed)
    matrix, H, x0 = (rng.standard_normal(shape) for shape in ((3, 3), (2, 3), 3))
    B, h = H.T + 0.5 * rng.standard_normal((3, 2)), H @ shift + 0.2 * rng.standard_normal(2)
    modes = {}
    for i, j in itertools.product((1, -1), repeat=2):
        signs = np.array([i, j])
        transitions = [Transition(0, (-i, j)), Transition(1, (i, -j))] if explicit else []
        system = System(matrix, B @ signs - matrix @ shift)
        modes[i, j] = Mode(system, half(signs[:, None] * H, signs * h), transitions)
    return simulate(SwitchedSystem(modes), x0 + shift, 4, max_events=100)


@pytest.mark.parametrize("seed", range(30))
def test_corners_are_the_same_with_transitions_and_far_from_the_origin(seed):
    plain = two_relays(seed, False, np.zeros(3))
    for explicit, far in ((True, 0), (False, 1e4), (True, 1e4)):
        run = two_relays(seed, explicit, far * np.array([1, -0.7, 0.3]))
        assert (run.status, targets(run)) == (plain.status, targets(plain))
        assert run.t == pytest.approx(plain.t, abs=1e-7)
