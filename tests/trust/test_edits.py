"""Single edits to every field of every kind of file: each is refused, or claims what is true."""

import json
import math
import re

import numpy as np
import pytest

import picos_exit as px
from picos_exit import files
from picos_exit.errors import CertificateError
from tests import checker
from tests.cases import SAVED_FILES
from tests.trust import oracle

ODD = [None, 0, -1, 1e300, 5e-324, "1/3", "text", True, [], {}]


def places(node, path=()):
    """The path to every value."""
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


def chosen_places(document, rng):
    """One place for each field, where the entries of a list are one field; more in the problem."""
    fields = {}
    for path in list(places(document))[1:]:
        field = re.sub(r"\d+|'below', |'above', ", "", str(path))
        fields.setdefault(field, []).append(path)
    for paths in fields.values():
        yield from (
            paths[k] for k in rng.integers(len(paths), size=1 + 3 * (paths[0][0] == "problem"))
        )


def edits(document, rng):
    """Copies that differ in one place: a number is nudged, or a value is replaced or removed."""
    text = json.dumps(document)
    for path in chosen_places(document, rng):
        parent = copy = json.loads(text)
        for key in path[:-1]:
            parent = parent[key]
        old = parent[path[-1]]
        if isinstance(old, float) and rng.random() < 0.8:
            factor = rng.choice([-1, 0, 0.5, 0.99, 1.01, 2, 1 + 2.0**-52])
            parent[path[-1]] = float(old * factor if old else rng.choice([-0.3, 1e-9, 0.3]))
        elif rng.random() < 0.3:
            del parent[path[-1]]
        else:
            parent[path[-1]] = ODD[rng.integers(len(ODD))]
        yield path, copy


def some_starts(result, rng):
    """A few points of `initial`, near where the result's own start is, or anywhere."""
    initial, n = result.initial, result.system.dim
    if isinstance(initial, px.Hull):
        return [member for member in initial.members if not isinstance(member, px.Region)]
    near = getattr(result, "start", None)
    points = rng.uniform(-4, 4, (200, n)) * (1 if near is None else 0.01) + (
        0 if near is None else near
    )
    where = initial or result.region
    if not isinstance(result, px.Bracket) or type(result) is px.WorstExit:
        where &= result.region
    return [point for point in points if point in where][:3]


def check_claim(result, document, rng):
    """Holds an accepted claim against trajectories in high precision."""
    if isinstance(result, px.Solution):
        return
    system = result.system
    if isinstance(system, px.UncertainSystem):
        system = constant_member(system)
    if system is None or max(np.abs(system.A).max(), np.abs(system.b).max()) > 1e6:
        return
    if isinstance(result, px.ExitBound) and system is result.system and system.is_stable:
        assert checker.failures(document) == []
    end = min(getattr(result, "t_max", None) or 40, 40)
    for start in some_starts(result, rng):
        outside, step = oracle.times_outside(system, result.region, start, end, 1000)
        if not outside:
            continue
        if isinstance(result, px.ExitBound | px.WorstExit):
            latest = result.upper if isinstance(result, px.Bracket) else result.worst_case
            assert outside[0] - step <= latest or start not in result.region
        elif hasattr(result, "status"):
            assert result.lower <= outside[0] or start not in result.region
        else:
            assert outside[-1] <= result.upper
    if isinstance(result, px.WorstExit) and result.input is None and 0 < result.lower < math.inf:
        assert oracle.stays_until(system, result.region, result.start, result.lower * (1 - 1e-9))


def constant_member(uncertain):
    """One affine system that an uncertain one allows, if one is easy to name."""
    if uncertain.B is None:
        return uncertain.vertices[-1]
    zero = np.zeros(uncertain.B.shape[1])
    allowed = isinstance(uncertain.inputs, px.Region) and zero in uncertain.inputs
    return uncertain.system if allowed else None


@pytest.mark.parametrize("path", SAVED_FILES, ids=lambda path: path.stem)
def test_an_edited_file_is_refused_or_true(path):
    rng, document, outcomes = np.random.default_rng(0), json.loads(path.read_text()), set()
    claim = ("problem", "lower", "upper", "worst_case", "case", "status", "all_leave")
    for place, edited in edits(document, rng):
        try:
            result = files.open_document(edited)
        except CertificateError:
            outcomes.add("refused")
            continue
        # An edit elsewhere changes the evidence, and so at most the bracket that is proved.
        if place[0] in claim or rng.random() < 0.1:
            check_claim(result, edited, rng)
    assert "refused" in outcomes
