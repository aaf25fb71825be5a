import itertools
import json
import math
import pickle

import numpy as np
import pytest
import scipy.signal

import picos_exit as px
from picos_exit import AffineSystem, Hull, Region, UncertainSystem
from picos_exit.algebra.search import chain
from picos_exit.bounds.bound import certificate_of
from picos_exit.errors import (
    CertificateError,
    FallbackWarning,
    NotProvedError,
    NotStableError,
    TooLargeError,
)
from tests import checker
from tests.bounds import robust_checker
from tests.bounds.driven import check_against, stable_matrix, starts_in
from tests.cases import DATA

box = Region.box
u, v = px.QuadFn.coordinates(2)
PUSHED = UncertainSystem(AffineSystem(-1), [[1]], box(-0.5, 0.5))
SHEAR, AROUND, BESIDE = (
    np.array([[-1.0, 3], [0, -1]]),
    box([-1.5, -0.5], [0.5, 1.5]),
    box([1, 1], [3, 3]),
)
RINGING = AffineSystem([[0, 1], [-1, -0.2]])

CIRCLE = [[math.cos(angle), math.sin(angle)] for angle in np.arange(12) * math.pi / 6]
TRIANGLE = [[-1, -1], [1, -1], [0, 1]]
DISC = Region.ellipsoid([0, 0], np.eye(2))
# Each set of inputs, and some of its extreme points.
INPUTS = {
    "interval": (box(-1, 0.5), [[-1], [0.5]]),
    "box": (box([-1] * 4, [1] * 4), list(itertools.product([-1, 1], repeat=4))),
    "flat box": (box([-1, 1], [1, 1]), [[-1, 1], [1, 1]]),
    "triangle": (Region([v >= -1, 2 * u + v <= 1, v - 2 * u <= 1]), TRIANGLE),
    "segment": (Region([u + v <= 1, u + v >= 1, u >= 0, v >= 0]), [[0, 1], [1, 0]]),
    "disc": (DISC, CIRCLE),
    "points": (Hull(TRIANGLE), TRIANGLE),
    "mixed hull": (Hull([[1.5, 0], DISC, box([-1, 1], [0, 1])]), [[1.5, 0], [-1, 1], *CIRCLE]),
}


def test_the_closed_forms():
    varying = UncertainSystem([AffineSystem(-1), AffineSystem(-2)])
    for system, truth in ((PUSHED, math.log(7)), (varying, math.log(4))):
        bound = px.exit_bound(system, box(1, 4))
        assert (bound.case, bound.system) == ("outside", system)
        assert 1 <= bound.worst_case / truth < 1.001
        assert 1 <= px.exit_bound(system, box(1, 4), method="closed_form").worst_case / truth < 1.1
    assert px.exit_bound(PUSHED, box(-1, 1)).worst_case < 1e-3


def check_file(bound, folder):
    """Asserts that a checker which knows only the documented format accepts the bound."""
    bound.save(folder / "bound.json")
    assert robust_checker.failures(json.loads((folder / "bound.json").read_text())) == []


@pytest.mark.parametrize("path", sorted(DATA.glob("bound_v2_*.json")), ids=lambda path: path.stem)
def test_that_checker_accepts_the_kept_files_but_not_for_a_slower_system(path):
    document = json.loads(path.read_text())
    assert robust_checker.failures(document) == []
    for key in "Ab":
        times(document["problem"], key, 2**-20)
    assert any("decay" in name for name in robust_checker.failures(document))


def region_for(case, n):
    lower, upper = -np.ones(n), np.full(n, 2.0)
    lower[0] = -1.0 if case == "inside" else 0.7
    return lower, upper


@pytest.mark.parametrize("case", ["inside", "outside"])
@pytest.mark.parametrize("name", INPUTS)
def test_no_input_beats_a_bound(name, case, tmp_path):
    seed = list(INPUTS).index(name)
    rng, (inputs, extremes), n = np.random.default_rng(seed), INPUTS[name], 2 + seed % 2
    A, B = stable_matrix(rng, n), 0.04 * rng.standard_normal((n, inputs.dim))
    members = [(A, B @ point) for point in [*extremes, np.mean(extremes[:2], axis=0)]]
    limits = region_for(case, n)
    starts, times = starts_in(rng, *limits), {}
    for method, constant in (
        ("logarithmic", False),
        ("logarithmic", True),
        ("quadratic", bool(seed % 2)),
        ("closed_form", False),
    ):
        system = UncertainSystem(AffineSystem(A), B, inputs, constant=constant)
        bound = px.exit_bound(system, box(*limits), method=method)
        assert (bound.case, bound.method) == (case, method)
        check_against(bound, members, starts, rng, constant)
        check_file(bound, tmp_path)
        assert pickle.loads(pickle.dumps(bound))(starts[0]) == bound(starts[0])
        times[method, constant] = bound.worst_case
    assert times["logarithmic", True] <= times["logarithmic", False]


@pytest.mark.parametrize("case", ["inside", "outside"])
@pytest.mark.parametrize("seed", range(4))
def test_no_switching_beats_a_bound(seed, case, tmp_path):
    rng, n = np.random.default_rng(seed), 2 + seed // 2
    A, limits = stable_matrix(rng, n), region_for(case, 2 + seed // 2)
    members = [
        (A + 0.05 * rng.standard_normal((n, n)), seed % 2 * 0.03 * rng.standard_normal(n))
        for _ in range(3)
    ]
    system = UncertainSystem([AffineSystem(*member) for member in members])
    for options in ({}, {"method": "quadratic"}, {"method": "closed_form"}, {"strengthen": False}):
        bound = px.exit_bound(system, box(*limits), **options)
        assert bound.case == case
        check_against(bound, members, starts_in(rng, *limits), rng)
        check_file(bound, tmp_path)


def test_the_trajectories_would_catch_a_false_bound():
    rng, nominal = np.random.default_rng(0), px.exit_bound(AffineSystem(-1), box(1, 4))
    members, starts = [([[-1]], [-0.5]), ([[-1]], [0.5])], starts_in(rng, [1], [4])
    assert check_against(px.exit_bound(PUSHED, box(1, 4)), members, starts, rng) > 0.98
    with pytest.raises(AssertionError):
        check_against(nominal, members, starts, rng)


def test_a_search_cannot_pass_off_the_proof_for_another_system(monkeypatch):
    proof = certificate_of(px.exit_bound(AffineSystem(-1), box(1, 4)))
    monkeypatch.setattr(chain, "solve", lambda *_, **__: proof.solution)
    monkeypatch.setattr(chain, "solve_once", lambda *_: proof.solution)
    with pytest.warns(FallbackWarning):
        assert px.exit_bound(PUSHED, box(1, 4)).worst_case >= math.log(7)


def test_an_unstable_system_with_an_input():
    braking = UncertainSystem(AffineSystem([[0, 1], [0, 0]], [0, -2]), [[0], [1]], box(-1, 1))
    region, rng = box([0, -3], [2, 3]), np.random.default_rng(0)
    with pytest.raises(NotStableError, match="require_stable=False"):
        px.exit_bound(braking, region)
    members = [(braking.system.A, [0, -3]), (braking.system.A, [0, -1])]
    for method in ("logarithmic", "closed_form"):
        bound = px.exit_bound(braking, region, method=method, require_stable=False)
        assert check_against(bound, members, starts_in(rng, [0, -3], [2, 3]), rng) > 0.3


@pytest.mark.parametrize("method", ["logarithmic", "quadratic", "closed_form", "lyapunov"])
@pytest.mark.parametrize("region", [AROUND, BESIDE])
def test_with_no_uncertainty_the_bound_is_the_usual_one(method, region):
    plain, B = AffineSystem(SHEAR, [0, 0.125]), np.array([[0], [0.5]])
    usual = px.exit_bound(plain, region, method=method)
    for system in (
        UncertainSystem([plain]),
        UncertainSystem([plain, plain]),
        UncertainSystem(plain, 0 * B, box(-1, 1), constant=True),
        UncertainSystem(AffineSystem(SHEAR), B, box(0.25, 0.25)),
        UncertainSystem(AffineSystem(SHEAR), B, Hull([[0.25]])),
    ):
        bound = pickle.loads(pickle.dumps(px.exit_bound(system, region, method=method)))
        assert (bound.system, bound.V.exact) == (system, usual.V.exact)
    inexact = UncertainSystem(AffineSystem(SHEAR), [[0], [1.25]], box(0.1, 0.1))
    assert px.exit_bound(inexact, region, method=method).worst_case == pytest.approx(
        usual.worst_case
    )


@pytest.mark.parametrize("offset", [1, 1e12])
def test_W_is_invariant_exactly_where_the_equilibrium_is_no_float(offset):
    systems = [AffineSystem(-3, offset), AffineSystem(-6, 2 * offset)]
    W = px.exit_bound(UncertainSystem(systems), box(offset / 3 - 1, offset / 3 + 2)).W
    assert all(checker.semidefinite((-W.lie(system)).exact.tolist()) for system in systems)


def test_a_bare_matrix_is_not_mistaken_for_a_list_of_systems():
    with pytest.raises(TypeError, match=r"use AffineSystem\(A, b\)"):
        UncertainSystem([[-1]], [[1]], box(-1, 1))


def test_the_bound_grows_from_the_usual_one_with_the_input():
    systems = (
        UncertainSystem(AffineSystem(SHEAR), [[0], [1]], box(-e, e)) for e in (1e-9, 0.05, 0.12)
    )
    times = [px.exit_bound(system, AROUND).worst_case for system in systems]
    assert times == sorted(times)
    assert times[0] == pytest.approx(px.exit_bound(AffineSystem(SHEAR), AROUND).worst_case, 0.01)


def test_a_constant_input_settles_where_a_varying_one_resonates():
    region, rng = box([-1, -1], [1, 1]), np.random.default_rng(0)
    with pytest.raises(NotProvedError, match="no ellipsoid"):
        px.exit_bound(UncertainSystem(RINGING, [[0], [1]], box(-0.5, 0.5)), region)
    bound = px.exit_bound(
        UncertainSystem(RINGING, [[0], [1]], box(-0.5, 0.5), constant=True), region
    )
    members = [(RINGING.A, [0, push]) for push in np.linspace(-0.5, 0.5, 5)]
    assert check_against(bound, members, starts_in(rng, [-1, -1], [1, 1]), rng, constant=True) > 0.3
    assert (bound.case, bound.W) == ("inside", None)


@pytest.mark.parametrize("region", [AROUND, BESIDE])
def test_many_inputs_take_one_row(region):
    B = 0.003 * np.random.default_rng(0).standard_normal((2, 20))
    model = scipy.signal.StateSpace(SHEAR, B, np.eye(2), np.zeros((2, 20)))
    bound = px.exit_bound(UncertainSystem(model, inputs=box([-1] * 20, [1] * 20)), region)
    assert [check.name for check in bound.verify() if "decay" in check.name] == ["decay"]


@pytest.mark.parametrize("case", ["inside", "outside"])
def test_units_stiffness_and_distant_origins_change_nothing(case):
    A, B = np.array([[-1, 2, 0], [-1, -0.5, 0], [1e5, 0, -1e5]]), np.array([[0], [0.1], [0]])
    lower, upper = region_for(case, 3)
    plain = px.exit_bound(UncertainSystem(AffineSystem(A), B, box(-1, 1)), box(lower, upper))
    units, time, rest = np.array([2.0**-20, 2.0**12, 1]), 2.0**-17, np.array([1, 2.0**30, -4e4])
    A, B = units[:, None] * A / units / time, units[:, None] * B / time / 1024
    system = AffineSystem(A, -A @ rest - B @ [2.0**30])
    far = UncertainSystem(system, B, box(2**30 - 1024, 2**30 + 1024))
    bound = px.exit_bound(far, box(rest + units * lower, rest + units * upper))
    assert bound.method == "logarithmic"
    assert bound.worst_case == pytest.approx(time * plain.worst_case, 0.03)


SWITCHING = [AffineSystem([[-0.1, 1], [-5, -0.1]]), AffineSystem([[-0.1, 5], [-1, -0.1]])]


@pytest.mark.parametrize(
    ("system", "region", "why"),
    [
        (PUSHED, box(0.25, 4), r"equilibrium in it.*beyond, at \(0\)"),
        (PUSHED, box(-0.25, 4), r"in it, at \(0\).*beyond, at \(-0.5\)"),
        (PUSHED, box(0.5, 4), r"in it, at \(0.5\)"),
        (PUSHED, box(-0.5, 4), r"boundary or beyond, at \(-0.5\)"),
        (UncertainSystem(AffineSystem(-1), [[1]], Hull([[-9], [3]])), box(1, 2), "constant input"),
        (UncertainSystem([AffineSystem(-1, -1), AffineSystem(-1, 1)]), box(-0.5, 0.5), "hull"),
        (UncertainSystem(SWITCHING), AROUND, "Switching between stable systems"),
        (UncertainSystem([AffineSystem(-1), AffineSystem(0.5)]), box(-1, 1), "not strictly stable"),
    ],
)
def test_where_neither_case_holds_the_error_says_why(system, region, why):
    with pytest.raises(NotProvedError, match=f"Neither case.*{why}"):
        px.exit_bound(system, region, require_stable=False)


def test_other_refusals():
    for system, options, error, message in (
        (PUSHED, {"method": "lyapunov"}, ValueError, "closed_form"),
        (PUSHED, {"gamma": 5}, ValueError, "No bound was found for gamma"),
        (UncertainSystem([AffineSystem(-1), AffineSystem(1)]), {}, NotStableError, "eigenvalue 1"),
        (
            UncertainSystem(AffineSystem(-1), [[1, 1]], Region([u + v <= 1])),
            {},
            ValueError,
            "unbounded",
        ),
        (UncertainSystem([AffineSystem(-k) for k in range(1, 1002)]), {}, TooLargeError, "1,000"),
        (
            UncertainSystem(AffineSystem(-1), [[1] * 201], box([0] * 201, [1] * 201)),
            {},
            TooLargeError,
            "200",
        ),
    ):
        with pytest.raises(error, match=message):
            px.exit_bound(system, box(1, 4), **options)


def times(container, key, factor):
    container[key] = (np.array(container[key], dtype=float) * factor).tolist()


SAVED = {
    "disc": (UncertainSystem(AffineSystem(SHEAR), 0.05 * np.eye(2), DISC), AROUND),
    "held": (
        UncertainSystem(RINGING, [[0], [1]], box(-0.5, 0.5), constant=True),
        box([-1, -1], [1, 1]),
    ),
    "list": (UncertainSystem([AffineSystem(-2), AffineSystem(-1)]), box(1, 4)),
    "corners": (PUSHED, box(1, 4)),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for name, problem in SAVED.items():
        px.exit_bound(*problem).save(folder / name)
        assert px.load_bound(folder / name).system == problem[0]
    return folder


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("disc", lambda d: times(d["problem"], "B", 1.1)),
        ("disc", lambda d: times(d["inputs"]["regions"][0], "axes", 0)),
        ("disc", lambda d: times(d["inputs"]["regions"][0], "center", np.nan)),
        ("disc", lambda d: d["inputs"].update(regions=[])),
        ("disc", lambda d: d["inputs"].update(model="constant")),
        ("disc", lambda d: d["inputs"].update(model="other")),
        ("disc", lambda d: d.update(case="outside", alpha=0)),
        ("disc", lambda d: d.update(alpha=-1)),
        ("disc", lambda d: d.update(alpha=100)),
        ("disc", lambda d: d.pop("inputs")),
        ("disc", lambda d: times(d, "worst_case", 0.999)),
        ("held", lambda d: d["problem"].update(constant=False)),
        ("held", lambda d: times(d["values"], "V", 0.9)),
        ("held", lambda d: d["inputs"].update(model="faces")),
        ("list", lambda d: times(d["problem"]["other_vertices"][0], "A", 0.9)),
        ("list", lambda d: d["problem"]["other_vertices"].append({"A": [[-0.5]], "b": [0]})),
        ("list", lambda d: d["inputs"].update(model="constant")),
        ("corners", lambda d: times(d["problem"], "B", 1.01)),
        ("corners", lambda d: d["problem"]["inputs"]["faces"].pop(0)),
        ("corners", lambda d: d.update(case="inside")),
    ],
)
def test_an_edited_file_is_refused(saved, name, change, tmp_path):
    document = json.loads((saved / name).read_text())
    change(document)
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(CertificateError):
        px.load_bound(tmp_path / "edited.json")


@pytest.mark.parametrize("method", ["logarithmic", "quadratic"])
def test_starts_that_never_leave_get_exactly_zero(method):
    # The energy k x^2 + m v^2 falls, so |x| stays below 0.052 for either mass.
    cars = [px.AffineSystem([[0, 1], [-2e4 / m, -3e3 / m]]) for m in (250, 400)]
    region = px.Region.box([-0.06, -np.inf], [0.06, np.inf])
    starts = px.Region.box([0.04, -0.1], [0.05, 0.1])
    for system in (cars[0], px.UncertainSystem(cars)):
        bound = px.exit_bound(system, region, starts, method=method)
        assert (bound.worst_case, bound.solver) == (0, "cvxopt")


def test_a_bound_far_below_the_floor_keeps_its_digits():
    pushed = px.UncertainSystem(px.AffineSystem(-1), [[1]], px.Region.box(-0.5, 0.5))
    bound = px.exit_bound(pushed, px.Region.box(1, 4), [1 + 1e-6])
    assert bound.worst_case == pytest.approx(np.log1p(2e-6), rel=0.01)
