"""Systems of many states, whose tables are made in double-double floats."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from flint import arb, arb_mat, fmpq, fmpq_mat

import picos_exit as px
from picos_exit import errors
from picos_exit.algebra.exact import fraction, precision, rational
from picos_exit.flow import homogeneous as hom
from picos_exit.flow.balls import EPS, Propagator
from picos_exit.flow.doubles import DoubleMatrix
from picos_exit.flow.exit import first_exit
from picos_exit.flow.tables import Flow


def matrix(kind, n=20):
    rng = np.random.default_rng(n)
    dense, units = rng.standard_normal((n, n)), 10.0 ** rng.uniform(-8, 8, n)
    return {
        "dense": dense - 5 * np.eye(n),
        "undamped": dense - dense.T,
        "chain": np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n),
        "triangular": np.triu(dense),
        "scaled": units[:, None] * dense / units,
    }[kind]


KINDS = ["dense", "undamped", "chain", "triangular", "scaled"]


def assert_encloses(doubles, truth):
    parts = zip(*(a.ravel().tolist() for a in vars(doubles).values()), truth.entries(), strict=True)
    assert all(abs(arb(high) + low - entry) <= radius for high, low, radius, entry in parts)


@pytest.mark.parametrize("kind", KINDS)
def test_double_matrices_enclose_the_truth(kind):
    exact = rational(matrix(kind)) / 3
    doubles = DoubleMatrix.of(exact)
    with precision(800):
        assert_encloses(doubles * doubles / 7 + doubles, arb_mat(exact * exact / 7 + exact))
        assert_encloses(doubles.exp(), arb_mat(exact).exp())


@pytest.mark.parametrize("kind", KINDS)
def test_tables_are_within_their_sizes(kind):
    A = matrix(kind)
    flow = Flow(hom.field_of(px.AffineSystem(A, 1e9 * A[:, 0])))
    level = next(flow.blocks()).level
    with precision(800):
        truth = arb_mat(flow.field * fraction(level.step) * 16 * 5).exp().entries()
        stride = level.stride(5)
        values, sizes = stride[:21, :21].ravel().tolist(), stride[21:, 21:].ravel().tolist()
        assert all(abs(t - v) <= EPS * s for t, v, s in zip(truth, values, sizes, strict=True))
    if kind != "scaled":
        assert np.all(stride[21:, 21:].max(axis=0) < 2 * np.abs(stride[:21, :21]).max(axis=0))


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("time", [fmpq(1, 3), fmpq(-1, 10**30)])
def test_the_series_of_a_vector_encloses_the_state(kind, time):
    field, z = hom.field_of(px.AffineSystem(matrix(kind))), hom.point(np.eye(20)[3])
    state = Propagator(field)(arb_mat(z), time, 64)
    with precision(4000):
        truth = arb_mat(field * time).exp() * z
        assert all(a.contains(b) for a, b in zip(state.entries(), truth.entries(), strict=True))
    assert max(entry.rad() for entry in state.entries()) < 2.0**-60


@pytest.mark.parametrize("n", [20, 60])
def test_exit_of_a_dense_system(n):
    A, x0 = matrix("dense", n), np.full(n, 2.0)
    hit = px.exit_time(px.AffineSystem(A), px.Region.box(x0 - 1, x0 + 1), x0)
    with precision(200):
        before, after = ((arb_mat(A.tolist()) * t).exp() * rational(x0) for t in hit.interval)
        assert all(abs(x - 2) < 1 for x in before.entries())
        assert abs(after[hit.faces[0] % n, 0] - 2) > 1
    path = [scipy.linalg.expm(A * t) @ x0 for t in np.linspace(0, hit.time, 30)[:-1]]
    assert np.abs(np.array(path) - 2).max() < 1


@pytest.mark.filterwarnings("error")
def test_units_that_are_far_apart_cause_no_warning():
    A, units = matrix("dense"), np.ldexp(1.0, 80 * (np.arange(20) % 3 - 1))
    flow = Flow(hom.field_of(px.AffineSystem(units[:, None] * A / units)))
    level = next(flow.blocks()).level
    assert level.taylor[0, 1, :-1, :-1] == pytest.approx(level.step * flow.matrix[:-1, :-1], abs=0)


def test_powers_that_cancel_leave_the_remainder_small():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((30, 30)))[0] for _ in range(2))
    T = left @ np.diag(np.logspace(0, 3, 30)) @ right
    A = T @ np.diag(-rng.uniform(0.5, 1, 30)) @ np.linalg.inv(T)
    level = next(Flow(hom.field_of(px.AffineSystem(A))).blocks()).level
    assert level.remainder.max() < 1e-12


def test_a_face_too_small_for_floats_is_still_seen():
    # 1e-400 x <= 1e-200 is x <= 1e200, though its slope rounds to zero.
    (x,) = px.QuadFn.coordinates(1)
    region = px.Region([x * fmpq(1, 10**400) - fmpq(1, 10**200)])
    hit = first_exit(px.AffineSystem([[0]], [1e200]), region, fmpq_mat([[0]]), 2.0)
    assert hit.time == pytest.approx(1, rel=1e-15)


def test_size_limits():
    system = px.AffineSystem(-scipy.sparse.eye(3000))
    with pytest.raises(errors.TooLargeError, match="earliest_exit_time"):
        px.exit_time(system, px.Region.polytope(np.ones((1, 3000)), [1]), np.zeros(3000))
    region = px.Region.polytope(np.ones((2501, 400)), np.ones(2501))
    with pytest.raises(errors.TooLargeError, match="coefficients"):
        px.exit_time(px.AffineSystem(-np.eye(400)), region, np.zeros(400))


def test_a_long_stiff_chain_from_rest():
    # Heat enters a rod at one end. The far end starts on its face, and leaves it as t^26.
    n, ends = 26, np.eye(26)[[0, -1]]
    A = matrix("chain", n)
    region = px.Region.polytope([-ends[1], ends[1]], [0, 0.03])
    hit = px.exit_time(px.AffineSystem(A, ends[0]), region, np.zeros(n))
    assert hit.faces == (1,)
    state = np.linalg.solve(A, scipy.linalg.expm(A * hit.time) @ ends[0] - ends[0])
    assert hit.state == pytest.approx(state, rel=1e-10)
