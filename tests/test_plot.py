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


@pytest.mark.parametrize("index", range(4))
def test_above_two_states_the_chosen_slice_shows_the_level_sets(index):
    bound = px.exit_bound(*problem(index, "inside", 4))
    assert {"V = r", "W = 0"} <= lines(px.plot.certificate(bound, [-2.4, 1.9, 1.9, -1.9])).keys()


def test_a_slice_through_the_middle_is_named_without_rounding():
    bound = px.exit_bound(*problem(1, "outside", 6))
    assert "slice at x2 = 0, x3 = 0, x4 = 0, x5 = 0" in px.plot.certificate(bound).get_title()


def test_the_map_has_one_scale_of_colour():
    first, second = px.plot.bound_map(px.exit_bound(JORDAN, AROUND), resolution=5)
    assert first.collections[-1].norm is second.collections[-1].norm
    assert len(first.figure.axes) == 3


def pwm(duty):
    on, off = px.AffineSystem([[-1, 0], [1, -1]], [1, 0]), px.AffineSystem([[-1, 0], [1, -1]])
    modes = {
        "on": px.Mode(on, None, [px.Transition(px.After(duty / 64), "off")]),
        "off": px.Mode(off, None, [px.Transition(px.Every(1 / 64), "on")]),
    }
    return px.SwitchedSystem(modes, states=["i", "v"])


def test_states_get_their_own_named_axes_and_a_long_run_its_duty():
    run = px.simulate(pwm(0.25), [0, 0], 20, mode="on")
    top = px.plot.time_series(run)
    assert [ax.get_ylabel() for ax in top.figure.axes] == ["i", "v"]
    (strip,) = top.child_axes
    assert strip.patches[0].get_data().values == pytest.approx(0.25)
    assert px.plot.phase_plane(run, coordinates=("v", "i")).get_xlabel() == "v"
    given = plt.subplots()[1]
    assert px.plot.time_series(run, ax=given) is given
    assert {"i", "v"} <= lines(given).keys()


def test_an_overlap_of_regions_is_in_the_legend():
    plant = px.SwitchedSystem.relay([[0, 1], [-2, -1]], [0, 1], [1, 0], hysteresis=0.1)
    legend = px.plot.phase_plane(px.simulate(plant, [1, 0], 10)).get_legend()
    assert "in several regions" in [text.get_text() for text in legend.get_texts()]


def test_an_orbit_is_drawn_for_one_period():
    orbit = px.periodic_orbit(pwm(0.25), [0, 0], mode="on")
    assert lines(px.plot.time_series(orbit, states="i"))["event"][:, 0] == pytest.approx(
        [1 / 256, 1 / 64]
    )
    plane = lines(px.plot.phase_plane(orbit))
    assert plane["off"][-1] == pytest.approx(plane["start"][0])


def test_a_bracket_shows_the_envelope_the_limits_and_the_witness():
    plant = px.UncertainSystem(px.AffineSystem(-1), [[1]], px.Region.box(-0.5, 0.5))
    ax = px.plot.bracket(px.settling_time(plant, px.Region.box(-1, 1), px.Region.box(-4, 4)))
    drawn = lines(ax)
    t, top = drawn["envelope"].T
    assert top == pytest.approx(0.5 + 3.5 * np.exp(-t), rel=1e-3)
    assert drawn["limit"][0, 1] == 1
    assert drawn["bracket"][0, 0] == pytest.approx(np.log(7), rel=1e-3)
    assert abs(np.interp(np.log(7), *drawn["witness"].T)) == pytest.approx(1, rel=1e-2)
    assert (ax.get_ylabel(), len(ax.figure.axes)) == ("x0", 1)


@pytest.mark.parametrize("function", [px.earliest_exit_time, px.worst_exit_time, px.settling_time])
@pytest.mark.parametrize("start", [[0, 0.1], [-1, 1.4]])
def test_every_kind_of_bracket_has_a_picture(function, start):
    result = function(JORDAN, AROUND & px.Region.ellipsoid([0, 0], np.eye(2) / 9), start)
    assert len(px.plot.bracket(result).figure.axes) == 3
    t, top = lines(px.plot.bracket(result, faces=[2], t_end=3))["envelope"].T
    assert top == pytest.approx(np.exp(-t) * (start[0] + 3 * start[1] * t), abs=1e-3)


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


@pytest.mark.parametrize("t_end", [0, -1, np.inf, "late"])
def test_a_bracket_needs_an_end_after_the_start(t_end):
    first = px.earliest_exit_time(px.AffineSystem(-1), px.Region.box(1, 4), [4])
    with pytest.raises(px.PicosExitError, match="t_end"):
        px.plot.bracket(first, t_end=t_end)


@pytest.mark.parametrize("option", [{"samples": -1}, {"samples": 1.5}, {"states": []}])
def test_a_time_series_needs_something_to_draw(option):
    run = px.simulate(px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5), [1], 1)
    with pytest.raises(px.errors.InputError, match=next(iter(option))):
        px.plot.time_series(run, **option)
