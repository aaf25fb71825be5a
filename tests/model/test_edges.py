"""Objects of other libraries, large sparse data, and input past the limits on size."""

import json
import pickle
import subprocess
import sys

import control
import mpmath
import numpy as np
import polytope
import pytest
import scipy.signal
import scipy.sparse

import picos_exit as px
from picos_exit import files
from picos_exit.errors import CertificateError, InputError, InputTypeError, TooLargeError
from picos_exit.results.problem import Problem
from picos_exit.results.storage import read_problem, write_problem
from tests.cases import DATA

SYSTEM = px.AffineSystem(-np.eye(2))
NOTHING = {"rows": [], "columns": [], "values": []}
FIRST, SECOND = polytope.box2poly([[1, 2], [1, 2]]), polytope.box2poly([[3, 4], [3, 4]])


@pytest.mark.parametrize("empty", [FIRST.intersect(SECOND), polytope.Region()])
def test_an_empty_polytope_is_refused(empty):
    for attempt in (px.Region.polytope, lambda given: px.exit_bound(SYSTEM, given)):
        with pytest.raises(InputError, match="empty"):
            attempt(empty)


def test_a_polytope_region_is_taken_if_it_has_one_piece():
    assert px.exit_time(SYSTEM, polytope.Region([FIRST]), [2, 2]).time == pytest.approx(np.log(2))
    assert px.Hull([polytope.Region([FIRST]), [0, 0]]).members[0] == px.Region.polytope(FIRST)
    with pytest.raises(InputError, match="2 pieces"):
        px.exit_bound(SYSTEM, polytope.Region([FIRST, SECOND]))


@pytest.mark.parametrize(
    "model",
    [
        scipy.signal.dlti(-0.5, 1, 1, 0, dt=None),
        scipy.signal.StateSpace(-0.5, 1, 1, 0, dt=0),
        control.ss(-0.5, 1, 1, 0, True),
    ],
)
def test_a_discrete_model_is_refused_whatever_its_period(model):
    with pytest.raises(InputError, match="discrete"):
        px.exit_bound(model, px.Region.box(1, 2))
    with pytest.raises(InputError, match="discrete"):
        px.UncertainSystem(model, inputs=px.Region.box(-1, 1))


def test_a_pickled_equilibrium_keeps_its_exact_value():
    system = px.AffineSystem(-3, 1)
    (x,) = px.QuadFn.coordinates(1, center=pickle.loads(pickle.dumps(system.equilibrium)))
    assert (x * x).lie(system).exact == (-6 * x * x).exact


def test_least_squares_that_run_out_of_iterations_cost_no_crash(monkeypatch):
    def exhausted(*_, **__):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr("scipy.optimize.nnls", exhausted)
    for region in (px.Region.box([1, 1], [2, 2]), px.Region.box([-1, -1], [2, 2])):
        for function in (px.exit_bound, px.worst_exit_time):
            try:
                assert function(px.AffineSystem([[-1, 3], [0, -1]]), region).verify()
            except px.errors.NotProvedError:
                continue


@pytest.mark.parametrize("seed", range(30))
def test_stability_agrees_with_high_precision_at_the_margin(seed):
    rng, n = np.random.default_rng(seed), 4
    A = rng.standard_normal((n, n)) * 10 ** rng.uniform(-3, 3, n)
    A -= (np.linalg.eigvals(A).real.max() + rng.choice([0, 1e-15, -1e-15, 1e-9, -1e-9])) * np.eye(n)
    with mpmath.workdps(80):
        rightmost = max(value.real for value in mpmath.eig(mpmath.matrix(A), right=False))
    assert px.AffineSystem(A).is_stable == (rightmost < 0)


def test_stability_is_decided_for_a_long_cascade_and_below_the_least_float():
    assert px.AffineSystem(np.eye(600, k=1) - np.eye(600)).stability_margin == 1
    assert px.AffineSystem([[0, 1e-200], [-1e-200, -1]]).is_stable
    assert not px.AffineSystem([[0, 1e-200], [1e-200, -1]]).is_stable


@pytest.mark.parametrize(
    "change",
    [
        {"initial": {"hull": [{"H": NOTHING | {"shape": [0, 10**10]}, "h": []}]}},
        {"B": NOTHING | {"shape": [2, 10**7]}, "inputs": {"faces": []}, "constant": False},
    ],
)
def test_a_small_file_cannot_ask_for_a_huge_array(change):
    document = json.loads((DATA / "bound_v1_inside.json").read_text())
    document["problem"] |= change
    with pytest.raises(CertificateError, match="columns|too large"):
        files.open_document(document)


def test_sparse_and_dense_data_are_the_same_system_and_region():
    A = np.diag([-1.0, -2, -3]) + np.eye(3, k=1)
    dense, sparse = px.AffineSystem(A), px.AffineSystem(scipy.sparse.coo_matrix(A))
    assert (sparse, hash(sparse), sparse.A.tolist()) == (dense, hash(dense), A.tolist())
    x = px.QuadFn.coordinates(3)
    written = px.Region([x[1] - x[0] <= 1, x[2] - 2 * x[1] <= 1, -3 * x[2] <= 1])
    assert px.Region.polytope(scipy.sparse.csr_array(A), np.ones(3)) == written
    assert hash(px.Region.polytope(A, np.ones(3))) == hash(written)


LARGE = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
import pickle, numpy as np, scipy.sparse, picos_exit as px
n = 30_000
system, box = px.AffineSystem(-scipy.sparse.eye(n)), px.Region.box(-np.ones(n), np.ones(n))
assert pickle.loads(pickle.dumps((system, box))) == (system, box)
assert box.contains(np.zeros(n)) and np.zeros(n) in box & box and len(repr((system, box))) < 500
for attempt in (
    lambda: system.A,
    lambda: system.equilibrium,
    lambda: system.is_stable,
    lambda: box.faces,
    lambda: px.QuadFn.coordinates(n),
    lambda: px.QuadFn(scipy.sparse.eye(n)),
    lambda: px.Program(n),
    lambda: px.Region.ellipsoid(np.zeros(n), scipy.sparse.eye(n)),
    lambda: px.exit_bound(system, box),
    lambda: px.worst_exit_time(system, box),
    lambda: px.exit_time(system, box, np.zeros(n)),
    lambda: px.settling_time(system, box, box),
    lambda: px.simulate(px.SwitchedSystem({0: px.Mode(system)}), np.zeros(n), 1),
    lambda: px.periodic_orbit(px.SwitchedSystem({0: px.Mode(system)}), np.zeros(n)),
):
    try:
        attempt()
    except px.errors.TooLargeError:
        continue
    raise SystemExit(f"line {attempt.__code__.co_firstlineno} was not refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_huge_sparse_problem_is_held_or_refused_within_four_gigabytes():
    done = subprocess.run(
        [sys.executable, "-c", LARGE], capture_output=True, text=True, timeout=100
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("function", [px.exit_bound, px.worst_exit_time])
def test_too_many_faces_are_refused(function):
    angles = np.linspace(0, 2 * np.pi, 30_000)
    polygon = px.Region.polytope(np.column_stack([np.cos(angles), np.sin(angles)]), 0 * angles + 1)
    with pytest.raises(TooLargeError, match="30,000 faces"):
        function(SYSTEM, polygon)


@pytest.mark.parametrize(
    "faces", [[[["1" * 3_000_000 + "/7", 0, -1]]], [[[1, k, -9]] for k in range(30_000)]]
)
def test_a_file_past_the_limits_is_refused(faces, tmp_path):
    document = json.loads((DATA / "bound_v1_inside.json").read_text())
    document["problem"]["region"]["faces"] = faces
    (tmp_path / "large.json").write_text(json.dumps(document))
    with pytest.raises(CertificateError, match="too large"):
        px.load_bound(tmp_path / "large.json")


def test_what_can_be_asked_can_be_saved_and_opened():
    angles = np.linspace(0, 2 * np.pi, 21_000, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    system, region = px.AffineSystem(-np.eye(2)), px.Region.polytope(circle, np.ones(len(circle)))
    problem = Problem.read(system, region, None)
    assert read_problem(json.loads(json.dumps(write_problem(problem)))) == problem
    with pytest.raises(TooLargeError, match=r"21,000 faces or points.*20,000"):
        px.earliest_exit_time(system, px.Region.box([-2, -2], [2, 2]), px.Hull(circle))


def test_a_file_that_is_too_long_is_neither_read_nor_written(tmp_path, monkeypatch):
    bound = px.load_bound(DATA / "bound_v1_inside.json")
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    with pytest.raises(CertificateError, match="too large"):
        px.load_bound(DATA / "bound_v1_inside.json")
    with pytest.raises(TooLargeError, match="Nothing was written"):
        bound.save(tmp_path / "bound.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((SYSTEM,), InputError, "B is missing"),
        ((SYSTEM, [1, 0]), InputTypeError, "inputs must be a Region"),
        ((SYSTEM, px.Region.box(0, 1)), InputTypeError, "second argument is B"),
        ((SYSTEM, np.eye(2), px.Region.box(0, 1)), InputError, "2 columns"),
        ((SYSTEM, [1, 0], px.Region.box(0, np.inf)), InputError, "unbounded"),
        (([SYSTEM], [1, 0]), InputError, "takes no B"),
        (([SYSTEM, px.AffineSystem(-1)],), InputError, "one dimension"),
        (([],), InputError, "one or more"),
    ],
)
def test_an_uncertain_system_says_what_is_wrong(arguments, error, message):
    with pytest.raises(error, match=message):
        px.UncertainSystem(*arguments)


def test_one_trajectory_needs_one_system():
    uncertain = px.UncertainSystem(control.ss(-1, 2, 1, 0), inputs=px.Region.box(-1, 1))
    assert uncertain.B.tolist() == [[2]]
    for attempt in (
        lambda: px.exit_time(uncertain, px.Region.box(1, 2), 1),
        lambda: px.Mode(uncertain),
    ):
        with pytest.raises(InputTypeError, match="UncertainSystem"):
            attempt()


def test_a_hull_needs_a_coordinate():
    with pytest.raises(InputError, match="no entries"):
        px.Hull([[]])


def test_an_open_file_is_no_path(tmp_path):
    bound = px.exit_bound(px.AffineSystem(-1), px.Region.box(1, 4), method="closed_form")
    with open(tmp_path / "bound.json", "w+") as file:
        for function in (bound.save, px.load_bound):
            for given in (file, file.fileno()):
                with pytest.raises(InputTypeError, match="name of a file"):
                    function(given)
