import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg

import picos_exit as px


def random_function(rng, n):
    Q = rng.standard_normal((n, n))
    Q, b, c = Q + Q.T, rng.standard_normal(n), rng.standard_normal()
    return px.QuadFn(Q, b, c), lambda x: x @ Q @ x + 2 * b @ x + c


@pytest.mark.parametrize("seed", range(5))
def test_operations_agree_with_the_same_on_values(seed):
    rng = np.random.default_rng(seed)
    n = 1 + seed
    (f, plain_f), (g, plain_g) = random_function(rng, n), random_function(rng, n)
    x, M, v = rng.standard_normal(n), rng.standard_normal((n, 2)), rng.standard_normal(n)
    mixed = np.float32(2) * f - g / 4 + (np.int64(3) - f) * 0.5 + np.float64(1.5)
    assert mixed(x) == pytest.approx(2 * plain_f(x) - plain_g(x) / 4 + (3 - plain_f(x)) / 2 + 1.5)
    assert f.compose(M, v)([1, -2]) == pytest.approx(plain_f(M @ [1, -2] + v))
    points = rng.standard_normal((7, n))
    assert f(points) == pytest.approx([plain_f(p) for p in points])
    assert sum([f, g] * 10)(x) == pytest.approx(10 * (plain_f(x) + plain_g(x)))
    assert f.trace() == pytest.approx(np.trace(f.Q))
    assert pickle.loads(pickle.dumps(mixed.compose(M, v))).exact == mixed.compose(M, v).exact


@pytest.mark.parametrize("seed", range(3))
def test_lie_derivative_is_the_rate_along_the_flow(seed):
    rng = np.random.default_rng(seed)
    A, b, x = rng.standard_normal((3, 3)), rng.standard_normal(3), rng.standard_normal(3)
    u, v, w = px.QuadFn.coordinates(3)
    P = np.array([[2, 1, 0], [1 + 1e-9, 2, 0], [0, 0, 1]])
    ellipsoid = px.Region.ellipsoid([1, 2, 3], P).faces[0]
    generator = np.block([[A, b[:, None]], [np.zeros(4)]])
    before, after = ((scipy.linalg.expm(t * generator) @ [*x, 1])[:3] for t in (-1e-5, 1e-5))
    for f in (random_function(rng, 3)[0], (u + 1) * (v - w), u - 2, ellipsoid):
        rate = (f(after) - f(before)) / 2e-5
        assert f.lie(px.AffineSystem(A, b))(x) == pytest.approx(rate, rel=1e-7)
        assert f.lie(A, b).exact == f.lie(px.AffineSystem(A, b)).exact


def test_arithmetic_is_exact():
    (x,) = px.QuadFn.coordinates(1)
    constant = ((x - 0.1) ** 2 + 1e30 - 1e30).exact[1, 1]
    assert Fraction(int(constant.p), int(constant.q)) == Fraction(0.1) ** 2
    assert ((x + 1) * (x - 1) - x * x).is_affine


def test_products_with_one_unknown_factor():
    x, y = px.QuadFn.coordinates(2)
    p = px.Program(2)
    V, m = p.quadratic("V"), p.scalar("m")
    point = p.assign({"V": [[1, 2, 0], [2, 3, 1], [0, 1, 5]], "m": 2})
    disc = px.Region.ellipsoid([1, 0], np.diag([2, 3])).faces[0]
    assert point[m * (x + 1) * y]([2, 3]) == 18
    assert point[V([1, 1]) * disc]([2, 1]) == 15 * 4
    assert point[V.trace() + 2 * m] == 8


def test_repr_reads_as_a_formula():
    x, y = px.QuadFn.coordinates(2)
    assert repr(-x * x + 2 * x * y - y + 0.5) == "QuadFn(-x0^2 + 2 x0 x1 - x1 + 0.5)"
    assert repr(11 * x - x * 11) == "QuadFn(0)"
    assert "affine in V" in repr(px.Program(2).quadratic("V") + x)


def test_what_is_no_lmi_raises_type_error():
    p = px.Program(2)
    V, r = p.quadratic("V"), p.scalar("r")
    x, _ = px.QuadFn.coordinates(2)
    for attempt, message in [
        (lambda: bool(V >= 0), "truth value"),
        (lambda: 0 <= V <= 1, "two inequalities"),
        (lambda: V > 0, "strict"),
        (lambda: np.float64(0) < V, "strict"),
        (lambda: r * V, "bilinear"),
        (lambda: r**2, "bilinear"),
        (lambda: V * x, "degree"),
        (lambda: np.ones(2) * V, "array"),
        (lambda: V + "1", "real numbers"),
        (lambda: p.require(V == "1"), "f >= g"),
        (lambda: V.Q, "unknowns"),
        (lambda: (V >= 0).outside(px.Hull([[0, 0]])), "Region"),
    ]:
        with pytest.raises(TypeError, match=message) as caught:
            attempt()
        assert isinstance(caught.value, px.PicosExitError)


def test_bad_values_are_named():
    f = px.QuadFn(np.eye(2))
    for attempt, message in [
        (lambda: px.QuadFn([[1, 2], [0, 1]]), "Q is not symmetric"),
        (lambda: px.QuadFn(np.eye(2), [1, 2, 3]), "b has 3 entries"),
        (lambda: f + np.nan, "NaN"),
        (lambda: f + px.QuadFn(np.eye(3)), "dimension"),
        (lambda: f([1, 2, 3]), "shape"),
        (lambda: f.lie(np.eye(3)), "dimension"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
