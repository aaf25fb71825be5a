"""Regions and sets of starts of every kind, and the cases with no finite or no positive answer."""

import math

import numpy as np
import pytest
import scipy.linalg

import picos_exit as px
from picos_exit import errors
from picos_exit.worst_case import entry
from picos_exit.worst_case.search import bisection, climb, cutting
from tests.worst_case.shapes import (
    ABOVE,
    AROUND,
    ASIDE,
    DIAGONAL,
    JORDAN,
    SPIRAL,
    assert_attained,
    assert_sharp,
    ball,
)

box, polytope, INF = px.Region.box, px.Region.polytope, math.inf
X, Y = px.QuadFn.coordinates(2)
LINE = px.AffineSystem([[-1]])
SPACE = px.AffineSystem([[-0.2, 2, 0], [-1, -0.3, 1], [0, 0, -0.5]])
STIFF = px.AffineSystem([[-1e-3, 1, 0], [0, -1e-2, 1], [0, 0, -1e6]])

SHARP = {
    "interval as an ellipsoid": (LINE, ball([3], 1), None, math.log(2)),
    "thin": (JORDAN, box([-3, 1], [-1, 1 + 2**-30]), None, math.log1p(2**-30)),
    "thin, around": (SPIRAL, box([-1, -1e-7], [1, 1e-7]), None, None),
    "face near the equilibrium": (JORDAN, box([-1, -1], [1e-9, 1]), None, None),
    "equilibrium just outside": (DIAGONAL, box([1e-9, -1], [1, 1]), None, math.log(1e9)),
    "simplex": (SPIRAL, polytope([[-1, 0], [0, -1], [1, 1]], [1, 1, 1]), None, None),
    "stiff": (STIFF, box([-1] * 3, [1] * 3), None, None),
    "strip with an unseen state": (DIAGONAL, box([1, -INF], [4, INF]), None, math.log(4)),
    "half a strip": (DIAGONAL, box([1, 0], [4, INF]), None, math.log(4)),
    "strip, around": (JORDAN, box([-1, -INF], [2, INF]), None, None),
    "half-plane, around": (SPIRAL, polytope([[1, 0]], [1]), None, None),
    "half a disc": (SPIRAL, ball([2, 0], 1) & polytope([[0, 1]], [0]), None, None),
    "cut disc, around": (SPIRAL, ball([0.5, 0], 1) & polytope([[0, 1]], [0.5]), None, None),
    "lens": (SPIRAL, ball([0.5, 0], 1) & ball([0, 0.5], 1), None, None),
    "parabola": (SPIRAL, px.Region([Y >= X * X + 1]), None, None),
    "ball in space": (SPACE, ball([0.3, 0.2, 0], 1), None, None),
    "from a box": (JORDAN, ABOVE, ASIDE, math.log(3)),
    "from a disc": (JORDAN, ABOVE, ball([0, 3], 1), math.log(4)),
    "from a hull": (JORDAN, ABOVE, px.Hull([[0, 2], [1, 5], [3, 0]]), math.log(5)),
    "from a point": (JORDAN, ABOVE, [0, 2], math.log(2)),
    "from a mixed hull": (SPIRAL, ABOVE, px.Hull([[0, 2], ball([-3, 3], 1), ASIDE]), None),
    "from a segment": (JORDAN, ASIDE, box([-3, 2], [-1, 2]), None),
    "from a slanted segment": (SPIRAL, ASIDE, polytope([[1, 1], [-1, -1]], [0.25, -0.25]), None),
    "from a face": (JORDAN, ASIDE, box([-4, 1], [-3, 3]), None),
    "from a face as a hull": (JORDAN, ASIDE, px.Hull([[-3, 1], [-3, 3]]), None),
    "from a point as a box": (JORDAN, ASIDE, box([-2, 2], [-2, 2]), 0.1413601068984744),
    "from a point, around": (SPIRAL, AROUND, [-0.5376151842764647, -0.4999760032588719], None),
    "from all and more, around": (SPIRAL, AROUND, box([-9, -9], [9, 9]), None),
}


@pytest.mark.parametrize("name", SHARP)
def test_sharp_and_never_worse_than_the_closed_form(name):
    *problem, truth = SHARP[name]
    worst = px.worst_exit_time(*problem)
    assert_sharp(worst, truth)
    assert worst.upper <= px.exit_bound(*problem, method="closed_form").worst_case


@pytest.mark.parametrize("region", [AROUND, ASIDE])
def test_the_same_sets_written_otherwise_give_the_same_answer(region):
    plain = px.worst_exit_time(SPIRAL, region, rtol=1e-5)
    # Through a corner of each box, far away, nearly a face again, and always true.
    extra = polytope([[1, 1], [1, -1], [3, 1e-17], [0, 0]], [2, 9, 1.5, 1])
    assert_sharp(px.worst_exit_time(SPIRAL, region & region & extra, rtol=1e-3))
    for other in (
        px.worst_exit_time(SPIRAL, region & region & extra),
        px.worst_exit_time(SPIRAL, region, px.Hull([[-30, -30], [30, -30], [0, 50]])),
        px.worst_exit_time(SPIRAL, region & ball([0, 0], 20)),
    ):
        assert_sharp(other)
        assert other.lower <= plain.upper
        assert plain.lower <= other.upper


def test_a_member_of_a_hull_counts_though_it_is_the_worse_at_first():
    initial = px.Hull([[5], ball([8], 0.25)])
    assert_sharp(px.worst_exit_time(LINE, box([1], [8.5]), initial), math.log(8.25))


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.parametrize("time", [1e-100, 1e100])
def test_extreme_units(unit, time):
    region = box(unit * np.array([-1.5, -0.5]), unit * np.array([0.5, 1.5]))
    plain = px.worst_exit_time(SPIRAL, AROUND, rtol=1e-6)
    assert_sharp(px.worst_exit_time(px.AffineSystem(SPIRAL.A / time), region), plain.lower * time)


@pytest.mark.parametrize(
    "problem",
    [
        (LINE, box([-1], [2])),
        (DIAGONAL, box([-1, -1], [1, 1])),
        (DIAGONAL, polytope([[1, 0]], [1])),
        (DIAGONAL, ball([0.1, 0], 1)),
        (px.AffineSystem([[0, 1], [-1, -1]]), ball([0, 0], 1)),  # the energy pauses, but falls
        (JORDAN, px.Region([], dim=2)),
        (SPIRAL, AROUND, [-0.5, -0.4]),
        (SPIRAL, AROUND, px.Hull([[-0.5, -0.4], [0, 0.2], [-0.2, 0]])),
    ],
)
def test_no_exit_gives_zero_and_no_start(problem):
    worst = px.worst_exit_time(*problem)
    assert (worst.lower, worst.upper, worst.start, worst.converged) == (0, 0, None, True)
    assert worst.verify()
    assert "no exit after 0" in str(worst)


@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
def test_a_region_that_is_only_just_invariant_gives_a_negligible_upper_end(time):
    system = px.AffineSystem(np.array([[-1, 1], [0, -1]]) / time)
    worst = px.worst_exit_time(system, box([-1, -1], [1, 1]))
    assert (worst.lower, worst.start, worst.converged) == (0, None, True)
    assert worst.upper <= 1e-6 * time


@pytest.mark.parametrize(
    "problem",
    [
        (LINE, box([1], [INF])),
        (JORDAN, ABOVE),
        (JORDAN, polytope([[1, 0]], [1])),
        (DIAGONAL, polytope([[1, 1]], [1])),
        (DIAGONAL, polytope([[-1, 0], [1, -1]], [-1, 0])),
        (DIAGONAL, box([1, -1], [INF, 1])),
        (DIAGONAL, box([1, -INF], [INF, INF]) & px.Region.ellipsoid([0, 0], [[0, 0], [0, 1]])),
        (DIAGONAL, box([1, -INF], [INF, INF]), box([2, 0], [INF, 0])),
        (px.AffineSystem(-np.eye(2)), polytope([[1, -2], [-2, 1], [-1, -1]], [5, -3, -1])),
        (px.AffineSystem(-np.eye(2)), polytope([[1, -3], [-1, 3], [-1, 0]], [1, 1, -1])),
    ],
)
def test_an_infinite_answer_is_said_to_be_so(problem):
    worst = px.worst_exit_time(*problem)
    assert (worst.lower, worst.upper, worst.start, worst.method) == (INF, INF, None, "infinite")
    assert worst.verify()
    assert "is infinite" in str(worst)


@pytest.mark.parametrize(("rate", "infinite"), [(-2.0, True), (-0.5, False)])
def test_a_real_mode_hides_an_oscillation_for_ever_only_if_it_is_faster(rate, infinite):
    system = px.AffineSystem([[-1, 3, 0], [-3, -1, 0], [0, 0, rate]])
    worst = px.worst_exit_time(system, polytope([[1, 0, 1]], [1]))
    assert (worst.lower == INF) == infinite
    assert worst.converged


def test_unbounded_starts_with_no_proof_either_way_say_so():
    worst = px.worst_exit_time(JORDAN, polytope([[1, 0]], [1]), box([-1, -INF], [0, INF]))
    assert_attained(worst)
    assert (worst.upper, worst.converged, worst.method) == (INF, False, "none")
    assert "may be infinite" in str(worst)


def simulated_exits(system, region, starts, end):
    """For each start, the last of 2,000 times that comes before its exit; 0 if there is no exit."""
    step, rest = scipy.linalg.expm(system.A * end / 2000), np.asarray(system.equilibrium)
    states, exits, inside = starts - rest, np.zeros(len(starts)), region.contains(starts)
    for k in range(2000):
        states = states @ step.T
        stays = np.all([face(states + rest) <= 0 for face in region.faces], axis=0)
        exits[inside & ~stays] = k * end / 2000
        inside &= stays
    return exits


GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 30)] * 2), axis=-1).reshape(-1, 2)
LOW = GRID[GRID.sum(axis=1) <= 1]
CORNERS = np.array([[0.1, 0.1], [0, 0.9], [-1, 0]])


@pytest.mark.parametrize(
    ("initial", "starts"),
    [
        (box([-1, 0], [-0.5, 0.5]), [-1, 0] + GRID / 2),
        (px.Hull(CORNERS), CORNERS[0] + LOW @ (CORNERS[1:] - CORNERS[0])),
        (ball([-0.5, 0.5], 0.3), [-0.8, 0.2] + 0.6 * GRID[np.hypot(*(GRID - 0.5).T) < 0.5]),
    ],
)
def test_a_small_set_around_the_equilibrium_is_sharp(initial, starts):
    worst = px.worst_exit_time(SPIRAL, AROUND, initial)
    assert_sharp(worst)
    assert not worst.all_leave
    assert worst.upper >= simulated_exits(SPIRAL, AROUND, starts, 8).max() > 0
    assert worst.upper <= px.worst_exit_time(SPIRAL, AROUND).upper
    assert worst.upper <= px.exit_bound(SPIRAL, AROUND, initial).worst_case


@pytest.mark.parametrize("effort", [0, 3, 8])
def test_running_out_of_effort_leaves_a_true_bracket(effort, monkeypatch):
    sharp = px.worst_exit_time(JORDAN, AROUND, rtol=1e-6)
    monkeypatch.setattr(entry, "_EFFORT", effort)
    monkeypatch.setattr(climb, "EFFORT", effort)
    worst = px.worst_exit_time(JORDAN, AROUND, rtol=1e-6)
    assert worst.verify()
    assert not worst.converged
    assert worst.lower <= sharp.upper
    assert sharp.lower <= worst.upper
    assert worst.upper <= px.exit_bound(JORDAN, AROUND, method="closed_form").worst_case


@pytest.mark.parametrize("seed", range(16))
def test_no_simulated_start_outlasts_the_upper_end(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    A = 2 * rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    center, H = rng.standard_normal(n) * (0.2, 1.5)[seed % 2], rng.standard_normal((2, n))
    region = ball(center, 1) if seed % 4 > 1 else box(center - 1, center + 1)
    system, region = px.AffineSystem(A), region & polytope(H, H @ center + 1)
    worst = px.worst_exit_time(system, region)
    assert_sharp(worst)
    near = worst.start + 10 ** rng.uniform(-4, -1, (300, 1)) * rng.standard_normal((300, n))
    starts = np.vstack([center + rng.uniform(-1, 1, (300, n)), near])
    latest = simulated_exits(system, region, starts, 3 * worst.upper).max()
    assert 0.9 * worst.lower <= latest <= worst.upper


@pytest.mark.parametrize(
    "problem",
    [
        (JORDAN, box([1, 1], [1, 2])),
        (JORDAN, polytope([[1, 0], [-1, 0]], [1, -2])),
        (JORDAN, box([1], [2])),
        (JORDAN, ASIDE, [5, 5]),
        (JORDAN, ASIDE, [math.nan, 2]),
        (JORDAN, ASIDE, ball([5, 5], 1)),
        (JORDAN.A, ASIDE),
        (JORDAN, [[-1, 1], [-1, 1]]),
    ],
)
def test_bad_input_gets_the_errors_of_exit_bound(problem):
    with pytest.raises(px.PicosExitError) as expected:
        px.exit_bound(*problem)
    with pytest.raises(type(expected.value)) as raised:
        px.worst_exit_time(*problem)
    assert str(raised.value) == str(expected.value)


@pytest.mark.parametrize(
    ("problem", "error", "cause"),
    [
        ((px.AffineSystem([[2**-30, 1], [-1, 2**-30]]), AROUND), errors.NotStableError, "stable"),
        ((JORDAN, box([0, -1], [1, 1])), errors.InputError, "on face 2"),
    ],
)
def test_a_refusal_that_a_horizon_lifts_names_it(problem, error, cause):
    with pytest.raises(error, match=f"{cause}.*t_max") as raised:
        px.worst_exit_time(*problem)
    assert "require_stable" not in str(raised.value)
    assert px.worst_exit_time(*problem, t_max=3).converged


@pytest.mark.parametrize("rtol", [0, -1, 1e-9, math.nan, INF, "tight", None, [0.1, 0.2]])
def test_bad_rtol_is_refused(rtol):
    with pytest.raises(px.PicosExitError, match="rtol"):
        px.worst_exit_time(JORDAN, ASIDE, rtol=rtol)


def test_too_many_states_are_refused():
    with pytest.raises(errors.TooLargeError, match="closed_form"):
        px.worst_exit_time(px.AffineSystem(-np.eye(101)), box([1] * 101, [2] * 101))


def test_a_sliver_of_the_starts_leaves_a_nearly_invariant_ball(monkeypatch):
    monkeypatch.setattr(cutting, "_PATIENCE", 100)
    A = [[-0.2286, 0.8719, -2.2197], [-0.9212, -0.1092, -0.6341], [2.0422, 0.6043, -0.1194]]
    system, region = px.AffineSystem(A), ball([-0.04716, -0.02797, -0.00385], 0.7)
    starts = box([-0.0412, 0.285, -0.16007], [0.5588, 0.885, 0.43993])
    known = px.exit_time(system, region, [-0.04118, 0.654353, -0.16005])
    assert known.status == "exit"
    worst = px.worst_exit_time(system, region, starts, rtol=0.1)
    assert_attained(worst)
    assert known.time / 1.1 <= worst.lower
    assert known.time <= worst.upper < 0.2


def test_the_search_goes_on_if_its_slowest_start_is_not_borne_out(monkeypatch):
    offer, offered = bisection.Incumbent.offer, []

    def all_but_the_first(incumbent, start):
        offered.append(start)
        return offer(incumbent, start) if len(offered) > 1 else None

    expected = px.worst_exit_time(JORDAN, AROUND)
    monkeypatch.setattr(bisection.Incumbent, "offer", all_but_the_first)
    worst = px.worst_exit_time(JORDAN, AROUND)
    assert_attained(worst)
    assert expected.lower / 1.02 <= worst.lower <= expected.upper
