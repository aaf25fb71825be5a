"""The result of a run, and the checks on input."""

import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import picos_exit as px
from picos_exit.switching import Mode, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, ball, box

RELAY = SwitchedSystem.relay([[-1]], [1], [1], amplitude=2, hysteresis=1)
LN2, LN6 = math.log(2), math.log(6)


def test_start_events_and_end():
    run = simulate(RELAY, [0], 2, mode="high")
    assert run.plant is RELAY
    assert run.t == pytest.approx([0, LN2, LN6, 2])
    assert run.y == pytest.approx(np.array([[0, 1, -1, 2 - 3 * math.exp(LN6 - 2)]]))
    assert [(e.source, e.target) for e in run.events] == [("high", "low"), ("low", "high")]
    assert run.mode_at(run.t) == ["high", "low", "high", "high"]


def test_t_eval_and_dense_output():
    grid = np.linspace(0, 1.5, 40)
    run = simulate(RELAY, [0], 2, mode="high", t_eval=grid)
    exact = np.where(grid < LN2, 2 - 2 * np.exp(-grid), 6 * np.exp(-grid) - 2)
    assert np.array_equal(run.t, grid)
    assert run.y == pytest.approx(exact[None], abs=1e-15)
    assert run.sol(grid[::-1]) == pytest.approx(exact[None, ::-1], abs=1e-15)
    assert (run.sol(1).shape, run.sol([1]).shape, run.sol([]).shape) == ((1,), (1, 1), (1, 0))


@pytest.mark.parametrize(
    "A", [[[-1e-3, 1], [0, -1e7]], [[0, 1], [0, 0]], [[-1, 30], [-30, -1]], [[0.01, 1], [0, 0.01]]]
)
def test_dense_output_over_many_time_scales(A):
    grid = np.geomspace(1e-9, 300, 60)
    run = simulate(SwitchedSystem({0: Mode(System(A))}), [1, 1], 300)
    for time, state in zip(grid, run.sol(grid).T, strict=True):
        exact = expm(np.multiply(A, time)).sum(axis=1)
        assert state == pytest.approx(exact, abs=1e-10 * np.abs(exact).max())


def test_state_at_a_reset_is_the_one_after():
    run = simulate(ball(), [1, 0], 1.5)
    assert run.events[0].state.tolist() == [0, -2]
    assert run.sol(1).tolist() == run.y[:, 1].tolist() == [0, 1]


def test_no_time_at_all():
    run = simulate(ball(), [0, -1], 0)
    assert (run.status, run.t.tolist(), run.y.tolist()) == ("finished", [0], [[0], [-1]])


def test_prints_and_pickles():
    run = simulate(ball(), [1, 0], 2.25)
    copy = pickle.loads(pickle.dumps(run))
    assert np.array_equal(copy.sol([0.5, 2.1]), run.sol([0.5, 2.1]))
    assert repr(copy) == "Run(finished at t = 2.25, after 2 events)"
    assert repr(copy.events[1]) == "Event(t = 2, 'fly' -> 'fly')"
    assert simulate(copy.plant, [1, 0], 4).status == "zeno"


LINE, UNIT = System([[-1]]), box([0], [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(LINE, [0], 1), "plant must be"),
        (lambda: simulate(RELAY, [0, 0], 1), "x0 has 2 entries"),
        (lambda: simulate(RELAY, [2], (0, 1)), "time starts at 0"),
        (lambda: simulate(RELAY, [2], -1), "t_end"),
        (lambda: simulate(RELAY, [2], math.inf), "t_end has inf"),
        (lambda: simulate(RELAY, [2], 1, mode="on"), "one of 'high', 'low'"),
        (lambda: simulate(RELAY, [2], 1, mode="high"), "outside the region of mode 'high'"),
        (lambda: simulate(RELAY, [2], 1, t_eval=[1, 0]), "increasing"),
        (lambda: simulate(RELAY, [2], 1, t_eval=[0, 2]), "between 0 and"),
        (lambda: simulate(RELAY, [2], 1, max_events=-1), "max_events"),
        (lambda: simulate(RELAY, [2], 1).sol(1.1), "outside the run"),
        (lambda: simulate(RELAY, [2], 1).mode_at([[0]]), "shape"),
        (lambda: SwitchedSystem({}), "empty"),
        (lambda: SwitchedSystem([Mode(LINE)]), "dict"),
        (lambda: SwitchedSystem({"a": LINE}), "must be a Mode"),
        (lambda: SwitchedSystem({None: Mode(LINE)}), "None cannot"),
        (lambda: SwitchedSystem({"a": Mode(LINE), "b": Mode(System(np.eye(2)))}), "2 states"),
        (lambda: SwitchedSystem({"a": Mode(LINE, UNIT, [Transition(0, "b")])}), "no mode"),
        (lambda: Mode(LINE, UNIT, [Transition(2, "a")]), "from 0 to 1"),
        (lambda: Mode(LINE, None, [Transition(0, "a")]), "give the mode a region"),
        (lambda: Mode(LINE, UNIT, [(0, "a")]), "must be a Transition"),
        (lambda: Mode(LINE, UNIT, [Transition(0, "a", box([0, 0], [1, 1]))]), "when in"),
        (lambda: Mode(LINE, UNIT, [Transition(0, "a", reset=(np.eye(2), None))]), "2 states"),
        (lambda: Transition(0.5, "a"), "index of a face"),
        (lambda: Transition(0, Mode(LINE)), "name of a mode"),
        (lambda: Transition(0, "a", reset=np.eye(2)), "pair"),
        (lambda: Transition(0, "a", reset=[[1, 0], [0, 1]]), "square"),
        (lambda: SwitchedSystem.relay([[0]], [1], [1], amplitude=0), "amplitude"),
        (lambda: SwitchedSystem.relay([[0]], [1], [1], hysteresis=-1), "hysteresis"),
        (lambda: SwitchedSystem.relay([[0]], [1], [0]), "C is zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(px.PicosExitError, match=message):
        call()
