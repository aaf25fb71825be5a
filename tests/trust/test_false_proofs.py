"""Inputs that once gave a false "proved", and random ones of the same kinds."""

import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import picos_exit as px
from picos_exit import files
from picos_exit.errors import CertificateError, InputError
from tests.trust import oracle

x, y = px.QuadFn.coordinates(2)
QUARTER = math.cos(math.pi / 2)
PARABOLA = px.Region([(x * x - y - 1).compose([[QUARTER, 1], [-1, QUARTER]])])


def rotation(angle):
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])


def exact_start(bracket):
    return [Fraction(int(v.p), int(v.q)) for v in bracket.start.exact.entries()]


def assert_true(worst, starts):
    """No one of `starts` leaves first after `upper`, and the witness does leave at `lower`."""
    system, region, faces = worst.system, worst.region, oracle.exact_faces(worst.region)
    end = 2 * min(worst.upper, 100) + 20
    for start in starts:
        if oracle.is_inside(faces, start):
            outside, step = oracle.times_outside(system, region, start, end)
            assert not outside or outside[0] - step <= worst.upper or left_early(worst, start)
    if worst.start is not None:
        start = exact_start(worst)
        assert oracle.is_inside(faces, start)
        assert not worst.lower or oracle.stays_until(
            system, region, start, worst.lower * (1 - 1e-9)
        )


def left_early(worst, start):
    """For an excursion that was too short for the scan."""
    return px.exit_time(worst.system, worst.region, start).time <= worst.upper


def test_a_rotated_parabola_does_not_contain_a_point_far_outside():
    assert not PARABOLA.contains([-9, 9])
    assert PARABOLA.contains([-9, 1.73])


@pytest.mark.parametrize(
    ("region", "point"),
    [
        (px.Region.ellipsoid([0, 0], np.eye(2)), [1e154, 0]),
        (px.Region.polytope([[5e-324, 0]], [0]), [0.4, 0]),
        (px.Region.polytope([[1e-200, 0]], [0]), [1e-130, 0]),
        (px.Region([1e-200 * x <= 0, y * y <= 1]), [1e-300, 0]),
        (px.Region([1e26 * (x - y) ** 2 + (x + y) ** 2 <= 1]), [1000, 1000 + 1e-9]),
        (px.Region([1e40 * (x - y) ** 2 + (x + y) ** 2 <= 1]), [1000, 1000 + 1e-12]),
    ],
)
def test_contains_is_not_misled_by_overflow_underflow_or_a_needle(region, point):
    assert not region.contains(point)


@pytest.mark.parametrize("center", [[0, 0], [2, 0], [1.2, 1.6], [1e9, 1e-3]])
def test_contains_forgives_points_computed_on_a_circle(center):
    angles = np.linspace(0, 2 * np.pi, 17)
    points = center + 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert px.Region.ellipsoid(center, np.eye(2) / 4).contains(points).all()


def test_a_hull_across_a_rotated_parabola():
    system = px.AffineSystem([[-1, 0], [0, -0.1]])
    worst = px.worst_exit_time(system, PARABOLA, px.Hull([[-9, 9], [-9, -9]]))
    assert px.exit_time(system, PARABOLA, [-9, 1.73]).time == pytest.approx(2.32520921589)
    assert worst.upper >= 2.32520921589


def test_a_corner_just_outside_is_not_followed_against_a_moved_face():
    system, box = px.AffineSystem([[-0.01, 1], [-1, -0.01]]), px.Region.box([-2, -2], [1, 2])
    k = -0.355073312231652
    assert px.exit_time(system, box, [1, k]).time == pytest.approx(5.93199827931)
    assert px.worst_exit_time(system, box, px.Hull([[1 + 1e-13, k], [0, k]])).upper >= 5.93199827


def refused(document, tmp_path):
    """Checks that a document is refused as a file and as a pickle."""
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(CertificateError):
        px.load_bound(tmp_path / "edited.json")
    restore, data = files.pickled(document)
    with pytest.raises(CertificateError):
        restore(*data)


def saved(result, tmp_path):
    result.save(tmp_path / "saved.json")
    return json.loads((tmp_path / "saved.json").read_text())


@pytest.mark.parametrize("version", [1, 2])
def test_an_infinite_answer_does_not_survive_a_face_moved_to_the_equilibrium(version, tmp_path):
    worst = px.worst_exit_time(px.AffineSystem(-1), px.Region.polytope([[-1]], [-1]))
    assert worst.lower == math.inf
    document = saved(worst, tmp_path) | {"bound": None, "version": version}
    document["problem"]["region"]["faces"] = [[[-1.0, 0.0]]]
    refused(document, tmp_path)


@pytest.mark.parametrize("version", [1, 2])
def test_a_line_is_not_taken_for_a_point(version, tmp_path):
    system = px.AffineSystem([[-1, 5, 0], [0, -1, 0], [0, 0, -1]])
    document = saved(px.exit_bound(system, px.Region.box([-1] * 3, [1] * 3), [0, 0, 0]), tmp_path)
    tiny = f"1/{10**400}"
    faces = [[1, 1, 0, 0], [-1, -1, 0, 0], [0, 0, 1, 0], [0, 0, -1, 0]]
    faces += [[tiny, tiny, tiny, 0], ["-" + tiny, "-" + tiny, "-" + tiny, 0]]
    document["problem"]["initial"] = {"faces": [[row] for row in faces]}
    document["cover"]["source"], document["version"] = "initial", version
    refused(document, tmp_path)


@pytest.mark.parametrize("seed", range(40))
def test_contains_forgives_only_rounding(seed):
    """Parabolas and huge ellipses, turned by angles that floats nearly miss, at any distance."""
    rng = np.random.default_rng(seed)
    bend, other = 10.0 ** rng.integers(-25, 3), rng.integers(2) * 10.0 ** rng.integers(-40, 0)
    turn = rotation(rng.choice([math.pi / 2, math.pi, 1e-17, 1e-9, rng.uniform(0, 7)]))
    origin = rng.integers(2) * 10.0 ** rng.integers(12) * rng.standard_normal(2)
    face = (bend * x * x + other * y * y - y - 1).compose(turn).compose(np.eye(2), -origin)
    region = px.Region([face])
    (M,) = oracle.exact_faces(region)
    points = origin + 10.0 ** rng.uniform(-3, 6, (60, 1)) * rng.standard_normal((60, 2))
    for point, contained in zip(points, region.contains(points), strict=True):
        h = np.array([*map(Fraction, point), Fraction(1)])
        distance = h @ M @ h / sum(abs(2 * M @ h)[:2])
        assert contained or distance > 0
        assert not contained or distance <= 1e-12 * np.abs(point).max()


@pytest.mark.parametrize("seed", range(12))
def test_hulls_with_corners_within_rounding_of_a_face(seed):
    """A slow spiral from a corner on a face comes back to that face a turn later, or nearly."""
    rng = np.random.default_rng(seed)
    turn, origin = rotation(rng.uniform(0, 7) * (seed % 2)), (seed % 3 == 2) * np.array([1e3, -3e2])
    A = turn @ np.array([[-0.01, 1], [-1, -0.01]]) @ turn.T
    H = np.vstack([np.eye(2), -np.eye(2)]) @ turn.T
    system, region = (
        px.AffineSystem(A, -A @ origin),
        px.Region.polytope(H, [1, 2, 2, 2] + H @ origin),
    )
    k = -0.355073312231652 * (1 + rng.choice([0, 1e-13, -1e-3]))
    corners = origin + np.array([[1 + rng.choice([1e-13, 1e-15, 0]), k], [0, k]]) @ turn.T
    worst = px.worst_exit_time(system, region, px.Hull(corners))
    first, second = (np.array([Fraction(v) for v in corner]) for corner in corners)
    shares = [0, *(Fraction(1, 10**digits) for digits in (16, 14, 13, 12, 6, 1))]
    assert_true(worst, [first + share * (second - first) for share in shares])


@pytest.mark.parametrize("seed", range(8))
def test_hulls_across_rotated_and_nearly_flat_faces(seed):
    rng = np.random.default_rng(seed)
    turn = rotation([math.pi / 2, math.pi, 1e-17, 0.7][seed % 4])
    origin = (seed >= 4) * np.array([3e4, 1e5])
    face = (10.0 ** -(seed * 3 % 20) * x * x - y - 1).compose(turn).compose(np.eye(2), -origin)
    A = turn.T @ np.array([[-0.1, 0.3], [-0.2, -0.5]]) @ turn
    corners = origin + np.array([[9, 9], [-9, 9], [4, -3]]) * rng.uniform(0.5, 1, (3, 2)) @ turn
    system, region = px.AffineSystem(A, -A @ origin), px.Region([face])
    worst = px.worst_exit_time(system, region, px.Hull(corners))
    assert_true(worst, rng.dirichlet([0.4] * 3, 12) @ corners)


def test_a_single_start_that_rounding_puts_outside_is_moved_in():
    system, region = px.AffineSystem(-1), px.Region.box(0.1, 0.3)
    worst = px.worst_exit_time(system, region, 0.1 + 0.2)
    assert worst.start in region
    assert worst.lower <= math.log(3) * (1 + 1e-15)
    assert worst.upper == pytest.approx(math.log(3))


def test_a_start_on_a_slanted_flat_set_is_exactly_on_it():
    line = px.Region([3 * x + 7 * y <= 1, 3 * x + 7 * y >= 1])
    worst = px.worst_exit_time(
        px.AffineSystem(-np.eye(2), [-9, 0]), px.Region.box([-1, -1], [1, 1]), line
    )
    assert worst.converged
    assert worst.start in line
    assert pickle.loads(pickle.dumps(worst.start)).exact == worst.start.exact


def test_a_tiny_gamma_is_refused_clearly():
    with pytest.raises(InputError, match="too small"):
        px.exit_bound(px.AffineSystem([[-1]]), px.Region.box([1], [2]), gamma=1e-310)
