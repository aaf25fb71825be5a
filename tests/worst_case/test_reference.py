"""The bracket against reference answers, closed forms and high precision."""

import math

import mpmath as mp
import numpy as np
import pytest

import picos_exit as px
from tests.cases import FAMILY, PLANAR, disguise
from tests.worst_case.shapes import SPIRAL, assert_sharp, ball

CASES = {case["name"]: (case["A"], case) for case in PLANAR} | {
    f"{side} {k}": (entry["A"], entry[side])
    for k, entry in enumerate(FAMILY)
    for side in ("inside", "outside")
}


@pytest.mark.parametrize("disguised", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_reference_cases_converge(name, disguised):
    A, case = CASES[name]
    system, region, scale = px.AffineSystem(A), px.Region.box(case["lower"], case["upper"]), 1.0
    if disguised:
        rng = np.random.default_rng(list(CASES).index(name))
        system, region, scale = disguise(rng, A, case["lower"], case["upper"])
    worst = px.worst_exit_time(system, region)
    assert_sharp(worst)
    assert worst.upper >= case["slow_exit_time"] * scale
    assert worst.lower <= case["worst_case_estimate"] * scale


def test_published_plants_converge(reference):
    count = 0
    for plant in reference("plants"):
        for case in filter(None, (plant.get("inside"), plant.get("outside"))):
            if case["slow_exit_time"] is not None:
                region = px.Region.box(case["lower"], case["upper"])
                worst = px.worst_exit_time(px.AffineSystem(plant["A"]), region)
                assert_sharp(worst)
                assert worst.upper >= case["slow_exit_time"], plant["name"]
                count += 1
    assert count == 22


@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-6])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_diagonal_system_in_a_box(n, rtol):
    rng = np.random.default_rng(n)
    rates, lower = rng.uniform(0.1, 5, n), rng.uniform(1, 2, n)
    upper = lower * rng.uniform(1.5, 9, n)
    system, region = px.AffineSystem(-np.diag(rates)), px.Region.box(lower, upper)
    truth = np.min(np.log(upper / lower) / rates)
    assert_sharp(px.worst_exit_time(system, region, rtol=rtol), truth)


RATE = mp.mpc(-0.1, -1)  # SPIRAL, as z' = RATE z


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_spiral_in_a_disc_away_from_the_equilibrium(rtol):
    # The starts that are in the disc at time t fill another disc, until the two part.
    with mp.workdps(40):
        truth = mp.findroot(
            lambda t: abs(2 - 2 * mp.exp(-RATE * t)) - 1 - abs(mp.exp(-RATE * t)), 1
        )
    assert_sharp(px.worst_exit_time(SPIRAL, ball([2, 0], 1), rtol=rtol), truth)


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
@pytest.mark.parametrize("center", [0.25, 0.5])
def test_spiral_in_a_disc_around_the_equilibrium(center, rtol):
    # The slowest exit grazes the circle: follow each point of tangency back until it is outside.
    def past(angle):
        def height(t):
            return abs((center + mp.expj(angle)) * mp.exp(-RATE * t) - center) - 1

        late = next(t for t in mp.arange(0.01, 50, 0.01) if height(t) > 0)
        return mp.findroot(height, (late - 0.01, late), solver="bisect") if late > 0.01 else 0

    with mp.workdps(40):
        spread = mp.acos(-RATE.real / (center * abs(RATE)))
        truth = max(past(mp.arg(RATE) + side * spread) for side in (1, -1))
    assert_sharp(px.worst_exit_time(SPIRAL, ball([center, 0], 1), rtol=rtol), truth)


def test_spiral_in_a_half_plane_takes_half_a_turn():
    assert_sharp(px.worst_exit_time(SPIRAL, px.Region.polytope([[1, 0]], [-1])), math.pi)


def test_a_thousand_oscillations():
    # x1 <= x3 - 1 holds while x3 falls from 9 to 1, and then for less than half a period.
    system = px.AffineSystem([[-1e-3, 30, 0], [-30, -1e-3, 0], [0, 0, -1e-2]])
    H = [[1, 0, -1], [0, 0, 1], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]
    worst = px.worst_exit_time(system, px.Region.polytope(H, [-1, 9, 1, 1, 1]))
    assert_sharp(worst)
    assert worst.lower <= 100 * math.log(9) + math.pi / 30
    assert worst.upper >= 100 * math.log(9)


def test_beats_delay_an_exit_by_many_periods():
    turn = np.array([[0, 1], [-1, 0]])
    system = px.AffineSystem(np.kron(np.diag([10, 10.1]), turn) - 1e-3 * np.eye(4))
    region = px.Region.box([-3] * 4, [3] * 4) & px.Region.polytope([[1, 0, 1, 0]], [1])
    worst = px.worst_exit_time(system, region)
    assert_sharp(worst)
    assert math.pi / 0.1 < worst.lower < 2 * math.pi / 0.1
