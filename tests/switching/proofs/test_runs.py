"""`Run.verify` against closed forms, published events, and runs that have been tampered with."""

import dataclasses
import pickle

import mpmath
import numpy as np
import pytest

import picos_exit as px
from picos_exit import After, Every, Mode, SwitchedSystem, Transition, errors
from tests.switching.plants import System, half
from tests.switching.proofs import plants
from tests.switching.test_published import OTHERS, PARTITIONS, case, plant_of  # noqa: F401


def with_events(run, events):
    copy = dataclasses.replace(run)
    vars(copy)["events"] = tuple(events)
    return copy


@pytest.mark.parametrize(
    ("name", "explicit"),
    [(name, True) for name in PARTITIONS + OTHERS if name != "bouncing_ball"]
    + [(name, False) for name in PARTITIONS if name != "navigation_3x3"],
)
def test_published_systems(case, explicit):  # noqa: F811
    plant = plant_of(case["modes"], explicit)
    report = px.simulate(plant, case["x0"], case["t_end"], mode=case["mode0"]).verify()
    assert report
    for column in report.times.T:
        assert column == pytest.approx([event["t"] for event in case["events"]], rel=1e-15)


@pytest.mark.parametrize("name", ["chua"])
def test_chaos_parts_the_floats_from_the_truth(case):  # noqa: F811
    run = px.simulate(plant_of(case["modes"], True), case["x0"], 200, mode=case["mode0"])
    report = run.verify()
    assert not report
    assert 28 <= report.first_unproved < len(run.events)
    assert f"event {report.first_unproved}, Event(" in str(report)
    assert run.verify(rtol=1e-4).first_unproved > report.first_unproved


def test_times_are_enclosed_however_long_the_run():
    report = px.simulate(plants.thermostat(), [70], 1000, mode="on").verify()
    assert report
    assert (report.first_unproved, report.times.shape) == (None, (455, 2))
    with mpmath.workdps(40):
        for k, (low, high) in enumerate(report.times.tolist()):
            assert low < 2 * mpmath.log(2) + 2 * k * mpmath.log(3) < high == np.nextafter(low, 1e9)


RUNS = {
    "relay": lambda: px.simulate(plants.relay([1], [1, 0.4, 1], 0.3), [0, 0], 12, mode="high"),
    "ticks": lambda: px.simulate(plants.buck(period=2**-17), [0, 0], 2**-15, mode="on"),
    "idle": lambda: px.simulate(plants.buck(R=100, diode=True), [0, 16], 2.2e-5, mode="on"),
    "ramp": lambda: px.simulate(plants.voltage_mode_buck(24), [0.5, 11, 3.8], 2.1e-3, mode="off"),
    "resets": lambda: px.simulate(plants.kicked_ball(), [3, 0], 12),
}


@pytest.mark.parametrize("name", RUNS)
def test_an_event_removed_moved_or_added_is_rejected(name):
    run = RUNS[name]()
    events = list(run.events)
    assert run.verify()
    assert len(events) >= 4
    for k, event in enumerate(events):
        moved = dataclasses.replace(event, time=event.time * (1 + 1e-8) + 1e-300)
        renamed = dataclasses.replace(event, target="elsewhere")
        for others in ([], [moved], [renamed], [event, event]):
            report = with_events(run, events[:k] + others + events[k + 1 :]).verify()
            assert not report
            assert report.first_unproved == k + (len(others) == 2)


@pytest.mark.parametrize("name", RUNS)
def test_a_wrong_cause_or_reset_is_rejected(name):
    run = RUNS[name]()
    events = list(run.events)
    assert with_events(run, pickle.loads(pickle.dumps(events))).verify()
    for k, event in enumerate(events[:4]):
        taken, doubling = event.transition, (2 * np.eye(run.plant.dim), None)
        for change in (
            {"transition": None},
            {"transition": Transition(After(7), taken.target, reset=taken.reset)},
            {"transition": Transition(taken.face, taken.target, reset=doubling)},
            {"face": 7},
            {"state_after": event.state_after + 1e-6},
        ):
            wrong = dataclasses.replace(event, **change)
            assert (
                with_events(run, [*events[:k], wrong, *events[k + 1 :]]).verify().first_unproved
                == k
            )


def test_a_crossing_left_out_at_the_end_hides_no_tick():
    plant = SwitchedSystem(
        {
            "a": Mode(System([[0]], [1]), half([[1]], [1 - 2**-40]), [Transition(0, "b")]),
            "b": Mode(System([[0]]), None, [Transition(Every(1), "b")]),
        }
    )
    run = px.simulate(plant, [0], 1, mode="a")
    assert run.verify().times.shape == (2, 2)
    assert "'b' -> 'b' at t = 1 too" in str(with_events(run, []).verify())
    sooner = with_events(px.simulate(plant, [0], 1 - 2**-45, mode="a"), [])
    assert str(sooner.verify()).endswith("and no other before t = 0.999999999999091")


@pytest.mark.parametrize("landing", [2, 3])
def test_a_reset_that_lands_in_another_region(landing):
    kick = Transition(Every(4), "low", reset=([[0]], [landing]))
    plant = SwitchedSystem(
        {
            "low": Mode(System([[-1]]), half([[1]], [1]), [kick]),
            "high": Mode(System([[-2]]), px.Region.box([1], [3])),
        }
    )
    run = px.simulate(plant, [0.5], 9)
    assert [event.target for event in run.events] == ["low", "high", "low"] * 2
    assert run.verify().times[2] == pytest.approx(4 + np.log(landing) / 2, rel=1e-15)
    assert run.verify()
    assert px.periodic_orbit(plant, [0.5]).events[0].time == pytest.approx(np.log(landing) / 2)


def test_a_crossing_that_floats_miss_is_found():
    # x - y peaks at 1/4, and passes the guard by less than rounding.
    x, y = px.QuadFn.coordinates(2)

    def run(limit):
        decay = Mode(System(np.diag([-1, -2])), None, [Transition(x - y >= limit, "rest")])
        plant = SwitchedSystem({"decay": decay, "rest": Mode(System(np.zeros((2, 2))))})
        return px.simulate(plant, [1, 1], 3, mode="decay")

    assert run(0.25 + 2**-54).verify()
    assert "has 'decay' -> 'rest' at t = 0.69314" in str(
        with_events(run(0.25 - 2**-55), []).verify()
    )
    assert "grazes" in str(run(0.25).verify())


@pytest.mark.parametrize("duty", [0, 1])
def test_ties_between_clocks(duty):
    run = px.simulate(plants.buck(duty=duty), [0, 0], 5.5e-5, mode="on")
    assert len(run.verify().times) == len(run.events) >= 10


def test_a_tick_at_the_moment_of_a_crossing():
    (x,) = px.QuadFn.coordinates(1)
    rise, fall = System([[0]], [1]), System([[0]], [-1])
    plant = SwitchedSystem(
        {
            "a": Mode(rise, None, [Transition(Every(1), "c"), Transition(x >= 1, "b")]),
            "b": Mode(fall, None, [Transition(Every(1), "d")]),
            "c": Mode(rise),
            "d": Mode(fall, None, [Transition(After(0.5), "a")]),
        }
    )
    run = px.simulate(plant, [0], 2.5, mode="a")
    assert [event.target for event in run.events] == ["b", "d", "a"] * 2
    assert run.verify()


def test_curved_guards_and_conditions():
    x, y = px.QuadFn.coordinates(2)
    turn = System([[0, -1], [1, 0]])
    inside = (x - 1) * (x - 1) + y * y <= 0.25
    plant = SwitchedSystem(
        {
            "free": Mode(
                turn,
                None,
                [Transition(x <= 0, "free", when=half([[0, 1]], [-9])), Transition(inside, "near")],
            ),
            "near": Mode(turn, px.Region([inside]), [Transition(0, "free")]),
        }
    )
    run = px.simulate(plant, [0, 1], 20, mode="free")
    assert run.verify().times.shape == (6, 2)
    assert run.verify()


def test_a_stiff_rectifier():
    w, fast, slow = 100 * np.pi, 1e11, 10.0
    blocked = np.array([[0, w, 0], [-w, 0, 0], [0, 0, -slow]])
    conducting = System(blocked + np.outer([0, 0, fast], [1, 0, -1]), [0, 0, -0.7 * fast])
    plant = SwitchedSystem(
        {
            "blocked": Mode(System(blocked), half([[1, 0, -1]], [0.7])),
            "conducting": Mode(conducting, half([[-1, 0, 1]], [-0.7])),
        }
    )
    run = px.simulate(plant, [0, 5, 0], 0.05)
    assert len(run.events) == 6
    assert run.verify(rtol=1e-5)


def test_what_is_not_covered():
    sliding = px.simulate(plants.relay([1], [1, 1]), [1], 2).verify()
    assert (bool(sliding), sliding.first_unproved) == (False, 0)
    assert "sliding is not covered" in str(sliding)
    zeno = px.simulate(plants.kicked_ball(0.5, 0), [1, 0], 4).verify()
    assert not zeno
    assert len(zeno.times) > 20
    with pytest.raises(errors.InputError, match="rtol"):
        RUNS["relay"]().verify(rtol=0)


def test_reports_pickle():
    report = RUNS["relay"]().verify()
    data = pickle.dumps(report)
    assert b"picos_exit.switching" not in data
    assert str(pickle.loads(data)) == str(report)
