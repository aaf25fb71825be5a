"""Awkward shapes and random problems, against trajectories sampled with the matrix exponential."""

import numpy as np
import pytest
import scipy.linalg

import picos_exit as px
from benchmarks import family
from picos_exit import AffineSystem, Hull, Region
from picos_exit.model.search.survey import survey

METHODS = ("logarithmic", "quadratic", "closed_form", "lyapunov")
inf = np.inf
x, y = px.QuadFn.coordinates(2)
u, v, w = px.QuadFn.coordinates(3)
JORDAN = AffineSystem([[-1, 3], [0, -1]])
SPIRAL = AffineSystem([[-0.1, 1], [-1, -0.1]], [0.03, 0.01])
SCREW = AffineSystem([[-1, 2, 0], [-2, -1, 1], [0, 0, -0.3]], [0.1, 0, 0.1])
STIFF = AffineSystem([[-1e-3, 1], [0, -1e7]])
CHAIN = AffineSystem(-np.eye(6) + 3 * np.eye(6, k=1))
ANGLES = 2 * np.pi * np.arange(7) / 7
HEPTAGON = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
TRIANGLE = [x >= -1, y >= -1, x + y <= 1]
SQUARE = Region.box([1, 1], [3, 3])

# name: system, region, initial
SHAPES = {
    "half-space with starts": (JORDAN, Region([x <= 1]), Region.box([-1, 0], [0, 2])),
    "half-space beyond": (SPIRAL, Region([x >= 1]), Region.box([2, 0], [3, 2])),
    "unbounded starts cut by the region": (SPIRAL, SQUARE, Region([x >= 2])),
    "heptagon": (SPIRAL, Region.polytope(HEPTAGON, np.ones(7)), None),
    "heptagon beyond": (SPIRAL, Region.polytope(HEPTAGON, 1 + HEPTAGON @ [3, 1]), None),
    "redundant faces": (JORDAN, Region([*TRIANGLE * 2, x - y <= 1e20, 0 * x <= 0]), None),
    "thin box": (JORDAN, Region.box([-1e-9, -1], [1e-9, 1]), None),
    "thin and turned": (SPIRAL, Region([x + y <= 3 + 1e-9, x + y >= 3, (x - y) ** 2 <= 1]), None),
    "tiny and far": (SPIRAL, Region.box([1e6, 1e6], [1e6 + 1e-3, 1e6 + 1e-3]), None),
    "half disc": (SPIRAL, Region([(x - 3) ** 2 + y * y <= 1, y >= 0]), None),
    "capped parabola": (SPIRAL, Region([y >= x * x - 1, y <= 1]), None),
    "cut cylinder": (SCREW, Region([u * u + v * v <= 1, w >= -1, w <= 2 + u]), None),
    "flat starts": (SPIRAL, SQUARE, Region([x + y <= 4, x + y >= 4])),
    "one start as a box": (SPIRAL, SQUARE, Region.box([2, 2], [2, 2])),
    "hull across the region": (SPIRAL, SQUARE, Hull([[0, 2], [5, 2]])),
    "hull with an ellipse": (SPIRAL, SQUARE, Hull([[3, 3], Region.ellipsoid([2, 1], np.eye(2))])),
    "one state": (AffineSystem(-2, 1), Region.box(1, 3), None),
    "defective": (CHAIN, Region.box(-np.ones(6), np.ones(6)), None),
    "equilibrium just inside": (JORDAN, Region.box([-1, -1], [1e-12, 1]), None),
    "equilibrium just outside": (JORDAN, Region.box([1e-9, -1], [1, 1]), None),
    "stiff": (STIFF, Region.box([-1, -1], [1, 2]), None),
    "stiff beyond": (STIFF, Region.box([1, -1], [2, 2]), None),
}


def draw(rng, region, count=40):
    """Points of a bounded solid region, many of them near its boundary."""
    layout = survey(region)
    steps = rng.standard_normal((400 * count, region.dim)) * rng.uniform(0, 3, (400 * count, 1))
    points = layout.center + steps @ layout.axes.T
    inside = region.contains(points)
    farthest = np.argsort(-np.linalg.norm(steps[inside], axis=1))
    return np.vstack([points[inside][: count // 2], points[inside][farthest[: count // 2]]])


def trajectory(system, x0, times):
    generator = np.block([[system.A, system.b[:, None]], [np.zeros(system.dim + 1)]])
    return (scipy.linalg.expm(times[:, None, None] * generator) @ [*x0, 1])[:, :-1]


def assert_no_start_outlasts(bound, starts):
    system, region = bound.system, bound.region
    for x0, time in zip(starts, bound(starts), strict=True):
        time = min(time, 100 / system.stability_margin)
        if bound.case == "inside":  # in the region from then on
            later = time + np.linspace(0, 5 / system.stability_margin, 40)
            assert region.contains(trajectory(system, x0, later)).all()
        else:  # out of the region's interior by then
            times = time * np.geomspace(1, 1e-6, 200)  # the late ones first, which mostly settle it
            paths = (trajectory(system, x0, part) for part in np.split(times, 40))
            assert any(face(path).max() >= 0 for path in paths for face in region.faces)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("method", METHODS)
def test_shapes_that_people_have(name, method):
    system, region, initial = SHAPES[name]
    bound = px.exit_bound(system, region, initial, method=method)
    assert bound.method == method
    assert bound.worst_case < inf
    starts = draw(np.random.default_rng(0), region if survey(region).bounded else initial, 10)
    assert_no_start_outlasts(bound, starts)
    if initial is None:
        assert bound(starts).max() <= bound.worst_case
    elif [2, 2] in region:  # which each of these initial sets holds
        assert bound([2, 2]) <= bound.worst_case


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "faces", [[x <= 1], [x >= 1], [x >= 1, x <= 2], [y >= x * x - 4], [(x + y) ** 2 <= 9], []]
)
def test_unbounded_regions_have_no_worst_case(faces, method):
    region = Region(faces, dim=2)
    bound = px.exit_bound(SPIRAL, region, method=method)
    starts = np.random.default_rng(0).uniform(-6, 6, (60, 2))
    starts = starts[region.contains(starts)][:8]
    assert bound.worst_case == inf
    assert np.isfinite(bound(starts)).all()
    assert_no_start_outlasts(bound, starts)


@pytest.mark.parametrize("method", METHODS)
def test_an_invariant_region_gets_next_to_nothing(method):
    bound = px.exit_bound(
        AffineSystem(-np.eye(2)), Region.ellipsoid([0, 0], np.eye(2)), method=method
    )
    assert bound.worst_case < 1e-4


@pytest.mark.parametrize("method", ["logarithmic", "closed_form"])
def test_one_state_is_sharp(method):
    bound = px.exit_bound(AffineSystem(-2, 1), Region.box(1, 3), method=method)
    assert np.log(5) / 2 <= bound.worst_case == pytest.approx(np.log(5) / 2, rel=1e-3)


@pytest.mark.parametrize("region", [SQUARE, Region([x >= 1]), Region.box([-1, -1], [3, 3])])
def test_a_needle_of_starts_gets_the_bound_of_its_two_ends(region):
    needle = Region([1e10 * (x + y - 4) ** 2 + (x - y) ** 2 <= 1])
    ends = Hull([[1.5, 2.5], [2.5, 1.5]])
    thin, flat = (px.exit_bound(SPIRAL, region, s, strengthen=False) for s in (needle, ends))
    assert thin.worst_case == pytest.approx(flat.worst_case, rel=1e-2)
    assert px.exit_bound(SPIRAL, region, needle).worst_case <= 1.002 * thin.worst_case


def test_redundant_faces_change_nothing():
    plain = px.exit_bound(JORDAN, Region(TRIANGLE)).worst_case
    assert px.exit_bound(*SHAPES["redundant faces"]).worst_case == pytest.approx(plain, rel=1e-2)


@pytest.mark.parametrize("seed", range(24))
def test_no_trajectory_outlasts_its_bound(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.05, 1)) * np.eye(n)
    center, root = rng.standard_normal(n) * (seed % 2) * 3, rng.standard_normal((n, n))
    H = rng.standard_normal((2 * n, n))
    H = np.vstack([H, -H.sum(axis=0)])
    region = Region.polytope(H, H @ center + rng.uniform(0.5, 2, len(H)))
    if seed % 4 > 1:
        region &= Region.ellipsoid(center, root @ root.T / 4)
    system = AffineSystem(A, 0.1 * A @ rng.standard_normal(n))
    starts = draw(rng, region, 12)
    for method in METHODS:
        assert_no_start_outlasts(px.exit_bound(system, region, method=method), starts)
    weak, strong = (px.exit_bound(system, region, strengthen=s).worst_case for s in (False, True))
    assert strong <= weak * 1.002


@pytest.mark.parametrize("seed", range(20))
def test_units_do_not_matter_to_unbounded_regions_either(seed):
    rng = np.random.default_rng(seed)
    n, faces = 1 + seed % 4, 1 + seed % 5
    A, b, H = rng.standard_normal((n, n)), rng.standard_normal(n), rng.standard_normal((faces, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    units, time, h = 2.0 ** rng.integers(-50, 50, n), 2.0 ** rng.integers(-30, 30), np.ones(faces)
    plain = px.exit_bound(AffineSystem(A, b), Region.polytope(H, h), method="closed_form")
    system = AffineSystem(A * units[:, None] / units / time, b * units / time)
    scaled = px.exit_bound(system, Region.polytope(H / units, h), method="closed_form")
    assert scaled(0 * b) / time == pytest.approx(plain(0 * b), rel=0.05, abs=1e-3)


def test_the_margins_of_a_thousand_multipliers_do_not_call_for_the_slow_solve(monkeypatch):
    system, box = family.problem(0, "outside")
    lower, upper, _ = family.box("outside", 10)
    H = np.random.default_rng(0).standard_normal((80, 10))
    cuts = px.Region.polytope(H, H @ (lower + upper) / 2 + 2 * np.linalg.norm(H, axis=1))
    monkeypatch.delattr("picos_exit.algebra.search.optimum.descend")
    bound = px.exit_bound(system, box & cuts)
    assert bound.method == "logarithmic"
    assert bound.worst_case < px.exit_bound(system, box).worst_case
