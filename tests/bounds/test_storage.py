import json
import os
import pickle

import numpy as np
import pytest
import scipy.optimize

import picos_exit as px
from picos_exit.algebra.search import solvers
from picos_exit.errors import CertificateError
from picos_exit.model.search.survey import survey
from tests.bounds.test_shapes import SHAPES, SPIRAL
from tests.cases import DATA

FIXTURE = DATA / "bound_v1_outside.json"


def load_changed(tmp_path, change):
    document = json.loads(FIXTURE.read_text())
    change(document)
    (tmp_path / "changed.json").write_text(json.dumps(document))
    return px.load_bound(tmp_path / "changed.json")


@pytest.mark.parametrize(
    "options", [{}, {"method": "quadratic", "strengthen": False}, {"method": "closed_form"}]
)
@pytest.mark.parametrize(
    "problem",
    [
        SHAPES["heptagon"],
        SHAPES["cut cylinder"],
        SHAPES["hull with an ellipse"],
        SHAPES["one start as a box"],
        (SPIRAL, px.Region.ellipsoid([3.1, 0.1], [[0.3, 0.1], [0.1, 0.7]])),
        (SPIRAL, px.Region.polytope([[-1, 0]], [-1])),
    ],
)
def test_a_bound_comes_back_bit_for_bit_with_no_solver(problem, options, tmp_path, monkeypatch):
    bound = px.exit_bound(*problem, **options)
    bound.save(tmp_path / "bound.json")
    monkeypatch.delattr(solvers, "solve")
    monkeypatch.delattr(scipy.optimize, "linprog")
    start = survey(bound.region).center
    for copy in (px.load_bound(str(tmp_path / "bound.json")), pickle.loads(pickle.dumps(bound))):
        assert copy.verify() == bound.verify()
        assert (copy.system, copy.region, copy.initial) == (
            bound.system,
            bound.region,
            bound.initial,
        )
        assert (copy.worst_case, copy(start), repr(copy)) == (
            bound.worst_case,
            bound(start),
            repr(bound),
        )
        assert copy.V.exact == bound.V.exact
        copy.save(tmp_path / "again.json")
        assert (tmp_path / "again.json").read_bytes() == (tmp_path / "bound.json").read_bytes()


@pytest.mark.parametrize("path", sorted(DATA.glob("bound_v1_*.json")), ids=lambda path: path.stem)
def test_version_1_files_open(path):
    bound, document = px.load_bound(path), json.loads(path.read_text())
    assert bound.verify()
    assert bound.worst_case == (document["worst_case"] or np.inf)
    assert bound.system.A.tolist() == document["problem"]["A"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(tmp_path, encoding):
    (tmp_path / "edited.json").write_text(FIXTURE.read_text(), encoding=encoding, newline="\r\n")
    assert px.load_bound(tmp_path / "edited.json").worst_case == px.load_bound(FIXTURE).worst_case


def test_every_truncation_is_refused(tmp_path):
    content = FIXTURE.read_bytes().rstrip()
    for length in range(0, len(content), 37):
        (tmp_path / "cut.json").write_bytes(content[:length])
        with pytest.raises(CertificateError, match="truncated"):
            px.load_bound(tmp_path / "cut.json")


def scale(container, key, factor):
    container[key] = (np.array(container[key]) * factor).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=3), "newer"),
        (lambda d: d.update(format="other"), "not saved by picos_exit"),
        (lambda d: scale(d, "worst_case", 1 - 1e-15), "states a worst case"),
        (lambda d: d.update(worst_case=float("nan")), "states a worst case"),
        (lambda d: d.update(case="inside"), "states"),
        (lambda d: scale(d["values"], "top", 0.999), "initial"),
        (lambda d: scale(d["problem"], "A", 0.9), "decay"),
        (lambda d: scale(d, "gamma", 1.1), "decay"),
        (lambda d: scale(d, "gamma", -1), "damaged"),
        (lambda d: scale(d, "axes", 0), "singular"),
        (lambda d: d["products"][0][1][0].__setitem__(1, -1.0), "weights >= 0"),
        (lambda d: d["cover"].update(source="nominal"), "damaged|does not prove"),
        (lambda d: d["cover"].update(products=[]), "damaged"),
        (lambda d: d["problem"]["region"]["faces"].pop(), "damaged|does not prove"),
        (lambda d: d.pop("values"), "damaged"),
        (lambda d: d.update(kind="poem"), "damaged"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, change, message):
    with pytest.raises(CertificateError, match=message):
        load_changed(tmp_path, change)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    bound, path = px.load_bound(FIXTURE), tmp_path / "bound.json"
    path.write_text("earlier")

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        bound.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("bound.json", "earlier")
    ]
    with pytest.raises(ValueError, match="folder that exists"):
        bound.save(tmp_path / "missing" / "bound.json")
