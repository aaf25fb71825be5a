import sys

import numpy as np
import pytest
from matplotlib import pyplot as plt

import picos_exit as px
from benchmarks.family import problem

JORDAN = px.AffineSystem([[-1, 3], [0, -1]])
AROUND = px.Region.box([-1.5, -0.5], [0.5, 1.5])


@pytest.fixture(autouse=True)
def no_show(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    yield
    plt.close("all")


def lines(ax):
    ax.figure.canvas.draw()
    return {line.get_label().split(",")[0]: line.get_xydata() for line in ax.lines}


def test_the_certificate_has_the_papers_parts():
    bound = px.exit_bound(JORDAN, AROUND, strengthen=False)
    given = plt.subplots()[1]
    assert px.plot.certificate(bound, [-1.4, 0.9], ax=given) is given
    drawn = lines(given)
    assert {"enclosure", "V = 1", "V = r", "W = 0", "equilibrium"} <= drawn.keys()
    t = bound([-1.4, 0.9])
    assert drawn["bound"][0] == pytest.approx(np.exp(-t) * np.array([-1.4 + 2.7 * t, 0.9]))
    assert drawn["exit"][0, 0] == pytest.approx(0.5)
    curves = [c.get_paths()[0].vertices for c in given.collections]
    assert any(np.allclose(bound.V(curve), bound.r, rtol=1e-2) for curve in curves)


def test_above_two_states_the_slice_is_labelled():
    bound = px.exit_bound(*problem(0, "inside", 4), px.Region.box([-1] * 4, [1] * 4))
    ax = px.plot.certificate(bound, coordinates=(3, 1), through=[0.5, 0, 0.25, 0])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x3", "x1")
    assert "slice at x0 = 0.5, x2 = 0.25" in ax.get_title()
    assert np.abs(lines(ax)["initial"]).max() == pytest.approx(1)


@pytest.mark.parametrize("initial", [None, [3, 0], px.Hull([[3, 0], [2, 1], [4, 4]])])
def test_a_half_space_is_shown_near_its_face(initial):
    ax = px.plot.certificate(px.exit_bound(JORDAN, px.Region.polytope([-1, 0], -1), initial))
    assert ax.get_xlim()[0] < 0 < 1 < ax.get_xlim()[1] < 100


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_half_space_is_shown_at_the_scale_of_its_starts(unit):
    system = px.AffineSystem([[-0.1, 1 / unit], [-unit, -0.1]])
    above, starts = px.Region.polytope([-1, 0], -1), px.Region.box([2, -unit], [3, unit])
    ax = px.plot.bound_map(px.exit_bound(system, above, starts), resolution=3)[0]
    assert 0 < ax.get_xlim()[0] < 1
    assert 3 < ax.get_xlim()[1] < 30
    assert 1 < ax.get_ylim()[1] / unit < 30
    assert 0.3 < px.plot.certificate(px.exit_bound(system, above)).get_ylim()[1] / unit < 30


def test_the_map_shows_the_bound_above_the_truth():
    bound = px.exit_bound(px.AffineSystem(-np.eye(2)), px.Region.box([1, 1], [3, 3]))
    above, true = (ax.collections[-1].get_array() for ax in px.plot.bound_map(bound, resolution=4))
    grid = np.array([1.25, 1.75, 2.25, 2.75])
    assert np.asarray(true) == pytest.approx(np.log(np.minimum.outer(grid, grid)))
    assert np.all(above >= true)


def test_a_run_is_coloured_by_mode():
    plant = px.SwitchedSystem.relay([[0, 1], [-2, -1]], [0, 1], [1, 0], hysteresis=0.1)
    run = px.simulate(plant, [1, 0], 10)
    plane = lines(px.plot.phase_plane(run))
    assert np.nanmax(plane["high"][:, 0]) == pytest.approx(0.1)
    assert np.nanmin(plane["low"][:, 0]) == pytest.approx(-0.1)
    series = lines(px.plot.time_series(run, states=[0]))
    assert series["event"][:, 0].tolist() == [event.time for event in run.events]


def test_bad_arguments_and_a_missing_extra(monkeypatch):
    bound = px.exit_bound(px.AffineSystem(-1), px.Region.box(1, 2))
    with pytest.raises(ValueError, match="coordinates"):
        px.plot.certificate(bound)
    with pytest.raises(TypeError, match="Run"):
        px.plot.time_series(bound)
    bound = px.exit_bound(JORDAN, AROUND)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        px.plot.certificate(bound)
