"""A third party's checker, which knows only docs/file-format.md, agrees with ours."""

import ast
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import picos_exit as px
from tests import checker
from tests.cases import DATA

OPTIONS = [
    {},
    {"strengthen": False},
    {"method": "quadratic"},
    {"method": "closed_form"},
    {"method": "lyapunov"},
]


def awkward_problem(rng):
    """Faces that are shuffled, rescaled, repeated, constant and curved, with any kind of start."""
    n = int(rng.integers(1, 4))
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    rest, center = rng.standard_normal(n), np.zeros(n)
    center[0] = 3 * rng.integers(2)
    center += rest
    normals = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.integers(2) else np.eye(n)
    H = np.vstack(
        [normals, -2 * normals, 4 * normals[:1], rng.standard_normal((2, n)), np.zeros(n)]
    )
    h = H @ center + np.linalg.norm(H, axis=1) * rng.uniform(0.8, 1.5, len(H))
    kept = rng.permutation(len(H))[: len(H) - 2 * rng.integers(2)]
    region = px.Region.polytope(H[kept], h[kept])
    if rng.integers(2):
        root = rng.standard_normal((rng.integers(1, n + 1), n)) / 2
        region &= px.Region([px.QuadFn(np.eye(len(root)), c=-1).compose(root, -root @ center)])
    small = px.Region.box(center - 0.3, center + 0.2)
    initial = [
        None,
        center,
        small,
        px.Region.box(center, center),
        px.Region.ellipsoid(center, 9 * np.eye(n)),
        px.Hull([center + 0.1, small, center - 0.4, px.Region.ellipsoid(center, 9 * np.eye(n))]),
    ][rng.integers(6)]
    return px.AffineSystem(A, -A @ rest), region, initial


def saved(bound, folder):
    bound.save(folder / "bound.json")
    return json.loads((folder / "bound.json").read_text())


@pytest.mark.filterwarnings("ignore::picos_exit.errors.FallbackWarning")
@pytest.mark.parametrize("seed", range(60))
def test_fresh_files_pass_and_a_slower_system_fails(seed, tmp_path):
    problem = awkward_problem(np.random.default_rng(seed))
    document = saved(px.exit_bound(*problem, **OPTIONS[seed % len(OPTIONS)]), tmp_path)
    assert checker.failures(document) == []
    for key in "Ab":
        document["problem"][key] = (np.array(document["problem"][key]) / 2**40).tolist()
    if problem[1].faces and (document["worst_case"] or 1) > 1e-6:
        assert "decay" in checker.failures(document)


def test_a_sparse_file_passes(tmp_path):
    n = 21
    system, region = px.AffineSystem(-np.eye(n)), px.Region.box(np.ones(n), np.full(n, 2))
    document = saved(px.exit_bound(system, region, method="closed_form"), tmp_path)
    assert "H" in document["problem"]["region"]
    assert checker.failures(document) == []


@pytest.mark.parametrize("path", sorted(DATA.glob("bound_v1_*.json")), ids=lambda path: path.stem)
def test_released_files_pass(path):
    assert checker.failures(json.loads(path.read_text())) == []


def test_it_uses_only_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
    assert modules <= sys.stdlib_module_names
