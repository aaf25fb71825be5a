"""Rectifiers and converters, against replays that share no code with the simulator."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

from picos_exit import Mode, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, converter, half, rectifier, split, targets, times

pytestmark = pytest.mark.usefixtures("either_loop")
OMEGA = 100 * np.pi


def rectified(r, C, R, cycles):
    """The voltage after whole cycles, from the closed form of each stay."""

    def voltage(conducting, t0, v0):
        gain = conducting / (mp.mpf(r) * C)
        rate = gain + 1 / (mp.mpf(R) * C)

        def forced(t):
            wave = rate * mp.sin(OMEGA * t) - OMEGA * mp.cos(OMEGA * t)
            return gain * (5 * wave / (rate**2 + mp.mpf(OMEGA) ** 2) - mp.mpf(0.7) / rate)

        start = v0 - forced(t0)
        return lambda t: forced(t) + start * mp.exp(rate * (t0 - t))

    def switch(v, before, after):
        sign = 5 * mp.sin(OMEGA * after) - v(after) > 0.7
        for _ in range(45):
            middle = (before + after) / 2
            crossed = (5 * mp.sin(OMEGA * middle) - v(middle) > 0.7) == sign
            before, after = (before, middle) if crossed else (middle, after)
        return after

    with mp.workdps(40):
        v = voltage(False, 0, 0)
        for start in (mp.mpf(k) / 50 for k in range(cycles)):
            on = switch(v, start, start + 0.005)
            v = voltage(True, on, v(on))
            off = switch(v, start + 0.005, start + 0.01)
            v = voltage(False, off, v(off))
        return float(v(mp.mpf(cycles) / 50))


@pytest.mark.parametrize("explicit", [False, True])
def test_a_stiff_rectifier(explicit):
    run = simulate(rectifier(1e-5, 1e-6, 1e5, explicit), [0, 5, 0], 1)
    assert (run.status, targets(run)) == ("finished", ["above", "below"] * 50)
    assert run.y[2, -1] == pytest.approx(3.70266, abs=1e-5)


@pytest.mark.parametrize(("r", "C"), list(itertools.product([1e-6, 1e-3, 1], [1e-9, 1e-6, 1e-3])))
def test_rectifiers_never_slide(r, C):
    for R, explicit in ((0.02 / C, False), (0.5 / C, True)):
        run = simulate(rectifier(r, C, R, explicit), [0, 5, 0], 0.1)
        assert (run.status, targets(run)) == ("finished", ["above", "below"] * 5)
        assert run.y[2, -1] == pytest.approx(
            rectified(r, C, R, 5), rel=1e-5 if r * C < 1e-12 else 1e-9
        )


@pytest.mark.parametrize("seed", range(6))
def test_a_continuous_field_never_slides_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    below, above = (mode.system for mode in rectifier(1e-5, 1e-5, 1e4).modes.values())
    systems = (System(T @ system.A @ T.T, T @ system.b) for system in (below, above))
    run = simulate(split(T @ [1, 0, -1], 0.7, *systems, seed % 2), T @ [0, 5, 0], 0.2)
    assert (run.status, targets(run)) == ("finished", ["above", "below"] * 10)
    assert (T.T @ run.y[:, -1])[2] == pytest.approx(rectified(1e-5, 1e-5, 1e4, 10), rel=1e-5)


@pytest.mark.parametrize("r", [1e-6, 1e-2])
def test_two_diodes_that_switch_together(r):
    rows, modes = np.array([[1, 0, -1, 0], [1, 0, 0, -1]]), {}
    for on in itertools.product((0, 1), repeat=2):
        A, gains = np.diag([0, 0, -20.0, -20]), np.eye(4)[:, 2:] * on / (r * 1e-9)
        A[0, 1], A[1, 0], signs = OMEGA, -OMEGA, 1 - 2 * np.array(on)
        system = System(A + gains @ rows, -0.7 * gains.sum(axis=1))
        modes[on] = Mode(system, half(signs[:, None] * rows, 0.7 * signs))
    run = simulate(SwitchedSystem(modes), [0, 5, 0, 0], 0.1)
    assert run.success
    assert run.y[2:, -1] == pytest.approx(rectified(r, 1e-9, 5e7, 5), rel=1e-5)


@pytest.mark.parametrize("explicit", [False, True])
def test_a_stiff_diode_while_a_relay_slides(explicit):
    # A relay holds a fourth state at 0, and its output, which is then 0 on average, feeds C.
    modes = {}
    for (name, mode), u in itertools.product(rectifier(1e-5, 1e-6, 1e5).modes.items(), (1, -1)):
        side, other = (1, "above") if name == "below" else (-1, "below")
        system = System(np.pad(mode.system.A, (0, 1)), [0, 0, mode.system.b[2] + u, u])
        region = half([[side, 0, -side, 0], [0, 0, 0, u]], [0.7 * side, 0])
        transitions = [Transition(0, (other, u)), Transition(1, (name, -u))]
        modes[name, u] = Mode(system, region, transitions if explicit else [])
    run = simulate(SwitchedSystem(modes), [0, 5, 0, 0], 0.2)
    assert (run.status, len(run.events)) == ("finished", 20)
    assert run.y[2, -1] == pytest.approx(rectified(1e-5, 1e-6, 1e5, 10), rel=1e-7)


def replayed(plant, duty, period, x0, count):
    """The events of a converter, period by period, with `expm` and Brent's method."""

    def flow(name, x, t):
        system = plant.modes[name].system
        field = np.vstack([np.column_stack([system.A, system.b]), np.zeros(3)])
        return (expm(field * t) @ [*x, 1])[:2]

    events, x, rest = [], x0, (1 - duty) * period
    for start in period * np.arange(count):
        x = flow("on", x, duty * period)
        events.append(("off", start + duty * period, x))
        if flow("off", x, rest)[0] > 0:
            x = flow("off", x, rest)
        else:
            stay = brentq(lambda t, x=x: flow("off", x, t)[0], 0, rest, xtol=1e-22, rtol=1e-15)
            x = flow("off", x, stay) * [0, 1]
            events.append(("idle", start + duty * period + stay, x))
            x = flow("idle", x, rest - stay)
        events.append(("on", start + period, x))
    return zip(*events, strict=True)


@pytest.mark.parametrize(
    ("kind", "duty", "R", "x0", "discontinuous"),
    [
        ("buck", 0.5, 2, [0, 0], False),
        ("buck", 0.3, 200, [0, 5], True),
        ("boost", 0.4, 3, [10, 30], False),
        ("boost", 0.3, 500, [0, 30], True),
    ],
)
def test_converters_under_pwm(kind, duty, R, x0, discontinuous):
    plant = converter(kind, duty, R)
    run = simulate(plant, x0, 200 * 1e-5, mode="on")
    names, instants, states = replayed(plant, duty, 1e-5, x0, 200)
    assert (run.status, targets(run)) == ("finished", list(names))
    assert ("idle" in names) == discontinuous
    assert times(run) == pytest.approx(instants, rel=1e-13)
    assert np.array([run["i"], run["v"]]).T[1:] == pytest.approx(np.array(states), abs=1e-10)
