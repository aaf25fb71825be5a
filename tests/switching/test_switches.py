"""Which mode comes next, and each way in which a run can stop."""

import math

import numpy as np
import pytest

import picos_exit as px
from picos_exit.errors import InputError
from picos_exit.switching import Mode, SwitchedSystem, Transition, simulate
from picos_exit.switching.search import crossing
from tests.switching.plants import (
    System,
    ball,
    box,
    drift,
    half,
    quadrants,
    split,
    targets,
    times,
    trap,
)

pytestmark = pytest.mark.usefixtures("either_loop")


def test_geometry_crosses_a_corner_in_one_event():
    plant = quadrants(dict.fromkeys(["++", "-+", "--", "+-"], (1, 3)))
    run = simulate(plant, [-0.1, -0.3], 1)
    assert targets(run) == ["++"]
    assert run.y[:, -1] == pytest.approx([0.9, 2.7])


def test_direction_of_the_flow_decides_at_a_corner():
    plant = quadrants({"--": (1, 1), "++": (1, -1), "-+": (1, -1), "+-": (1, -1)})
    assert targets(simulate(plant, [-1, -1], 2)) == ["+-"]


def test_two_ways_on_from_a_corner_are_ambiguous():
    plant = quadrants({"--": (1, 1), "++": (1, 1), "-+": (-1, 1), "+-": (-1, 1)})
    run = simulate(plant, [-1, -1], 2)
    assert (run.status, run.t_final) == ("ambiguous", 1)
    assert "'++', '-+'" in run.message


def test_running_along_a_border_between_equal_flows():
    run = simulate(quadrants(dict.fromkeys(["++", "-+", "--", "+-"], (1, 0))), [-1, 0], 2)
    assert (run.status, len(run.events)) == ("finished", 1)


def test_surfaces_that_agree_only_to_rounding():
    plant = SwitchedSystem(
        {
            "a": Mode(drift(1, 1), half([[0.1, 0.3]], [0.7])),
            "b": Mode(drift(2, 2), half([[-1, -3]], [-7])),
        }
    )
    assert times(simulate(plant, [0, 0], 2)) == pytest.approx([1.75])


def test_mode_that_begins_at_the_face_comes_before_one_that_overlaps():
    modes = dict(split([1], 1, drift(1), drift(2)).modes, anywhere=Mode(drift(-1)))
    assert targets(simulate(SwitchedSystem(modes), [0], 2, mode="below")) == ["above"]
    del modes["above"]
    assert targets(simulate(SwitchedSystem(modes), [0], 2, mode="below")) == ["anywhere"]


def test_geometry_through_a_curved_face():
    plant = SwitchedSystem(
        {
            "left": Mode(drift(1, 0), px.Region.ellipsoid([-1, 0], np.eye(2))),
            "right": Mode(drift(2, 0), px.Region.ellipsoid([1, 0], np.eye(2))),
        }
    )
    run = simulate(plant, [-1, 0], 9)
    assert (targets(run), run.status, run.t_final) == (["right"], "left_domain", pytest.approx(2))


@pytest.mark.parametrize(
    ("height", "target"), [(2, "top"), (1, "top"), (0.5, "bottom"), (-1, "on")]
)
def test_first_transition_whose_condition_holds(height, target):
    transitions = [
        Transition(0, "top", when=half([[0, -1]], [-1])),
        Transition(
            0, "bottom", when=px.Region.ellipsoid([1, 1], np.eye(2)), reset=(np.eye(2), [-5, 0])
        ),
    ]
    left = half([[1, 0]], [1])
    plant = SwitchedSystem(
        {
            "go": Mode(drift(1, 0), left, transitions),
            "on": Mode(drift(1, 0), half([[-1, 0]], [-1])),
            "top": Mode(drift(0, 1), half([[0, -1]], [0])),
            "bottom": Mode(drift(0, 0), half([[1, 0]], [0])),
        }
    )
    (event,) = simulate(plant, [0, height], 2, mode="go").events
    assert (event.target, event.state.tolist()) == (target, [1, height])
    assert event.state_after.tolist() == [-4 if target == "bottom" else 1, height]


def test_both_walls_of_a_corner_reflect():
    walls = [
        Transition(i, "fly", reset=(np.diag(np.where(np.arange(4) == 2 + i, -1, 1)), None))
        for i in (0, 1)
    ]
    plant = SwitchedSystem(
        {"fly": Mode(System(np.eye(4, k=2)), half(np.eye(4)[:2], [1, 1]), walls)}
    )
    run = simulate(plant, [0, 0, 1, 1], 3)
    assert times(run).tolist() == [1, 1]
    assert run.y[:, -1] == pytest.approx([-1, -1, -1, -1])


@pytest.mark.parametrize(
    ("x0", "first"), [([0, 1], "above"), ([0, -1], "below"), ([2, -1], "above")]
)
def test_first_mode_is_found(x0, first):
    system = System([[0, 1], [-1, 0]])
    run = simulate(split([1, 0], 0, system, system), x0, 0.1)
    assert (run.mode_at(0), run.events) == (first, ())


def test_first_mode_cannot_be_found():
    with pytest.raises(InputError, match="ambiguous.*'high', 'low'"):
        simulate(SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5), [0], 1)
    with pytest.raises(InputError, match="ambiguous"):
        simulate(split([1], 0, drift(-1), drift(1)), [0], 1)
    with pytest.raises(InputError, match="no mode's region"):
        simulate(ball(), [-1, 0], 1)


def test_start_that_rounding_puts_outside_its_mode():
    run = simulate(trap(drift(-1), box([0], [1])), [1 + 2e-14], 2, mode="inside")
    assert times(run) == pytest.approx([1])


@pytest.mark.parametrize("floor", [0, 1, 1000])
def test_zeno(floor):
    run = simulate(ball(floor=floor), [floor + 1, 0], 4)
    assert (run.status, run.success) == ("zeno", False)
    assert len(run.events) > 30
    assert times(run) == pytest.approx(3 - 2.0 ** (1 - np.arange(len(run.events))), rel=1e-13)
    assert run.t_final == run.t[-1] == pytest.approx(3, rel=1e-13)
    assert min(run.y[0].min(), run.sol(np.linspace(0, 3, 3001))[0].min()) >= floor


@pytest.mark.parametrize("restitution", [0, 1e-6, 0.1, 0.99])
def test_zeno_at_any_rate(restitution):
    run = simulate(ball(restitution), [1, 0], 1000)
    assert run.status == "zeno"
    assert run.t_final == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_zeno_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    T = 10 ** rng.uniform(-3, 3, (2, 1)) * np.linalg.qr(rng.standard_normal((2, 2)))[0]
    back, shift = np.linalg.inv(T), T @ rng.standard_normal(2) * 10 ** (seed % 3)
    A, R = T @ np.eye(2, k=1) @ back, T @ np.diag([1, -0.5]) @ back
    floor, bounce = (
        half([-back[0]], [-back[0] @ shift]),
        Transition(0, 0, reset=(R, shift - R @ shift)),
    )
    plant = SwitchedSystem({0: Mode(System(A, T @ [0, -2] - A @ shift), floor, [bounce])})
    run = simulate(plant, T @ [1, 0] + shift, 4, max_events=100)
    assert (run.status, run.t_final) == ("zeno", pytest.approx(3, rel=1e-10))


def test_zeno_on_a_curved_face():
    (fly,) = ball().modes.values()
    slab = px.Region.ellipsoid([1, 0], np.diag([1, 0]))
    run = simulate(SwitchedSystem({"fly": Mode(fly.system, slab, fly.transitions)}), [1, 0], 4)
    assert (run.status, run.t_final) == ("zeno", pytest.approx(3, rel=1e-12))


def test_end_before_the_accumulation_is_reached():
    assert simulate(ball(), [1, 0], 3 - 1e-9).success


@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.parametrize("turn", [2, 50])
def test_zeno_without_resets(turn, explicit):
    # A square spiral on which |x1| + |x2| falls at the rate turn - 1.
    plant = quadrants(
        {"++": (-turn, 1), "-+": (-1, -turn), "--": (turn, -1), "+-": (1, turn)}, explicit
    )
    run = simulate(plant, [0.5, 0.5], 9)
    assert (run.status, run.t_final) == ("zeno", pytest.approx(1 / (turn - 1), rel=1e-11))


def test_fast_switching_late_in_a_run_is_not_zeno():
    plant = SwitchedSystem.relay([[0]], [1], [1], hysteresis=1e-9)
    run = simulate(plant, [-1e6], 2e6, max_events=500)
    assert (run.status, len(run.events)) == ("max_events", 500)


def test_endless_resets_at_one_time():
    count = Transition(0, "a", reset=(np.eye(2), [0, 1]))
    run = simulate(
        SwitchedSystem({"a": Mode(drift(1, 0), half([[1, 0]], [1]), [count])}), [0, 0], 2
    )
    assert (run.status, run.t_final) == ("zeno", 1)


def test_leaving_all_regions():
    run = simulate(quadrants({"--": (1, 0.5)}), [-1, -1], 5, t_eval=[0, 0.5, 2])
    assert (run.status, run.t_final, run.t.tolist()) == ("left_domain", 1, [0, 0.5])
    assert "x[0] = 0 (face 0 of '--')" in run.message


def test_reset_out_of_the_target():
    jump = Transition(0, "a", reset=([[1]], [1]))
    run = simulate(SwitchedSystem({"a": Mode(drift(1), half([[1]], [1]), [jump])}), [0], 5)
    assert (run.status, run.y.tolist()) == ("left_domain", [[0, 2]])


@pytest.mark.parametrize("t_end", [1e3, 1e200])
@pytest.mark.parametrize("region", [None, half([[-1]], [0])])
def test_overflow(region, t_end):
    run = simulate(SwitchedSystem({"a": Mode(System([[1]]), region)}), [1], t_end)
    assert run.status == "overflow"
    assert 600 < run.t_final < 710
    assert run.y[0, -1] == pytest.approx(math.exp(run.t_final), rel=1e-12)


def test_overflow_over_many_events():
    system = System([[1, 1], [-1, 1]])
    for plant in (split([1, 0], 0, system, system), ball(restitution=1e30)):
        run = simulate(plant, [1, 0], 1e305)
        assert run.status == "overflow"
        assert np.isfinite(run.y).all()


def test_max_events():
    plant = SwitchedSystem.relay([[0]], [1], [1], hysteresis=0.5)
    assert simulate(plant, [0], 3, mode="high", max_events=3).success
    run = simulate(plant, [0], 3, mode="high", max_events=2)
    assert (run.status, times(run).tolist(), run.t_final) == ("max_events", [0.5, 1.5], 2.5)


def test_limit_on_work_in_one_stay(monkeypatch):
    monkeypatch.setattr(crossing, "_MAX_ROUNDS", 5)
    system = System(np.kron(np.diag([1, 2]), [[0, 1], [-1, 0]]))
    run = simulate(trap(system, half([[-1, 0, -1, 0]], [1.5])), [1, 0, 1, 0], 1e9, mode="inside")
    assert run.status == "undecided"
    assert run.y[0, -1] == pytest.approx(math.cos(run.t_final))


@pytest.mark.parametrize("explicit", [False, True])
def test_gap_of_rounding_between_distant_regions(explicit):
    far, rotation = 2.0**30, np.array([[0, 1], [-1, 0]])
    system = System(rotation, -rotation @ [far, 0])
    near = Mode(system, half([[1, 0]], [far]), [Transition(0, "far")][:explicit])
    beyond = Mode(system, half([[-1, 0]], [-math.nextafter(far, math.inf)]))
    run = simulate(SwitchedSystem({"near": near, "far": beyond}), [far - 1, 0], 10)
    assert times(run) == pytest.approx((np.arange(3) + 0.5) * math.pi, abs=1e-5)
