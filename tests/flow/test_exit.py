"""Exit times against closed forms: one test for each kind of input that trips event finders."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from flint import fmpq, fmpq_mat

import picos_exit as px
from picos_exit import errors
from picos_exit.flow import entry, exit_time, scan, screen
from picos_exit.flow.exit import first_exit
from tests.cases import FAMILY

LN2 = math.log(2)
System, half, box = px.AffineSystem, px.Region.polytope, px.Region.box


def assert_exit(hit, time, faces, rel=4e-16):
    assert (hit.status, hit.faces) == ("exit", faces)
    assert hit.time == pytest.approx(time, rel=rel, abs=0)
    low, high = hit.interval
    assert low <= hit.time <= high <= low + 2 * math.ulp(high)


def test_roots_close_together():
    system = System(np.eye(4, k=1) - np.eye(4))
    hit = exit_time(system, half([[1, 0, 0, 0]], [0]), [-3.046875, 7.0625, -10.03125, 6])
    assert_exit(hit, 1, (0,))


@pytest.mark.parametrize("gap", [2.0**-k for k in (10, 20, 30, 45)])
def test_roots_ever_closer_together(gap):
    # x1 = -exp(-t) (t - 1)(t - 1 - gap) is positive only between its roots.
    system = System(np.eye(3, k=1) - np.eye(3))
    assert_exit(exit_time(system, half([[1, 0, 0]], [0]), [-1 - gap, 2 + gap, -2]), 1, (0,))


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_order_of_faces(order):
    region = half(np.eye(2)[order], np.array([1, 1.9375])[order])
    hit = exit_time(System(-np.eye(2), [2, 4]), region, [0, 0])
    assert_exit(hit, math.log(64 / 33), (order.index(1),))
    assert hit.state == pytest.approx([0.96875, 1.9375], rel=1e-15)


@pytest.mark.parametrize("t_max", [1, 2, 4])
def test_root_at_the_end_of_a_step(t_max):
    hit = exit_time(System([[-1, 1], [0, -1]]), half([[-1, 0]], [0]), [1, -1], t_max=t_max)
    assert_exit(hit, 1, (0,), rel=0)


def test_horizon_just_before_the_root():
    t_max = math.nextafter(1, 0)
    hit = exit_time(System([[-1, 1], [0, -1]]), half([[-1, 0]], [0]), [1, -1], t_max=t_max)
    assert (hit.status, hit.time, hit.state, hit.faces) == ("horizon", math.inf, None, ())
    assert hit.interval == (t_max, math.inf)


@pytest.mark.parametrize("rows", [[0, 1], [0, 1, 0]])
def test_corner(rows):
    hit = exit_time(System(-np.eye(2), [2, 2]), half(np.eye(2)[rows], [1] * len(rows)), [0, 0])
    assert_exit(hit, LN2, tuple(range(len(rows))))


@pytest.mark.parametrize("first", [0, 1])
def test_one_ulp_breaks_a_tie(first):
    limits = np.ones(2)
    limits[first] = math.nextafter(1, 0)
    assert_exit(
        exit_time(System(-np.eye(2), [2, 2]), half(np.eye(2), limits), [0, 0]), LN2, (first,)
    )


def test_tie_between_a_flat_and_a_curved_face():
    region = half([[1, 0]], [3]) & px.Region([px.QuadFn(np.eye(2), c=-25)])
    assert_exit(exit_time(System(-np.eye(2), [6, 8]), region, [0, 0]), LN2, (0, 1))


@pytest.mark.parametrize(("x0", "time"), [([0, 1], LN2), ([0, -1], 0), ([0, 0], 0)])
def test_start_on_a_face(x0, time):
    system = System([[0, 1], [-2, -3]], [0, -2])
    assert_exit(exit_time(system, half([[-1, 0]], [0]), x0), time, (0,))


def test_start_on_a_face_that_bends_inward():
    hit = exit_time(System([[0, 1], [-2, -3]], [0, 2]), half([[-1, 0]], [0]), [0, 0])
    assert (hit.status, hit.time, hit.interval) == ("never", math.inf, (math.inf, math.inf))


@pytest.mark.parametrize("speed", [1e-5, 1e-20, 1e-100])
def test_short_hop_from_a_face(speed):
    hit = exit_time(System([[0, 1], [0, 0]], [0, -2]), half([[-1, 0]], [0]), [0, speed], t_max=1)
    assert_exit(hit, speed, (0,))


def test_start_on_a_curved_face():
    disc = px.Region.ellipsoid([0, 0], np.eye(2))
    assert_exit(exit_time(System(np.zeros((2, 2)), [-1, 0]), disc, [1, 0], t_max=9), 2, (0,))
    assert_exit(exit_time(System(np.zeros((2, 2)), [0, 1]), disc, [1, 0], t_max=9), 0, (0,))


def test_start_that_rounding_puts_outside():
    hit = exit_time(System([[-1]], [-1]), box([0], [1]), [math.nextafter(1, 2)])
    assert_exit(hit, LN2, (1,), rel=1e-15)


def test_along_a_face():
    system = System([[-2, 1], [1, -2]], [2, 2])
    assert_exit(exit_time(system, half([[1, -1], [1, 0]], [0, 1]), [0, 0]), LN2, (1,))


def test_along_a_curved_face():
    rotation, disc = System([[0, -1], [1, 0]]), px.Region.ellipsoid([0, 0], np.eye(2))
    assert exit_time(rotation, disc, [1, 0]).status == "never"
    assert_exit(exit_time(rotation, disc & half([[-1, 0]], [0]), [1, 0]), math.pi / 2, (1,))


def graze(limit):
    return exit_time(System(np.diag([-1, -2])), half([[1, -1]], [limit]), [1, 1])


@pytest.mark.parametrize("bits", [20, 40, 54])
def test_grazing(bits):
    with mpmath.workdps(40):
        time = -mpmath.log(0.5 + mpmath.sqrt(mpmath.mpf(2) ** -bits))
    assert_exit(graze(0.25 - 2.0**-bits), float(time), (0,))
    assert graze(0.25 + 2.0**-bits).status == "never"


def test_exact_graze_is_undecided():
    hit = graze(0.25)
    assert (hit.status, hit.faces, hit.interval[1]) == ("undecided", (0,), math.inf)
    assert hit.time == pytest.approx(LN2, rel=1e-15)


def test_exact_graze_of_a_polynomial_is_no_exit():
    hit = exit_time(System([[0, 1], [0, 0]], [0, -2]), box([-3, -9], [1, 9]), [0, 2], t_max=9)
    assert_exit(hit, 3, (2,))


def test_crossing_at_an_inflection():
    # x1 = exp(-t) (t - 1)^3
    system = System(np.eye(4, k=1) - np.eye(4))
    assert_exit(exit_time(system, half([[1, 0, 0, 0]], [0]), [-1, 3, -6, 6]), 1, (0,))


@pytest.mark.parametrize("bits", [10, 30, 52])
def test_short_excursion_through_a_curved_face(bits):
    # The unit circle about (0, 1), against a disc about the origin that just fails to hold it.
    system = System([[0, -1], [1, 0]], [1, 0])
    inner, outer = (px.Region([px.QuadFn(np.eye(2), c=-4 + s * 4 * 2.0**-bits)]) for s in (1, -1))
    with mpmath.workdps(40):
        time = mpmath.acos(2 * mpmath.mpf(2) ** -bits - 1)
    assert_exit(exit_time(system, inner, [0, 0], t_max=20), float(time), (0,))
    assert exit_time(system, outer, [0, 0], t_max=20).status == "horizon"


@pytest.mark.parametrize(
    ("A", "b", "x0", "time"),
    [
        ([[1]], [0], [0.5], LN2),
        ([[0]], [4], [0], 0.25),
        ([[0]], [1e-30], [0], 1e30),
        ([[0, 1], [0, 0]], [0, 1], [0, 0], math.sqrt(2)),
        ([[1, 0], [0, 0]], [0, 0], [1e-300, 0], 300 * math.log(10)),
        ([[-1, 0], [0, 900]], [1.25, 0], [0, 0], math.log(5)),
    ],
)
def test_systems_that_are_not_stable(A, b, x0, time):
    region = half(np.eye(len(b))[:1], [1])
    assert_exit(exit_time(System(A, b), region, x0, t_max=2 * time), time, (0,))
    assert exit_time(System(A, b), region, x0, t_max=time / 2).status == "horizon"


@pytest.mark.parametrize("t_max", [0, 10, 1e4, 1e300])
@pytest.mark.parametrize(
    ("system", "region", "x0"),
    [
        (System([[-3]], [1]), half([[3]], [1]), [0]),
        (System(np.diag([-1, -2])), box([0, 0], [2, 2]), [1, 1]),
        (System([[-1, 1], [0, -1]]), half([[-1, 0]], [0]), [0, 1]),
        (System(-np.eye(2), [1, 0]), px.Region.ellipsoid([0, 0], np.eye(2)), [0, 0.5]),
    ],
)
def test_equilibrium_on_the_boundary(system, region, x0, t_max):
    assert exit_time(system, region, x0, t_max=t_max).status == "horizon"


def test_exit_far_below_the_smallest_float():
    # x1 = exp(-t) (t - 1024)
    assert_exit(exit_time(System([[-1, 1], [0, -1]]), half([[1, 0]], [0]), [-1024, 1]), 1024, (0,))


def test_barely_unstable_spiral_leaves_late():
    e = 2.0**-30
    disc = px.Region.ellipsoid([0, 0], np.eye(2))
    assert_exit(exit_time(System([[e, 1], [-1, e]]), disc, [0.5, 0], t_max=1e10), LN2 / e, (0,))


def test_fast_oscillation_on_a_slow_drift():
    system = System([[0, 1e4, 0], [-1e4, 0, 0], [0, 0, 0]], [0, 0, 1e-3])
    hit = exit_time(system, half([[1, 0, 1]], [2]), [1, 0, 0], t_max=1e4)
    assert hit.status == "exit"
    assert 1000 <= hit.time <= 1000 + 2 * math.pi / 1e4


def test_limit_on_work_is_undecided(monkeypatch):
    monkeypatch.setattr(scan, "MAX_BLOCKS", 300)
    # cos t + cos 2t never falls below -9/8, though its envelope does.
    system = System(np.kron(np.diag([1, 2]), [[0, 1], [-1, 0]]))
    hit = exit_time(system, half([[-1, 0, -1, 0]], [1.5]), [1, 0, 1, 0], t_max=1e9)
    assert (hit.status, hit.faces) == ("undecided", ())
    assert 1000 < hit.time < 1e9


@pytest.mark.parametrize("length", [2.0**-400, 1, 2.0**400])
@pytest.mark.parametrize("duration", [2.0**-200, 1, 2.0**200])
def test_scale_of_state_and_time(length, duration):
    system = System(np.array([[0, 1], [-1, 0]]) / duration)
    flat, curved = (
        half([[1, 0]], [length / 2]),
        px.Region.ellipsoid([0, 0], np.diag([4, 0]) / length**2),
    )
    for region in (flat, curved):
        hit = exit_time(system, region, [0, length], t_max=9 * duration)
        assert_exit(hit, math.pi / 6 * duration, (0,))


@pytest.mark.parametrize("far", [2.0**30, 2.0**50])
def test_far_from_the_origin(far):
    system = System(-np.eye(2), [far + 2, far])
    for region in (px.Region.ellipsoid([far, far], np.eye(2)), half([[1, 0]], [far + 1])):
        assert_exit(exit_time(system, region, [far, far]), LN2, (0,))


@pytest.mark.parametrize("case", ["inside", "outside"])
@pytest.mark.parametrize("problem", FAMILY, ids=range(len(FAMILY)))
def test_random_family(problem, case):
    data = problem[case]
    system, region = System(problem["A"]), box(data["lower"], data["upper"])
    for start, time in (("x0", "exit_time"), ("slow_start", "slow_exit_time")):
        hit = exit_time(system, region, data[start])
        assert hit.status == ("never" if data[time] is None else "exit")
        assert hit.time == pytest.approx(data[time] or math.inf, rel=1e-9)


def test_bound_is_built_only_when_needed(monkeypatch):
    built = []

    def counted(*arguments, **options):
        built.append(px.exit_bound(*arguments, **options))
        return built[-1]

    monkeypatch.setattr(entry, "exit_bound", counted)
    system, region = System([[-0.1, 1], [-1, -0.1]]), box([-1, -1], [1, 1])
    assert exit_time(system, region, [0.99, 0.99]).status == "exit"
    assert not built
    assert exit_time(system, region, [0.5, 0.5]).status == "never"
    assert exit_time(system, region, [0.5, 0.5], bound=built[0]).status == "never"
    assert exit_time(system, region, [0.99, 0.99], bound=built[0]).status == "exit"
    assert len(built) == 1


def test_bound_of_another_problem_is_refused():
    system, region = System([[-1]]), box([-1], [1])
    bound = px.exit_bound(system, region, method="closed_form")
    with pytest.raises(errors.InputError, match="another system"):
        exit_time(System([[-2]]), region, [0], bound=bound)
    with pytest.raises(errors.InputError, match="another region"):
        exit_time(system, box([-1], [2]), [0], bound=bound)
    with pytest.raises(errors.InputTypeError, match="t_max"):
        exit_time(system, region, [0], bound=3.0)


def test_no_bound_and_no_exit_asks_for_a_horizon():
    with pytest.raises(errors.NotStableError, match="give t_max"):
        exit_time(System([[0, 1], [-1, 0]]), box([-2, -2], [2, 2]), [1, 0])
    with pytest.raises(errors.InputError, match="give t_max"):
        exit_time(System([[-1]]), box([0], [2]), [1])


def test_nothing_to_leave():
    assert exit_time(System([[1]]), px.Region([], dim=1), [1]).status == "never"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x0": [3]}, "x0 is outside the region: face 0"),
        ({"x0": [0, 0]}, "x0 has 2 entries"),
        ({"x0": [np.nan]}, "x0 has NaN"),
        ({"t_max": -1}, "t_max"),
        ({"region": box([0, 0], [1, 1])}, "region has dimension 2"),
        ({"system": [[-1]]}, "system must be"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"system": System([[-1]]), "region": box([-1], [1]), "x0": [0]} | changes
    with pytest.raises(px.PicosExitError, match=message):
        exit_time(**arguments)


def test_result_prints_and_pickles():
    hit = pickle.loads(pickle.dumps(exit_time(System([[0]], [2]), box([0], [1]), [0], t_max=1)))
    assert repr(hit) == "Exit(at t = 0.5 by face 0)"
    assert "undecided at t = 0.69314718056: too close to face 0" in repr(graze(0.25))


def test_the_state_is_read_only():
    alone = exit_time(System([[0]], [1]), box([0], [1]), [0])
    together = exit_time(System([[0]], [1]), box([0], [1]), [[0], [0.5]])
    for hit in (alone, *together, pickle.loads(pickle.dumps(alone))):
        with pytest.raises(ValueError, match="read-only"):
            hit.state[0] = 0


def test_rates_too_large_for_floats():
    with pytest.raises(errors.InputError, match="unit of time"):
        exit_time(System([[-1e308, 1e308], [-1e308, -1e308]]), box([1, 1], [3, 3]), [2, 2])


def test_velocity_too_large_for_floats():
    hit = exit_time(System([[-1e10]]), box([2.0**999], [2.0**1001]), [2.0**1000])
    assert_exit(hit, LN2 / 1e10, (1,))


@pytest.fixture(params=["scaled", "as given"])
def either_size(request, monkeypatch):
    """Scaling a face only saves work, so the proofs must hold without it too."""
    if request.param == "as given":
        monkeypatch.setattr(screen, "_RANGE", math.inf)


@pytest.mark.parametrize("weight", [1e280, 1e290, 1e300])
@pytest.mark.parametrize("curved", [False, True])
def test_a_sum_that_overflows_proves_nothing(weight, curved, either_size):
    x, y = px.QuadFn.coordinates(2)
    region = px.Region([weight * (y * y - x if curved else y - x) <= 0])
    system = System(np.diag([1, 0.5625 if curved else 1.125]))
    assert_exit(exit_time(system, region, [1024, 1], t_max=100), 80 * LN2, (0,))
    for hit, power in zip(
        exit_time(system, region, [[1024, 1], [2, 1]], t_max=100), (80, 8), strict=True
    ):
        assert_exit(hit, power * LN2, (0,))


def test_many_starts_whose_face_overflows(either_size):
    system, region = System(np.diag([-1, -0.5])), half([[-1e160, 1e160]], [0])
    for hit in exit_time(system, region, [[4, 1], [4e160, 1e160], [4e300, 1e300]], t_max=9):
        assert_exit(hit, 4 * LN2, (0,))


def test_only_finite_coefficients_have_a_sign():
    margins = np.zeros(3)
    assert scan.is_clear(np.array([0, -1, -2.0]), margins)
    assert not scan.is_clear(np.array([0, -1, -np.inf]), margins)
    assert scan.is_rising(np.array([-1, 0, 1.0]), margins)
    assert not scan.is_rising(np.array([-1, 0, np.inf]), margins)
    assert not scan.is_rising(np.array([-np.inf, 0, 1]), margins)


def test_first_exit_takes_only_a_start_that_is_exactly_inside():
    system, region = System([[-1]], [-1]), half([[3], [-1]], [1, 0])
    hit = first_exit(system, region, fmpq_mat([[fmpq(1, 3)]]), math.inf)
    assert_exit(hit, math.log1p(1 / 3), (1,))
    assert first_exit(system, region, fmpq_mat([[fmpq(1, 3)]]), 0.25).status == "horizon"
    with pytest.raises(errors.InputError, match="beyond face 0"):
        first_exit(system, region, fmpq_mat([[fmpq(1, 3) + fmpq(1, 10**400)]]), 1.0)


def test_pickles_name_no_inner_module():
    hit = exit_time(System([[0]], [2]), box([0], [1]), [0], t_max=1)
    assert b"picos_exit.flow" not in pickle.dumps(hit)
    assert not pickle.loads(pickle.dumps(hit)).state.flags.writeable
