"""A start that rounding has left outside is moved in by about as much, or not at all."""

import numpy as np
import pytest
import scipy.spatial

import picos_exit as px
from picos_exit.algebra.exact import rational, rounded
from picos_exit.model.projection import moved_into
from picos_exit.model.region import faces_of
from picos_exit.results.problem import Problem


@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_corner_where_many_faces_meet_moves_by_rounding(n, seed):
    points = np.random.default_rng(seed).uniform(-1, 1, (n + 4, n))
    hull = scipy.spatial.ConvexHull(points)
    faces = faces_of(px.Region.polytope(hull.equations[:, :-1], -hull.equations[:, -1]))
    for corner in points[hull.vertices]:
        moved = moved_into(faces, rational(corner))
        assert faces.hold_at(moved)
        assert np.abs(rounded(moved).ravel() - corner).max() < 1e-12


def test_no_point_is_found_in_an_empty_region():
    faces = faces_of(px.Region.polytope([[1, 1], [-1, 2], [0, -1]], [0, 0, -1e-17]))
    assert moved_into(faces, rational(np.zeros(2))) is None


def test_a_start_far_beyond_the_tip_of_a_thin_wedge_is_not_swapped_for_the_tip():
    wedge = px.Region.polytope([[1e-14, 1], [1e-14, -1]], [1 + 1e-14, -1 + 1e-14])
    assert wedge.contains([1.5, 1])
    problem = Problem.read(px.AffineSystem(-np.eye(2)), wedge, [1.5, 1])
    assert problem.with_start_inside() is problem
