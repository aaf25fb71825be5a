"""No crossing is missed and none is invented, at any scale."""

import math

import numpy as np
import pytest

import picos_exit as px
from picos_exit.flow import exit_time, tables
from picos_exit.switching import Mode, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, box, half, split, targets, times, trap

pytestmark = pytest.mark.usefixtures("either_loop")

LN2 = math.log(2)
HOP = [[0, 1], [-2, -3]]
GRAZE = System(np.diag([-1, -2]))


@pytest.mark.parametrize(
    ("system", "region", "x0", "time", "face"),
    [
        (System(-np.eye(2), [2, 4]), half(np.eye(2), [1, 1.9375]), [0, 0], math.log(64 / 33), 1),
        (
            System(-np.eye(2), [2, 4]),
            half([[0, 1], [1, 0]], [1.9375, 1]),
            [0, 0],
            math.log(64 / 33),
            0,
        ),
        (System(-np.eye(2), [2, 2]), half(np.eye(2), [1, 1]), [0, 0], LN2, 0),
        (System(-np.eye(2), [2, 2]), half(np.eye(2)[[0, 1, 0]], [1, 1, 1]), [0, 0], LN2, 0),
        (System(-np.eye(2), [2, 2]), half(np.eye(2), [1, 1 - 2.0**-44]), [0, 0], LN2, 1),
        (System(HOP, [0, -2]), half([[-1, 0]], [0]), [0, 1], LN2, 0),
        (System(HOP, [0, -2]), half([[-1, 0]], [0]), [0, -1], 0, 0),
        (System(HOP, [0, -2]), half([[-1, 0]], [0]), [0, 0], 0, 0),
        (System(HOP, [0, 2]), half([[-1, 0]], [0]), [0, 0], None, None),
        (System([[-2, 1], [1, -2]], [2, 2]), half([[1, -1], [1, 0]], [0, 1]), [0, 0], LN2, 1),
        (GRAZE, half([[1, -1]], [0.25 - 2.0**-40]), [1, 1], 0.693145273213131, 0),
        (GRAZE, half([[1, -1]], [0.25 + 2.0**-40]), [1, 1], None, None),
        (GRAZE, half([[1, -1]], [0.25]), [1, 1], None, None),
        (System([[0, -1], [1, 0]]), px.Region.ellipsoid([0, 0], np.eye(2)), [0.6, 0.8], None, None),
        (System([[-3]], [1]), half([[3]], [1]), [0], None, None),
        (System(np.diag([-1e-3, -1e7])), box([0.5, 0], [2, 2]), [1, 1], 1000 * LN2, 2),
    ],
)
def test_first_event(system, region, x0, time, face):
    run = simulate(trap(system, region), x0, 1000, mode="inside")
    assert run.success
    assert targets(run) == ([] if time is None else [face])
    assert times(run) == pytest.approx([] if time is None else [time], rel=1e-10, abs=0)


def test_roots_close_together():
    system = System(np.eye(4, k=1) - np.eye(4))
    run = simulate(split([1, 0, 0, 0], 0, system, system), [-3.046875, 7.0625, -10.03125, 6], 9)
    assert times(run) == pytest.approx([1, 1.015625, 3], rel=1e-12)


@pytest.mark.parametrize("t_end", [1, 2, 4])
def test_root_at_the_end_of_a_step(t_end):
    system = System([[-1, 1], [0, -1]])
    run = simulate(split([1, 0], 0, system, system), [1, -1], t_end)
    assert run.success
    assert times(run) == pytest.approx([1], rel=1e-15)


@pytest.mark.parametrize("bits", [10, 25, 40])
def test_short_excursion_through_a_curved_face(bits):
    disc = px.Region([px.QuadFn(np.eye(2), c=-4 + 4 * 2.0**-bits)])
    run = simulate(trap(System([[0, -1], [1, 0]], [1, 0]), disc), [0, 0], 5, mode="inside")
    assert times(run) == pytest.approx([math.acos(2 * 2.0**-bits - 1)], rel=1e-9)


@pytest.mark.parametrize("centre", [(0, 0), (1, 1), (2.0**30, -3)])
@pytest.mark.parametrize("decay", [0.125, 1, 20])
def test_decaying_spiral_counts_every_crossing(decay, centre):
    A = np.array([[-decay, 1], [-1, -decay]])
    system, count = System(A, -A @ centre), max(int(51 / decay / math.pi), 8)
    run = simulate(
        split([1, 0], centre[0], system, system), np.add(centre, [1, 0]), count * math.pi
    )
    assert times(run) == pytest.approx((np.arange(count) + 0.5) * math.pi, rel=1e-12)


def test_decaying_spiral_beside_a_clock():
    system = System([[-20, 1, 0], [-1, -20, 0], [0, 0, 0]], [0, 0, 1])
    run = simulate(split([1, 0, 0], 0, system, system), [1, 0, 0], 10)
    assert times(run) == pytest.approx((np.arange(3) + 0.5) * math.pi, rel=1e-13)


def test_spiral_that_underflows_comes_to_rest():
    system = System([[-1, 1], [-1, -1]])
    run = simulate(split([1, 1], 0, system, system), [1, 0], 1e4)
    assert run.success
    count = int(-math.log(np.finfo(float).tiny) / math.pi)  # then floats begin to lose digits
    assert times(run)[:count] == pytest.approx((np.arange(count) + 0.25) * math.pi, rel=1e-14)
    assert not run.y[:, -1].any()


@pytest.mark.parametrize("length", [1e-150, 1, 1e150])
@pytest.mark.parametrize("duration", [1e-60, 1, 1e60])
def test_scale_of_state_and_time(length, duration):
    plant = SwitchedSystem.relay([[-1 / duration]], [1 / duration], [1], length, length / 2)
    run = simulate(plant, [0], 10 * duration, mode="high")
    assert times(run) / duration == pytest.approx(LN2 + math.log(3) * np.arange(9), rel=1e-14)


@pytest.mark.parametrize("far", [2.0**12, 2.0**30, 2.0**40])
@pytest.mark.parametrize("curved", [False, True])
def test_far_from_the_origin(far, curved):
    def mode(sign, other):
        centre = far - sign * 1.5
        region = (
            px.Region.ellipsoid([centre], [[0.25]])
            if curved
            else half([[sign]], [sign * far + 0.5])
        )
        return Mode(System([[-1]], [far + sign]), region, [Transition(0, other)])

    run = simulate(
        SwitchedSystem({"up": mode(1, "down"), "down": mode(-1, "up")}), [far], 10, mode="up"
    )
    assert times(run) == pytest.approx(LN2 + math.log(3) * np.arange(9), rel=1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_exit_time(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    basis = np.linalg.qr(rng.standard_normal((n, n)))[0]
    rates = np.diag(10 ** rng.uniform(0, 7, n) * (rng.random(n) < 0.3))
    A = basis @ (rng.standard_normal((n, n)) - 0.5 * np.eye(n) - rates) @ basis.T
    system, x0, H = (
        System(A, rng.standard_normal(n)),
        rng.standard_normal(n),
        rng.standard_normal((3, n)),
    )
    region = half(H, H @ x0 + rng.uniform(0.5, 4, 3)) & px.Region.ellipsoid(x0, np.eye(n) / 9)
    hit, run = (
        exit_time(system, region, x0, t_max=30),
        simulate(trap(system, region), x0, 30, mode="inside"),
    )
    assert tuple(targets(run)) == hit.faces
    if hit.faces:
        assert run.events[0].time == pytest.approx(hit.time, rel=1e-11)
        assert run.events[0].state == pytest.approx(hit.state, abs=1e-11)


@pytest.mark.parametrize("t_end", [1e3, 1e12, 1e300])
def test_long_stays_cost_little(t_end):
    run = simulate(
        trap(System([[0, 1], [-1, 0]]), box([-2, -2], [2, 2])), [0, 1], t_end, mode="inside"
    )
    assert (run.status, run.events) == ("finished", ())
    assert run.sol(t_end) == pytest.approx([math.sin(t_end), math.cos(t_end)], abs=1e-12)
    assert np.hypot(*run.y[:, -1]) == pytest.approx(1)


def test_crossing_after_a_long_oscillation():
    system = System([[0, 1e3, 0], [-1e3, 0, 0], [0, 0, 0]], [0, 0, 1e-3])
    region = half([[1, 0, 1]], [2])
    run = simulate(trap(system, region), [1, 0, 0], 1e4, mode="inside")
    assert times(run) == pytest.approx(
        [exit_time(system, region, [1, 0, 0], t_max=1e4).time], rel=1e-13
    )


def test_tables_are_made_once_and_the_clock_does_not_drift(monkeypatch):
    made, init = [], tables.Level.__init__
    monkeypatch.setattr(tables.Level, "__init__", lambda *args: made.append(0) or init(*args))
    run = simulate(SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5), [0], 2e4, mode="high")
    assert times(run) == pytest.approx(LN2 + math.log(3) * np.arange(18205), rel=1e-15)
    assert len(made) == 1  # one mode is the mirror image of the other


def test_stiff_relay():
    # The fast lag follows u, and delays each crossing of the slow one by its own time constant.
    plant = SwitchedSystem.relay([[-1e-3, 1e-3], [0, -1e7]], [0, 1e7], [1, 0], hysteresis=0.5)
    run = simulate(plant, [0, 1], 1e4, mode="high")
    stay = 1000 * math.log(3) + 2e-7 / 1.5
    assert times(run) == pytest.approx(1000 * LN2 + stay * np.arange(9), rel=1e-14)
    assert run.sol(times(run) + 1)[1] == pytest.approx((-1) ** np.arange(1, 10), rel=1e-14)


@pytest.mark.parametrize("weight", [1e-300, 1e290])
def test_the_size_of_a_face_does_not_matter(weight):
    x, y = px.QuadFn.coordinates(2)
    grow = px.Mode(System(np.diag([1, 1.125])), None, [px.Transition(weight * (y - x) >= 0, "end")])
    plant = px.SwitchedSystem({"grow": grow, "end": px.Mode(System(np.zeros((2, 2))))})
    for size in (1e-100, 1):
        (event,) = px.simulate(plant, [1024 * size, size], 100, mode="grow").events
        assert event.time == pytest.approx(80 * math.log(2), rel=1e-13)


def test_root_far_shorter_than_a_step_is_no_tie():
    # The entry of A suggests a time scale that is 1e20 times too long.
    system = System([[0, 0], [1e-20, 0]], [2e20, 0])
    run = simulate(trap(system, half([[0, 1], [1e-20, 0]], [1, 1])), [0, 0], 9, mode="inside")
    assert (targets(run), times(run)) == ([1], pytest.approx([0.5]))
