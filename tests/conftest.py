import json
import os
from pathlib import Path

import pytest

# The matrices are small: BLAS threads only fight the test workers for cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")


def pytest_addoption(parser):
    parser.addoption("--reference", help="folder that holds plants.json and switched.json")


@pytest.fixture(scope="session")
def reference(request):
    """Reads a file of published systems by name, or skips where no folder was given."""
    folder = request.config.getoption("--reference")
    if folder is None:
        pytest.skip("needs --reference=FOLDER with the published systems")
    return lambda name: json.loads((Path(folder) / f"{name}.json").read_text())


@pytest.fixture(scope="session", params=["cvxopt", "qics", "mosek"])
def solver(request):
    """Each solver in turn. One that is missing or unlicensed is skipped, with the reason."""
    from benchmarks.solvers import why_unusable

    if reason := why_unusable(request.param):
        pytest.skip(reason)
    return request.param
