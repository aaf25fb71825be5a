"""Programs with no interior, in bad units, infeasible or unbounded: each against a known answer."""

import logging
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import picos_exit as px
from picos_exit.algebra.exact import Matrix
from picos_exit.algebra.infeasibility import proves_infeasible
from picos_exit.algebra.instability import Instability, proves_unstable
from picos_exit.algebra.statement import sdp_of
from picos_exit.errors import InfeasibleError, UnboundedError
from tests.algebra.textbook import ROWS, is_right, label, state

x, y = px.QuadFn.coordinates(2)
OWN = [row for row in ROWS if "plant" not in row]


def check(row, solution):
    assert solution.verify()
    assert solution.status == "optimal"
    assert is_right(row, solution.value)


def assert_proved_infeasible(p, match=None):
    with pytest.raises(InfeasibleError, match=match) as caught:
        p.solve()
    assert caught.value.proved


@pytest.mark.parametrize("row", ROWS, ids=label)
def test_textbook_programs(row, solver, request):
    plants = request.getfixturevalue("reference")("plants") if "plant" in row else ()
    check(row, state(row, plants=plants)[0].solve(solver))


@pytest.mark.parametrize("k", range(0, len(OWN), 2), ids=lambda k: label(OWN[k]))
def test_the_optimum_follows_a_rotation_rescaling_and_shift(k):
    """Made 0.2% too tight, the program is then proved infeasible."""
    p, objective = state(OWN[k], np.random.default_rng(k), centred=k % 4 == 0)
    check(OWN[k], solution := p.solve())
    if OWN[k].get("optimum", True) and objective is not None:
        p.require(objective <= solution.value - 0.002 * abs(solution.value), "too tight")
        assert_proved_infeasible(p, "'too tight'")


def stability(A, rate=0.0, **options):
    p = px.Program(len(A))
    V = p.quadratic("V", **options)
    p.require(V >= px.QuadFn(np.eye(len(A))), "positive")
    p.require(V.lie(A) <= -2 * rate * V, "falls")
    return p


@pytest.mark.parametrize("seed", range(4))
def test_a_rate_just_beyond_the_slowest_mode_is_proved_infeasible(seed):
    A = np.random.default_rng(seed).standard_normal((4, 4)) - 3 * np.eye(4)
    margin = -np.linalg.eigvals(A).real.max()
    assert stability(A, margin * (1 - 1e-6)).solve().verify()
    assert_proved_infeasible(stability(A, margin * (1 + 1e-6)), "'positive', 'falls'")


@pytest.mark.parametrize(
    "A",
    [
        [[0, 1], [-3, 0]],  # lossless
        [[0, 1], [0, -0.3]],  # an integrator
        [[-0.3, 0.3], [0.7, -0.7]],  # whose equilibria lie on no axis
        scipy.linalg.block_diag([[0, 1.1], [-3, 0]], [[-1, 5], [0, -2]]),
        [[1, 2, -3], [-1, -1, 1], [0, 0, -1]],  # an oscillator driven by a lag
    ],
)
def test_marginal_stability_is_proved(A):
    solution = stability(A).solve()
    assert solution.verify()
    P = solution["V"].Q
    assert np.linalg.eigvalsh(P @ A + np.transpose(A) @ P).max() <= 1e-12 * np.abs(P).max()


def test_a_double_integrator_is_proved_infeasible_although_only_just():
    assert_proved_infeasible(stability([[0, 1], [0, 0]]))


def test_two_inequalities_that_pinch_are_met_exactly():
    p = px.Program(2)
    V, t = p.quadratic("V"), p.scalar("t")
    p.require(3 * V >= (x + 0.1 * y) ** 2 + 1)
    p.require(3 * V <= (x + 0.1 * y) ** 2 + 1)
    p.require(t >= V([1, 0]))
    p.minimize(t)
    solution = p.solve()
    assert solution.verify()
    assert solution.value == pytest.approx(2 / 3, rel=1e-6)


def test_an_infeasible_program_is_not_called_unbounded():
    p, (z,) = px.Program(1), px.QuadFn.coordinates(1)
    q, r = p.scalar("q"), p.scalar("r")
    p.require((z * z <= q).on(px.Region.box(1, 2)), "covers")
    p.require(r <= 0)
    p.minimize(r)
    with pytest.raises(UnboundedError, match="is feasible"):
        p.solve()
    p.require(q <= 3, "small")
    assert_proved_infeasible(p, "'covers', 'small'")


def test_unbounded_with_no_ray_and_bounded_very_far_away():
    p, (z,) = px.Program(1), px.QuadFn.coordinates(1)
    s, t = p.scalar("s"), p.scalar("t")
    p.require(z * z + 2 * s * z + t >= 0)  # s² <= t
    p.maximize(s)
    with pytest.raises(UnboundedError):
        p.solve()
    p.require(t <= 1e30)
    assert p.solve().value == pytest.approx(1e15, rel=1e-6)


@pytest.mark.parametrize(("order", "corner"), [(2, 3e3), (4, 50), (5, 0.02), (6, 1.8e3)])
def test_an_optimum_that_is_many_digits_away_in_each_direction_is_reached(order, corner):
    """The peak of a filter's output that an invariant ellipsoid proves, by Lyapunov's equation."""
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.butter(order, corner, analog=True))
    p, alpha = px.Program(order, inputs=1), 0.3 * corner
    V, g, (u,) = p.quadratic("V"), p.scalar("g"), p.inputs
    p.require(V >= 0)
    p.require((V.lie(A, B=B) <= alpha * (1 - V)).given(u >= -1, u <= 1))
    p.require(g * px.QuadFn(1).compose(C) <= V)
    p.maximize(g)
    solution = p.solve()
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.butter(order, 1, analog=True))
    X = scipy.linalg.solve_continuous_lyapunov(A + 0.15 * np.eye(order), -B @ B.T / 0.3)
    assert solution.verify()
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(1 / (C @ X @ C.T).item(), rel=1e-6)


def test_an_optimum_far_below_the_first_centre_is_not_taken_for_zero():
    A, B, C, _ = scipy.signal.tf2ss(*scipy.signal.butter(6, 1.8e3, analog=True))
    p = px.Program(6, inputs=1)
    V, g, (u,) = p.quadratic("V"), p.scalar("g"), p.inputs
    p.require(V >= 0)
    p.require(V.lie(A, B=B) + (C @ p.states) ** 2 <= g * u * u)
    p.minimize(g)
    assert p.solve().value == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("design", [scipy.signal.butter, scipy.signal.bessel])
def test_a_sampled_filter_in_companion_form_is_proved_stable(design):
    A = scipy.signal.tf2ss(*design(6, 7.9e3, analog=True))[0]
    p, square = px.Program(6), px.QuadFn(np.eye(6))
    V = p.quadratic("V")
    p.require(V >= square)
    p.require(V.compose(scipy.linalg.expm(A / 7.9e3)) <= V - square)
    assert p.solve().verify()


def test_contradictory_equalities_and_false_constants_are_proved_infeasible():
    p = px.Program(2)
    V = p.quadratic("V", center=[1, 1])
    p.require(V == x * x, "off centre")
    assert_proved_infeasible(p, "'off centre'")
    for unknown in (False, True):
        p = px.Program(2)
        p.require(x * y >= -1, "false")
        if unknown:
            p.require(p.scalar("t") >= 0)
        assert_proved_infeasible(p, "'false'")


def test_a_point_that_cannot_be_proved_says_where_it_fails():
    """Only t = √2 is feasible, which is no rational number."""
    p = px.Program(2)
    t = p.scalar("t")
    p.require(2 * x * x + 2 * t * x * y + y * y >= 0, "at most")
    p.require(t * x * x + 4 * x * y + 2 * t * y * y >= 0, "at least")
    solution = p.solve()
    assert not solution.verify()
    assert solution[t] == pytest.approx(2**0.5)
    assert "fails at 'at " in str(solution)
    assert "Relax" in str(solution)


def test_false_dual_points_prove_nothing():
    p = px.Program(1)
    t = p.scalar("t")
    p.require(t >= 1)
    p.require(t <= 2)
    feasible = sdp_of(p)
    p.require(t <= 0)

    def dual(*weights):
        return {k: Matrix(np.array([[float(w)]])) for k, w in enumerate(weights)}

    assert proves_infeasible(sdp_of(p), [dual(1, 0, 1, 1)])
    for weights in [(1, 0, 1, 2), (1, 0, 1 + 1e-15, 1), (0, 0, 0, 0), (0, 0, 0, 1)]:
        assert not proves_infeasible(sdp_of(p), [dual(*weights)])
    for weights in [(-1, -1, 1), (1, 1, -1), (1, 1, 0)]:
        assert not proves_infeasible(feasible, [dual(*weights)])


def test_a_false_instability_proves_nothing():
    stable, unstable = np.array([[0.0, 1], [-1, -3]]), np.array([[0.0, 1], [1, -3]])
    assert proves_unstable(sdp_of(stability(unstable)), (), Instability(0, 1, Matrix(unstable)))
    proves = partial(proves_unstable, sdp_of(stability(stable)), ())
    for places in [(0, 1), (1, 0), (0, 0), (0, 2)]:
        for field in (stable, -stable, unstable, np.diag([-0.5, -0.5]), np.eye(1)):
            assert not proves(Instability(*places, Matrix(field)))


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-11])
def test_optimal_means_within_rtol(rtol, solver):
    row = next(row for row in ROWS if label(row) == "lyapunov: lag^6")
    solution = state(row)[0].solve(solver, rtol=rtol)
    assert solution.status == "optimal"
    assert 0 <= solution.value / row["optimum"] - 1 <= rtol  # that optimum is exact


def test_a_solve_that_is_cut_short_is_unfinished(solver):
    p = px.Program(2)
    r = p.scalar("r")
    p.require((x * x + y * y <= r).on(px.Region.box([-1, -2], [1, 2])))
    p.minimize(r)
    assert p.solve(solver, max_iterations=4).status == "unfinished"


def test_the_lmis_of_many_faces_are_added_as_needed_and_all_checked(caplog):
    angles = np.arange(201) * 2 * np.pi / 201
    H, h = np.column_stack([np.cos(angles), np.sin(angles)]), 2 + np.sin(7 * angles + 1) / 50
    p = px.Program(2)
    r = p.scalar("r")
    p.require((x * x + y * y >= r).outside(px.Region.polytope(H, h)))
    p.maximize(r)
    with caplog.at_level(logging.INFO, "picos_exit"):
        solution = p.solve()
    assert "of 201 LMIs; 0 violated" in caplog.text
    assert len(solution.verify().checks) == 202
    assert solution.verify()
    assert solution.value == pytest.approx(h.min() ** 2, rel=1e-6)
