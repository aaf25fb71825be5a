"""Checks, benchmarks and docs. Arguments after `--` go to the session's own command."""

import shutil
import sys
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests"]

SMOKE_TEST = Path("tests/installed.py").resolve()


@nox.session
def tests(session: nox.Session) -> None:
    """Runs the tests, with the examples in the README, the docs and the docstrings."""
    session.install("-e", ".[test,fast,qics,mosek]")
    session.run("python", "-m", "pytest", "-n", "auto", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Runs ruff on all code, and checks that imports point one way."""
    session.install("-e", ".[lint]")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("lint-imports", "--no-cache")


@nox.session
def types(session: nox.Session) -> None:
    """Runs mypy on the package."""
    session.install("-e", ".[lint,plot]")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Runs the manual's examples and builds it in docs/_build, with warnings as errors."""
    session.install("-e", ".[docs]")
    session.run("sphinx-build", "-W", "-E", "-q", *session.posargs, "docs", "docs/_build")


@nox.session
def paper(session: nox.Session) -> None:
    """Reproduces the paper's experiment."""
    session.install("-e", ".[plot]")
    session.run("python", "-m", "benchmarks.paper", *session.posargs)


@nox.session
@nox.parametrize("solver", [nox.param(name, id=name) for name in ("cvxopt", "qics", "mosek")])
def solvers(session: nox.Session, solver: str) -> None:
    """Runs the comparison and the recipe tests on one solver."""
    session.install("-e", ".[plot]", "pytest")
    if solver != "cvxopt":
        try:
            session.install("-e", f".[{solver}]")
        except nox.command.CommandFailed:
            session.warn(f"{solver} could not be installed")
    command = ["python", "-m", "benchmarks.solvers", solver]
    session.run(*command, *session.posargs)
    if reason := session.run(*command, "--why-unusable", silent=True, stderr=sys.stderr).strip():
        session.skip(reason)
    recipe_tests = ["tests/bounds/test_reference.py", "tests/algebra/test_program.py"]
    session.run("python", "-m", "pytest", "-q", *recipe_tests, "-k", solver)


@nox.session
def speed(session: nox.Session) -> None:
    """Measures the speed targets and the growth with size."""
    session.install("-e", ".[benchmarks]")
    try:
        session.install("--only-binary", ":all:", "heyoka")
    except nox.command.CommandFailed:
        session.warn("heyoka has no wheel for this machine, so its rows are left out")
    session.run("python", "-m", "benchmarks.speed", *session.posargs)


@nox.session
def reach(session: nox.Session) -> None:
    """Proves the published specifications in `--reference=FOLDER`, beside a plain baseline."""
    session.install("-e", ".")
    session.run("python", "-m", "benchmarks.reach", *session.posargs)


@nox.session
@nox.parametrize("source", [nox.param(name, id=name) for name in ("wheel", "git")])
def install(session: nox.Session, source: str) -> None:
    """Installs with no extras, from a wheel or from the last commit, and computes a bound."""
    folder = Path(session.create_tmp()).resolve()
    if source == "wheel":
        shutil.rmtree("build", ignore_errors=True)  # setuptools would pack its stale files
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", str(folder), ".")
        session.install(str(next(folder.glob("*.whl"))))
    else:
        session.install(f"git+{Path.cwd().as_uri()}")
    with session.chdir(folder):
        session.run("python", "-I", str(SMOKE_TEST))
