"""Problems whose answers are known in closed form, or from the same problem in other terms."""

import json
import math
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.optimize
import scipy.signal

import picos_exit as px
from picos_exit.algebra.exact import rational
from picos_exit.errors import InputError
from picos_exit.plot.profiles import face_profiles
from picos_exit.results.problem import Problem

INF = math.inf
box = px.Region.box
DECAY, SWING = px.AffineSystem(-1), px.AffineSystem([[0, 1], [-1, 0]])
SPIRAL = px.AffineSystem([[-0.1, 1], [-1, -0.1]])
DISTURBED = px.UncertainSystem(DECAY, [[1]], box(-0.5, 0.5))
FALLING = px.UncertainSystem(px.AffineSystem([[0, 1], [0, 0]], [0, -2]), [[0], [1]], box(-1, 1))
RIGHT, DISC = box([0, -INF], [INF, INF]), px.Region.ellipsoid([0, 0], np.eye(2))
STEPS = json.loads((Path(__file__).parents[1] / "data" / "steps.json").read_text())
x, y = px.QuadFn.coordinates(2)


def pushed(constant):
    return px.UncertainSystem(SWING, [[0], [1]], box(-1, 1), constant=constant)


def brackets(result, time, slack=0.0):
    return result.converged and result.lower * (1 - slack) <= time <= result.upper * (1 + slack)


@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.parametrize(
    ("system", "region", "initial", "t_max", "time"),
    [
        (DISTURBED, box(1, 4), [4], None, math.log(3)),
        (FALLING, RIGHT, [1, 0], 10, math.sqrt(2 / 3)),
        (FALLING, RIGHT, [1, 0], 1e12, math.sqrt(2 / 3)),
        (pushed(False), px.Region([x <= 5]), [0, 0], 100, 2.5 * math.pi),
        (SWING, RIGHT, box([1, -1], [1, 0]), 10, math.pi / 4),
        (px.AffineSystem(1), box(1, 3), box(1, 2), 1e4, math.log(1.5)),
        (
            px.AffineSystem([[0, 0], [0, -1000]], [12e4, 0]),
            box([0, 1], [5, 30]),
            [0, 30],
            1,
            1 / 24e3,
        ),
        (DECAY, box(1e-30, 2), [1], None, 30 * math.log(10)),
        # A mode that no face feels may grow past the range of floats.
        (px.AffineSystem([[-1, 0], [1, 500]]), px.Region([x >= 1]), [100, 1], 9, math.log(100)),
        # Starts on a face: heading inward, at rest on it, on a slanted one, and on a curved one.
        (SWING, RIGHT, box([0, 1], [0, 2]), 10, math.pi),
        (SWING, RIGHT, box([0, 1], [1, 2]), 10, 0.75 * math.pi),
        (px.AffineSystem(SWING.A, [0, 1]), box([0, -INF], [1, INF]), [0, 0], 9, math.pi / 2),
        (px.AffineSystem(np.eye(3, k=1), [0, 0, 6]), box([0, -9, -9], [1, 9, 9]), [0, 0, 0], 9, 1),
        (SWING, px.Region([x + 3 * y >= 0]), [-0.3, 0.1], 10, math.pi),
        (
            SWING,
            px.Region([x + y >= 0]),
            px.Region([x + y <= 0, x + y >= 0, y >= 1, y <= 2]),
            9,
            math.pi,
        ),
        (px.AffineSystem(np.zeros((2, 2)), [-1, 0]), DISC, px.Hull([[1, 0], [0.6, 0.8]]), 9, 1.2),
    ],
)
def test_earliest_exit(system, region, initial, t_max, time, rtol):
    first = px.earliest_exit_time(system, region, initial, t_max=t_max, rtol=rtol)
    assert first.status == "exit"
    assert brackets(first, time, 1e-15)
    assert first.verify()


@pytest.mark.parametrize(
    ("system", "region", "initial"),
    [
        (DECAY, box(1, 3), box(1, 2)),
        (DECAY, box(1, 3), box(2, 4)),  # some starts are outside
        (px.AffineSystem([[0, 1], [-1, -1]], [0, -1]), RIGHT, [0, 0]),
        (px.AffineSystem(-np.eye(2), [3, 0]), DISC, [1, 0]),
        (SPIRAL, px.Region([x + 3 * y <= 1]), px.Region([x + 3 * y <= 1, x >= -2, y >= -1])),
    ],
)
def test_an_exit_at_once(system, region, initial):
    first = px.earliest_exit_time(system, region, initial)
    assert (first.status, first.lower, first.upper, first.converged) == ("exit", 0, 0, True)


@pytest.mark.parametrize(
    ("system", "region", "initial"),
    [
        (DECAY, box(0, 3), box(0, 3)),  # the equilibrium is on a face
        (DISTURBED, box(-0.5, 0.5), box(-0.5, 0.5)),
        (SPIRAL, DISC, [1, 0]),
        (SPIRAL, DISC, px.Region.ellipsoid([0, 0], 1.001 * np.eye(2))),
        (SPIRAL, box([0, 0], [1, 1]), [0, 0]),  # at rest in a corner
        (px.AffineSystem([[-1, 1], [-0.5, -0.75]]), box([-1, -1], [1, 1]), box([-1, -1], [1, 1])),
        (SPIRAL, px.Region([], dim=2), [1, 0]),
        (
            px.AffineSystem(np.eye(30, k=-1) - np.eye(30)),
            px.Region.polytope(-np.eye(30)[-1:], [0]),
            np.eye(30)[0],
        ),
    ],
)
def test_never(system, region, initial):
    first = px.earliest_exit_time(system, region, initial)
    assert (first.status, first.lower, first.upper, first.start) == ("never", INF, INF, None)
    assert px.settling_time(system, region, initial).upper == 0


def test_a_coarse_width():
    assert brackets(px.earliest_exit_time(DECAY, box(1, 3), [2], rtol=100), math.log(2))
    assert brackets(px.settling_time(DECAY, box(-1, 1), [2], rtol=100), math.log(2))


def test_the_horizon_counts():
    region = px.Region([x <= 5])
    for system, t_max in ((pushed(True), 100), (pushed(False), 7.85), (pushed(False), 0)):
        first = px.earliest_exit_time(system, region, [0, 0], t_max=t_max)
        assert (first.status, first.lower, first.upper) == ("horizon", t_max, INF)
    assert px.earliest_exit_time(pushed(False), region, [0, 0], t_max=7.8541).upper <= 7.8541


def test_a_brief_excursion_is_found_and_a_touch_is_undecided():
    assert brackets(
        px.earliest_exit_time(SWING, px.Region([x <= 1 - 1e-9]), [0, 1], t_max=9),
        math.asin(1 - 1e-9),
    )
    assert (
        px.earliest_exit_time(SWING, px.Region([x <= 1 + 1e-9]), [0, 1], t_max=9).status
        == "horizon"
    )
    touch = px.earliest_exit_time(SWING, px.Region([x <= 1]), [0, 1], t_max=9)
    assert (touch.status, touch.converged, touch.upper) == ("undecided", False, INF)
    assert 1.57 < touch.lower < math.pi / 2


def test_the_bang_bang_input():
    times, values = px.earliest_exit_time(pushed(False), px.Region([x <= 5]), [0, 0], t_max=9).input
    assert values.ravel().tolist() == [1, -1, 1]
    assert np.allclose(times, [0, 0.5 * math.pi, 1.5 * math.pi], atol=0.05)


@pytest.mark.parametrize(
    ("system", "region", "initial", "time"),
    [
        (DISTURBED, box(-1, 1), box(-4, 4), math.log(7)),
        (DISTURBED, box(-0.4, 1), [0], INF),
        (px.UncertainSystem(DECAY, [[1]], box(0, 1), constant=True), box(-1, 0.9), [0], INF),
        (DECAY, box(1, 2), [3], INF),
        (
            px.AffineSystem([[0, 1], [-2, -0.5]]),
            box([1, -9], [2, 9]),
            [0, 0],
            INF,
        ),  # at rest, outside
        (DECAY, box(0, 1), [-1], INF),  # it nears the face for ever
        (DECAY, box(-1, 1), [1e15], 15 * math.log(10)),
        (SPIRAL, DISC, [3, 4], 10 * math.log(5)),
        (SPIRAL, DISC, px.Region.ellipsoid([0, 0], np.eye(2) / 9), 10 * math.log(3)),
        (SPIRAL, DISC, px.Region.ellipsoid([3, 4], np.eye(2) / 4), 10 * math.log(7)),
        (SPIRAL, DISC, box([1, 1], [3, 4]), 10 * math.log(5)),
        (SPIRAL, px.Region.ellipsoid([5, 5], np.eye(2)), [3, 4], INF),
        (SPIRAL, box([-1, -1], [1, 1]), px.Region([x * x + y * y <= 16]), 10 * math.log(4)),
        (SPIRAL, box([-1, -1], [1, 1]), px.Region([x * x + y * y <= 16, x >= y]), 10 * math.log(4)),
    ],
)
def test_settling(system, region, initial, time):
    assert brackets(px.settling_time(system, region, initial), time, 1e-15)


@pytest.mark.parametrize(
    "A", [[[-1, 1, 0], [0, -1, 1], [0, 0, -1]], [[-0.125, 1, 0], [-1, -0.125, 0], [1, 0, -2]]]
)
def test_units_and_origin_change_nothing(A):
    def settle(units, origin, clock):
        moved = np.array(A) * units[:, None] / units / clock
        region, starts = (
            box(origin + a * units, origin + b * units) for a, b in ((-0.125, 0.125), (1, 2))
        )
        return px.settling_time(px.AffineSystem(moved, -moved @ origin), region, starts, rtol=1e-6)

    ones = np.ones(3)
    time = settle(ones, 0 * ones, 1).upper
    assert brackets(settle(np.array([1e-9, 1e8, 3.0]), 0 * ones, 1e-12), 1e-12 * time, 2e-6)
    assert brackets(settle(ones, 2.0**40 * ones, 1), time, 2e-6)


@pytest.mark.parametrize("rate", [1e6, 1e12, 1e18])
def test_stiffness_changes_nothing(rate):
    lag = px.AffineSystem([[-1, 1], [0, -rate]])
    system = px.UncertainSystem(lag, [[0], [rate]], box(-1, 1))
    first = px.earliest_exit_time(system, px.Region([x <= 0.5]), [0, 0], rtol=1e-6)
    assert brackets(first, math.log(2) - math.log1p(-1 / rate), 1e-15)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("step", STEPS, ids=lambda step: step["name"])
def test_step_responses(step, rtol):
    last = px.step_settling_time(control.tf(step["num"], step["den"]), rtol=rtol)
    assert brackets(last, step["settling_time"], 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        scipy.signal.lti([-3], [1, 2]),
        scipy.signal.lti([1], [1, -2], 5),  # the zero cancels an unstable pole
        scipy.signal.lti([[-2]], [[1]], [[1]], [[0]]),
        control.ss([[-2, 0], [1, 0]], [[1], [0]], [[1, 0]], 0),  # a hidden integrator
        control.tf([1, 1], [3, 9, 6]),
    ],
)
def test_forms_of_a_lag(model):
    assert brackets(px.step_settling_time(model, band=0.05), math.log(20) / 2, 1e-15)


def test_steps_that_start_within_the_band():
    for model in (
        control.tf([2], [1]),
        control.ss([], [], [], [[2]]),
        control.tf([1, 1.01], [1, 1]),
    ):
        assert px.step_settling_time(model).upper == 0


def test_complex_zeros_and_poles():
    time = scipy.optimize.brentq(
        lambda t: math.exp(-t) * (math.cos(t) + math.sin(t)) + 0.02, 3.5, 5
    )
    assert brackets(px.step_settling_time(scipy.signal.lti([], [-1 + 1j, -1 - 1j], 1)), time)


@pytest.mark.parametrize(
    "design",
    [
        scipy.signal.butter(7, [99, 101], "bandstop", analog=True, output="zpk"),
        scipy.signal.cheby1(20, 1, 100, analog=True, output="zpk"),
        scipy.signal.ellip(9, 1, 60, 100, analog=True, output="zpk"),
    ],
)
def test_poles_are_taken_as_given(design):
    # The rounded coefficients of such filters have other poles.
    zeros, poles, _ = design
    others = poles[:, None] - poles + np.diag(poles)
    residues = (poles[:, None] - zeros).prod(axis=1) / others.prod(axis=1)
    shares = residues * np.prod(-poles) / np.prod(-zeros)
    last = px.step_settling_time(scipy.signal.lti(*design), rtol=1e-6)
    times = np.append(last.lower, np.linspace(last.upper, 3 * last.upper, 5000))
    errors = np.abs(np.exp(np.outer(times, poles)) @ shares)
    assert last.converged
    assert errors[0] > 0.02 >= errors[1:].max()


@pytest.mark.parametrize("seed", range(8))
def test_a_transfer_function_with_poles_over_six_decades(seed):
    poles = -(10 ** np.random.default_rng(seed).uniform(-1, 5, 4 + seed))
    shares = [np.prod(1 / (1 - pole / poles[poles != pole])) for pole in poles]
    time = scipy.optimize.brentq(lambda t: np.exp(poles * t) @ shares - 0.02, 0, 1e3, xtol=1e-14)
    assert brackets(px.step_settling_time(control.tf([1], np.poly(poles))), time, 1e-9)


def test_a_filter_of_high_order_by_its_coefficients():
    by_roots, by_coefficients = (
        px.step_settling_time(
            scipy.signal.lti(*scipy.signal.cheby1(20, 1, 100, analog=True, output=form))
        )
        for form in ("zpk", "ba")
    )
    assert brackets(by_coefficients, by_roots.upper, 1e-3)


def test_only_rounding_is_forgiven_and_the_report_says_so():
    far = 2.0**40
    system, region = px.AffineSystem(-1, far), box(far - 1, far + 1)
    assert px.earliest_exit_time(system, region, box(far, far + 1.01)).upper == 0
    for past in (0, 2.0**-12):
        first = px.earliest_exit_time(system, region, box(far, far + 1 + past))
        assert first.status == "never"
        assert ("within rounding of face 0" in str(first.verify())) == (past > 0)


def test_profiles():
    problem = Problem.read(pushed(False), px.Region([x <= 5, x * x + y * y <= 1]), [0, 0], 9)
    signal = px.InputSignal([0, math.pi], [[1], [-1]])
    times, highest, along = face_profiles(problem, [0, 1], 8, rational(np.zeros(2)), signal)
    turns, rest = np.divmod(times, math.pi)
    assert np.allclose(highest[0], 2 * turns + 1 - np.cos(rest) - 5, atol=1e-3)
    expected = 1 - np.cos(times) - 2 * (times > math.pi) * (1 + np.cos(times))
    assert np.allclose(along[0], expected - 5, atol=1e-3)
    assert np.all(along <= highest + 1e-3)
    unbounded = face_profiles(Problem.read(DECAY, box(1, INF), None), [0], 1, None, None)
    assert np.isnan(unbounded[1]).all()


@pytest.mark.parametrize("face", [1e290, 1e140, 1.0, 1e-200])
@pytest.mark.parametrize("size", [4e160, 1e100, 1.0, 1e-100, 1e-160])
def test_the_ends_of_the_range_of_floats(face, size):
    system, region = px.AffineSystem([[-2, 0], [0, -1]]), px.Region.polytope([[-face, face]], [0])
    try:
        first = px.earliest_exit_time(system, region, box([2 * size, size / 2], [3 * size, size]))
    except InputError:
        assert not 1e-290 < face * size < 1e290
    else:
        assert first.lower <= math.log(2) <= first.upper
        assert first.converged or not 1e-200 < face * size < 1e290


def test_printing_and_many_problems():
    problems = [(DISTURBED, box(1, 4), [4]), (DECAY, box(-1, 1), [0])]
    leaves, stays = px.solve_many(problems, px.earliest_exit_time)
    assert str(leaves).startswith("EarliestExit: earliest exit in [1.098")
    assert "1 state, 1 varying input; converged" in str(leaves)
    assert "no trajectory ever leaves" in str(stays)
    assert "equilibrium is outside the region" in str(px.settling_time(DECAY, box(1, 2), [3]))
    assert "equilibrium is on face" in str(px.settling_time(DECAY, box(0, 1), [-1]))
    assert "never settles" in str(px.settling_time(DISTURBED, box(-0.4, 1), [0]))
    with pytest.raises(TypeError, match="status"):
        bool(leaves)
