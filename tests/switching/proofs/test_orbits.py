"""Periodic orbits against closed forms, published values and long simulations."""

import dataclasses
import math
import pickle

import mpmath
import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from flint import fmpq

import picos_exit as px
from picos_exit import After, Every, Mode, SwitchedSystem, Transition, errors
from picos_exit.switching.entry import orbit as entry
from tests.switching.proofs.plants import (
    System,
    buck,
    half,
    kicked_ball,
    relay,
    thermostat,
    voltage_mode_buck,
)
from tests.switching.test_published import plant_of


def assert_repeats(orbit, rel=1e-9):
    """One simulated period from the orbit's state takes its events, and comes back."""
    margin = 1e-3 * orbit.events[0].time
    run = px.simulate(orbit.plant, orbit.state, orbit.period + margin, mode=orbit.mode)
    assert [e.target for e in run.events] == [e.target for e in orbit.events]
    assert [e.time for e in run.events] == pytest.approx([e.time for e in orbit.events], rel=rel)
    times = np.array([0.123, 0.456, 0.789, 1 + margin / orbit.period / 2]) * orbit.period
    states = run.sol(times)
    assert orbit.sol(times) == pytest.approx(states, abs=rel * np.abs(states).max())
    assert orbit.verify()
    assert run.verify()


@pytest.mark.parametrize(
    ("plant", "period", "multiplier"),
    [
        (relay([-1, -1, 4], [1, 6, 11, 6]), 2.800513870803, 0.0017887898),
        (relay([1], [1, 0.4, 1], hysteresis=0.3), 3.958173670451, 0.20530277),
    ],
)
def test_relays(plant, period, multiplier):
    orbit = px.periodic_orbit(plant, np.zeros(plant.dim))
    assert orbit.period == pytest.approx(period, rel=1e-12)
    assert orbit.multipliers[0] == pytest.approx(multiplier, rel=1e-7)
    assert (orbit.stable, len(orbit.multipliers)) == (True, plant.dim - 1)
    assert_repeats(orbit)


def test_published_relay(reference):
    case = next(c for c in reference("switched") if c["name"] == "relay_gmd_6th_order_hysteresis")
    orbit = px.periodic_orbit(plant_of(case["modes"], explicit=True), case["x0"])
    assert orbit.period == pytest.approx(4.188246154817, rel=1e-12)
    assert orbit.multipliers[0] == pytest.approx(0.040488777, rel=1e-7)


def test_chaos_holds_an_unstable_orbit(reference):
    case = next(c for c in reference("switched") if c["name"] == "chua")
    orbit = px.periodic_orbit(plant_of(case["modes"], explicit=False), case["x0"])
    assert orbit.stable is False
    assert_repeats(orbit)


@pytest.mark.parametrize("diode", [False, True])
def test_buck_at_a_fixed_duty(diode):
    plant = buck(diode=diode)
    orbit = px.periodic_orbit(plant, [0, 0])
    assert (orbit.period, orbit.mode, orbit.stable) == (1e-5, "on", True)
    assert orbit.state == pytest.approx([11.699999375, 11.9999999937], rel=1e-10)
    assert np.abs(orbit.multipliers) == pytest.approx([0.999500125] * 2, rel=1e-9)
    with mpmath.workdps(50):
        on = plant.modes["on"].system
        A = mpmath.matrix(on.A.tolist())
        flow = mpmath.expm(A * 5e-6)
        push = flow * A**-1 * (flow - mpmath.eye(2)) * mpmath.matrix(on.b.tolist())
        truth = mpmath.lu_solve(mpmath.eye(2) - flow**2, push)
        for x, (low, high) in zip(truth, orbit.state_interval.tolist(), strict=True):
            assert low <= x <= high == math.nextafter(low, 99)


@pytest.mark.parametrize(
    ("supply", "state", "multiplier", "stable"),
    [
        (24, [0.60648102477, 12.022165024], -0.8210865 + 0.0707943j, True),
        (25, [0.60953011644, 12.032687969], -1.0929354, False),
    ],
)
@pytest.mark.parametrize("x0", [[0, 0, 3.8], [0.6, 12, 3.8]])
def test_voltage_mode_buck(supply, state, multiplier, stable, x0):
    orbit = px.periodic_orbit(voltage_mode_buck(supply), x0)
    assert (orbit.period, orbit.stable) == (400e-6, stable)
    assert orbit.state == pytest.approx([*state, 3.8], rel=1e-10)
    assert orbit.multipliers[0] == pytest.approx(multiplier, abs=1e-7)
    assert_repeats(orbit)


def test_the_period_doubles():
    def beyond(supply):
        return (
            px.periodic_orbit(voltage_mode_buck(supply), [0.6, 12, 3.8]).multipliers.real.min() + 1
        )

    supply = scipy.optimize.brentq(beyond, 24.3, 25, xtol=1e-4)
    assert supply == pytest.approx(24.5, abs=0.03)
    doubled = px.periodic_orbit(voltage_mode_buck(25), [0.60953, 12.032688, 3.8], period=800e-6)
    assert (doubled.period, doubled.stable, len(doubled.events)) == (800e-6, True, 4)
    assert abs(doubled.sol(400e-6)[0] - doubled.state[0]) > 0.01
    assert_repeats(doubled)


def test_a_stay_with_zero_current():
    orbit = px.periodic_orbit(buck(R=100, diode=True), [0, 0])
    assert [event.target for event in orbit.events] == ["off", "idle", "on"]
    # The textbook ratio for discontinuous conduction, which neglects the ripple.
    assert orbit.state == pytest.approx([0, 48 / (1 + math.sqrt(1 + 4 * 0.2 / 0.25))], rel=1e-4)
    assert (orbit.stable, orbit.multipliers[1]) == (True, 0)
    assert_repeats(orbit)


def test_closed_forms():
    orbit = px.periodic_orbit(thermostat(), [70])
    assert orbit.period_interval[0] <= 4 * math.log(3) <= orbit.period_interval[1]
    assert (orbit.stable, orbit.multipliers.shape) == (True, (0,))
    assert str(orbit).endswith("2 events; stable")
    for restitution, kick, stable in ((0.5, 1, True), (1.5, -1, False)):
        orbit = px.periodic_orbit(kicked_ball(restitution, kick), [1.2, 0])
        assert (orbit.period, orbit.state.tolist(), orbit.stable) == (2, [0, 2], stable)
        assert orbit.multipliers == pytest.approx([restitution])


def test_timers_alone():
    plant = SwitchedSystem(
        {
            "up": Mode(System([[-1]], [1]), None, [Transition(After(1), "down")]),
            "down": Mode(System([[-1]]), None, [Transition(After(2), "up")]),
        }
    )
    orbit = px.periodic_orbit(plant, [0])
    assert (orbit.period, orbit.stable) == (3, True)
    assert orbit.multipliers == pytest.approx([math.exp(-3)])
    assert_repeats(orbit)


def test_clocks_with_offsets_and_a_timer_that_runs_across_time_zero():
    plant = SwitchedSystem(
        {
            "up": Mode(System([[-1]], [1]), None, [Transition(After(0.5), "down")]),
            "down": Mode(System([[-1]]), None, [Transition(Every(1, offset=0.75), "up")]),
        }
    )
    orbit = px.periodic_orbit(plant, [0])
    assert ([event.time for event in orbit.events], orbit.mode) == ([0.25, 0.75], "up")
    assert orbit.events[0].state == pytest.approx([1 / (1 + math.exp(-0.5))], rel=1e-15)
    assert orbit.multipliers == pytest.approx([math.exp(-1)])


def test_a_curved_section():
    # A spiral out to the unit circle, and one back in that passes a guard before it takes it.
    x, y = px.QuadFn.coordinates(2)
    out, back = System([[0.3, -1], [1, 0.3]]), System([[-0.5, -1], [1, -0.5]], [0.1, 0])
    plant = SwitchedSystem(
        {
            "out": Mode(out, None, [Transition(x * x + y * y >= 1, "back")]),
            "back": Mode(back, None, [Transition(x >= 0.05, "wait", when=half([[0, 1]], [0]))]),
            "wait": Mode(back, None, [Transition(After(0.25), "out")]),
        }
    )
    orbit = px.periodic_orbit(plant, [0.3, 0], mode="out")
    assert np.hypot(*next(e for e in orbit.events if e.source == "out").state) == pytest.approx(1)
    assert_repeats(orbit)


@pytest.mark.parametrize("seed", range(6))
def test_random_relays_against_a_long_run(seed):
    rng = np.random.default_rng(seed)
    poles, time = -rng.uniform(0.3, 3, 3), 10 ** rng.uniform(-6, 6)
    A, B, C, _ = scipy.signal.tf2ss([np.prod(-poles)], np.poly(poles))
    units = 10 ** rng.uniform(-6, 6, 3)
    plant = SwitchedSystem.relay(
        units[:, None] * A / units / time, units * B[:, 0] / time, C[0] / units, hysteresis=0.1
    )
    orbit = px.periodic_orbit(plant, np.zeros(3))
    events = px.simulate(plant, np.zeros(3), 60 * orbit.period, mode="high").events
    assert orbit.period == pytest.approx(events[-1].time - events[-3].time, rel=1e-10)
    assert orbit.stable


def test_a_stiff_relay():
    orbit = px.periodic_orbit(relay([1e7], np.polymul([1, 0.4, 1], [1, 1e7]), 0.3), [0, 0, 0])
    assert orbit.period == pytest.approx(3.958173670451, rel=1e-6)
    assert orbit.stable


def test_a_multiplier_on_the_unit_circle_is_undecided():
    flip = Transition(Every(1), "only", reset=([[-1]], [1]))
    orbit = px.periodic_orbit(SwitchedSystem({"only": Mode(System([[0]]), None, [flip])}), [0])
    assert (orbit.state.tolist(), orbit.stable) == ([0.5], None)


@pytest.mark.parametrize("rate", [20, 50, 200])
def test_a_very_unstable_orbit_is_right_to_rounding(rate):
    down = Mode(System([[rate]], [-rate]), None, [Transition(After(0.5), "up")])
    up = Mode(System([[rate]], [rate]), None, [Transition(Every(1), "down")])
    orbit = px.periodic_orbit(SwitchedSystem({"down": down, "up": up}), [0])
    assert orbit.state == pytest.approx([math.tanh(rate / 4)], rel=4e-16)
    assert orbit.events[0].state == pytest.approx(-orbit.state, rel=4e-16)
    assert np.ptp(orbit.state_interval) < 4e-16


@pytest.mark.parametrize("unit", [1, 1e-60])
def test_each_state_is_right_in_its_own_units(unit):
    flow = System(np.diag([-1, -1]), [1, unit])
    plant = SwitchedSystem(
        {0: Mode(flow, None, [Transition(Every(1), 0, reset=(np.eye(2) / 2, None))])}
    )
    expected = (math.e - 1) / (2 * math.e - 1) * np.array([1, unit])
    assert px.periodic_orbit(plant, [0, 0]).state == pytest.approx(expected, rel=1e-15, abs=0)


def test_a_state_that_decays_far_below_any_float():
    up = Mode(System([[-1e12]], [1e12]), None, [Transition(After(1), "down")])
    down = Mode(System([[-1e12]]), None, [Transition(Every(2), "up")])
    orbit = px.periodic_orbit(SwitchedSystem({"up": up, "down": down}), [0])
    assert (orbit.state_interval.tolist(), orbit.stable) == ([[0, 5e-324]], True)


@pytest.mark.parametrize(("edge", "stable"), [(0, None), (1e-9, True)])
@pytest.mark.parametrize("later", [False, True])
def test_an_orbit_on_the_edge_of_a_condition_is_not_called_stable(edge, stable, later):
    # With y just above the edge, the clock is missed and y grows for ever.
    flow, (_, y) = System(np.diag([-1, 1]), [1, 0]), px.QuadFn.coordinates(2)
    wipe = np.diag([0.5, 0]), None
    test = Transition(Every(1), "wait", when=y <= edge, reset=None if later else wipe)
    back = Transition(After(0.25 * later), "test", reset=wipe)
    plant = SwitchedSystem({"test": Mode(flow, None, [test]), "wait": Mode(flow, None, [back])})
    assert px.periodic_orbit(plant, [0, 0], mode="test").stable is stable


@pytest.mark.parametrize("clock", [Every(1), After(1)])
@pytest.mark.parametrize("as_guard", [True, False])
@pytest.mark.parametrize(("edge", "stable"), [(0, None), (-1, True)])
def test_an_edge_counts_in_a_mode_that_is_passed_in_no_time(clock, as_guard, edge, stable):
    flow, (x, y) = System(np.diag([-1, 0]), [1, 0]), px.QuadFn.coordinates(2)
    wipe = np.diag([0.5, 0]), None
    guard, when = (y >= edge, None) if as_guard else (x >= -5, y >= edge)
    hold, back = Transition(clock, "test"), Transition(guard, "hold", when=when, reset=wipe)
    plant = SwitchedSystem({"hold": Mode(flow, None, [hold]), "test": Mode(flow, None, [back])})
    orbit = px.periodic_orbit(plant, [0.5, 0], mode="hold")
    neighbour = px.simulate(plant, orbit.state - [0, 1e-12], 20, mode=orbit.mode)
    assert orbit.stable is stable
    assert (len(neighbour.events) > 30) == bool(stable)


def test_an_orbit_on_the_edge_of_a_guard_that_cannot_change_is_not_called_stable():
    x, y = px.QuadFn.coordinates(2)
    up, down = (System(np.zeros((2, 2)), [speed, 0]) for speed in (1, -1))
    modes = {
        "up": Mode(up, None, [Transition(x >= 1, "down", reset=(np.diag([1, 0]), None))]),
        "down": Mode(down, None, [Transition(x <= 0, "test")]),
        "test": Mode(down, None, [Transition(y >= 0, "up")]),
    }
    assert px.periodic_orbit(SwitchedSystem(modes), [0.5, 0], mode="up").stable is None


def test_an_orbit_along_a_border_is_not_called_stable():
    halve = Transition(Every(1), "below", reset=(np.diag([0.5, 0]), None))
    flow = System(np.diag([-1, 1]), [1, 0])
    below, above = Mode(flow, half([[0, 1]], [0]), [halve]), Mode(flow, half([[0, -1]], [0]))
    plant = SwitchedSystem({"below": below, "above": above})
    assert px.periodic_orbit(plant, [0, 0]).stable is None


def test_edges_that_neighbours_share_leave_an_orbit_stable():
    fly = kicked_ball().modes["fly"]
    bounce = Transition(0, "fly", when=half(np.eye(2), [0, 0]), reset=fly.transitions[0].reset)
    ball = SwitchedSystem({"fly": Mode(fly.system, fly.region, [bounce])})
    assert px.periodic_orbit(ball, [1, 0]).stable
    modes = buck(R=100, diode=True).modes
    walled = {k: Mode(m.system, half([[-1, 0]], [0]), m.transitions) for k, m in modes.items()}
    assert px.periodic_orbit(SwitchedSystem(walled), [0, 16]).stable


def test_a_clock_that_starts_late_is_refused():
    def plant(offset):
        halve = Transition(Every(1, offset), 0, reset=([[0.5]], None))
        return SwitchedSystem({0: Mode(System([[-1]], [1]), None, [halve])})

    with pytest.raises(errors.InputError, match="offset % period"):
        px.periodic_orbit(plant(2.5), [0])
    for offset in (1, 0.5, -2.5):
        assert_repeats(px.periodic_orbit(plant(offset), [0]))


def grazing():
    """The orbit of `kicked_ball` peaks at 1, where it touches a guard."""
    fly, (x, _) = kicked_ball().modes["fly"], px.QuadFn.coordinates(2)
    fly = Mode(fly.system, fly.region, [*fly.transitions, Transition(x >= 1, "stuck")])
    return SwitchedSystem({"fly": fly, "stuck": Mode(System(np.zeros((2, 2))))})


def belt():
    """A mass on a spring, which sticks to a moving belt once in each cycle."""
    A = [[0, 1], [-1, 0.1]]
    return SwitchedSystem({s: Mode(System(A, [0, s]), half([[0, s]], [s / 2])) for s in (1, -1)})


def neuron():
    """It fires at every third kick."""
    kick, fire = Transition(Every(5), 0, reset=([[1]], [8])), Transition(0, 0, reset=([[0]], [-70]))
    return SwitchedSystem({0: Mode(System([[-0.1]], [-7]), half([[1]], [-55]), [kick, fire])})


def test_a_subharmonic_with_a_reset_beyond_a_face():
    orbit = px.periodic_orbit(neuron(), [-70], period=15)
    assert [event.time for event in orbit.events] == [5, 10, 15, 15]


@pytest.mark.parametrize(
    ("plant", "x0", "message"),
    [
        (relay([1], [1, 1], hysteresis=2), [0], r"settles in 'high', at the equilibrium \(1\)"),
        (kicked_ball(1, 0), [1, 0], "family of orbits"),
        (kicked_ball(0.5, 0), [1, 0], "zeno"),
        (relay([1], [1, 1]), [1], "sliding"),
        (grazing(), [0.5, 0], "grazes"),
        (belt(), [0, 0], "slides"),
        (neuron(), [-70], "repeat after 15"),
    ],
)
def test_no_orbit(plant, x0, message, monkeypatch):
    monkeypatch.setattr(entry, "_TRANSIENTS", (300,))  # each try fails in the same way
    with pytest.raises(errors.NotProvedError, match=message):
        px.periodic_orbit(plant, x0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": 1}, "must be a SwitchedSystem"),
        ({"x0": [0]}, "x0 has 1 entries"),
        ({"x0": [-1, 0], "mode": "off"}, "outside the region of mode 'off'"),
        ({"mode": "other"}, "mode must be"),
        ({"period": 0}, "above 0"),
        ({"period": 1.5e-5}, "no multiple"),
        ({"period": 1}, "ticks"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(px.PicosExitError, match=message):
        px.periodic_orbit(**{"plant": buck(diode=True), "x0": [0, 0]} | changes)


def test_limits():
    ticks = [Transition(Every(period), 0) for period in (1, math.pi)]
    with pytest.raises(errors.InputError, match="common multiple"):
        px.periodic_orbit(SwitchedSystem({0: Mode(System([[-1]]), None, ticks)}), [0])
    with pytest.raises(errors.TooLargeError, match="50"):
        px.periodic_orbit(SwitchedSystem({0: Mode(System(-np.eye(51)))}), np.zeros(51))


def test_prints_pickles_and_is_frozen():
    orbit = px.periodic_orbit(voltage_mode_buck(25), [0.6, 12, 3.8])
    assert str(orbit) == (
        "PeriodicOrbit: period 0.0004, proved\n"
        "  2 events; unstable, largest multiplier 1.09294 in magnitude"
    )
    data = pickle.dumps(orbit)
    assert b"picos_exit.switching" not in data
    assert pickle.loads(data).state.tolist() == orbit.state.tolist()
    with pytest.raises(dataclasses.FrozenInstanceError):
        orbit.stable = True
    with pytest.raises(ValueError, match="read-only"):
        orbit.state[0] = 0
    vars(orbit)["stable"] = True
    assert not orbit.verify()


EDITS = {
    "centre": lambda d: [str(fmpq(d[0]) + fmpq(1, 10**15)), *d[1:]],
    "radius": lambda d: ["0"] * len(d),
    "itinerary": lambda d: d[:1],
    "period": lambda d: str(2 * fmpq(d)),
    "passed": lambda d: [0],
    "duration": lambda d: "1/100000",
    "bits": lambda d: 10**9,
}


@pytest.mark.parametrize("field", [*EDITS, "plant"])
def test_an_edited_pickle_is_refused(field):
    restore, (kind, plant, data) = px.periodic_orbit(
        voltage_mode_buck(24), [0.6, 12, 3.8]
    ).__reduce__()
    if field == "plant":
        plant = voltage_mode_buck(24 + 1e-12)
    else:
        data[field] = EDITS[field](data[field])
    with pytest.raises(errors.CertificateError):
        restore(kind, plant, data)


@pytest.mark.parametrize("radius", ["1/1000000000000", "100"])
def test_a_pickle_with_a_wider_box_is_refused(radius):
    restore, (kind, plant, data) = px.periodic_orbit(buck(), [0, 0]).__reduce__()
    with pytest.raises(errors.CertificateError, match="narrowly"):
        restore(kind, plant, data | {"radius": [radius] * len(data["radius"])})


@pytest.mark.parametrize("name", ["period", "state", "multipliers", "state_interval", "mode"])
def test_an_altered_orbit_does_not_verify(name):
    orbit = px.periodic_orbit(buck(), [0, 0])
    vars(orbit)[name] = 2 * vars(orbit)[name]
    assert not orbit.verify()


def test_an_earlier_crossing_spoils_the_proof():
    """The same fixed point is no orbit of a plant with a face that cuts 1e-12 off its peak."""
    restore, (kind, plant, data) = px.periodic_orbit(kicked_ball(), [1, 0]).__reduce__()
    fly = plant.modes["fly"]

    def with_ceiling(height):
        region = fly.region & half([[1, 0]], [height])
        return SwitchedSystem({"fly": Mode(fly.system, region, fly.transitions)})

    assert restore(kind, with_ceiling(1 + 1e-12), data).period == 2
    with pytest.raises(errors.CertificateError):
        restore(kind, with_ceiling(1 - 1e-12), data)


@pytest.mark.parametrize("duty", [0, 1])
def test_a_timer_that_ties_with_the_clock(duty):
    orbit = px.periodic_orbit(buck(duty=duty), [1, 1])
    assert orbit.state == pytest.approx([24 * duty] * 2, rel=1e-15)
    assert (orbit.stable, len(orbit.events)) == (True, 2)
