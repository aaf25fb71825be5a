"""Seeded random problems against mpmath."""

import mpmath
import numpy as np
import pytest

import picos_exit as px
from picos_exit.algebra.exact import fraction, precision
from picos_exit.flow import exit_time, tables
from picos_exit.flow import homogeneous as hom
from picos_exit.flow.exponentials import Spectrum
from picos_exit.flow.screen import Screen
from tests.flow import oracle


def assert_agrees(hit, expected):
    if expected is None:
        assert hit.status in ("horizon", "never")
    else:
        assert (hit.status, hit.faces) == ("exit", (expected[1],))
        assert hit.interval[0] <= expected[0] <= hit.interval[1]
        assert hit.time == float(expected[0])


def stiff_matrix(rng, fast, slow=-1e-3):
    basis = rng.standard_normal((3, 3)) + 2 * np.eye(3)
    return basis @ np.diag([fast, -1, slow]) @ np.linalg.inv(basis)


@pytest.mark.parametrize("seed", range(24))
def test_random_flat_and_curved_faces(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 5))
    A, b = rng.standard_normal((n, n)) - 0.7 * np.eye(n), rng.standard_normal(n)
    x0, H, root = rng.standard_normal(n), rng.standard_normal((2, n)), rng.standard_normal((n, n))
    h, P = H @ x0 + rng.uniform(0.5, 5, 2), (root @ root.T + np.eye(n)) / 20
    P = (P + P.T) / 2
    region = px.Region.polytope(H, h) & px.Region.ellipsoid(x0, P)
    hit = exit_time(px.AffineSystem(A, b), region, x0, t_max=6)
    with oracle.digits():
        state = oracle.solution(A, b, x0)
        faces = [*map(oracle.flat, H, h), oracle.ellipsoid(x0, P)]
        expected = oracle.first_exit(state, faces, np.linspace(0, 6, 120).tolist())
        assert_agrees(hit, expected)
        if expected:
            assert hit.state == pytest.approx([float(v) for v in state(expected[0])], rel=3e-16)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_face_placed_within_rounding_of_a_peak(seed, curved):
    rng = np.random.default_rng(seed)
    A = np.array([[-0.3, 2, 0], [-2, -0.3, 0], [0, 0, -1]]) + 0.1 * rng.standard_normal((3, 3))
    x0, row = np.array([0, 1, 0.1]), np.array([1, 0, 0.1 * rng.standard_normal()])
    function = px.QuadFn(np.diag([1, 0, 0.5])) if curved else px.QuadFn(np.zeros((3, 3)), row / 2)
    with oracle.digits():
        state = oracle.solution(A, np.zeros(3), x0)

        def height(t):
            x = state(t)
            return x[0] ** 2 + x[2] ** 2 / 2 if curved else mpmath.fdot(row.tolist(), x)

        top = oracle.peak(height, 0.2, 1.3)
        for limit in np.nextafter(float(height(top)), [0, 9]).tolist():
            hit = exit_time(px.AffineSystem(A), px.Region([function - limit]), x0, t_max=1.5)
            time = oracle.root(lambda t, limit=limit: height(t) - limit, 0, top)
            assert_agrees(hit, (time, 0) if height(top) > limit else None)


@pytest.mark.parametrize("limit", [0.05, 0.5, 0.95])
@pytest.mark.parametrize("seed", range(3))
def test_stiff_dense_systems(seed, limit):
    rng = np.random.default_rng(seed)
    A, x0, row = stiff_matrix(rng, -1e7), rng.standard_normal(3), rng.standard_normal(3)
    times = [0.0, *np.geomspace(1e-10, 1e4, 150).tolist()]
    with oracle.digits():
        state = oracle.solution(A, np.zeros(3), x0)
        values = np.array([float(mpmath.fdot(row.tolist(), state(t))) for t in times])
        sign = 1 if values.max() - values[0] > values[0] - values.min() else -1
        h = sign * values[0] + limit * np.abs(values - values[0]).max()
        hit = exit_time(px.AffineSystem(A), px.Region.polytope([sign * row], [h]), x0)
        assert_agrees(hit, oracle.first_exit(state, [oracle.flat(sign * row, h)], times))


def test_work_grows_only_with_the_logarithm_of_stiffness(monkeypatch):
    blocks = []
    rows = tables.Span.rows
    monkeypatch.setattr(tables.Span, "rows", lambda *args: blocks.append(0) or rows(*args))
    system = px.AffineSystem(np.diag([-1e-3, -1e7]))
    hit = exit_time(system, px.Region.box([0.5, -1], [2, 2]), [1, 1])
    assert hit.time == pytest.approx(1000 * np.log(2), rel=1e-15)
    assert len(blocks) < 60  # equal steps would make 5e8


@pytest.mark.parametrize("fast", [-3, -1e3, -1e9])
def test_error_bounds_of_the_tables_hold(fast):
    rng = np.random.default_rng(1)
    A, b, x0 = stiff_matrix(rng, fast), rng.standard_normal(3), rng.standard_normal(3)
    row, P = rng.standard_normal(3), np.diag([1.0, 2, 3])
    region = px.Region.polytope([row], [1]) & px.Region.ellipsoid(b, P)
    flow = tables.Flow(hom.field_of(px.AffineSystem(A, b)))
    screen, start = Screen(flow, hom.faces_of(region)), np.append(x0, 1)
    with oracle.digits():
        state, faces = oracle.solution(A, b, x0), [oracle.flat(row, 1), oracle.ellipsoid(b, P)]
        for block in flow.blocks():
            step, s = int(rng.integers(tables.STEPS)), rng.choice([1, rng.random()])
            x = state(block.start + (step + mpmath.mpf(s)) * block.level.step)
            for index, face in enumerate(faces):
                table = screen.polynomial(
                    block.level, index, block.rows(tables.pair_of(start))[step]
                )
                powers = [mpmath.mpf(s) ** j for j in range(table.shape[1])]
                value, *errors = (mpmath.fdot(part, powers) for part in table[:3].tolist())
                assert abs(value - face(x)) <= sum(errors) < 1e-7 * (1 + abs(value))


@pytest.mark.parametrize("seed", range(4))
def test_exponential_sums_have_the_sign_of_the_face(seed):
    rng = np.random.default_rng(seed)
    # Repeated eigenvalues, real and complex, with Jordan blocks.
    A = np.kron(np.eye(2), [[-1, 2], [-2, -1]] if seed % 2 else np.diag([0, -1])) + np.eye(4, k=2)
    system, x0 = px.AffineSystem(A, rng.standard_normal(4)), rng.standard_normal(4)
    field, times = hom.field_of(system), np.linspace(0.1, 5, 12).tolist()
    with oracle.digits():
        M = mpmath.matrix(np.vstack([np.column_stack([A, system.b]), np.zeros(5)]).tolist())
        path = np.array(
            [list(mpmath.expm(M * t) * mpmath.matrix([*x0, 1]))[:4] for t in times], float
        )
    for function in (px.QuadFn(np.eye(4), x0), px.QuadFn(np.zeros((4, 4)), x0)):
        face = function - np.median(function(path))
        with precision(256):
            along = Spectrum(field, hom.point(x0)).along(hom.faces_of(px.Region([face]))[0])
            signs = [along.sign(fraction(t), fraction(1e-9)) for t in times]
        assert signs == np.sign(face(path)).tolist()
