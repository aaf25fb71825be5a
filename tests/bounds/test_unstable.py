import math
import pickle

import numpy as np
import pytest

import picos_exit as px
from picos_exit import AffineSystem, Hull, Region
from picos_exit.algebra.search import solvers
from picos_exit.errors import FallbackWarning, NotProvedError, NotStableError, SolverError
from tests.bounds.driven import starts_in
from tests.cases import disguise

x, y = px.QuadFn.coordinates(2)
METHODS = ["logarithmic", "quadratic", "closed_form"]
BOOST = AffineSystem([[0, 0], [0, -1000]], [120000, 0]), Region.box([0, 1], [5, 30])
CIRCLE, ROLLING = AffineSystem([[0, 1], [-1, 0]]), AffineSystem([[0, 1], [0, 0]])


def bound_of(*problem, **options):
    return px.exit_bound(*problem, require_stable=False, **options)


def assert_above_the_truth(bound, starts):
    hits = px.exit_time(bound.system, bound.region, starts, t_max=2 * bound.worst_case)
    assert np.all([hit.time for hit in hits] <= bound(starts))


@pytest.mark.parametrize("method", METHODS)
def test_the_closed_forms(method):
    assert 1 <= 24000 * bound_of(*BOOST, method=method).worst_case < 1.002
    growing = bound_of(AffineSystem(1), Region.box(1, 3), method=method)
    assert 1 <= growing.worst_case / math.log(3) < (1.83 if method == "closed_form" else 1.22)
    assert (growing.case, growing.method, growing.W) == ("outside", method, None)
    assert "every trajectory from the region leaves" in str(growing)


def test_without_the_flag_the_refusal_names_the_way_on():
    with pytest.raises(NotStableError, match=r"require_stable=False.*t_max"):
        px.exit_bound(*BOOST)
    with pytest.raises(TypeError, match="True or False"):
        px.exit_bound(*BOOST, require_stable="no")


def test_the_flag_changes_nothing_for_a_stable_system():
    problem = AffineSystem([[-1, 3], [0, -1]]), Region.box([-1, -1], [1, 2])
    assert bound_of(*problem).V.exact == px.exit_bound(*problem).V.exact


@pytest.mark.parametrize(
    ("system", "region"),
    [
        (AffineSystem(1), Region.box(-1, 1)),
        (AffineSystem(1), Region.box(0, 1)),
        (AffineSystem(0), Region.box(2, 3)),
        (CIRCLE, Region([x >= 0])),
        (ROLLING, Region.box([1, -1], [2, 1])),
        (ROLLING, Region.box([1, 0], [2, 1])),
        (ROLLING, Region.ellipsoid([5, 1], np.eye(2))),
        (ROLLING, Region([y >= x, y >= -x, y <= 1])),
    ],
)
def test_a_region_with_an_equilibrium_is_refused(system, region):
    with pytest.raises(NotStableError, match=r"holds an equilibrium.*t_max"):
        bound_of(system, region)


@pytest.mark.parametrize(
    ("system", "region", "at_least"),
    [
        (AffineSystem(3, -1), Region.box(0, 1 / 3), 12),
        (AffineSystem(1), Region.box(1e-100, 1), 230),
        (ROLLING, Region.box([1, 1e-30], [2, 1]), 1e30),
        (ROLLING, Region.ellipsoid([5, 1 + 2**-30], np.eye(2)), 1e3),
        (ROLLING, Region([y >= x + 1e-9, y >= 1e-9 - x, y <= 1]), 1),
        (AffineSystem(np.zeros((2, 2)), [0, 1e-200]), Region.box([0, 0], [1, 1]), 1e200),
    ],
)
def test_an_equilibrium_may_be_very_near(system, region, at_least):
    assert at_least <= bound_of(system, region, method="closed_form").worst_case < math.inf


@pytest.mark.parametrize("seed", range(8))
def test_no_start_of_a_random_system_beats_its_bound(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    A = rng.integers(-3, 4, (n, n)).astype(float)
    A[0], A[:, -1] = np.eye(n)[0], A[:, -1] * (seed % 2)  # x0' = x0, and A is singular or not
    lower, upper = np.r_[0.5, -np.ones(n - 1)], np.full(n, 2.0)
    starts, center = starts_in(rng, lower, upper), (lower + upper) / 2
    cut = Region.polytope(normals := rng.standard_normal((3, n)), normals @ center + 0.6)
    ball = Region.ellipsoid(center, np.eye(n) / 1.2)
    region = Region.box(lower, upper)
    region = [region, region & cut, region & ball, region & cut & ball][seed // 2]
    starts = np.vstack([center, starts[region.contains(starts)], center + 0.05])
    bounds = [bound_of(AffineSystem(A), region, method=method) for method in METHODS]
    for bound in bounds:
        assert_above_the_truth(bound, starts)
    assert bounds[0].worst_case <= 1.01 * min(bound.worst_case for bound in bounds[1:])


@pytest.mark.parametrize("method", METHODS)
def test_units_and_a_distant_origin_change_nothing(method):
    rng = np.random.default_rng(5)
    A, lower, upper = [[0.3, 1, 0], [-1, 0.3, 0], [1, 0, -1e4]], [1, -1, -1], [3, 1, 1]
    plain = bound_of(AffineSystem(A), Region.box(lower, upper), method=method).worst_case
    system, region, time = disguise(rng, A, lower, upper)
    assert bound_of(system, region, method=method).worst_case == pytest.approx(plain * time, 0.03)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "initial",
    [
        [1.5, 0.5],
        Region.box([1.5, 0], [1.5, 0.5]),
        Hull([[1.5, 0.5], Region.ellipsoid([1.5, 0], 100 * np.eye(2))]),
    ],
)
def test_fewer_starts_give_less(method, initial):
    region = Region.box([1, -1], [2, 1])
    bound = bound_of(CIRCLE, region, initial, method=method)
    truth = px.exit_time(CIRCLE, region, [1.5, 0.5], bound=bound).time
    assert truth <= bound.worst_case < bound_of(CIRCLE, region, method=method).worst_case


def test_gamma_may_be_given_or_searched_for():
    problem = CIRCLE, Region.box([1, -1], [2, 1])
    default = bound_of(*problem)
    assert default.worst_case < 0.95 * bound_of(*problem, method="quadratic").worst_case
    assert bound_of(*problem, gamma="search").worst_case <= 1.005 * default.worst_case
    assert bound_of(*problem, strengthen=False).worst_case >= 0.995 * default.worst_case
    for method in ("logarithmic", "closed_form"):
        assert bound_of(*problem, gamma=0.1, method=method).gamma == 0.1
        with pytest.raises(ValueError, match="No bound was found for gamma = 50"):
            bound_of(*problem, gamma=50, method=method)
    with pytest.raises(ValueError, match="closed_form"):
        bound_of(*problem, method="lyapunov")


def test_a_broken_solver_leaves_the_linear_bound(monkeypatch):
    def broken(*_):
        raise SolverError("It broke down.")

    monkeypatch.setattr(solvers, "solve", broken)
    with pytest.warns(FallbackWarning, match="closed_form.*It broke down"):
        bound = bound_of(*BOOST)
    assert (bound.method, bound.requested, bound.solver) == ("closed_form", "logarithmic", None)
    assert bound.V.is_affine
    assert bound.worst_case == pytest.approx(1 / 24000, 1e-6)


def test_unbounded_regions():
    ground, falling = Region([x >= 0]), AffineSystem([[0, 1], [0, 0]], [0, -2])
    with pytest.warns(FallbackWarning, match="quadratic"):
        assert 1 <= bound_of(falling, ground, [1, 0]).worst_case < 1.01
    charging = bound_of(BOOST[0], Region([x <= 5]), method="closed_form")
    assert charging.worst_case == math.inf
    assert charging([-19, 1e6]) == pytest.approx(24 / 120000)
    with pytest.raises(NotProvedError, match="unbounded"):
        bound_of(AffineSystem(1), Region.box(1, np.inf))


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_is_stored_and_used_like_any_other(method, tmp_path):
    bound = bound_of(*BOOST, method=method)
    bound.save(tmp_path / "bound.json")
    for copy in (px.load_bound(tmp_path / "bound.json"), pickle.loads(pickle.dumps(bound))):
        assert (str(copy), copy([1, 20])) == (str(bound), bound([1, 20]))
        assert px.exit_time(*BOOST, [1, 20], bound=copy).time == pytest.approx(4 / 120000)
