"""Files whose proofs follow the envelope, and files of version 1 that rest on rounding."""

import json
import math
import pickle

import numpy as np
import pytest

import picos_exit as px
from picos_exit.errors import CertificateError
from picos_exit.files import open_document
from picos_exit.results.proved import document_of
from tests.cases import DATA
from tests.worst_case.shapes import AROUND, SPIRAL, ball, pushed

box, INF = px.Region.box, math.inf
DECAY, FALLING = px.AffineSystem(-1), px.AffineSystem([[0, 1], [0, 0]], [0, -2])

# One problem for each kind of evidence, and its horizon. tests/data holds each in version 2.
SAVED = {
    "switching": ((pushed(FALLING, [[0], [1]], 1), box([0, -INF], [1.25, INF]), [0, 2]), 9.7),
    "nodes": ((SPIRAL, AROUND, box([-1, 0], [-0.5, 0.5])), None),
    "cuts": ((SPIRAL, ball([0.5, 0], 1), px.Hull([[0.3, 0], [1, 0]])), None),
    "pushing": ((pushed(DECAY, [[1]], 2), box(-1, 1)), None),
    "creeping": ((pushed(DECAY, [[1]], 2, constant=True), box(-1, 1), [0]), None),
}


def stored(name, version=2):
    return json.loads((DATA / f"worst_v{version}_{name}.json").read_text())


@pytest.mark.parametrize("name", SAVED)
def test_a_fresh_result_and_its_pinned_file_agree(name):
    problem, t_max = SAVED[name]
    worst, document = px.worst_exit_time(*problem, t_max=t_max), stored(name)
    copy, pinned = pickle.loads(pickle.dumps(worst)), open_document(document)
    assert document_of(copy) == document_of(worst)
    assert (str(copy), copy.verify().checks) == (str(worst), worst.verify().checks)
    assert (pinned.system, pinned.region, pinned.t_max) == (*problem[:2], t_max)
    assert (pinned.all_leave, pinned.converged) == (worst.all_leave, True)
    assert max(pinned.lower, worst.lower) <= min(pinned.upper, worst.upper)


def sample_rows(evidence):
    yield from evidence.get("samples", ())
    for interval in evidence.get("intervals", ()):
        yield from (row for node in interval.get("nodes", ()) for row in node["samples"])
        yield from (cut["sample"] for cut in interval.get("cuts", ()) if "sample" in cut)


def claiming(document, upper, factor=1.0):
    """The same evidence for an earlier upper end, with all weights scaled, and no witness."""
    evidence = document["evidence"]
    document |= {"lower": 0.0, "upper": upper, "start": None}
    evidence["time"] = upper
    for row in sample_rows(evidence):
        row[1] = min(row[1], upper)
        row[3] = min(max(row[3] * factor, 5e-324), 1.7e308)
    for node in (n for each in evidence.get("intervals", ()) for n in each.get("nodes", ())):
        node |= {key: min(node[key] * factor, 1.7e308) for key in ("beyond", "outward")}
    return document


@pytest.mark.parametrize("factor", [1.0, 1e-323, 1e-320, 1e-310, 1e305, 1e308])
@pytest.mark.parametrize("name", ["switching", "nodes", "cuts"])
def test_a_claim_below_a_known_exit_is_refused_at_any_scale_of_the_weights(name, factor):
    document = stored(name)
    assert open_document(claiming(stored(name), document["upper"], 1e-30)).verify()
    for share in (0.999, 0.9, 0.5):
        upper = math.floor(share * document["lower"] * 2**20) / 2**20
        with pytest.raises(CertificateError, match="does not prove"):
            open_document(claiming(stored(name), upper, factor))


@pytest.mark.parametrize(
    ("constant", "upper", "samples"),
    [
        (False, 1.640625, [[1, 1.640625, 0.0, 5e-324]]),
        (True, 1.875, [[1, 1.875, 0.0, 1.7e308], [0, 0.0, 0.0, 3e307]]),
    ],
)
def test_a_sum_that_underflows_or_overflows_proves_nothing(constant, upper, samples):
    # The latest exit is at log 7 = 1.946.
    document = document_of(px.worst_exit_time(pushed(DECAY, [[1]], 0.5, constant), box(1, 4)))
    document = claiming(json.loads(json.dumps(document)), upper)
    document["evidence"]["samples"] = samples
    with pytest.raises(CertificateError, match="no trajectory stays"):
        open_document(document)


def first_interval(document):
    return document["evidence"]["intervals"][0]


def with_inputs(low, high):
    return lambda d: d["problem"]["inputs"].update(faces=[[[1.0, -high]], [[-1.0, low]]])


FORGERIES = {
    "a stronger input": ("switching", with_inputs(-1.0, 1.2)),
    "an input outside its set": ("switching", with_inputs(-0.5, 1.0)),
    "a constant input that switches": ("switching", lambda d: d["problem"].update(constant=True)),
    "a later exit": ("switching", lambda d: d["exit"].update(between=[3.14, 3.15])),
    "an exit after the horizon": ("switching", lambda d: d["problem"].update(t_max=2.0)),
    "a negative weight": ("switching", lambda d: d["evidence"]["samples"].append([0, 1, 0, -1e-9])),
    "a late sample": ("switching", lambda d: d["evidence"]["samples"].append([0, 4, 0, 1e-9])),
    "all leave": ("nodes", lambda d: d.update(all_leave=True)),
    "an interval left out": ("nodes", lambda d: d["evidence"]["intervals"].clear()),
    "an interval cut short": ("nodes", lambda d: first_interval(d)["nodes"].pop()),
    "an exit that moves inward": (
        "nodes",
        lambda d: first_interval(d)["nodes"][0].update(outward=-1e-30),
    ),
    "no cuts": ("cuts", lambda d: first_interval(d)["cuts"].clear()),
    "an input too weak to push": ("pushing", with_inputs(-0.9, 0.9)),
    "a push by a constant input": ("pushing", lambda d: d["problem"].update(constant=True)),
    "infinite up to a horizon": ("pushing", lambda d: d["problem"].update(t_max=5.0)),
    "a limit short of the face": (
        "creeping",
        lambda d: d["evidence"]["stays"]["input"].update(values=[{"point": [0.5]}]),
    ),
    "no neighbour that leaves": (
        "creeping",
        lambda d: d["evidence"].update(leaves=d["evidence"]["stays"]),
    ),
}


@pytest.mark.parametrize("forgery", FORGERIES)
def test_a_file_altered_to_be_unsound_is_refused(forgery):
    name, alter = FORGERIES[forgery]
    alter(document := stored(name))
    with pytest.raises(CertificateError):
        open_document(document)


# A single start, the corners of a hull, and a slowest start in a hull: all just outside a face.
ROUNDED = ["moved", "arc", "remixed"]


@pytest.mark.parametrize("name", ROUNDED)
def test_a_version_1_file_opens_though_its_starts_are_outside_by_rounding(name):
    document = stored(name, 1)
    worst = open_document(document)
    assert not all(
        np.array(point["point"]) in worst.region for point in document["problem"]["initial"]["hull"]
    )
    assert worst.lower == pytest.approx(document["lower"], rel=1e-12, abs=1e-13)
    assert worst.upper == pytest.approx(document["upper"], rel=1e-12, abs=1e-9)
    assert pickle.loads(pickle.dumps(worst)).upper == worst.upper
    with pytest.raises(CertificateError, match="does not prove"):
        open_document(document | {"lower": document["lower"] + 1e-6})


def test_corners_outside_by_rounding_that_leave_later_are_noticed():
    document = stored("arc", 1) | {"bound": None}
    document["problem"]["b"] = [50.0, 50.0]
    with pytest.raises(CertificateError, match="fails the exact check"):
        open_document(document)


def test_a_slowest_start_that_rounding_puts_outside_is_still_found():
    old = open_document(stored("remixed", 1))
    worst = px.worst_exit_time(old.system, old.region, old.initial)
    assert worst.converged
    assert worst.lower == pytest.approx(old.lower, rel=0.01)
