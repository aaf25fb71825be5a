"""Saved brackets load without a solver, and false ones do not load."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
import scipy.optimize

import picos_exit as px
from picos_exit.algebra.search import solvers
from picos_exit.errors import CertificateError
from picos_exit.results.problem import Problem
from picos_exit.results.proved import document_of
from picos_exit.worst_case.conditions import Condition, Hypothesis
from picos_exit.worst_case.far_starts import is_infinite
from picos_exit.worst_case.linear import LinearChecker
from tests.cases import DATA, FAMILY
from tests.worst_case.shapes import ABOVE, AROUND, ASIDE, DIAGONAL, JORDAN, SPIRAL, ball

# One problem for each kind of evidence. tests/data holds each as version 1 of the format saved it.
SAVED = {
    "inside": (SPIRAL, AROUND),
    "outside": (JORDAN, ASIDE, px.Region.box([-3, 1.5], [-2, 3])),
    "points": (JORDAN, ASIDE, px.Hull([[-3, 1], [-3, 3], [-2, 2]])),
    "cells": (SPIRAL, ball([0.5, 0], 1) & px.Region.polytope([[0, 1]], [0.5])),
    "hull": (SPIRAL, ABOVE, px.Hull([[0, 2], ball([-3, 3], 1)])),
    "falling": (SPIRAL, ball([0, 0], 1)),
    "trajectory": (JORDAN, ASIDE, [-2, 2]),
    "bound": (JORDAN, px.Region.polytope([[1, 0]], [1]), px.Region.box([-1, -1], [0, 1])),
    "infinite": (JORDAN, ABOVE),
}


def stored(name):
    return json.loads((DATA / f"worst_v1_{name}.json").read_text())


@pytest.fixture
def load(tmp_path):
    def load(document):
        (tmp_path / "edited.json").write_text(json.dumps(document))
        return px.load_bound(tmp_path / "edited.json")

    return load


def forbid_solvers(monkeypatch):
    for module, name in [(solvers, "solve"), (scipy.optimize, "linprog"), (scipy.optimize, "nnls")]:
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("a solver was run"))


@pytest.mark.parametrize("name", SAVED)
def test_results_save_load_and_pickle_with_no_solver(name, tmp_path, monkeypatch):
    worst = px.worst_exit_time(*SAVED[name])
    worst.save(tmp_path / "first.json")
    forbid_solvers(monkeypatch)
    for copy in (px.load_bound(tmp_path / "first.json"), pickle.loads(pickle.dumps(worst))):
        assert isinstance(copy, px.WorstExit)
        assert (copy.lower, copy.upper, str(copy)) == (worst.lower, worst.upper, repr(worst))
        assert np.array_equal(copy.start, worst.start)
        assert copy.verify().checks == worst.verify().checks
        copy.save(tmp_path / "second.json")
        assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


@pytest.mark.parametrize("name", SAVED)
def test_version_1_files_still_load(name, monkeypatch):
    forbid_solvers(monkeypatch)
    worst, document = px.load_bound(DATA / f"worst_v1_{name}.json"), stored(name)
    assert worst.verify()
    assert (worst.system, worst.region) == SAVED[name][:2]
    assert worst.upper == (math.inf if document["upper"] is None else document["upper"])


def test_a_result_cannot_be_changed():
    worst = px.worst_exit_time(JORDAN, ASIDE)
    with pytest.raises(dataclasses.FrozenInstanceError):
        worst.upper = 0.0
    with pytest.raises(ValueError, match="read-only"):
        worst.start[0] = 0.0


def hurried(document, upper):
    """The same evidence, with time sped up to claim `upper`, and no start to contradict it."""
    document = json.loads(json.dumps(document)) | {"lower": 0.0, "start": None}
    old, document["upper"] = document["upper"], upper
    for exclusion in document["evidence"]["exclusions"]:
        exclusion["time"] = exclusion["time"] / old * upper
        for condition in exclusion["conditions"]:
            condition[2] = condition[2] / old * upper
    return document


def family(side):
    case = FAMILY[0][side]
    return px.AffineSystem(FAMILY[0]["A"]), px.Region.box(case["lower"], case["upper"])


@pytest.mark.parametrize(
    "problem",
    [
        *(SAVED[name] for name in ("inside", "outside", "points", "hull")),
        (SPIRAL, ball([2, 0], 1)),
        (SPIRAL, ball([0.5, 0], 1)),
        (DIAGONAL, px.Region.box([1, -np.inf], [4, np.inf])),
        family("inside"),
        family("outside"),
    ],
)
def test_a_claim_a_thousandth_below_a_known_exit_is_rejected(problem, load):
    worst = px.worst_exit_time(*problem, rtol=1e-4)
    document = document_of(worst)
    assert load(hurried(document, worst.upper)).upper == worst.upper
    with pytest.raises(CertificateError, match="fails the exact check"):
        load(hurried(document, 0.999 * worst.lower))
    with pytest.raises(CertificateError, match="states the bracket"):
        load(document | {"upper": 0.999 * worst.lower})
    with pytest.raises(CertificateError, match="states the bracket"):
        load(document | {"lower": 1.001 * worst.lower})


@pytest.mark.parametrize("share", [0.999, 1 - 1e-15, 1 + 1e-15, 1.001])
def test_the_check_is_sharp_to_the_last_digit(share):
    # x <= 4 at the start and x >= 1 at the end contradict each other after log 4.
    problem = Problem.read(DIAGONAL, px.Region.box([1, -1], [4, 1]), None)
    time = share * math.log(4)
    weights = {Condition("region", 0, 0.0): 1.0, Condition("region", 2, time): 3.9}
    assert bool(LinearChecker(problem).exclude(Hypothesis(None, time), weights)) == (share > 1)


def test_no_weights_exclude_an_event_that_happens():
    rng, checker = np.random.default_rng(0), LinearChecker(Problem.read(SPIRAL, AROUND, None))
    for _ in range(200):
        count = rng.integers(1, 8)
        faces, times = rng.integers(4, size=count).tolist(), rng.uniform(0, 3, count).tolist()
        conditions = [Condition("region", *pair) for pair in zip(faces, times, strict=True)]
        weights = dict(zip(conditions, 10 ** rng.uniform(-3, 3, count), strict=True))
        assert not checker.exclude(Hypothesis(None, 3.0), weights)


@pytest.mark.parametrize(
    "problem",
    [
        (SPIRAL, ABOVE),
        (JORDAN, ASIDE),
        (JORDAN, px.Region.box([-1, -np.inf], [2, np.inf])),
        (DIAGONAL, px.Region.polytope([[1, 0]], [1])),
        (DIAGONAL, px.Region.box([-1, -1], [np.inf, np.inf])),
        (DIAGONAL, px.Region.box([1, 0], [4, np.inf])),
        (DIAGONAL, px.Region.ellipsoid([2, 0], [[1, 0], [0, 0]])),
        (JORDAN, ABOVE, ASIDE),
        (JORDAN, ABOVE, px.Hull([[0, 2]])),
    ],
)
def test_no_hint_makes_a_finite_answer_infinite(problem):
    problem = Problem.read(*problem, *[None] * (3 - len(problem)))
    hints = np.vstack([np.random.default_rng(0).standard_normal((8, 2)), np.eye(3, 2)])
    assert not any(is_infinite(problem, hint) for hint in hints)


def latest(document):
    return max(document["evidence"]["exclusions"], key=lambda exclusion: exclusion["time"])


def cut_tree(document):
    return next(e["tree"] for e in document["evidence"]["exclusions"] if "below" in e["tree"])


def cut_hull(document):
    leaf = latest(document)["tree"]
    latest(document)["tree"] = {"ruler": 0, "level": 0.0, "below": leaf, "above": leaf}


def add_condition(*row):
    return lambda document: latest(document)["conditions"].append(list(row))


FORGERIES = {
    "a face left out": ("inside", lambda d: d["evidence"]["exclusions"].pop()),
    "a sample after the event": ("inside", add_condition("region", 0, 99.0, 1e-30)),
    "a sample before the start": ("inside", add_condition("region", 0, -1.0, 1e-30)),
    "a negative weight": ("inside", add_condition("region", 0, 0.123, -1e-30)),
    "a face reached too soon": ("inside", add_condition("beyond", 0, 0.123, 1e-30)),
    "an exit that was not assumed": ("outside", add_condition("outward", 0, 0.0, 1e-30)),
    "initial at a later time": ("outside", add_condition("initial", 0, 0.01, 1e-30)),
    "a slower system": ("inside", lambda d: d["problem"].update(A=(SPIRAL.A / 2).tolist())),
    "a start outside initial": ("outside", lambda d: d["start"].update(point=[-2.9, 1.4])),
    "a start outside the hull": ("points", lambda d: d["start"].update(point=[-2.1, 1.2])),
    "a start that never leaves": ("inside", lambda d: d["start"].update(point=[0.0, 0.0])),
    "a part outside its member": ("hull", lambda d: d["start"].update(parts=[[-9.0, 9.0]])),
    "a cut moved": ("cells", lambda d: cut_tree(d).update(level=50.0)),
    "a cut through a hull": ("hull", cut_hull),
    "a ball for the starts": ("hull", lambda d: latest(d)["cover"].update(source="nominal")),
    "no gap": ("hull", lambda d: latest(d)["tree"].update(values={})),
    "a face that rises": ("falling", lambda d: d["problem"].update(A=JORDAN.A.tolist())),
    "a point that is late": ("trajectory", lambda d: d["evidence"].update(time=0.1412)),
    "a bound made smaller": ("bound", lambda d: d.update(upper=0.99 * d["upper"])),
    "a finite answer": ("infinite", lambda d: d["problem"].update(A=SPIRAL.A.tolist())),
    "infinite without evidence": ("inside", lambda d: d.update(lower=None, upper=None)),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_file_altered_to_be_unsound_is_refused(forgery, load):
    name, alter = FORGERIES[forgery]
    alter(document := stored(name))
    with pytest.raises(CertificateError, match="does not prove"):
        load(document)


@pytest.mark.parametrize("key", ["lower", "upper", "rtol", "method", "start", "evidence", "bound"])
@pytest.mark.parametrize("value", ["text", [], -1, math.nan])
def test_a_damaged_file_is_refused(key, value, load):
    with pytest.raises(CertificateError):
        load(stored("inside") | {key: value})
