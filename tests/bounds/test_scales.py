"""Problems whose natural sizes lie far apart, against closed forms and exact exit times."""

import numpy as np
import pytest

import picos_exit as px
from picos_exit import AffineSystem, Hull, Region

x, y = px.QuadFn.coordinates(2)
SPIRAL = AffineSystem([[-0.1, 1], [-1, -0.1]])


@pytest.mark.parametrize(("size", "rate"), [(1e100, 1e-100), (1e-100, 1e100), (1e140, 1e60)])
def test_extreme_units_never_give_less_than_the_exit_time(size, rate):
    bound = px.exit_bound(AffineSystem(-rate), Region.box(size, 2 * size), method="closed_form")
    assert np.log(1.5) <= bound(1.5 * size) * rate <= 1.01 * np.log(2)


def test_a_long_chain_of_lags_has_a_closed_form():
    n = 40
    chain, box = AffineSystem(np.eye(n, k=-1) - np.eye(n)), Region.box([0.5] * n, [1.5] * n)
    bound = px.exit_bound(chain, box, method="closed_form")
    assert np.log(3) <= bound.worst_case < np.inf


@pytest.mark.parametrize("distance", [1, 1e3, 1e6])
def test_a_parabola_far_from_the_origin(distance):
    region, x0 = Region([y - distance >= (x - distance) ** 2]), [distance, distance + 1]
    assert px.exit_time(SPIRAL, region, x0).time <= px.exit_bound(SPIRAL, region, x0)(x0) < np.inf


def test_a_hull_that_sticks_out_is_no_worse_than_the_region():
    sliver = Region.box([2, -1], [2 + 1e-6, 1])
    whole = px.exit_bound(SPIRAL, sliver).worst_case
    assert px.exit_bound(SPIRAL, sliver, Hull([[0, 0.5], [5, 0.5]])).worst_case <= 1.002 * whole


@pytest.mark.parametrize("slow", [1e-3, 1e-7])
def test_a_slow_mode_does_not_hide_a_quick_exit(slow):
    system, box = AffineSystem(np.diag([-1, -slow])), Region.box([1, -1], [2, 1])
    assert np.log(2) <= px.exit_bound(system, box).worst_case <= 1.1 * np.log(2)
