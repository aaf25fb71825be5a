"""What an ExitBound exposes, what its check rejects, and how it falls back."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

import picos_exit as px
from picos_exit.algebra.quadfn import function_of
from picos_exit.algebra.search import solvers
from picos_exit.algebra.statement import sdp_of
from picos_exit.bounds.bound import certificate_of
from picos_exit.bounds.search import closed_form
from picos_exit.errors import FallbackWarning, NotProvedError, SolverError

SYSTEM = px.AffineSystem([[-1, 3], [0, -1]], [0.3, 0.1])
REGIONS = {
    "inside": px.Region.box([-1, -0.5], [1.5, 1.5]),
    "outside": px.Region.box([-3, 1], [-1, 3]),
}
cases = pytest.mark.parametrize("case", REGIONS)
methods = pytest.mark.parametrize("method", ["logarithmic", "quadratic", "closed_form", "lyapunov"])


def samples(region, count=500):
    points = np.random.default_rng(0).uniform(-3, 3, (count * 10, 2))
    return points[region.contains(points)]


@cases
@methods
def test_the_papers_functions_in_the_users_coordinates(case, method):
    bound = px.exit_bound(SYSTEM, REGIONS[case], method=method)
    points, V, r, gamma = samples(REGIONS[case]), bound.V, bound.r, bound.gamma
    formula = np.log(np.maximum(V(points) / r, 1)) / (2 * gamma) if gamma else V(points) - r
    assert bound(points) == pytest.approx(np.maximum(formula, 0), rel=1e-9, abs=1e-9)
    assert bound.worst_case == pytest.approx(-np.log(r) / (2 * gamma) if gamma else 1 - r)
    assert V(points).max() <= 1
    allowed = (-2 * gamma * V(points) if gamma else -1) - (bound.W(points) if bound.W else 0)
    assert np.all(V.lie(SYSTEM)(points) <= allowed)
    assert (bound.W is None) == (case == "outside")
    assert isinstance(bound(points[0]), float)
    assert bound(points[:0]).shape == (0,)


@methods
def test_values_are_rounded_up_where_they_cancel(method):
    """Far from the origin, against the same formula in 300 bits."""
    shift = np.array([1e7, -1e7]) / 3
    system = px.AffineSystem(SYSTEM.A, SYSTEM.b - SYSTEM.A @ shift)
    bound = px.exit_bound(system, px.Region.box(*np.add(shift, [[-3, 1], [-1, 3]])), method=method)
    matrix = certificate_of(bound).function("V").matrix.exact.tolist()
    with mpmath.workprec(300):
        form = mpmath.matrix([[mpmath.mpf(int(e.p)) / int(e.q) for e in row] for row in matrix])
        for x0 in samples(REGIONS["outside"], 50) + shift:
            h = mpmath.matrix([*x0, 1])
            exact, rate = (h.T * form * h)[0], 2 * mpmath.mpf(bound.gamma or 0)
            exact = mpmath.log1p(rate * exact) / rate if rate else exact
            assert exact <= bound(x0) <= exact + 1e-11 * bound.worst_case


@cases
@pytest.mark.parametrize("method", ["logarithmic", "quadratic"])
def test_each_inequality_is_checked(case, method):
    """Moves the point just past each inequality in turn; floats find where that is."""
    certificate = certificate_of(px.exit_bound(SYSTEM, REGIONS[case], method=method))
    program, values = certificate.claim.program, dict(certificate.solution.values)
    corner, first = np.diag([0, 0, 1.0]), np.diag([1.0, 0, 0])
    moves = {
        "initial": ("V", corner),
        "floor": ("V", -corner),
        "core": ("W", -corner),
        "invariance": ("W", -first),
        "decay": ("V", -first),
    }
    for lmi in sdp_of(program).lmis:
        name, direction = moves[lmi.constraint]

        def moved(step, name=name, direction=direction):
            return program.assign(values | {name: values[name] + step * direction})

        low, high = 0.0, 1e3
        for _ in range(60):
            matrix = np.array(
                moved(middle := (low + high) / 2)[function_of(lmi.function)].exact.tolist(), float
            )
            kept = matrix.any(axis=0)
            holds = np.linalg.eigvalsh(matrix[kept][:, kept])[0] > 0
            low, high = (middle, high) if holds else (low, middle)
        for step, expected in ((low * (1 - 1e-6), True), (high * (1 + 1e-6), False)):
            assert {c.name: c.holds for c in moved(step).verify()}[lmi.name] == expected
        with pytest.raises(NotProvedError):
            px.ExitBound(replace(certificate, solution=moved(high * (1 + 1e-6))), method, method)


@cases
@pytest.mark.parametrize("fault", ["lies", "crashes", "infeasible"])
def test_a_bad_solver_ends_in_a_visible_fallback(case, fault, monkeypatch):
    honest = solvers.solve

    def faulty(conic, *arguments):
        if fault == "crashes":
            raise SolverError("crashed")
        if fault == "infeasible":
            return solvers.Outcome("infeasible", None, 1)
        outcome = honest(conic, *arguments)
        return replace(outcome, x=-outcome.x, z=None)

    monkeypatch.setattr(solvers, "solve", faulty)
    with pytest.warns(FallbackWarning, match="closed_form"):
        bound = px.exit_bound(SYSTEM, REGIONS[case])
    assert (bound.method, bound.requested, bound.solver) == ("closed_form", "logarithmic", None)
    assert "fallback" in repr(bound)
    assert bound.worst_case == px.exit_bound(SYSTEM, REGIONS[case], method="closed_form").worst_case


def test_a_point_that_just_fails_is_moved_inside(monkeypatch):
    honest = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda c, s, a: honest(c, s, replace(a, margin=-1e-5)))
    assert px.exit_bound(SYSTEM, REGIONS["outside"]).method == "logarithmic"


def test_no_proof_at_all_raises(monkeypatch):
    monkeypatch.setattr(closed_form, "_SLACKS", (-1e-3,))
    with pytest.raises(NotProvedError):
        px.exit_bound(SYSTEM, REGIONS["outside"], method="closed_form")


@cases
def test_the_search_for_gamma_beats_a_grid(case):
    searched = px.exit_bound(SYSTEM, REGIONS[case], gamma="search")
    grid = [px.exit_bound(SYSTEM, REGIONS[case], gamma=g) for g in (0.1, 0.3, 0.5, 0.7, 0.9)]
    assert [bound.gamma for bound in grid] == [0.1, 0.3, 0.5, 0.7, 0.9]
    assert searched.worst_case <= 1.005 * min(bound.worst_case for bound in grid)
    assert px.exit_bound(SYSTEM, REGIONS[case], method="closed_form", gamma=0.3).gamma == 0.3


def test_a_start_outside_the_region_is_refused_unless_by_rounding():
    bound = px.exit_bound(SYSTEM, px.Region.box([-3, 0], [-1, 3]))
    assert bound([-1 + 2e-16, -1e-17]) == pytest.approx(bound([-1, 0]))
    with pytest.raises(ValueError, match=r"start 70000, .* is beyond face 0"):
        bound([[-2, 2]] * 70000 + [[-1 + 1e-9, 2]])
    with pytest.raises(ValueError, match="outside the region"):
        px.exit_bound(SYSTEM, px.Region.ellipsoid([5, 5], np.eye(2)))([5.8, 5.8])


def test_what_is_printed_is_a_bound_too():
    bound = px.exit_bound(SYSTEM, REGIONS["inside"])
    printed = float(repr(bound).split()[3].rstrip(","))
    assert bound.worst_case <= printed <= bound.worst_case * (1 + 1e-5)
