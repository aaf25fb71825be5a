"""Names, models from other libraries, limits, and what plants and runs store and hand out."""

import pickle
import pickletools
import re

import numpy as np
import pytest
import scipy.signal

import picos_exit as px
from picos_exit import After, Every, Mode, SwitchedSystem, Transition, simulate
from picos_exit.switching import run as run_module
from tests.switching.plants import System, ball, box, converter, drift, half, times

LAGS = [[-1.0, 0], [1, -1]], [[1.0], [0]], [[0, 1.0]]
X, Y = px.QuadFn.coordinates(2)


def test_states_have_names():
    run = simulate(converter("buck", 0.5, 2), [1, 2], 1e-4, mode="on")
    assert (run.plant.states, ball().states) == (("i", "v"), ("x0", "x1"))
    assert np.array_equal([run["i"], run["v"]], run.y)
    with pytest.raises(px.errors.InputError, match="choose from 'i', 'v'"):
        run["q"]
    tank = SwitchedSystem({"fill": Mode(drift(1), box([0], [2]))}, states=["level"])
    assert "level = 2" in simulate(tank, [1], 5).message


def test_relay_around_a_model():
    control = pytest.importorskip("control")
    expected = times(simulate(SwitchedSystem.relay(*LAGS, 2, 0.1), [0, 1], 9))
    for model in (scipy.signal.StateSpace(*LAGS, 0), control.ss(*LAGS, 0)):
        plant = SwitchedSystem.relay(model, amplitude=2, hysteresis=0.1)
        assert (plant.states, len(expected) > 3) == (("x0", "x1"), True)
        assert np.array_equal(times(simulate(plant, [0, 1], 9)), expected)
    assert SwitchedSystem.relay(control.ss(*LAGS, 0, states=["a", "b"])).states == ("a", "b")


def test_plants_print_in_brief():
    plant = converter("buck", 0.5, 2)
    assert repr(plant) == "SwitchedSystem(states 'i', 'v'; modes 'on', 'off', 'idle')"
    assert repr(plant.modes["off"]) == "Mode(dim=2, 0 faces, transitions to 'idle', 'on')"
    large = SwitchedSystem(dict.fromkeys(range(500), Mode(System(np.eye(30)))))
    assert len(repr(large)) < 100


@pytest.fixture(params=["tuple", "lazy"])
def run(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(run_module, "_LONGEST_TUPLE", 0)
    run = simulate(converter("buck", 0.3, 200), [0, 5], 1e-4, mode="on")
    assert isinstance(run.events, tuple) == (request.param == "tuple")
    return run


def test_events_behave_as_a_tuple(run):
    events, listed = run.events, tuple(run.events)
    assert [event.time for event in listed] == run.t[1:].tolist()
    assert (events, hash(events), events + listed[:1]) == (
        listed,
        hash(listed),
        listed + listed[:1],
    )
    for part in (-1, 4, slice(3, 20, 4), slice(None, None, -3), slice(-5, None), slice(9, 2)):
        assert events[part] == listed[part]
    assert (events.index(listed[7]), listed[7] in events, events[0] != events[1]) == (7, True, True)
    with pytest.raises(IndexError):
        events[len(listed)]


def test_pickles_name_no_inner_module(run):
    for thing in (run, run.events, run.events[1], run.plant, ball(), run.plant.modes["off"]):
        words = (word for _, word, _ in pickletools.genops(pickle.dumps(thing)))
        assert not [word for word in words if re.match(r"picos_exit\.", str(word))]
    copy = pickle.loads(pickle.dumps(run))
    assert copy.events == run.events
    assert copy.events[0].transition is copy.plant.modes["on"].transitions[0]
    assert np.array_equal(copy.sol([3.3e-5]), run.sol([3.3e-5]))
    assert np.array_equal(simulate(copy.plant, [0, 5], 1e-4, mode="on")["v"], run["v"])


@pytest.mark.parametrize("pickled", [False, True])
def test_arrays_that_are_handed_out_alter_nothing(run, pickled):
    run, plant = pickle.loads(pickle.dumps((run, ball()))) if pickled else (run, ball())
    event, reset = run.events[0], plant.modes["fly"].transitions[0].reset
    for array in (run.t, run.y, run["i"], event.state, event.state_after, *reset):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
    run.sol(0.0)[:] = 9
    assert run.sol(0.0).tolist() == [0, 5]


@pytest.mark.parametrize(
    ("modes", "n", "faces", "things"),
    [
        (1, 301, 0, "301 states"),
        (10_001, 1, 0, "10,001 modes"),
        (2000, 1, 51, "faces"),
        (12, 300, 0, "matrices A"),
    ],
)
def test_limits(modes, n, faces, things):
    mode = Mode(System(-np.eye(n)), half(np.ones((faces, n)), np.ones(faces)) if faces else None)
    with pytest.raises(px.errors.TooLargeError, match=things):
        simulate(SwitchedSystem(dict.fromkeys(range(modes), mode)), np.zeros(n), 1)


UNCERTAIN = px.UncertainSystem([System([[-1]]), System([[-2]])])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate(UNCERTAIN, [0], 1), "many trajectories"),
        (lambda: Mode(UNCERTAIN), "many trajectories"),
        (lambda: simulate(ball(), [1, 0], 1, fast="yes"), "fast must be"),
        (lambda: After(-1), "0 or more"),
        (lambda: After(np.inf), "inf"),
        (lambda: Every(0), "above 0"),
        (lambda: Transition(X, "a"), "an inequality such as"),
        (lambda: Transition(X == 1, "a"), "inequality|<= or >="),
        (lambda: Transition(X - X >= 1, "a"), r"After\(0\)"),
        (lambda: Transition((X >= 1).on(box([0, 0], [1, 1])), "a"), "when="),
        (lambda: Transition(px.Program(2).quadratic("V") >= 1, "a"), "numeric"),
        (lambda: Mode(drift(1), None, [Transition(Y >= 1, "a")]), "for 2 states"),
        (lambda: SwitchedSystem(ball().modes, states="hv"), "list of names"),
        (lambda: SwitchedSystem(ball().modes, states=["h", "h"]), "2 different"),
        (lambda: SwitchedSystem.relay([[-1]]), "A, B and C"),
        (lambda: SwitchedSystem.relay(scipy.signal.StateSpace(*LAGS, 0), 2), "by name"),
        (lambda: SwitchedSystem.relay(scipy.signal.StateSpace(*LAGS, 1)), "D != 0"),
        (lambda: SwitchedSystem.relay(scipy.signal.StateSpace(*LAGS, 0, dt=1)), "discrete"),
        (lambda: SwitchedSystem.relay(scipy.signal.lti([1], [1, 1])), "transfer function"),
        (lambda: SwitchedSystem.relay(scipy.signal.lti(*[np.eye(2)] * 4)), "one input"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(px.PicosExitError, match=message):
        call()
