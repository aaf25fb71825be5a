"""The recipes against answers computed apart from the library."""

import numpy as np
import pytest

import picos_exit as px
from benchmarks.family import CASES, box
from tests.cases import FAMILY, PLANAR, disguise

MODELS = ("quadratic", "logarithmic")
planar = pytest.mark.parametrize("case", PLANAR, ids=lambda case: case["name"])


def problem(A, limits):
    return px.AffineSystem(A), px.Region.box(limits["lower"], limits["upper"])


@planar
@pytest.mark.parametrize("method", MODELS)
def test_planar_examples(case, method, solver):
    system, region = problem(case["A"], case)
    lower, upper = np.array(case["lower"]), np.array(case["upper"])
    enclosure = px.Region.ellipsoid((lower + upper) / 2, np.diag(2 / (upper - lower) ** 2))
    for initial in (enclosure, None):
        printed = px.exit_bound(
            system, region, initial, method=method, strengthen=False, solver=solver
        )
        assert printed.worst_case == pytest.approx(case["as_printed"][method], rel=0.01)
    bound = px.exit_bound(system, region, method=method, solver=solver)
    assert case["slow_exit_time"] <= bound.worst_case <= 1.02 * case["strengthened"][method]
    assert (bound.method, bound.solver) == (method, solver)
    assert case["name"].endswith(bound.case)


@planar
def test_the_authors_values(case):
    system, region = problem(case["A"], case)
    for method, theirs in case["authors_bound_at_x0"].items():
        ours = px.exit_bound(system, region, case["x0"], method=method)(case["x0"])
        assert ours == pytest.approx(theirs, rel=1e-3) if method == "lyapunov" else ours <= theirs


@pytest.mark.parametrize("entry", FAMILY)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", MODELS)
def test_random_family(entry, case, method):
    known = entry[case]
    bound = px.exit_bound(*problem(entry["A"], known), method=method)
    assert (bound.method, bound.case) == (method, case)
    assert known["slow_exit_time"] <= bound(known["slow_start"]) <= bound.worst_case
    assert bound.worst_case <= 1.02 * known["strengthened"][method]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", MODELS)
def test_printed_programs_at_ten_states(case, method, solver):
    known = FAMILY[0][case]
    bound = px.exit_bound(
        *problem(FAMILY[0]["A"], known), method=method, strengthen=False, solver=solver
    )
    assert bound.worst_case == pytest.approx(known["as_printed"][method], rel=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", [*MODELS, "closed_form"])
def test_coordinates_and_units_do_not_matter(seed, case, method):
    A, known = FAMILY[seed]["A"], FAMILY[seed][case]
    system, region, time = disguise(np.random.default_rng(seed), A, known["lower"], known["upper"])
    plain = px.exit_bound(*problem(A, known), method=method).worst_case
    assert px.exit_bound(system, region, method=method).worst_case / time == pytest.approx(
        plain, rel=0.05
    )


@pytest.mark.parametrize("index", range(16))
def test_published_plants(reference, index):
    plant = reference("plants")[index]
    n = len(plant["A"])
    for method in MODELS if n <= 10 else ["closed_form"]:
        for case in CASES:
            known = plant.get(case) or dict(zip(["lower", "upper"], box(case, n), strict=False))
            bound = px.exit_bound(*problem(plant["A"], known), method=method)
            assert (known.get("slow_exit_time") or 0) <= bound.worst_case < np.inf
            assert bound.method == method
        if plant.get("region") and plant.get("initial_box"):
            system, region = (
                px.AffineSystem(plant["A"], plant.get("b")),
                px.Region.polytope(**plant["region"]),
            )
            initial = px.Region.box(plant["initial_box"]["lo"], plant["initial_box"]["hi"])
            if max(face(system.equilibrium) for face in region.faces) == 0:
                with pytest.raises(ValueError, match="on the boundary"):
                    px.exit_bound(system, region, initial, method=method)
            else:
                assert px.exit_bound(system, region, initial, method=method).worst_case < np.inf


def test_closed_form_serves_a_hundred_states():
    """In a chain of decoupled modes the slowest sets the latest exit: log(3) / 1."""
    n = 100
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    system = px.AffineSystem(turn @ np.diag(-np.linspace(1, 5, n)) @ turn.T)
    start = 3 * turn[:, 0]
    bound = px.exit_bound(system, px.Region.polytope(-turn[:, 0], -1), start, method="closed_form")
    assert np.log(3) <= bound(start) <= bound.worst_case <= 1.1 * np.log(3)
