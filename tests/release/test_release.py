"""What release 668a2cc stored still opens and holds, and what it offered is still there."""

import json
import math
import pickle

import numpy as np
import pytest

import picos_exit as px
from tests.cases import DATA
from tests.release import pin

FOLDER = DATA / "release_668a2cc"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
SYSTEM = px.AffineSystem([[0, 1], [-3, -1]], [0, 1])


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="module")
def fresh():
    return pin.objects()


@pytest.fixture(scope="module")
def interface():
    return pin.interface()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_the_released_arguments(name, interface):
    then, now = RELEASED[name], interface[name]
    if isinstance(then, dict):
        assert set(then["bases"]) <= set(now["bases"])
    elif then is not None:
        positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        for old, new in zip(positional, now[: len(positional)], strict=True):
            assert new[:2] == old[:2]
            assert old[2] in (None, new[2])  # an argument may gain a default, but not change it
        kept = [p for p in then if p not in positional]
        # A finer picture is no break.
        assert all(
            p in now or (p[0] == "resolution" and p[:2] in (q[:2] for q in now)) for p in kept
        )
        names = {p[0] for p in then}
        assert all(default for new, _, default in now if new not in names)


@pytest.mark.parametrize("name", ["system", "region", "hull"])
def test_systems_and_sets_are_the_same(name, fresh):
    assert opened(name) == fresh[name]


def test_functions_and_inequalities(fresh):
    assert opened("function").exact == fresh["function"].exact
    assert opened("equilibrium") == pytest.approx([1 / 3, 0])
    p = px.Program(2)
    p.require(opened("inequality"))
    p.minimize(p.scalar("idle", nonnegative=True))
    assert p.solve().verify()


def test_a_program_still_owns_its_unknowns():
    program, V, r, solution = opened("program")
    assert solution.verify()
    assert solution[V]([1, 1]) <= solution[r] == solution.value
    assert program.assign(solution.values).verify()
    assert program.solve()[r] == pytest.approx(solution.value, rel=1e-3)
    program.require(r >= 2 * solution.value)
    assert program.solve().value == pytest.approx(2 * solution.value, rel=1e-3)
    assert not opened("unproved").verify()
    assert [check.name for check in opened("report")] == [c.name for c in solution.verify()]


def test_plants_and_runs(fresh):
    assert px.simulate(opened("plant"), [1, 0], 4).t_final == pytest.approx(3)
    run, times = opened("run"), np.linspace(0, 30, 50)
    assert run.success
    assert [e.target for e in run.events] == [e.target for e in fresh["run"].events]
    assert run.sol(times) == pytest.approx(fresh["run"].sol(times), abs=1e-9)
    assert run.mode_at(times) == fresh["run"].mode_at(times)
    run, events = opened("run_with_events")
    assert [e.time for e in run.events] == [e.time for e in events] == pytest.approx([1, 2, 2.5])
    assert events[0].state_after == pytest.approx([0, 1])
    assert run.sol(0.5) == pytest.approx([0.75, -1])


def test_an_exit(fresh):
    hit = opened("exit")
    assert (hit.status, hit.faces, hit.time) == ("exit", (2,), fresh["exit"].time)
    assert hit.interval[0] <= hit.time <= hit.interval[1]
    assert hit.state @ [1, -3] == pytest.approx(5)


@pytest.mark.parametrize("name", ["bound", "bound_of_hull"])
def test_a_bound(name):
    bound = opened(name)
    assert bound.verify()
    assert bound.system == SYSTEM
    slowest = px.worst_exit_time(bound.system, bound.region, bound.initial)
    assert 0 < slowest.lower <= bound(slowest.start) <= bound.worst_case < math.inf


@pytest.mark.parametrize("name", ["bracket", "bracket_of_hull"])
def test_a_bracket(name):
    worst = opened(name)
    assert worst.verify()
    assert worst.converged
    assert px.exit_time(SYSTEM, worst.region, worst.start).time == pytest.approx(worst.lower)


def test_an_error():
    assert isinstance(opened("error"), px.errors.InfeasibleError)
