"""The steady state of a buck converter, proved, beside simulating until it is within 1e-9."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import picos_exit as px

from .harness import Row, timed

PERIOD = 10e-6


def buck(C: float) -> px.SwitchedSystem:
    """24 V, 100 µH and 1 Ω, at a duty of 1/2."""
    A = [[0, -1e4], [1 / C, -1 / C]]
    on = px.Mode(px.AffineSystem(A, [24e4, 0]), None, [px.Transition(px.After(PERIOD / 2), "off")])
    off = px.Mode(px.AffineSystem(A), None, [px.Transition(px.Every(PERIOD), "on")])
    return px.SwitchedSystem({"on": on, "off": off})


def rows(reference: Path | None, size: int) -> Iterator[Row]:
    """The gain over each of the simulator's loops. Times are the least of a few."""
    plant, x0 = buck(1e-4 if size == 1 else 1e-2), [0, 0]
    orbit = px.periodic_orbit(plant, x0)
    t_end = _settling_time(orbit)
    loops = [False, True] if size > 1 and importlib.util.find_spec("numba") else [False]
    for fast in loops:
        simulated, proved = [], []
        for _ in range(5 if fast else 1):
            run, seconds = timed(px.simulate, plant, x0, t_end, mode="on", fast=fast)
            simulated.append(seconds)
            proved += [timed(px.periodic_orbit, plant, x0)[1] for _ in range(5)]
        yield {
            "loop": "compiled" if fast else "plain",
            "events": len(run.events),
            "simulate_seconds": min(simulated),
            "orbit_seconds": min(proved),
            "gain": min(simulated) / min(proved),
        }


def _settling_time(orbit: px.PeriodicOrbit) -> float:
    """The tick after which a run from rest is within 1e-9 of the orbit, in every state."""
    ticks = PERIOD * np.arange(1, 1.5 * np.log(1e-9) / np.log(abs(orbit.multipliers[0])))
    run = px.simulate(orbit.plant, [0, 0], ticks[-1], mode="on", t_eval=ticks)
    errors = np.abs(run.y.T / orbit.state - 1).max(axis=1)
    return float(ticks[np.flatnonzero(errors > 1e-9)[-1] + 1])
