"""What the package promises about its own shape."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import picos_exit as px

FUNCTIONS = [
    thing
    for module in (px, px.plot)
    for thing in map(vars(module).get, module.__all__)
    if inspect.isfunction(thing)
]


def test_importing_loads_no_solver_and_no_heavy_library():
    heavy = {"picos", "cvxopt", "qics", "mosek", "numba", "matplotlib"}
    heavy |= {"scipy.linalg", "scipy.optimize", "scipy.sparse"}
    code = "import sys, picos_exit; print(*sys.modules)"
    folder = Path(px.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()
    assert "flint" in loaded
    assert heavy.isdisjoint(loaded)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in Path(px.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_public_function_lists_its_parameters_and_result(function):
    listed, _, result = inspect.getdoc(function).partition("\nReturns\n")
    lines = listed.partition("\nParameters\n")[2].splitlines()
    heads = [line.partition(" :")[0] for line in lines if not line.startswith(" ")]
    names = {name.strip("* ") for head in heads for name in head.split(",")}
    assert names >= set(inspect.signature(function).parameters)
    assert result
