"""Random problems: the witness replays, and no simulated trajectory beats the upper end."""

import numpy as np
import pytest

import picos_exit as px
from benchmarks import family
from tests.worst_case.oracle import assert_true, draw_problem, draw_set


def checked(seed, **kind):
    system, region, starts, inputs, rng = draw_problem(seed, **kind)
    worst = px.worst_exit_time(system, region, starts.given, t_max=kind.get("t_max"))
    assert_true(worst, starts.points, inputs, rng)
    return worst


@pytest.mark.parametrize("seed", range(18))
def test_any_set_of_starts_is_sharp_among_flat_faces(seed):
    assert checked(seed).converged


@pytest.mark.parametrize("seed", range(6))
def test_a_hull_of_points_is_sharp_among_curved_faces(seed):
    assert checked(seed, curved=True).converged


@pytest.mark.parametrize("seed", range(1, 18, 2))
def test_any_matrix_is_sharp_up_to_a_horizon(seed):
    assert checked(seed, t_max=6.1).converged


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(1, 18, 4))
def test_inputs_are_sharp_where_all_leave(seed, curved):
    worst = checked(seed, inputs="strong", curved=curved)
    assert worst.all_leave
    assert worst.converged


@pytest.mark.parametrize("t_max", [None, 6.1])
@pytest.mark.parametrize("inputs", ["free", "constant"])
@pytest.mark.parametrize("seed", range(1, 18, 3))
def test_no_input_beats_the_upper_end(seed, inputs, t_max):
    worst = checked(seed, inputs=inputs, t_max=t_max)
    assert worst.converged or not worst.all_leave


@pytest.mark.parametrize("index", range(5))
def test_a_small_box_in_the_papers_family_is_sharp(index):
    rng, (lower, upper, _) = np.random.default_rng(index), family.box("inside", 10)
    starts = draw_set(rng, "box", rng.uniform(lower + 0.05, upper - 0.05), 0.05)
    worst = px.worst_exit_time(*family.problem(index, "inside", 10, 7), starts.given)
    assert_true(worst, starts.points, None, rng)
    assert worst.converged


def test_an_input_that_rides_along_a_face_is_sharp():
    worst = checked(10, inputs="strong")
    assert worst.all_leave
    assert worst.converged
