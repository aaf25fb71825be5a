"""The solver layer. MOSEK builds and reads tasks without a licence, which most of these rely on."""

import os
import sys
from dataclasses import replace

import cvxopt
import cvxopt.solvers
import numpy as np
import picos
import pytest

import picos_exit as px
from benchmarks.solvers import why_unusable
from picos_exit.algebra.search import solvers
from picos_exit.algebra.statement import sdp_of
from picos_exit.bounds.bound import certificate_of
from picos_exit.errors import (
    InfeasibleError,
    MissingSolverError,
    SolverError,
    UnknownSolverError,
    UnlicensedSolverError,
)
from tests.cases import FAMILY, PLANAR
from tests.forking import exit_code_of_fork

SMALL = px.AffineSystem(-1), px.Region.box(1, 2)
recipes = pytest.mark.parametrize("case", PLANAR[::2], ids=lambda case: case["name"])
models = pytest.mark.parametrize("method", ["logarithmic", "quadratic"])


def planar(case):
    return px.AffineSystem(case["A"]), px.Region.box(case["lower"], case["upper"])


def test_unknown_and_missing_solvers(monkeypatch):
    with pytest.raises(UnknownSolverError, match="Unknown solver 'sedumi'"):
        px.exit_bound(*SMALL, solver="sedumi")
    monkeypatch.setattr(picos.solvers.get_solver("qics"), "available", lambda: False)
    with pytest.raises(MissingSolverError, match="pip install qics"):
        px.exit_bound(*SMALL, solver="qics")


@pytest.mark.parametrize("case", ["inside", "outside"])
def test_our_newton_steps_follow_cvxopts_own(case, monkeypatch):
    problem = planar(FAMILY[1] | FAMILY[1][case])
    steps, through = solvers._with_newton_steps, solvers._through_picos
    # Both start from CVXOPT's own point.
    monkeypatch.setattr(
        solvers, "_with_newton_steps", lambda c, a: steps(c, replace(a, scaled=False))
    )
    ours = px.exit_bound(*problem)
    monkeypatch.setattr(solvers, "_with_newton_steps", lambda c, a: through(c, "cvxopt", a))
    theirs = px.exit_bound(*problem)
    assert ours.iterations == theirs.iterations
    assert ours.worst_case == pytest.approx(theirs.worst_case, rel=1e-7)


@pytest.mark.parametrize("case", ["inside", "outside"])
@models
def test_cvxopt_and_qics_agree(case, method):
    if reason := why_unusable("qics"):
        pytest.skip(reason)
    problem = planar(FAMILY[2] | FAMILY[2][case])
    first, second = (px.exit_bound(*problem, method=method, solver=s) for s in ("cvxopt", "qics"))
    assert second.worst_case == pytest.approx(first.worst_case, rel=0.02)
    assert second.iterations > 0


@pytest.mark.parametrize("gamma", [None, "search"])
def test_a_crash_is_quoted_in_the_fallback(monkeypatch, gamma):
    def crash(*arguments, **options):
        raise ImportError("no module named frobnicate")

    monkeypatch.setattr(cvxopt.solvers, "conelp", crash)
    with pytest.warns(px.errors.FallbackWarning, match="no module named frobnicate"):
        assert px.exit_bound(*SMALL, gamma=gamma).method == "closed_form"


@pytest.mark.parametrize("iterations", [4, 5])
def test_near_optimal_is_not_optimal(iterations):
    if reason := why_unusable("qics"):
        pytest.skip(reason)
    assert small_program().solve("qics", max_iterations=iterations).status == "unfinished"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_while_a_thread_solves_runs():
    assert exit_code_of_fork(solvers._SOLVING, small_program().to_picos) == 0


@pytest.fixture
def mosek():
    return pytest.importorskip("mosek")


def test_an_unlicensed_mosek_says_so_and_disturbs_nothing(mosek):
    if why_unusable("mosek") is None:
        pytest.skip("MOSEK is licensed here")
    with pytest.raises(UnlicensedSolverError, match="no valid licence"):
        px.exit_bound(*SMALL, solver="mosek")
    assert px.exit_bound(*SMALL).solver == "cvxopt"


def test_mosek_is_left_alone_unless_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)  # importing it now raises
    assert px.exit_bound(*SMALL).verify()


def read_task(task, mosek):
    """A task's rows Ax + <Abar, X> = b and costs, with its bounds on x, as dense arrays."""
    rows, columns = task.getnumcon(), task.getnumvar()
    A = np.zeros((rows, columns))
    i, j, values = task.getatrip()
    A[i, j] = values
    keys, b, upper = task.getconboundslice(0, rows)
    assert all(key == mosek.boundkey.fx for key in keys)
    assert list(b) == list(upper)
    sizes = [task.getdimbarvarj(k) for k in range(task.getnumbarvar())]
    Abar, Cbar = [np.zeros((rows, m, m)) for m in sizes], [np.zeros((m, m)) for m in sizes]
    for i, j, k, m, value in zip(*task.getbarablocktriplet()[1:], strict=True):
        Abar[j][i, k, m] = Abar[j][i, m, k] = value
    for j, k, m, value in zip(*task.getbarcblocktriplet()[1:], strict=True):
        Cbar[j][k, m] = Cbar[j][m, k] = value
    assert task.getobjsense() == mosek.objsense.maximize
    keys, lower, upper = task.getvarboundslice(0, columns)
    signed = np.array([key == mosek.boundkey.lo for key in keys])
    assert not np.any(lower)
    assert all(key == mosek.boundkey.fx for key, s in zip(keys, signed, strict=True) if not s)
    return A[:, signed], np.array(task.getc())[signed], Abar, Cbar, np.array(b)


def solve_task(task, mosek):
    """The task's dual variables y, by CVXOPT: minimise b'y with A'y - c in the cones."""
    A, c, Abar, Cbar, b = read_task(task, mosek)
    answer = cvxopt.solvers.sdp(
        cvxopt.matrix(b),
        cvxopt.matrix(-A.T),
        cvxopt.matrix(-c),
        [cvxopt.matrix(-block.reshape(len(b), -1).T) for block in Abar],
        [cvxopt.matrix(-block) for block in Cbar],
        options={"show_progress": False},
    )
    assert answer["status"] == "optimal"
    return np.array(answer["x"]).ravel()


def stand_in(monkeypatch, mosek, problem_status, solution_status):
    """Replaces MOSEK's licensed optimiser, and nothing else, by CVXOPT. Returns the tasks seen."""
    tasks = []

    def optimize(task):
        tasks.append(task)
        y = solve_task(task, mosek)
        task.putyslice(mosek.soltype.itr, 0, len(y), y)
        return mosek.rescode.ok

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: getattr(mosek.prosta, problem_status))
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, solution_status))
    return tasks


@recipes
@models
@pytest.mark.parametrize("strengthen", [True, False])
def test_moseks_task_holds_the_same_problem(mosek, monkeypatch, case, method, strengthen):
    options = {"method": method, "strengthen": strengthen}
    expected = px.exit_bound(*planar(case), **options)
    tasks = stand_in(monkeypatch, mosek, "prim_and_dual_feas", "optimal")
    bound = px.exit_bound(*planar(case), solver="mosek", **options)
    assert (bound.method, bound.solver) == (method, "mosek")
    assert bound.worst_case == pytest.approx(expected.worst_case, rel=1e-3)
    unknowns = sdp_of(certificate_of(bound).claim.program).unknowns
    assert tasks[0].getnumcon() == sum(unknown.count for unknown in unknowns)  # it was dualised
    assert tasks[0].getintparam(mosek.iparam.intpnt_max_iterations) == 60
    assert tasks[0].getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == pytest.approx(1e-5)


def small_program():
    p = px.Program(1)
    r = p.scalar("r")
    p.require((px.QuadFn(1) <= r).on(px.Region.box(1, 2)))
    p.minimize(r)
    return p


def test_moseks_task_holds_a_program_with_inputs_equalities_and_conditions(mosek, monkeypatch):
    tasks = stand_in(monkeypatch, mosek, "prim_and_dual_feas", "optimal")
    p = px.Program(1, inputs=1)
    (x,), (u,), V, g = p.states, p.inputs, p.quadratic("V"), p.scalar("g")
    p.require(V([0]) == 0)
    p.require(V >= 0)
    p.require((V.lie(-3, B=1) + x * x <= g * u * u).given(u * u <= 1))
    p.minimize(g)
    solution = p.solve("mosek", rtol=1e-4)
    assert tasks
    assert solution.verify()
    assert solution.value == pytest.approx(1 / 9, rel=1e-4)


def test_mosek_accepts_tolerances_below_its_limits(mosek, monkeypatch):
    tasks = stand_in(monkeypatch, mosek, "prim_and_dual_feas", "optimal")
    assert small_program().solve("mosek", rtol=1e-13).verify()
    assert tasks[0].getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == pytest.approx(1e-10)


@pytest.mark.parametrize(
    ("problem_status", "solution_status", "error"),
    [
        # MOSEK speaks of the dual program, so the two swap.
        ("dual_infeas", "dual_infeas_cer", InfeasibleError),
        ("prim_infeas", "prim_infeas_cer", SolverError),  # unbounded is said only with a point
        ("unknown", "unknown", None),
        ("ill_posed", "prim_illposed_cer", None),
    ],
)
def test_moseks_statuses(mosek, monkeypatch, problem_status, solution_status, error):
    stand_in(monkeypatch, mosek, problem_status, solution_status)
    if error is None:  # the point is good whatever is said of it
        solution = small_program().solve("mosek", rtol=1e-4)
        assert solution.status == "unfinished"
        assert solution.verify()
    else:
        with pytest.raises(error) as caught:
            small_program().solve("mosek")
        assert type(caught.value) is error


@pytest.mark.parametrize(
    ("code", "error", "words"),
    [
        ("err_license_expired", UnlicensedSolverError, "no valid licence"),
        ("err_license_max", UnlicensedSolverError, "are in use"),
        ("err_flexlm", UnlicensedSolverError, "no valid licence"),
        ("err_space", SolverError, "err_space"),
    ],
)
def test_moseks_errors(mosek, monkeypatch, code, error, words):
    def optimize(task):
        raise mosek.Error(getattr(mosek.rescode, code), "")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    with pytest.raises(SolverError, match=words) as caught:
        small_program().solve("mosek")
    assert type(caught.value) is error


def test_a_bound_far_below_the_floor_keeps_its_digits():
    """As γ goes to 0 the floor 1/2γ dwarfs the bound, which tends to the quadratic one."""
    system, around = px.AffineSystem([[-1, 3], [0, -1]]), px.Region.box([-1.5, -0.5], [0.5, 1.5])
    quadratic = px.exit_bound(system, around, method="quadratic").worst_case
    assert px.exit_bound(system, around, gamma=1e-6).worst_case == pytest.approx(
        quadratic, rel=0.01
    )
    near = px.exit_bound(system, px.Region.box([-3, 1], [-1, 3]), [-2, 1 + 1e-6])
    assert near.worst_case == pytest.approx(1e-6, rel=0.01)
