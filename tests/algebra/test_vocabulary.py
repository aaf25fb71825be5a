"""Inputs, equalities, conditions, products of faces, logdet and the scalar search."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import picos_exit as px
from picos_exit.errors import InfeasibleError

x, y = px.QuadFn.coordinates(2)
A, B = np.array([[0.0, 1], [-2, -0.5]]), np.array([[0.0], [1]])
PEAK = 1 / (0.5 * math.sqrt(2 - 0.25 / 4))  # of 1 / (s² + 0.5 s + 2)


def best(constraint, direction="maximize", dim=2, **options):
    """The optimal t for a constraint that is made from t."""
    p = px.Program(dim, **options)
    t = p.scalar("t")
    p.require(constraint(t))
    getattr(p, direction)(t)
    solution = p.solve()
    assert solution.verify()
    assert solution.status == "optimal"
    return solution.value


@pytest.mark.parametrize("center", [None, [0, 0]])
@pytest.mark.parametrize("along", ["arrays", "system", "model"])
def test_an_l2_gain_is_the_peak_of_the_frequency_response(along, center):
    p = px.Program(2, inputs=1)
    (position, _), (u,) = p.states, p.inputs
    V, g = p.quadratic("V", center=center), p.scalar("g")
    rate = {
        "arrays": lambda: V.lie(A, B=B),
        "system": lambda: V.lie(px.AffineSystem(A), B=[0, 1]),
        "model": lambda: V.lie(scipy.signal.StateSpace(A, B, [[1, 0]], 0)),
    }[along]()
    p.require(rate + position**2 <= g * u**2)
    p.require(V >= 0)
    p.require(V([0, 0]) == 0)
    p.minimize(g)
    solution = p.solve()
    assert solution.verify()
    assert PEAK**2 <= solution.value == pytest.approx(PEAK**2, rel=1e-6)
    storage = solution[V]
    assert storage.Q.shape == (2, 2)
    assert storage([1, 2]) == storage([1, 2, 7]) == solution["V"]([1, 2]) > 0
    assert solution[rate]([1, 2, 3]) == pytest.approx(
        2 * (storage.Q[0] + 2 * storage.Q[1]) @ (A @ [1, 2] + [0, 3])
    )


def test_sets_of_states_serve_in_a_program_with_inputs():
    p = px.Program(2, inputs=1)
    (a, b), (u,) = p.states, p.inputs
    f = (u - a) ** 2 + a + b  # whose least over u is a + b
    for where, least in [
        ([3, 4], 7),
        ([3, 4, 5], 11),
        (px.Region.box([1, 2], [3, 4]), 3),
        (px.Region([a >= 1, b >= 0, u <= 0]), 2),
    ]:
        q = px.Program(2, inputs=1)
        t = q.scalar("t")
        q.require((f >= t).on(where))
        q.maximize(t)
        assert q.solve().value == pytest.approx(least, rel=1e-5)
    hull = px.Hull([[1, 0], [0, 2]])
    assert best(lambda t: (u * u - 2 * u * a + y >= t).on(hull), inputs=1) == pytest.approx(-1)


def test_misuse_of_inputs_is_refused():
    p = px.Program(2, inputs=1)
    V, (u,) = p.quadratic("V"), p.inputs
    for attempt, message in [
        (lambda: (V + u * u).lie(A, B=B), "depends on the inputs"),
        (lambda: (V + u)([0, 0]), "depends on the inputs"),
        (lambda: V.lie(A, B=np.eye(2)), "B has shape"),
        (lambda: V.lie(A, B), "B=B"),
        (lambda: V.compose(A, B), "hstack"),
        (lambda: V(A @ p.states), "compose"),
        (lambda: V.Q, r"V.lie\(A\)"),
        (lambda: p.scalar("g") ** 2, "stand for the square"),
        (lambda: p.scalar(3), "must be a str"),
        (lambda: p.require(V >= 0, V <= 1), "one constraint per call"),
        (lambda: p.require([V >= 0, V <= 1]), "one constraint per call"),
        (lambda: V.compose(np.zeros((3, 0))), "no columns"),
        (lambda: V.lie(np.eye(4)), "dimension 2"),
        (lambda: px.Program(2).require(x.lie(A, B=B) >= 0), "inputs=m"),
        (lambda: px.Program(2, inputs=-1), "inputs"),
        (lambda: V.lie(scipy.signal.StateSpace(A, B, [[1, 0]], 0, dt=1)), "discrete"),
    ]:
        with pytest.raises(px.PicosExitError, match=message):
            attempt()


def test_comparing_and_hashing_go_by_identity():
    twin = x + 0
    assert (bool(x == x), bool(x == twin), x != x, x != twin) == (True, False, False, True)
    assert not any(x == other for other in (0, None, "x", math.nan, px.QuadFn(1)))
    assert [twin, x].index(x) == 1
    assert len({x, twin, x}) == 2


@pytest.mark.parametrize(
    "where",
    [
        lambda e: e.given(x + 3 * y == 1),
        lambda e: e.given(x + 3 * y >= 1, 2 * x + 6 * y <= 2),
        lambda e: e.on(px.Region([x + 3 * y >= 1, x + 3 * y <= 1, x >= 0])),
        lambda e: e.on(px.Hull([[1, 0], [-2, 1]])),
    ],
)
def test_an_equality_holds_exactly_on_its_line_and_no_further(where):
    p = px.Program(2)
    V = p.quadratic("V")
    p.require(where(V == x * x), "line")
    p.require(V([0, 0]) == 5)
    solution = p.solve()
    assert solution.verify()
    assert (solution[V] - x * x).compose([[-3], [1]], [1, 0]).exact.entries() == [0] * 4
    assert solution[V].c == 5
    assert [c.name for c in p.assign({"V": np.diag([1, 0, 5])}).verify().failures] == ["line"]


def test_values_that_no_float_equals_survive_assign():
    p = px.Program(1)
    V, t = p.quadratic("V"), p.scalar("t")
    p.require(3 * V == px.QuadFn(1))
    p.require(7 * t == 1)
    values = dict(p.solve().values)
    assert values["t"] == 1 / 7
    for same in (values, copy.deepcopy(values), pickle.loads(pickle.dumps(values))):
        assert p.assign(same).verify()
    assert p.assign({"V": [[Fraction(1, 3), 0], [0, 0]], "t": Fraction(1, 7)}).verify()
    assert len(p.assign({"V": values["V"].copy(), "t": 1 / 7}).verify().failures) == 2


def test_the_equilibrium_counts_with_its_exact_value():
    system = px.AffineSystem([[0, 1], [-3, -1]], [0, 1])
    a, b = px.QuadFn.coordinates(2, center=system.equilibrium)
    p = px.Program(2)
    V = p.quadratic("V")
    p.require(V(system.equilibrium) == 0)
    p.require(V >= 0)
    p.require(V.lie(system) <= -(a * a + b * b))
    p.minimize(V.trace())
    solution, P = p.solve(), scipy.linalg.solve_continuous_lyapunov(system.A.T, -np.eye(2))
    assert solution.verify()
    assert solution.value == pytest.approx(np.trace(P), rel=1e-6)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (lambda t: ((x - 0.5) ** 2 + y * y >= t).given(x * x + y * y >= 4), 2.25),
        (lambda t: (x >= t).given(x * x + y * y == 4), -2),
        (lambda t: (x * x + y * y >= t).given(x + y == 2), 2),
        (lambda t: (x * y >= t).given(x >= 1, y >= 2), 2),
        (lambda t: (x * y >= t).on(px.Region([x >= 1])).given(y >= 2), 2),
        (lambda t: (x * y >= t).on(px.Region.box([1, 2], [3, 4])), 2),
        (lambda t: (x * x >= t).outside(px.Region.box([-1, -1], [1, 1])).given(y == 0), 1),
        (lambda t: (x >= t).given(x * x <= 1).on(px.Hull([[-3, 0], [3, 0]])), -1),
        (lambda t: (x * x >= t).on(px.Hull([[1, 0], [2, 0]])), 1),
        (lambda t: (x * x + 1 >= t).on(px.Hull([[-1, 0], [2, 0]])), 1),
        (lambda t: (x * x - y * y >= t).on(px.Hull([[3, 1], px.Region.box([2, -1], [3, 0])])), 3),
        (lambda t: (y == t).on(px.Hull([[5, 2], px.Region.box([0, 2], [1, 2])])), 2),
        (lambda t: (-t * x * x + y * y >= 2 * x * y).on(px.Region([x >= 0])), -1),
        (lambda t: (x * y >= t).on(px.Region.box([2, 1], [2, np.inf])), 2),
    ],
)
def test_conditions_give_the_least_value(constraint, expected):
    assert expected >= best(constraint) == pytest.approx(expected, rel=1e-5)


def test_conditions_never_prove_what_is_false_on_their_set():
    """Whatever t is proved for a random function, samples of the set do not go below it."""
    for rng in map(np.random.default_rng, range(12)):
        f, g, h = (
            px.QuadFn((M + M.T) / 2, rng.normal(size=2), 1) for M in rng.normal(size=(3, 2, 2))
        )
        planes = [rng.normal() * x + rng.normal() * y + 1 for _ in range(2)]
        conditions = [g, h, *planes, 9 - x * x - y * y]
        t = best(lambda t, f=f, given=conditions: (f >= t).given(*(c >= 0 for c in given)))
        points = rng.uniform(-3, 3, (20_000, 2))
        assert t <= f(points[np.all([c(points) >= 0 for c in conditions], axis=0)]).min()


def test_a_piecewise_quadratic_function_serves_where_no_common_one_does(solver):
    fields = [[-0.1, 1], [-5, -0.1]], [[-0.1, 5], [-1, -0.1]]
    p, common = px.Program(2), px.Program(2)
    pieces, W = (p.quadratic("V0"), p.quadratic("V1")), common.quadratic("W")
    for V, field, cone in zip(pieces, fields, (x * x >= y * y, x * x <= y * y), strict=True):
        p.require((V >= x * x + y * y).given(cone))
        p.require((V.lie(field) <= -0.01 * V).given(cone))
        common.require(W.lie(field) <= 0)
    p.require((pieces[0] == pieces[1]).given(x == y))
    p.require((pieces[0] == pieces[1]).given(x == -y))
    solution = p.solve(solver)
    assert solution.verify()
    assert solution[pieces[0]]([3, -3]) == pytest.approx(solution[pieces[1]]([3, -3]), rel=1e-12)
    common.require(W >= x * x + y * y)
    with pytest.raises(InfeasibleError) as caught:
        common.solve(solver)
    assert caught.value.proved


def test_misuse_of_conditions_is_refused():
    V = px.Program(2).quadratic("V")
    for attempt, message in [
        (lambda: (V >= 0).given(V >= 1), "search_scalar"),
        (lambda: (V >= 0).given(px.Region([x >= 0])), r"use on\(\)"),
        (lambda: (V >= 0).given((x >= 0).given(y >= 0)), "conditions such as"),
        (lambda: (V >= 0).on(x >= 0), r"use given\(\)"),
        (lambda: px.Region([(x >= 0).given(y >= 0)]), "Face 0"),
        (lambda: px.Region([x == 0]), "Face 0"),
        (lambda: px.Program(2).require((x >= 0).given(x == 0, x == 1)), "contradict"),
        (lambda: V.logdet() + 1, "whole objective"),
        (lambda: px.Program(2).minimize(V.logdet()), "concave"),
    ]:
        with pytest.raises(px.PicosExitError, match=message):
            attempt()


def test_products_of_faces_leave_the_names_of_other_multipliers_alone():
    p = px.Program(2)
    p.require((x * y >= 0).on(px.Region.box([0, 0], [1, 1])), "corner")
    p.multiplier()
    names = list(p.assign({}).values)
    assert [name for name in names if "*" not in name] == ["corner:0", "corner:1", "multiplier 2"]


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-4, 300), (1e5, 0)])
def test_the_smallest_ellipse_around_a_triangle_is_steiners(solver, unit, offset):
    corners = np.array([[0, 0], [2, 0], [1, 3]]) * [unit, 1] + offset
    p = px.Program(2)
    V = p.quadratic("V")
    p.require(V >= 0)
    p.require((V <= 1).on(px.Hull(corners)))
    p.maximize(V.logdet())
    solution = p.solve(solver)
    assert solution.verify()
    assert solution.status == "optimal"
    area = math.pi * math.exp(-solution.value / 2)
    assert area == pytest.approx(4 * math.pi / math.sqrt(27) * 3 * unit, rel=1e-4)
    assert solution[V].logdet() == solution[V.logdet()] == solution.value


def test_logdet_in_one_state_negated_and_in_picos():
    p = px.Program(1)
    V = p.quadratic("V", center=[0])
    p.require(V([0]) == 0)
    p.require(V([2]) <= 1)
    p.minimize(-V.logdet())
    assert p.solve().value == pytest.approx(math.log(4), rel=1e-5)
    assert pickle.loads(pickle.dumps(p)).solve().value == pytest.approx(math.log(4), rel=1e-5)
    assert p.to_picos().solve(solver="cvxopt").value == pytest.approx(1 / 4, rel=1e-6)


def test_logdet_of_a_flat_set_is_unbounded_and_of_an_unbounded_set_has_no_value():
    for where, error in [
        (px.Hull([[0, 0], [1, 1]]), px.errors.UnboundedError),
        (px.Region([x >= 0, x <= 1]), InfeasibleError),
    ]:
        p = px.Program(2)
        V = p.quadratic("V")
        p.require(V >= 0)
        p.require((V <= 1).on(where))
        p.maximize(V.logdet())
        with pytest.raises(error):
            p.solve()


def decaying(rate):
    p = px.Program(2)
    V = p.quadratic("V")
    p.require(V >= x * x + y * y)
    p.require(V.lie(A) <= -2 * rate * V)
    return p


def test_the_search_finds_a_decay_rate_from_either_side():
    rate, solution = px.search_scalar(decaying, 0, 1000)
    assert 0.25 >= rate == pytest.approx(0.25, rel=2e-4)
    assert solution.verify()
    time, _ = px.search_scalar(lambda time: decaying(1 / time), 1, 9, prefer="least", rtol=1e-2)
    assert 4 <= time == pytest.approx(4, rel=2e-2)
    assert px.search_scalar(decaying, 0, 0.1, rtol=0.1)[0] == 0.1
    with pytest.raises(InfeasibleError, match="from 1 to 2"):
        px.search_scalar(decaying, 1, 2)


def test_the_search_finds_the_least_invariant_interval():
    """x' = -2x + u with |u| <= 1 keeps to |x| <= 1/2, which α = 2 proves."""

    def invariant(alpha):
        p = px.Program(1, inputs=1)
        V, (u,) = p.quadratic("V", center=[0]), p.inputs
        p.require(V([0]) == 0)
        p.require((V.lie(-2, B=1) <= alpha * (1 - V)).given(u * u <= 1))
        p.maximize(V.trace())
        return p

    alpha, solution = px.search_scalar(invariant, 0, 10)
    assert alpha == pytest.approx(2, rel=0.02)
    assert 4 >= solution.value == pytest.approx(4, rel=2e-4)


def test_fractions_count_exactly_in_formulas_and_points():
    third, p = Fraction(1, 3), px.Program(2)
    V = p.quadratic("V")
    p.require(V([third, 0]) == third, "value")
    p.require((V >= x).on([third, 5]), "above")
    p.require((V <= x).on([third, 5]), "below")
    assert p.assign({"V": np.diag([3, 0, 0])}).verify()
    assert len(p.assign({"V": np.diag([0, 0, 1 / 3])}).verify().failures) == 2
    assert (x - np.int64(2**53 + 1)).exact[2, 2] == -(2**53) - 1


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("denominator", [3, 5])
def test_the_objective_is_rounded_away_from_the_optimum(direction, sign, denominator):
    value = best(lambda t: denominator * t == 1, direction)
    assert 0 < sign * (Fraction(value) - Fraction(1, denominator)) < 1e-16


def test_an_objective_beyond_floats_is_infinite():
    p = px.Program(1)
    p.minimize(1e300 * p.scalar("t"))
    assert p.assign({"t": 1e300}).value == math.inf


def test_infeasible_lmis_are_not_taken_for_a_false_constraint():
    p = px.Program(2)
    t = p.scalar("t")
    p.require((x >= t).given(x * x >= 1, x >= 0), "true for t = 1")
    p.require(t >= 0.5)
    with pytest.raises(InfeasibleError, match="only sufficient, so 'true for t = 1' may yet"):
        p.solve()


def test_an_equality_on_a_region_that_is_flat_unawares_is_not_called_false():
    p = px.Program(2)
    p.require((x + y == p.scalar("t")).on(px.Region([x >= 0, y >= 0, x + y <= 0])), "at 0")
    with pytest.raises(InfeasibleError, match="only sufficient, so 'at 0' may yet"):
        p.solve()


def test_a_gain_in_discrete_time():
    """That of 1 / (z - 1/2)² is 4, at z = 1."""
    p, step = px.Program(2, inputs=1), np.array([[0.5, 1], [0, 0.5]])
    V, g, (u,) = p.quadratic("V"), p.scalar("g"), p.inputs
    p.require(V >= 0)
    p.require(V.compose(step) <= V)
    p.require(V.compose(np.hstack([step, B])) - V + p.states[0] ** 2 <= g * u * u)
    p.minimize(g)
    assert p.solve().value == pytest.approx(16, rel=1e-5)


def test_a_refused_constraint_leaves_the_program_as_it_was():
    p = px.Program(2)
    r = p.scalar("r")
    with pytest.raises(px.errors.InputError, match="contradict"):
        p.require((x >= r).given(x >= 3, y == 1, y == 2))
    p.require((x >= r).given(x >= 3))
    p.maximize(r)
    assert p.solve().value == pytest.approx(3, rel=1e-5)
