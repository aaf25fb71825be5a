"""Saved results open with the same claim, and a file whose claim is false is refused."""

import json
import math

import numpy as np
import pytest

import picos_exit as px
from picos_exit.reach.coordinates import ModalBasis
from picos_exit.reach.plan import Plan

box = px.Region.box
SPIRAL, SQUARE = px.AffineSystem([[-0.1, 1], [-1, -0.1]]), box([-1, -1], [1, 1])
LAGS = px.AffineSystem([[-1, 0], [0, -2]])
TRIANGLE = px.Region.polytope([[1, 1], [-1, 2], [0, -1]], [5, 4, -1])
PUSHED = px.UncertainSystem(SPIRAL, [[0], [1]], box(-0.5, 0.5))
RESULTS = {
    "input": lambda: px.earliest_exit_time(PUSHED, box([-2, -2], [2, 2]), [0, 0]),
    "never": lambda: px.earliest_exit_time(SPIRAL, SQUARE, box([0.5, 0], [0.9, 0.1])),
    "horizon": lambda: px.earliest_exit_time(PUSHED, SQUARE, [0, 0], t_max=1),
    "opening": lambda: px.earliest_exit_time(SPIRAL, box([0, -9], [9, 9]), box([0, 1], [0, 2])),
    "cuts": lambda: px.settling_time(SPIRAL, SQUARE, TRIANGLE),
    "infinite": lambda: px.settling_time(PUSHED, SQUARE, [0, 0]),
    "wide": lambda: px.settling_time(px.AffineSystem(-1), box(-1, 1), box(-(2.0**200), 2.0**200)),
    "late": lambda: px.settling_time(LAGS, px.Region.polytope([[-1, -1]], [-1]), [1e6, 0]),
}


@pytest.fixture(scope="module")
def texts(tmp_path_factory):
    path, saved = tmp_path_factory.mktemp("reach") / "result.json", {}
    for name, make in RESULTS.items():
        make().save(path)
        saved[name] = path.read_text()
    return saved


@pytest.mark.parametrize("name", RESULTS)
def test_a_file_holds_the_whole_result(name, tmp_path):
    result = RESULTS[name]()
    result.save(tmp_path / "result.json")
    loaded = px.load_bound(tmp_path / "result.json")
    assert (type(loaded), str(loaded), loaded.system) == (type(result), str(result), result.system)
    assert np.array_equal(loaded.start, result.start)
    assert result.input is None or np.array_equal(loaded.input.values, result.input.values)


def basis(size):
    plan = Plan(np.zeros(1), ModalBasis(np.arange(1), (np.array([[size]]),), np.ones(1, int)), 1, 1)
    return plan.document()["basis"]


def scaled(factor):
    return lambda value: (factor * np.array(value)).tolist()


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("input", {"lower": scaled(1.0004)}),
        ("input", {"upper": scaled(0.9996)}),
        ("input", {"lower": scaled(0.5), "upper": scaled(0.9), "witness.time": scaled(0.9)}),
        ("input", {"lower": None, "upper": None, "witness": None}),
        ("input", {"witness": None}),
        ("input", {"witness.input": None}),
        ("input", {"witness.input.values": scaled(1.001)}),
        ("input", {"witness.input.values": scaled(0.9)}),
        ("input", {"witness.start.point": [1e-300, 0]}),
        ("input", {"witness.face": lambda face: (face + 1) % 4}),
        ("input", {"witness.time": 0, "lower": 0, "upper": 0}),
        ("input", {"problem.constant": True}),
        ("input", {"problem.B": scaled(1.1)}),
        ("input", {"problem.t_max": 1}),
        ("never", {"problem.A": [[0.001, 1], [-1, 0.001]]}),
        ("never", {"problem.A": [[-0.1, 1], [-9, -0.1]]}),
        ("never", {"problem.b": [0, 1]}),
        ("never", {"plan.openings": [[0, [1.0], None]], "problem.b": [0, 1]}),
        ("never", {"plan.basis.sizes": [1, 1]}),
        ("never", {"plan.basis.order": [0, 0]}),
        ("never", {"plan.basis": {"scales": [1, 1], "weights": [1, -1]}}),
        ("horizon", {"lower": 9, "problem.t_max": 9}),
        ("horizon", {"lower": None}),
        (
            "opening",
            {
                "plan.openings": lambda old: [[*old[0][:2], None]],
                "lower": None,
                "upper": None,
                "witness": None,
            },
        ),
        ("opening", {"problem.A": [[-0.1, -1], [1, -0.1]]}),
        ("opening", {"plan.openings": []}),
        ("cuts", {"upper": scaled(0.9996)}),
        ("cuts", {"lower": scaled(1.0005), "witness.time": scaled(1.0005)}),
        ("cuts", {"lower": None, "upper": None}),
        ("cuts", {"lower": 0, "upper": 0, "witness": None}),
        ("cuts", {"cuts": lambda old: [old[0] | {"bounding": [[0]] * 4}]}),
        ("cuts", {"cuts": []}),
        ("cuts", {"kind": "earliest_exit"}),
        (
            "infinite",
            {
                "problem.inputs": {"hull": [{"point": [0.01]}]},
                "witness.input.values": lambda old: [[0.01]] * len(old),
            },
        ),
        ("infinite", {"problem.A": [[-2, 1], [-1, -2]]}),
        ("infinite", {"lower": 0, "upper": 500, "witness": None}),
        # In this basis the adjoint underflows, while the state is still far outside.
        ("wide", {"plan.basis": basis(2.0**900), "lower": 0, "upper": 130, "witness": None}),
        # It does end outside, but is inside after the first repeat.
        ("late", {"witness.time": 1}),
    ],
)
def test_edited_files_are_refused(name, edits, texts, tmp_path):
    document = json.loads(texts[name])
    for place, edit in edits.items():
        *way, key = place.split(".")
        holder = document
        for step in way:
            holder = holder[step]
        holder[key] = edit(holder[key]) if callable(edit) else edit
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(px.errors.CertificateError):
        px.load_bound(tmp_path / "edited.json")


def test_a_weaker_claim_is_still_true(texts, tmp_path):
    document = json.loads(texts["never"]) | {"lower": 3.0}
    (tmp_path / "weaker.json").write_text(json.dumps(document))
    loaded = px.load_bound(tmp_path / "weaker.json")
    assert (loaded.status, loaded.lower, loaded.upper) == ("undecided", 3, math.inf)
