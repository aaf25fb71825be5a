"""Plants with periodic orbits."""

import numpy as np
import scipy.signal

import picos_exit as px
from picos_exit import After, Every, Mode, SwitchedSystem, Transition

System, half = px.AffineSystem, px.Region.polytope


def relay(numerator, denominator, hysteresis=0.0):
    A, B, C, _ = scipy.signal.tf2ss(numerator, denominator)
    return SwitchedSystem.relay(A, B, C, hysteresis=hysteresis)


def buck(supply=24.0, L=100e-6, C=10e-3, R=1.0, period=10e-6, duty=0.5, diode=False):
    """At a fixed duty. With `diode`, the current cannot reverse."""
    A, tick = np.array([[0, -1 / L], [1 / C, -1 / (R * C)]]), Transition(Every(period), "on")
    modes = {
        "on": Mode(System(A, [supply / L, 0]), None, [Transition(After(duty * period), "off")])
    }
    if not diode:
        return SwitchedSystem(modes | {"off": Mode(System(A), None, [tick])})
    modes["off"] = Mode(System(A), half([[-1, 0]], [0]), [tick, Transition(0, "idle")])
    return SwitchedSystem(modes | {"idle": Mode(System(np.diag([0, A[1, 1]])), None, [tick])})


def voltage_mode_buck(supply, period=400e-6):
    """The states are the current, the voltage and the ramp."""
    L, C, R = 20e-3, 47e-6, 22.0
    A, slope = [[0, -1 / L, 0], [1 / C, -1 / (R * C), 0], [0, 0, 0]], 4.4 / period
    _, v, ramp = px.QuadFn.coordinates(3)
    tick = Transition(Every(period), "off", reset=(np.diag([1, 1, 0]), [0, 0, 3.8]))
    control = 8.4 * (v - 11.3)
    return SwitchedSystem(
        {
            "off": Mode(System(A, [0, 0, slope]), None, [tick, Transition(control <= ramp, "on")]),
            "on": Mode(
                System(A, [supply / L, 0, slope]), None, [tick, Transition(control >= ramp, "off")]
            ),
        }
    )


def thermostat():
    return SwitchedSystem(
        {
            "on": Mode(System([[-0.5]], [40]), half([[1]], [75]), [Transition(0, "off")]),
            "off": Mode(System([[-0.5]], [30]), half([[-1]], [-65]), [Transition(0, "on")]),
        }
    )


def kicked_ball(restitution=0.5, kick=1.0):
    """Each bounce keeps a share of the speed, and adds `kick`."""
    bounce = Transition(0, "fly", reset=(np.diag([1, -restitution]), [0, kick]))
    falling = System([[0, 1], [0, 0]], [0, -2])
    return SwitchedSystem({"fly": Mode(falling, half([[-1, 0]], [0]), [bounce])})
