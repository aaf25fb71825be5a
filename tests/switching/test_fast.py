"""The compiled loop finds the events that the general code finds, and is used only if it pays."""

import sys

import numpy as np
import pytest

import picos_exit as px
from picos_exit import After, Every, Mode, SwitchedSystem, Transition, simulate
from picos_exit.switching.search import fast
from picos_exit.switching.search.simulation import Simulation
from tests.switching.plants import System, converter, half, split, targets, times

RELAY = SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)


@pytest.fixture
def general_steps(monkeypatch):
    """A list that grows with each step that the compiled loop does not take."""
    pytest.importorskip("numba")
    steps, step = [], Simulation._step
    monkeypatch.setattr(Simulation, "_step", lambda self: steps.append(0) or step(self))
    return steps


def random_plant(rng, n):
    """Three modes with faces, guards, clocks, conditions and resets."""
    x = px.QuadFn.coordinates(n)

    def form():
        return sum(w * xi for w, xi in zip(rng.standard_normal(n).tolist(), x, strict=True))

    def transition(cause, sure):
        when = form() <= 0.1 if not sure and rng.random() < 0.4 else None
        reset = rng.standard_normal((n, n)) / (2 * n), rng.standard_normal(n) / 8
        return Transition(
            cause, int(rng.integers(3)), when, reset if sure or rng.random() < 0.3 else None
        )

    def mode():
        A = rng.standard_normal((n, n)) - np.diag(10.0 ** rng.choice([0, 0, 0, 4], n))
        causes = [After(rng.uniform(0, 2)), Every(rng.choice([0.5, 1.5]), rng.choice([0, 0.2]))]
        transitions = [transition(cause, False) for cause in causes if rng.random() < 0.8]
        transitions += [transition(cause, True) for cause in (0, 1, form() >= 2)]
        region = half(rng.standard_normal((2, n)), rng.uniform(0.5, 2, 2))
        return Mode(System(A, 2 * rng.standard_normal(n)), region, transitions)

    return SwitchedSystem({name: mode() for name in range(3)})


@pytest.mark.parametrize("seed", range(25))
def test_same_events_on_random_plants(seed):
    pytest.importorskip("numba")
    n = 1 + seed % 4
    plant = random_plant(np.random.default_rng(seed), n)
    plain, compiled = (
        simulate(plant, np.zeros(n), 60, mode=0, max_events=60, fast=way) for way in (False, True)
    )
    assert compiled.status == plain.status
    causes = ([(e.target, e.transition, e.face) for e in run.events] for run in (plain, compiled))
    assert next(causes) == next(causes)
    assert compiled.t == pytest.approx(plain.t, abs=1e-8)
    assert compiled.y == pytest.approx(plain.y, abs=1e-7)


@pytest.mark.parametrize(
    ("plant", "x0", "mode", "t_end"),
    [
        (RELAY, [0], "high", 2000),
        (converter("buck", 0.3, 200), [0, 5], "on", 0.006),
        (converter("buck", 1, 2), [0, 0], "on", 0.01),
        (
            split([1, 1], 0, System([[0, 1], [-1, 0]]), System([[0, 2], [-2, 0]])),
            [1, 0],
            None,
            4000,
        ),
    ],
)
def test_the_loop_takes_nearly_every_step(plant, x0, mode, t_end, general_steps):
    compiled = simulate(plant, x0, t_end, mode=mode, fast=True)
    assert len(general_steps) < len(compiled.events) / 20
    plain = simulate(plant, x0, t_end, mode=mode, fast=False)
    assert targets(compiled) == targets(plain)
    assert times(compiled) == pytest.approx(times(plain), rel=1e-13)


def test_a_million_periods_do_not_drift(general_steps):
    run = simulate(converter("buck", 0.5, 2), [0, 0], 10, mode="on", max_events=2e6)
    assert (run.status, len(run.events), len(general_steps) < 500) == ("finished", 2 * 10**6, True)
    assert np.array_equal(run.t[2:-1:2], 1e-5 * np.arange(1, 10**6))
    assert run.y[:, -1] == pytest.approx(run.y[:, 2000], rel=1e-13)


def test_only_a_long_run_asks_for_numba(monkeypatch):
    asked = []

    def missing():
        asked.append(0)
        raise ImportError

    monkeypatch.setattr(fast, "compiled_loop", missing)
    simulate(RELAY, [0], 500, mode="high")
    simulate(RELAY, [0], 1e9, mode="high", max_events=500)
    assert not asked
    monkeypatch.setattr(fast, "_WORTHWHILE", 100)
    assert simulate(RELAY, [0], 500, mode="high").success
    assert len(asked) == 1


def test_insisting_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setattr(fast, "compiled_loop", fast.compiled_loop.__wrapped__)
    with pytest.raises(px.errors.MissingExtraError, match=r"picos_exit\[fast\]"):
        simulate(RELAY, [0], 1, mode="high", fast=True)
