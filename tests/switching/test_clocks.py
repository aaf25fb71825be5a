"""Transitions that wait for a clock, and the order of what happens at one moment."""

import math
from fractions import Fraction

import numpy as np
import pytest

from picos_exit import After, Every, Mode, QuadFn, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, drift, half, quadrants, targets, times

pytestmark = pytest.mark.usefixtures("either_loop")
(X,) = QuadFn.coordinates(1)
ADD_ONE = ([[1]], [1])


def pwm(ends, period=0.1):
    """The state counts the time spent on."""
    return SwitchedSystem(
        {
            "on": Mode(drift(1), None, [Transition(ends, "off")]),
            "off": Mode(drift(0), None, [Transition(Every(period), "on")]),
        }
    )


def lone(system, *transitions, region=None):
    return SwitchedSystem({"a": Mode(system, region, transitions)})


@pytest.mark.parametrize("period", [0.1, 1e-5, 1 / 3, 7e8])
@pytest.mark.parametrize("duty", [0, 1e-6, 0.3, 1 - 1e-6, 1])
def test_any_duty(duty, period):
    run = simulate(pwm(After(duty * period), period), [0], 200 * period, mode="on")
    assert run.y[0, -1] == pytest.approx(200 * duty * period, rel=1e-12, abs=0)
    assert targets(run)[:400] == ["off", "on"] * 200
    assert times(run)[1::2] == pytest.approx(period * np.arange(1, 201), rel=3e-16)


@pytest.mark.parametrize("duty", [0.25, 1])
def test_duty_by_an_offset(duty):
    run = simulate(pwm(Every(0.1, offset=duty * 0.1)), [0], 20, mode="on")
    assert run.y[0, -1] == pytest.approx(20 * duty, rel=1e-12)


def test_ticks_are_the_floats_that_a_user_computes():
    run = simulate(lone(drift(0), Transition(Every(0.1, 0.03), "a", reset=ADD_ONE)), [0], 300)
    assert np.array_equal(times(run), 0.03 + 0.1 * np.arange(3000))
    assert np.array_equal(run.sol(times(run))[0], np.arange(1, 3001))


@pytest.mark.parametrize(
    ("offset", "first"), [(0, 0.1), (0.02, 0.02), (0.75, 0.75), (-0.23, 0.07), (-0.3, 0.1)]
)
def test_first_tick(offset, first):
    run = simulate(lone(drift(0), Transition(Every(0.1, offset), "a")), [0], 1)
    assert times(run)[:2] == pytest.approx([first, first + 0.1])


def test_no_drift_after_many_periods():
    # The clock runs unheard for 1e8 periods, and its ticks still come to the last bit.
    period = 1e-5
    modes = dict(pwm(After(period / 4), period).modes)
    modes["wait"] = Mode(drift(0), None, [Transition(After(1e3 + period / 2), "off")])
    run = simulate(SwitchedSystem(modes), [0], 1e3 + 50.5 * period, mode="wait")
    assert times(run)[1::2].tolist() == [
        float(k * Fraction(period)) for k in range(10**8 + 1, 10**8 + 51)
    ]
    assert run.y[0, -1] == pytest.approx(50 * period / 4, rel=1e-14)


def test_timers_alone_do_not_drift():
    run = simulate(lone(drift(0), Transition(After(0.1), "a")), [0], 500.05)
    assert times(run) == pytest.approx(0.1 * np.arange(1, 5001), rel=3e-16)


def test_dead_times_that_add_up_to_the_period_only_to_rounding():
    period, stays = 0.3, {"high": 0.1, "dead": 0.1, "low": 0.1}
    assert sum(map(Fraction, stays.values())) > period
    order = [*stays, "wait"]
    modes = {
        name: Mode(drift(name == "high"), None, [Transition(After(stay), order[k + 1])])
        for k, (name, stay) in enumerate(stays.items())
    }
    modes["wait"] = Mode(drift(0), None, [Transition(Every(period), "high")])
    run = simulate(SwitchedSystem(modes), [0], 30, mode="high")
    assert run.y[0, -1] == pytest.approx(10, rel=1e-13)


def test_one_clock_causes_one_event_at_each_tick():
    assert targets(simulate(pwm(Every(0.1)), [0], 0.45, mode="on")) == ["off", "on", "off", "on"]


@pytest.mark.parametrize("flipped", [False, True])
def test_ticks_of_two_clocks_are_taken_in_the_order_listed(flipped):
    add = Transition(Every(0.1), "a", reset=ADD_ONE)
    clear = Transition(Every(0.3), "a", reset=([[0]], None))
    run = simulate(lone(drift(0), *[add, clear][:: -1 if flipped else 1]), [0], 30.05)
    assert len(run.events) == 400
    assert set(run.sol(0.3 * np.arange(1, 100) + 0.05)[0]) == {flipped}


@pytest.mark.parametrize("period", [1, 0.1, 1 / 3, 1e-5])
def test_a_crossing_comes_before_a_tick_at_the_same_moment(period):
    tick = Transition(Every(period), "rise", reset=([[0]], None))
    plant = SwitchedSystem(
        {
            "rise": Mode(drift(1 / period), half([[1]], [1]), [tick, Transition(0, "top")]),
            "top": Mode(drift(0), None, [tick]),
        }
    )
    run = simulate(plant, [0], 40.5 * period, mode="rise")
    assert targets(run) == ["top", "rise"] * 40
    assert times(run) == pytest.approx(period * np.arange(1, 41).repeat(2), rel=1e-15)


def test_a_tick_whose_condition_fails_is_no_event():
    plant = SwitchedSystem(
        {
            "up": Mode(drift(1), None, [Transition(Every(0.25), "down", when=X >= 0.9)]),
            "down": Mode(drift(-1), None, [Transition(Every(0.25), "up", when=X <= -0.9)]),
        }
    )
    run = simulate(plant, [0], 100.1, mode="up", max_events=50)
    assert (run.status, times(run).tolist()) == ("finished", list(range(1, 100, 2)))
    assert run.sol([0.6, 2.6, 100.1])[0] == pytest.approx([0.6, -0.6, 0.1])


def test_a_timer_runs_on_past_idle_ticks_and_ticks_only_once():
    idle = Transition(Every(0.01), "a", when=X <= -1)
    early = Transition(After(0.2), "a", when=X >= 0.25)
    run = simulate(
        lone(drift(1), idle, early, Transition(After(0.555), "a", reset=([[0]], None))), [0], 2
    )
    assert times(run) == pytest.approx([0.555, 1.11, 1.665], rel=1e-15)


def test_refractory_period():
    plant = SwitchedSystem(
        {
            "charge": Mode(
                System([[-1]], [2]), None, [Transition(X >= 1, "rest", reset=([[0]], None))]
            ),
            "rest": Mode(drift(0), None, [Transition(After(0.25), "charge")]),
        }
    )
    spikes = times(simulate(plant, [0], 100, mode="charge"))[::2]
    assert spikes == pytest.approx(math.log(2) + (math.log(2) + 0.25) * np.arange(106), rel=1e-14)


def test_sample_and_hold_is_the_discrete_system():
    sample = Transition(Every(0.1), "a", reset=([[1, 0], [-3, 0]], None))
    run = simulate(lone(System([[1, 1], [0, 0]]), sample), [1, -3], 5)
    pole = math.exp(0.1) - 3 * math.expm1(0.1)
    assert run.y[0] == pytest.approx(pole ** np.arange(51), rel=1e-13)


def test_timers_of_no_length_in_a_circle_are_zeno():
    run = simulate(lone(drift(1), Transition(After(0), "a")), [0], 1)
    assert (run.status, run.t_final) == ("zeno", 0)


def test_a_tick_ends_sliding():
    modes = quadrants({"-+": (0, -1), "--": (0, 1)}).modes
    kick = {name: Transition(Every(2), name, reset=(np.eye(2), [0, 0.5])) for name in modes}
    kicked = {name: Mode(m.system, m.region, [kick[name]]) for name, m in modes.items()}
    run = simulate(SwitchedSystem(kicked), [-1, 1], 5)
    assert times(run).tolist() == [1, 2, 2.5, 4, 4.5]
    assert run.mode_at([2.2, 3]) == ["-+", "sliding(-+, --)"]


def test_a_reset_beyond_a_face_takes_its_transition_at_once():
    pulse = Transition(Every(5), "a", reset=([[1]], [8]))
    fire = Transition(0, "a", reset=([[0]], [-70]))
    run = simulate(lone(System([[-0.1]], [-7]), pulse, fire, region=half([[1]], [-55])), [-70], 300)
    spikes = [event for event in run.events if event.transition is fire]
    assert (run.status, [event.time for event in spikes]) == ("finished", list(range(15, 301, 15)))
    peak = -70 + 8 * (1 + math.exp(-0.5) + math.exp(-1))
    assert (spikes[0].state, spikes[0].state_after) == (pytest.approx([peak]), [-70])
    assert [event.face for event in run.events[:4]] == [None, None, None, 0]


def test_a_reset_beyond_a_face_finds_the_mode_that_lies_there():
    back = Transition(Every(2), "late", reset=([[0]], None))
    plant = SwitchedSystem(
        {
            "early": Mode(drift(1), half([[1]], [1])),
            "late": Mode(drift(2), half([[-1]], [-1]), [back]),
        }
    )
    run = simulate(plant, [0], 40.5)
    assert targets(run) == ["late", "late", "early"] * 20
    assert times(run)[:6].tolist() == [1, 2, 2, 3, 4, 4]


def test_a_chain_of_resets_at_one_moment():
    leap = Transition(Every(1), "a", reset=([[1]], [20.5]))
    wrap = Transition(0, "a", reset=([[1]], [-1]))
    run = simulate(lone(drift(0), leap, wrap, region=half([[1]], [0.9])), [0], 2.5)
    assert (len(run.events), run.sol([1, 2]).tolist()) == (43, [[0.5, 0]])
