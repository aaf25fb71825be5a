import pickle

import numpy as np
import polytope
import pytest

import picos_exit as px
from picos_exit.algebra.quadfn import function_of
from picos_exit.algebra.shape import shape_of
from picos_exit.model.search.survey import survey

x, y = px.QuadFn.coordinates(2)


def test_faces_keep_their_order():
    region = px.Region.polytope([[1, 2], [0, -1]], [3, 4]) & px.Region.box(
        [0, -np.inf], [np.inf, 5]
    )
    assert [face([1, 10]) for face in region.faces] == [18, -14, 5, -1]


def test_unsigned_input_does_not_wrap_round():
    lower, upper = np.array([1, 2], np.uint8), np.array([200, 250], np.uint8)
    assert px.Region.box(lower, upper) == px.Region.box([1.0, 2.0], [200.0, 250.0])


def test_polytope_objects():
    held = polytope.box2poly([[1, 2], [1, 3]])
    assert px.Region.polytope(held) == px.Region.polytope(held.A, held.b)
    system = px.AffineSystem(-np.eye(2))
    assert px.exit_bound(system, held, held).worst_case == pytest.approx(np.log(2), rel=1e-2)


def test_membership_is_exact_and_contains_allows_rounding():
    far = px.Region.ellipsoid([1e9, 0], np.eye(2))
    assert [1e9 + 1, 0] in far
    assert [1e9 + 1, 1e-200] not in far
    assert far.contains([[1e9 + 1, 1e-200], [1e9 + 1.001, 0]]).tolist() == [True, False]
    assert far == pickle.loads(pickle.dumps(far))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: px.Region.ellipsoid([0, 0], np.diag([1, -(2.0**-20)])), "not convex"),
        (lambda: px.Region.ellipsoid([0, 0], [[1, 1], [1, 1 - 2.0**-53]]), "not convex"),
        (lambda: px.Region([x * y <= 1]), "not convex"),
        (lambda: px.Region.box([0, 2], [1, 1]), r"empty: lower\[1\]"),
        (lambda: px.Region.box([0, np.nan], [1, 1]), "lower has NaN"),
        (lambda: px.Region.polytope([[0, 0]], [-1]), "empty"),
        (lambda: px.Region.polytope(np.eye(2), [1, 2, 3]), "H has shape"),
        (lambda: px.Region([x]) & px.Region.box(0, 1), "dimension"),
        (lambda: px.Hull([[0, 0], [1, 1, 1]]), "one dimension"),
        (lambda: px.Hull([]), "one or more"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("seed", range(20))
def test_the_survey_classifies_disguised_simplices(seed):
    """y >= 0 with sum(y) <= size, in random coordinates; it is unbounded without that last face."""
    rng = np.random.default_rng(seed)
    n = 1 + seed % 5
    M, v = rng.standard_normal((n, n)) * 10 ** rng.uniform(-4, 4, n), 10 * rng.standard_normal(n)
    ys = [(10 ** rng.uniform(-6, 6), y.compose(M, v)) for y in px.QuadFn.coordinates(n)]
    cone = [scale * y >= 0 for scale, y in ys]
    for size, kind in [(1, "solid"), (1e-6, "solid"), (0, "flat"), (-1e-3, "empty")]:
        region = px.Region([*cone, sum(y for _, y in ys) <= size])
        assert survey(region).kind == kind
        assert survey(region).bounded
        assert kind != "solid" or survey(region).center in region
    assert survey(px.Region(cone)).kind == "solid"
    assert not survey(px.Region(cone)).bounded


@pytest.mark.parametrize(
    "faces",
    [
        [x >= -1, y >= -1, x + 2 * y <= 1],
        [x >= -1, x <= 1, 2 * x <= 3, y >= x - 1, y <= 1],
        [y >= x * x - 1, y <= 1],
        [y >= x * x - 1, y <= 1 - x * x],
    ],
)
def test_implied_faces_hold_on_the_region_and_enclose_it(faces):
    region = px.Region(faces)
    points = np.random.default_rng(0).uniform(-3, 3, (4000, 2))
    cell = list(map(function_of, shape_of(region, True).cells[0]))
    assert all(face(points[region.contains(points)]).max() <= 0 for face in cell)
    assert np.linalg.eigvalsh(sum(face.Q for face in cell))[0] > 1e-3


@pytest.mark.parametrize("seed", range(20))
def test_a_skewed_paraboloid_is_found_capped_or_cut(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 5
    M = rng.standard_normal((n, n)) * 10 ** rng.uniform(-1.5, 1.5, (n, 1))
    axis, *others = (f.compose(M, rng.standard_normal(n)) for f in px.QuadFn.coordinates(n))
    bowl = sum(f * f for f in others) <= 1 + axis
    for other, bounded in ((axis <= 1, True), (others[0] >= 30, False)):
        region = px.Region([bowl, other])
        assert survey(region).center in region
        assert survey(region).bounded == bounded


@pytest.mark.parametrize("depth", [1e-2, 1e-9])
def test_one_face_among_hundreds_can_leave_a_sliver(depth):
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    polygon = px.Region.polytope(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(300))
    corner = np.cos(np.pi / 300) * x + np.sin(np.pi / 300) * y - 1 / np.cos(np.pi / 300)
    sliver = polygon & px.Region([corner >= -depth])
    assert survey(sliver).center in sliver
    assert survey(polygon & px.Region([corner >= 1e-3])).kind == "empty"


@pytest.mark.parametrize("far", [1e7, 1e100, 1e200, 1e308])
def test_one_point_does_not_sway_the_verdict_on_another(far):
    disc = px.Region.ellipsoid([0, 0], np.eye(2))
    points = [[far, 0], [3, 0], [1 + 1e-9, 0], [0.6, 0.8]]
    assert disc.contains(points).tolist() == [False, False, False, True]


def test_a_small_disc_far_from_the_origin_keeps_its_edge():
    disc = px.Region.ellipsoid([1e9, -1e9], np.eye(2))
    points = [[0, 0], [1e9 + 1.01, -1e9], [1e9 + 0.6, 0.8 - 1e9]]
    assert disc.contains(points).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: px.Region([abs(x) <= 1]), "f <= c and f >= -c"),
        (lambda: px.Region([x == 1]), "equality as two faces"),
        (lambda: px.Region(np.eye(2), [1, 1]), "Region.polytope"),
        (lambda: px.Region.box([None, 0], [1, 1]), "inf for no limit"),
        (lambda: px.Region([x * x + y * y >= 1]), "Check its sign"),
        (lambda: (y >= 0).on(x <= 1), "wrap it in Region"),
    ],
)
def test_common_slips_get_their_remedy(mistake, remedy):
    with pytest.raises(px.PicosExitError, match=remedy):
        mistake()
