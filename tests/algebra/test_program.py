import itertools
from concurrent.futures import ThreadPoolExecutor

import cvxopt.solvers
import numpy as np
import pytest
import scipy.linalg

import picos_exit as px
from picos_exit.algebra.search import conic
from picos_exit.errors import InfeasibleError, SolverError, TooLargeError, UnboundedError


def radius_program(where, dim=2, **options):
    p = px.Program(dim)
    r = p.scalar("r")
    p.require((px.QuadFn(np.eye(dim)) <= r).on(where, **options), "cover")
    p.minimize(r)
    return p


def test_smallest_invariant_ellipse_around_a_box(solver):
    """A spiral keeps discs invariant, and by symmetry the least about a square is its circle."""
    system = px.AffineSystem([[-0.1, 1], [-1, -0.1]], [0.3, 0.7])
    rest = system.equilibrium
    p = px.Program(2)
    V, t = p.quadratic("V", center=rest), p.scalar("t")
    p.require(V.lie(system) <= 0, "invariant")
    p.require((V <= 1).on(px.Region.box(rest - 2, rest + 2)), "covers")
    p.require(V >= t * px.QuadFn(np.eye(2)).compose(np.eye(2), -rest), "small")
    p.maximize(t)
    solution = p.solve(solver)
    assert solution.verify()
    assert [check.name for check in solution.verify()][:3] == ["invariant", "covers", "small"]
    assert solution[t] == solution.value == pytest.approx(1 / 8, rel=1e-4)
    assert solution[V].Q == pytest.approx(np.eye(2) / 8, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_output_energy_matches_the_lyapunov_equation(solver, unit):
    units = np.array([unit, 1, 1 / unit])
    A = np.array([[-1, 2, 0], [0, -2, 1], [-1, 0, -3]]) * units[:, None] / units
    x0, weight = units * [1, -1, 2], np.diag(units**-2.0)
    p = px.Program(3)
    V = p.quadratic("V", center=np.zeros(3))
    p.require(V.lie(A) <= -px.QuadFn(weight))
    p.require(V >= 0)
    p.minimize(V(x0))
    solution = p.solve(solver)
    assert solution.verify()
    P = scipy.linalg.solve_continuous_lyapunov(A.T, -weight)
    assert solution.value == pytest.approx(x0 @ P @ x0, rel=1e-4)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ([3, 4], 25),
        (px.Region.ellipsoid([3, 0], np.eye(2)), 16),
        (px.Region.polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]), 1),
        (px.Hull([[0, 5], px.Region.ellipsoid([3, 0], np.eye(2))]), 25),
    ],
)
def test_on_each_kind_of_set(where, expected):
    solution = radius_program(where).solve()
    assert solution.verify()
    assert expected <= solution.value == pytest.approx(expected, rel=1e-4)


def test_outside_gives_the_distance_to_the_nearest_face():
    for strengthen in (True, False):
        p = px.Program(2)
        r, box = p.scalar("r"), px.Region.box([-3, -2], [4, 5])
        p.require((px.QuadFn(np.eye(2)) >= r).outside(box, strengthen=strengthen))
        p.maximize(r)
        assert 4 >= p.solve().value == pytest.approx(4, rel=1e-4)


def test_a_hull_needs_concavity_between_its_members():
    p = px.Program(1)
    p.require((p.quadratic("V") <= 0).on(px.Hull([[-1], [1]])), "below")
    report = p.assign({"V": np.diag([-1, 0.5])}).verify()
    assert [check.name for check in report.failures] == ["below[between]"]


def test_a_negative_multiplier_fails_the_check():
    p = px.Program(1)
    (x,) = px.QuadFn.coordinates(1)
    p.require((x * x >= 1).on(px.Region([x * x <= 1])), "false")
    report = p.assign({"false:0": -1}).verify()
    assert [check.name for check in report.failures] == ["multipliers"]
    assert "FAILS" in str(report)


def test_infeasible_unbounded_and_failed_are_told_apart(solver):
    with pytest.raises(InfeasibleError):  # flat faces alone cannot bound a convex function
        radius_program(px.Region.box([-1, -1], [1, 1]), strengthen=False).solve(solver)
    p = radius_program(px.Region.box([-1, -1], [1, 1]))
    p.maximize(p.scalar("free"))
    with pytest.raises(UnboundedError):
        p.solve(solver)
    p = px.Program(2)
    V = p.quadratic("V", center=[0, 0])
    p.require(V >= px.QuadFn(np.eye(2)))
    p.require(V.lie([[-1e-3, 50], [0, -1]]) <= 0)
    with pytest.raises(SolverError, match="failed") as caught:
        p.solve(solver, max_iterations=1)
    assert type(caught.value) is SolverError


def test_a_barely_unstable_system_gets_no_proof(solver):
    p = px.Program(2)
    V = p.quadratic("V", center=[0, 0])
    p.require(V >= px.QuadFn(np.eye(2)))
    p.require(V.lie([[2.0**-30, 1], [-1, 2.0**-30]]) <= 0)
    try:
        proved = bool(p.solve(solver).verify())
    except SolverError:
        proved = False
    assert not proved


def test_the_picos_problem_is_the_same_program():
    p = px.Program(2)
    V = p.quadratic("V", convex=True)
    p.require((V <= 1).on(px.Region.ellipsoid([1, 0], np.eye(2))))
    p.require(V >= 0)
    p.maximize(V([4, 0]) + 2)
    problem = p.to_picos()
    problem.solve(solver="cvxopt")
    assert problem.value == pytest.approx(11, rel=1e-6)
    assert "V" in problem.variables


def test_threads_get_their_own_answers_and_leave_cvxopt_options_alone(monkeypatch):
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 1)
    before = dict(cvxopt.solvers.options)
    with ThreadPoolExecutor(4) as pool:
        values = list(
            pool.map(
                lambda k: radius_program(px.Region.box([0, 0], [k, 1])).solve().value, range(1, 9)
            )
        )
    assert values == pytest.approx([k * k + 1 for k in range(1, 9)], rel=1e-4)
    assert cvxopt.solvers.options == before


def test_misuse_is_refused():
    p, other = px.Program(2), px.Program(2)
    V = p.quadratic("V")
    p.require(V >= 0, "once")
    for attempt, message in [
        (lambda: p.scalar("V"), "already"),
        (lambda: p.require(V >= 1, "once"), "already"),
        (lambda: other.require(V >= 0), "another Program"),
        (lambda: p.minimize(V), "scalar"),
        (lambda: p.assign({"W": 1}), "not unknowns"),
        (lambda: other.solve(), "No constraint"),
        (lambda: p.solve(max_iterations=None), "max_iterations"),
        (lambda: (V >= 0).on([0, 0]).on([1, 1]), "already"),
    ]:
        with pytest.raises(px.PicosExitError, match=message):
            attempt()


def test_a_huge_program_is_refused_before_it_is_built():
    p = px.Program(120)
    p.require(p.quadratic("V") >= 0)
    with pytest.raises(TooLargeError):
        p.solve()


def test_a_dense_program_is_refused_before_a_solver_sees_it(monkeypatch):
    monkeypatch.setattr(conic, "MAX_NONZEROS", 100)
    p = px.Program(5)
    p.require(p.quadratic("V").lie(np.ones((5, 5))) <= 0)
    with pytest.raises(TooLargeError, match="not zero"):
        p.solve()


def test_many_vertices_match_their_box():
    corners = px.Hull(list(itertools.product([-1, 2], repeat=5)))
    assert radius_program(corners, 5).solve().value == pytest.approx(20, rel=1e-4)


@pytest.mark.parametrize("width", [1e-6, 1e-3, 1, 1e4, 1e9])
def test_the_units_of_a_program_do_not_matter(width):
    x, y = px.QuadFn.coordinates(2)
    p = px.Program(2)
    r = p.scalar("r")
    p.require((x * x / width**2 + y * y <= r).on(px.Region.box([-width, -1], [2 * width, 1])))
    p.minimize(r)
    solution = p.solve()
    assert solution.verify()
    assert solution.value == pytest.approx(2**2 + 1, rel=1e-4)


@pytest.mark.parametrize("count", [0, -1, 2.5, "3"])
def test_counts_must_be_positive_integers(count):
    with pytest.raises(ValueError, match="dim must be a positive integer"):
        px.Program(count)
    with pytest.raises(ValueError, match="max_iterations must be a positive integer"):
        radius_program([3, 4]).solve(max_iterations=count)


@pytest.mark.parametrize("size", [1e-6, 1e-3, 1, 1e5])
@pytest.mark.parametrize("push", [0, 1])
def test_a_cost_about_the_equilibrium_is_sharp_for_a_start_of_any_size(size, push):
    """With a push the equilibrium is at 1/3, which is no float."""
    system = px.AffineSystem([[0, 1], [-3, -1]], [0, push])
    x, y = px.QuadFn.coordinates(2, center=system.equilibrium)
    p = px.Program(2)
    V = p.quadratic("V", center=system.equilibrium)
    p.require(V.lie(system) <= -(x * x + y * y))
    p.require(V >= 0)
    p.minimize(V(np.add(system.equilibrium, [size, 0])))
    solution = p.solve()
    assert solution.verify()
    P = scipy.linalg.solve_continuous_lyapunov(system.A.T, -np.eye(2))
    assert solution.value / size**2 == pytest.approx(P[0, 0], rel=1e-4)
