"""The error bounds hold against high precision, also in a basis that is wrong on purpose."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import picos_exit as px
from picos_exit.reach import adjoint, integrator
from picos_exit.reach.coordinates import BlockForm, DiagonalBasis, ModalBasis
from picos_exit.reach.envelope import Envelope
from picos_exit.reach.faces import faces_in
from picos_exit.reach.lengths import longest
from picos_exit.reach.plant import Plant
from picos_exit.reach.replay import outputs_at
from picos_exit.reach.rounding import dominate, rounded_product, split_product
from picos_exit.reach.search import sweeps
from picos_exit.reach.search.basis import propose_basis
from picos_exit.reach.search.corners import first_cuts
from tests.reach.oracle import KINDS, precise_state, random_set


def errors_and_bounds(seed, spoil):
    rng = np.random.default_rng(seed)
    n, times = 4, rng.uniform(0, 8, 4)
    A = rng.normal(size=(n, n)) - np.diag(10.0 ** rng.uniform(-1, 7 * (seed % 2), n))
    b, start, c = rng.normal(size=(3, n))
    plant = Plant(px.AffineSystem(A, b), px.Region.box(start - 1, start + 1), first_cuts)
    faces = faces_in(px.Region.polytope([c], [0]))
    with np.errstate(all="ignore"):
        centred = plant.about(np.zeros(n), faces)
        basis = spoil(rng, propose_basis(centred, faces, 8.0))
        envelope = Envelope(centred, BlockForm(centred.A, basis), faces, 8.0, 1e-3)
        for time in times:
            path = start + 0.5 - plant.starts.centre, np.zeros(1), np.zeros((1, 0))
            (value,), (bound,) = outputs_at(envelope, 0, *path, time)
            with mpmath.workdps(60):
                truth = mpmath.fdot(c.tolist(), precise_state(A, b, start + 0.5, time))
                yield float(abs(truth - value)), bound, float(abs(truth))


@pytest.mark.parametrize("seed", range(6))
def test_errors_are_bounded_and_small(seed):
    for error, bound, size in errors_and_bounds(seed, lambda rng, basis: basis):
        assert error <= bound <= 1e-7 * (1 + size)


@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_a_wrong_basis_widens_the_bounds(seed):
    def spoil(rng, basis):
        matrices = tuple(T + 1e-4 * rng.normal(size=T.shape) for T in basis.matrices)
        return ModalBasis(basis.order, matrices, basis.sizes)

    found = np.array(list(errors_and_bounds(seed, spoil)))
    assert np.all(found[:, 0] <= found[:, 1])
    assert found[:, 0].max() > 1e-8
    assert np.isfinite(found).all()


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("seed", range(0, 6, 2))
def test_a_wrong_integrator_widens_the_bounds(seed, scaled, monkeypatch):
    advance, rng = integrator.Integrator.advance, np.random.default_rng(seed)

    def spoilt(*arguments):
        step, series = advance(*arguments)
        return step, series * (1 + 1e-6 * rng.normal(size=series.shape))

    monkeypatch.setattr(integrator.Integrator, "advance", spoilt)
    scaling = DiagonalBasis(*rng.uniform(0.5, 2, (2, 4)))
    found = np.array(list(errors_and_bounds(seed, lambda _, basis: scaling if scaled else basis)))
    assert np.all(found[:, 0] <= found[:, 1])
    assert found[:, 0].max() > 1e-9


SWING, BELOW = px.AffineSystem([[0, 1], [-1, 0]]), px.Region.polytope([[1, 0]], [0.5])


def test_a_piece_that_rounding_clears_does_not_hide_later_ones(monkeypatch):
    bounds = Envelope._bounds

    def jittered(self, face, pieces):
        found = bounds(self, face, pieces)
        if len(pieces.times) > 4:  # a library may round a long array differently
            found[0, 1] = found[1, 0] = 1e-300
        return found

    monkeypatch.setattr(Envelope, "_bounds", jittered)
    system = px.AffineSystem([[0.05, 1], [-1, 0.05]])
    assert px.earliest_exit_time(system, BELOW, [0, 0.05], t_max=60).lower < 53


def test_a_singular_basis_gives_way_to_the_given_coordinates(monkeypatch):
    singular = ModalBasis(np.arange(2), (np.ones((2, 2)),), np.array([2]))
    monkeypatch.setattr(sweeps, "propose_basis", lambda *_: singular)
    first = px.earliest_exit_time(SWING, BELOW, [0, 1], t_max=9)
    assert first.converged
    assert first.lower <= math.pi / 6 <= first.upper


def test_cells_must_meet_at_floats(monkeypatch):
    advance = integrator.Integrator.advance

    def uneven(self, start, time, step, *rest):
        return advance(self, start, time, 0.1, 0.1, *rest[1:])

    monkeypatch.setattr(integrator.Integrator, "advance", uneven)
    assert px.earliest_exit_time(SWING, BELOW, [0, 0.1], t_max=9).status == "undecided"


def test_points_that_are_made_again_bring_their_errors(monkeypatch):
    advance, seen = integrator.Integrator.advance, set()

    def fickle(self, start, time, *rest):
        step, series = advance(self, start, time, *rest)
        again = time in seen
        seen.add(time)
        return step, series * (0.0 if again else 1.0)

    monkeypatch.setattr(integrator.Integrator, "advance", fickle)
    monkeypatch.setattr(adjoint, "_REUSED", 0)
    # The fast mode is outside at first, and the slow ones need many stretches to come to rest.
    system = px.AffineSystem(scipy.linalg.block_diag(-1, [[-1e-3, 1], [-1, -1e-3]], -1e-3))
    region = px.Region.polytope([[1, 1, 0, -1]], [0.5])
    assert px.settling_time(system, region, [9, 0, 1, 1]).upper > 2


@pytest.mark.parametrize("kind", KINDS)
def test_supports_are_upper_bounds(kind):
    rng = np.random.default_rng(1)
    known = random_set(rng, kind, rng.normal(size=3), 1.0)
    starts = Plant(px.AffineSystem(np.eye(3)), known.given, first_cuts).starts
    directions = rng.normal(size=(500, 3))
    bounds = directions @ starts.centre + starts.support(directions[:, starts.wide])
    assert np.all(bounds >= known.support(directions) - 1e-12)
    assert kind == "polytope" or np.allclose(bounds, known.support(directions), 0, 1e-11)


@pytest.mark.parametrize("seed", range(24))
def test_the_longest_vector_of_an_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    k, n = rng.integers(1, 6, 2)
    R = rng.normal(size=(k, n)) * 10.0 ** rng.uniform(-3, 3, n)
    v = rng.normal(size=k) * [0, 1e-12, 1, 1e9][seed % 4]
    z = rng.normal(size=(n, 50))
    for _ in range(2000):  # each step of this ascent makes the vector longer
        z = R.T @ (v[:, None] + R @ (z / np.linalg.norm(z, axis=0)))
    attained = np.linalg.norm(v[:, None] + R @ (z / np.linalg.norm(z, axis=0)), axis=0).max()
    for unit in (2.0**-900, 1.0, 2.0**900):
        with np.errstate(all="ignore"):
            (bound,) = longest(unit * v[None], unit * R[None]) / unit
        assert attained <= bound <= attained * (1 + 1e-9)


def test_products_that_cancel():
    rng = np.random.default_rng(0)
    left = rng.normal(size=(6, 6)) * 10.0 ** rng.uniform(-9, 9, 6)
    right = np.linalg.inv(left)
    exact = np.vectorize(Fraction)(left) @ np.vectorize(Fraction)(right)
    high, low, error = (np.vectorize(Fraction)(part) for part in split_product(left, right))
    assert np.all(abs(exact - high - low) <= error)
    nearest = rounded_product(scipy.sparse.csr_array(left), right[:, 0])
    assert nearest.tolist() == [float(entry) for entry in exact[:, 0]]


def test_a_growing_comparison_has_no_bound():
    one = np.ones(1)
    assert 1 / 0.9 < dominate(lambda v: 1 + 0.1 * v, one) < 1.3
    assert dominate(lambda v: 1 + v, one) == math.inf
