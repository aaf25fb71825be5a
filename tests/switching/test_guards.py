"""Transitions that are given by an inequality."""

import math

import numpy as np
import pytest

from picos_exit import Every, Mode, QuadFn, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, ball, drift, half, targets, times

pytestmark = pytest.mark.usefixtures("either_loop")
X, Y = QuadFn.coordinates(2)
REST = Mode(drift(0, 0))


def until(system, guard, **options):
    return SwitchedSystem(
        {"go": Mode(system, None, [Transition(guard, "rest", **options)]), "rest": REST}
    )


def thermostat():
    (x,) = QuadFn.coordinates(1)
    return SwitchedSystem(
        {
            "on": Mode(System([[-0.5]], [40]), None, [Transition(x >= 75, "off")]),
            "off": Mode(System([[-0.5]], [30]), None, [Transition(x <= 65, "on")]),
        }
    )


def test_thermostat():
    run = simulate(thermostat(), [70], 100, mode="on")
    assert times(run) == pytest.approx(2 * math.log(2) + 2 * math.log(3) * np.arange(45), rel=1e-14)


def test_a_guard_that_holds_at_the_start():
    run = simulate(thermostat(), [80], 1, mode="on")
    assert (times(run).tolist(), targets(run), run.y[0, 0]) == ([0], ["off"], 80)
    found = simulate(thermostat(), [80], 1)
    assert (found.mode_at(0), found.events) == ("off", ())


@pytest.mark.parametrize("when", [None, Y <= 0])
def test_a_ball_bounces_off_a_guard_as_off_a_face(when):
    (fly,) = ball().modes.values()
    bounce = Transition(X <= 0, "fly", when, fly.transitions[0].reset)
    run = simulate(SwitchedSystem({"fly": Mode(fly.system, None, [bounce])}), [1, 0], 4)
    assert (run.status, run.t_final) == ("zeno", pytest.approx(3, rel=1e-13))
    assert times(run)[:30] == pytest.approx(3 - 2.0 ** (1 - np.arange(30)), rel=1e-13)


@pytest.mark.parametrize("far", [0, 2.0**20])
@pytest.mark.parametrize("height", [0, 0.6, 1 - 2.0**-20, 1 + 2.0**-20])
def test_contact_with_a_round_obstacle(height, far):
    plant = until(drift(1, 0), (X - far) ** 2 + Y**2 <= 1)
    run = simulate(plant, [far - 5, height], 10, mode="go")
    assert times(run) == pytest.approx(
        [5 - math.sqrt(1 - height**2)] if height < 1 else [], rel=1e-11
    )


def test_an_indefinite_guard():
    run = simulate(until(System([[0, -1], [1, 0]]), X * Y >= 0.25), [1, 0], 3, mode="go")
    assert times(run) == pytest.approx([math.pi / 12], rel=1e-14)


def test_in_and_out_of_a_disc():
    plant = SwitchedSystem(
        {
            "out": Mode(drift(1, 0), None, [Transition(X * X + Y * Y <= 1, "in")]),
            "in": Mode(drift(2, 0), None, [Transition(X * X + Y * Y >= 1, "out")]),
        }
    )
    assert times(simulate(plant, [-3, 0.6], 9)) == pytest.approx([2.2, 3])


def test_sliding_on_a_circle_stops():
    plant = SwitchedSystem(
        {
            "out": Mode(System(-np.eye(2)), None, [Transition(X * X + Y * Y <= 1, "in")]),
            "in": Mode(System(np.eye(2)), None, [Transition(X * X + Y * Y >= 1, "out")]),
        }
    )
    run = simulate(plant, [1.2, 1.6], 9)
    assert (run.status, run.t_final) == ("sliding", pytest.approx(math.log(2)))


def test_guards_that_face_each_other_slide():
    A = [[-1, 1], [0, -1]]
    plant = SwitchedSystem(
        {
            "below": Mode(System(A, [1, 2]), None, [Transition(X >= 0, "above")]),
            "above": Mode(System(A, [-1, 2]), None, [Transition(X <= 0, "below")]),
        }
    )
    run = simulate(plant, [0.125, 0], 3)
    assert targets(run) == ["sliding(below, above)", "above"]
    assert times(run) == pytest.approx([0.134458716631094, math.log(2)], rel=1e-14)


def test_a_guard_whose_condition_fails_is_passed_and_armed_again():
    # On a growing spiral, x rises through 1 once in each turn, and lower down each time.
    spiral, start = System([[0.1, -1], [1, 0.1]]), [0, -1.1]
    run = simulate(until(spiral, X >= 1, when=Y <= -3), start, 40, mode="go")
    (event,) = run.events
    grid = np.linspace(0, event.time * 0.999, 2000)
    path = 1.1 * np.exp(0.1 * grid) * [np.sin(grid), -np.cos(grid)]
    assert run.sol(grid) == pytest.approx(path, abs=1e-12)
    assert (event.time // (2 * math.pi), event.state[0]) == (2, 1)
    assert 1.1 * math.exp(0.1 * event.time) * math.sin(event.time) == pytest.approx(1)


def test_guards_that_point_the_wrong_way_are_named():
    on = Mode(drift(1, 0), None, [Transition(X <= 21, "off")])
    off = Mode(drift(-1, 0), None, [Transition(X >= 19, "on")])
    run = simulate(SwitchedSystem({"on": on, "off": off}), [20, 0], 1, mode="on")
    assert "A guard already holds on entering each of 'on', 'off'" in run.message


def test_slips_in_building_a_mode_name_the_remedy():
    with pytest.raises(TypeError, match="transitions="):
        Mode(drift(1, 0), [Transition(X >= 1, "off")])
    with pytest.raises(TypeError, match="when="):
        Transition([X >= 1, Y >= 0], "off")


def test_a_count_that_reaches_its_guard_exactly():
    count = Transition(Every(1), "go", reset=(np.eye(2), [1, 0]))
    full = Transition(X >= 3, "go", reset=(np.diag([0, 1]), [0, 1]))
    run = simulate(SwitchedSystem({"go": Mode(drift(0, 0), None, [count, full])}), [0, 0], 30.5)
    assert [event.time for event in run.events if event.transition is full] == list(range(3, 31, 3))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_count_that_holds_when_a_crossing_enters_its_mode(count):
    plant = SwitchedSystem(
        {
            "up": Mode(drift(1, 0), None, [Transition(X >= 1, "down")]),
            "down": Mode(
                drift(-1, 0), None, [Transition(Y >= 3, "full"), Transition(X <= 0, "up")]
            ),
            "full": Mode(drift(-1, 0), None, [Transition(X <= 0, "up")]),
        }
    )
    run = simulate(plant, [0, count], 40.5, mode="up")
    assert targets(run) == (["down", "up"] if count < 3 else ["down", "full", "up"]) * 20
    assert run.verify()


def test_the_regions_lead_into_a_mode_whose_guard_holds():
    plant = SwitchedSystem(
        {
            "left": Mode(drift(1, 0), half([[1, 0]], [0])),
            "right": Mode(drift(1, 0), half([[-1, 0]], [0]), [Transition(Y >= 1, "gone")]),
            "gone": Mode(
                drift(1, 0),
                half([[-1, 0]], [-5]),
                [Transition(0, "gone", reset=(np.eye(2), [6, 0]))],
            ),
        }
    )
    assert targets(simulate(plant, [-1, 2], 2)) == ["right", "gone", "gone"]
    assert targets(simulate(plant, [-1, 0], 2)) == ["right"]
    assert simulate(plant, [-1, 2], 2).verify()


@pytest.mark.parametrize(("height", "target"), [(0, "right"), (2, "anywhere")])
def test_the_regions_prefer_a_mode_whose_guard_does_not_hold(height, target):
    plant = SwitchedSystem(
        {
            "left": Mode(drift(1, 0), half([[1, 0]], [0])),
            "right": Mode(drift(1, 0), half([[-1, 0]], [0]), [Transition(Y >= 1, "left")]),
            "anywhere": Mode(drift(2, 0)),
        }
    )
    run = simulate(plant, [-1, height], 2, mode="left")
    assert targets(run) == [target]
    assert run.verify()
