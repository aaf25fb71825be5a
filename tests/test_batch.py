import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import numpy as np
import pytest
from distributed import Client, LocalCluster

import picos_exit as px
from picos_exit.algebra.exact import precision
from picos_exit.errors import NotStableError
from tests.forking import exit_code_of_fork

REGION = px.Region.box(1, 2)


def processes():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


@contextmanager
def dask():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize("pool", [nullcontext, ThreadPoolExecutor, processes, dask])
def test_order_progress_and_errors(pool):
    rates, seen = [1, 2, -1, 4, 4], {}
    problems = [(px.AffineSystem(-rate), REGION) for rate in rates]
    problems.append({"system": px.AffineSystem(-1), "region": REGION, "method": "logarithmic"})
    with pool() as executor:
        results = px.solve_many(
            problems, executor=executor, progress=seen.__setitem__, method="closed_form"
        )
    assert seen == dict(enumerate(results))
    assert isinstance(results.pop(2), NotStableError)
    assert [b.worst_case for b in results] == pytest.approx(np.log(2) / [1, 2, 4, 4, 1], rel=1e-3)
    assert [b.method for b in results] == ["closed_form"] * 4 + ["logarithmic"]


def test_a_problem_that_cannot_be_sent_loses_no_other():
    with processes() as executor:
        lost, kept = px.solve_many([(lambda: 0,), (-3,)], abs, executor=executor)
    assert isinstance(lost, Exception)
    assert kept == 3


def test_the_counter(capsys):
    assert px.solve_many([(-1,), (-2,)], abs, progress=True) == [1, 2]
    assert capsys.readouterr().err.endswith("2 of 2 done\n")


def test_a_bare_system_is_no_problem():
    with pytest.raises(TypeError, match=r"problems\[0\]"):
        px.solve_many([px.AffineSystem(-1)])


def test_dask_makes_one_call_for_each_of_equal_problems():
    with dask() as executor:
        assert len(set(px.solve_many([(8,)] * 5, os.urandom, executor=executor))) == 5


class Stubborn(Exception):
    """Pickles, but does not unpickle."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def awkward(k):
    if k == 1:
        raise Stubborn("no way", "back")
    if k == 2:
        raise ValueError(threading.Lock())
    return Stubborn("a", "result") if k == 3 else k


@pytest.mark.parametrize("pool", [processes, dask])
def test_an_outcome_that_cannot_come_back_loses_no_other(pool):
    with pool() as executor:
        results = px.solve_many([(k,) for k in range(8)], awkward, executor=executor)
    assert [results[0], *results[4:]] == [0, 4, 5, 6, 7]
    assert all(isinstance(result, px.PicosExitError) for result in results[1:4])
    assert "Stubborn: no way back" in str(results[1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_while_a_thread_holds_the_precision_runs():
    assert exit_code_of_fork(precision(64), px.exit_time, px.AffineSystem(-1), REGION, 1.5) == 0


def test_an_executor_in_the_place_of_the_function_is_refused():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="executor="):
        px.solve_many([(-1,)], pool)
