"""Many starts at once, and starts that are no floats or that rounding puts outside."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

import picos_exit as px
from picos_exit import errors
from picos_exit.algebra.exact import ExactPoint
from picos_exit.flow import entry
from tests.flow import oracle

System, half, box = px.AffineSystem, px.Region.polytope, px.Region.box
SPIRAL, SQUARE = System([[-0.1, 1], [-1, -0.1]]), box([-1, -1], [1, 1])


def assert_same(together, alone):
    assert len(together) == len(alone)
    for one, other in zip(together, alone, strict=True):
        assert (one.status, one.faces, one.time) == (other.status, other.faces, other.time)
        assert one.interval == pytest.approx(other.interval, rel=3e-16)
        if one.state is not None:
            assert one.state == pytest.approx(other.state, rel=3e-16, abs=1e-20)


@pytest.mark.parametrize("seed", range(8))
def test_many_starts_agree_with_high_precision(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 4))
    A, b = rng.standard_normal((n, n)) - 0.5 * np.eye(n), rng.standard_normal(n)
    H, center, P = rng.standard_normal((3, n)), np.zeros(n), np.diag(rng.uniform(0.05, 0.3, n))
    h = np.abs(H).sum(axis=1) * rng.uniform(1, 2, 3)
    system, region = System(A, b), half(H, h) & px.Region.ellipsoid(center, P)
    starts = rng.uniform(-1, 1, (40, n))
    hits = px.exit_time(system, region, starts, t_max=3)
    assert_same(hits, [px.exit_time(system, region, x, t_max=3) for x in starts])
    with oracle.digits():
        faces = [*map(oracle.flat, H, h), oracle.ellipsoid(center, P)]
        for x, hit in zip(starts[:3], hits, strict=False):
            state = oracle.solution(A, b, x)
            time, face = oracle.first_exit(state, faces, np.linspace(0, 3, 60).tolist()) or (0, -1)
            assert hit.faces == ((face,) if time else ())
            assert not time or hit.interval[0] <= time <= hit.interval[1]


@pytest.mark.parametrize("region", [SQUARE, px.Region.ellipsoid([0, 0], np.diag([0.25, 1.0]))])
@pytest.mark.parametrize("t_max", [None, 0, 0.5])
def test_a_grid_with_starts_on_faces_and_corners(region, t_max):
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    starts = grid[region.contains(grid)]
    alone = [px.exit_time(SPIRAL, region, x, t_max=t_max) for x in starts]
    assert_same(px.exit_time(SPIRAL, region, starts, t_max=t_max), alone)


def test_ties_grazes_and_stiffness_among_many_starts():
    hits = px.exit_time(System(-np.eye(2), [2, 2]), SQUARE, [[0, 0], [0, 2**-50], [0.5, 0]])
    assert [hit.faces for hit in hits] == [(0, 1), (1,), (0,)]
    starts = [[1, 1], [1 + 2**-50, 1], [1 - 2**-50, 1]]
    hits = px.exit_time(System(np.diag([-1, -2])), half([[1, -1]], [0.25]), starts)
    assert [hit.status for hit in hits] == ["undecided", "exit", "never"]
    hits = px.exit_time(System(np.diag([-1e-3, -1e7])), box([0.5, -1], [2, 2]), [[1, 1], [2, -1]])
    assert [hit.time for hit in hits] == pytest.approx(1000 * np.log([2, 4]), rel=1e-15)


def test_plain_starts_need_no_scan_of_their_own(monkeypatch):
    monkeypatch.setattr(entry, "Scan", None)
    hits = px.exit_time(SPIRAL, SQUARE, np.random.default_rng(0).uniform(-1, 1, (200, 2)))
    assert {hit.status for hit in hits} == {"exit", "never"}


def test_shapes():
    assert px.exit_time(SPIRAL, SQUARE, np.empty((0, 2))) == []
    for one in ([[0, 0]], [[0], [0]]):
        assert px.exit_time(SPIRAL, SQUARE, one).status == "never"
    hits = px.exit_time(System([[0]], [1]), box([0], [1]), [[0], [0.25]])
    assert [hit.time for hit in hits] == [1, 0.75]
    with pytest.raises(errors.InputError, match=r"\(k, 2\) for k starts"):
        px.exit_time(SPIRAL, SQUARE, np.zeros((2, 3)))
    with pytest.raises(errors.InputError, match=r"x0\[1\] is outside the region: face 3"):
        px.exit_time(SPIRAL, SQUARE, [[0, 0], [0, -2]])


def test_an_exact_start_counts_with_its_exact_value():
    third = ExactPoint.of(fmpq_mat([[fmpq(1, 3)]]))
    system, region = System([[3]], [-1]), box([0], [1])  # 1/3 is an unstable equilibrium
    for one in (third, [third]):
        assert px.exit_time(system, region, one, t_max=99).status == "horizon"
    hits = px.exit_time(system, region, [third, [1 / 3]], t_max=99)
    assert [hit.status for hit in hits] == ["horizon", "exit"]
    assert px.exit_time(System([[-1]]), box([-1], [1]), third).status == "never"


@pytest.mark.parametrize("kind", [list, np.array])
def test_fractions_and_large_integers_are_exact_among_many_starts(kind):
    starts = kind([[Fraction(1, 3)], [1 / 3], [0.5]])
    hits = px.exit_time(System([[3]], [-1]), box([0], [1]), starts, t_max=99)
    assert [hit.status for hit in hits] == ["horizon", "exit", "exit"]
    hits = px.exit_time(
        System([[0]], [-1]), half([[-1]], [-(2**60)]), kind([[2**60 + 1], [2**60 + 2]])
    )
    assert [hit.time for hit in hits] == [1, 2]


def test_a_moved_face_gets_a_bound_of_its_own(monkeypatch):
    given, regions = px.exit_bound(SPIRAL, SQUARE, method="closed_form"), []

    def recorded(system, region, **options):
        regions.append(region)
        return px.exit_bound(system, region, **options)

    monkeypatch.setattr(entry, "exit_bound", recorded)
    start = [math.nextafter(1, 2), 0]
    assert px.exit_time(SPIRAL, SQUARE, start, bound=given).status == "never"
    (region,) = regions
    assert start in region
    assert start not in SQUARE
