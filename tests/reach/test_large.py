"""Large sparse models, and the published ones."""

import math
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

import picos_exit as px
from benchmarks.reach import chain, published


def tridiagonal(n, *entries):
    return scipy.sparse.diags_array(entries, offsets=[-1, 0, 1], shape=(n, n), dtype=float)


def test_ten_thousand_states_stay_sparse(tmp_path):
    # In an endless ladder, a unit in one state is J_k(2t) at a distance of k.
    n = 10_000
    system, start = px.AffineSystem(tridiagonal(n, 1, 0, -1)), np.eye(1, n, n // 2)[0]
    region = px.Region.polytope(np.eye(1, n, n // 2 + 20), [0.2])
    tracemalloc.start()
    first = px.earliest_exit_time(system, region, px.Region.box(start - 1e-9, start), t_max=50)
    first.save(tmp_path / "ladder.json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    loaded = px.load_bound(tmp_path / "ladder.json")
    time = scipy.optimize.brentq(lambda t: scipy.special.jv(20, 2 * t) - 0.2, 5, 11)
    assert loaded.converged
    assert loaded.lower <= time <= loaded.upper
    assert peak < n * n
    assert (tmp_path / "ladder.json").stat().st_size < 200 * n


@pytest.mark.parametrize("spread", [0, 6])
def test_a_stiff_rod_settles_like_its_slowest_mode(spread):
    n = 2_500
    units = 10.0 ** np.random.default_rng(0).uniform(-spread, spread, n)
    A = scipy.sparse.diags_array(units) @ tridiagonal(n, 1e6, -2e6, 1e6) / units
    shape, rate = (
        np.sin(np.pi * np.arange(1, n + 1) / (n + 1)),
        4e6 * math.sin(np.pi / (2 * n + 2)) ** 2,
    )
    region = px.Region.polytope(np.eye(1, n, 700) / units, [0.01])
    last = px.settling_time(px.AffineSystem(A), region, shape * units)
    assert last.converged
    assert last.lower <= math.log(100 * shape[700]) / rate <= last.upper


def test_a_well_connected_network_is_not_factored(monkeypatch):
    # Its factors would be nearly full.
    monkeypatch.delattr(scipy.sparse.linalg, "splu")
    n, rng = 3_000, np.random.default_rng(0)
    entries = rng.normal(size=4 * n), rng.integers(n, size=(2, 4 * n))
    A = scipy.sparse.csr_array(entries, shape=(n, n)) - 5 * scipy.sparse.eye_array(n)
    start, c = rng.uniform(0, 1, (2, n))
    last = px.settling_time(px.AffineSystem(A), px.Region.polytope([c], [1]), start)
    before, after = (
        c @ scipy.sparse.linalg.expm_multiply(A * time, start) for time in (last.lower, last.upper)
    )
    assert last.converged
    assert before > 1 >= after


def test_progress_is_told_and_may_interrupt():
    arguments = px.AffineSystem(chain(500).A), px.Region.polytope(np.eye(1, 500), [9]), np.ones(500)
    times = []
    px.earliest_exit_time(*arguments, t_max=30, progress=times.append)
    assert len(times) > 2
    assert times == sorted(times)

    def interrupt(time):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        px.settling_time(*arguments, progress=interrupt)


def test_limits():
    n = 15_000
    springs = [
        [None, tridiagonal(n, 0, 1, 0)],
        [tridiagonal(n, 1, -3, 1), tridiagonal(n, 0, -0.1, 0)],
    ]
    system, ones = px.AffineSystem(scipy.sparse.block_array(springs)), np.ones(2 * n)
    with pytest.raises(px.errors.TooLargeError, match="2,000"):
        px.settling_time(system, px.Region.polytope(np.eye(1, 2 * n), [2]), ones)
    limits = np.where(np.arange(2 * n) < 50, 9, np.inf)
    with pytest.raises(px.errors.TooLargeError, match="directions"):
        px.earliest_exit_time(system, px.Region.box(-limits, limits), ones, t_max=1)
    with pytest.raises(px.errors.NotStableError, match="t_max"):
        px.earliest_exit_time(
            px.AffineSystem(tridiagonal(300, 1, -1, 1)), px.Region([], dim=300), ones[:300]
        )


@pytest.fixture(scope="module")
def specifications(request):
    if (folder := request.config.getoption("--reference")) is None:
        pytest.skip("needs --reference=FOLDER with the published systems")
    return {each.name: (each, entry) for each, entry in published(Path(folder))}


@pytest.mark.parametrize("name", ["BLDF01-BDU01", "ISSF01-ISU01", "ISSC01-ISU02", "fom"])
def test_published_exits(specifications, name):
    specification, entry = specifications[name]
    first = specification.prove()
    assert first.converged
    assert first.lower * (1 - 1e-4) <= entry["earliest_exit"] <= first.upper * (1 + 1e-4)


@pytest.mark.parametrize(
    "name", ["BLDC01-BDS01", "ISSF01-ISS01", "pde", "heat", "beam", "CBF01", "HEAT03", "mna5-x1"]
)
def test_limits_near_the_published_extremes(specifications, name):
    specification, entry = specifications[name]
    for factor, status in ((1.002, "horizon"), (0.998, "exit")):
        first = replace(specification, lower=-math.inf, upper=factor * entry["greatest"]).prove()
        assert (first.status, first.converged) == (status, True)


def test_published_models_for_all_time(specifications):
    building, station = (
        replace(specifications[k][0], t_max=None) for k in ("BLDF01-BDS01", "ISSF01-ISS01")
    )
    assert building.prove().status == "never"
    first = station.prove()
    assert first.converged
    assert first.lower <= 29.778 <= first.upper
