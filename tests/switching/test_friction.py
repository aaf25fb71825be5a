"""Sliding on several surfaces at once, against closed forms and against time stepping."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from picos_exit import Mode, SwitchedSystem, simulate
from tests.switching.plants import System, quadrants, relays, times

both_ways = pytest.mark.parametrize("explicit", [False, True])


def masses(stiffness, friction, contacts=None):
    """A, B and H for unit masses, with friction on the speeds that `contacts` picks out."""
    n = len(stiffness)
    contacts = np.eye(n) if contacts is None else np.array(contacts, dtype=float)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-np.array(stiffness), np.zeros((n, n))]])
    H = np.hstack([0 * contacts, contacts])
    return A, H.T * friction, H


def chain(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1) - np.diag(np.eye(n)[-1])


def stepped(A, B, H, x0, t_end, steps):
    """Moreau's scheme: at each step, the forces in [-1, 1] that leave the least of Hx."""
    h, x = t_end / steps, np.array(x0, dtype=float)
    half_step, gains = expm(A * h / 2), h * np.diag(H @ B)
    for _ in range(steps):
        x = half_step @ x
        if np.count_nonzero(H @ B) == len(H):
            forces = np.clip(H @ x / gains, -1, 1)
        else:
            forces = lsq_linear(h * B, x, (-1, 1), "bvls").x
        x = half_step @ (x - h * B @ forces)
    return x


def assert_is_the_limit_of_stepping(run, data, steps):
    """The scheme is of first order, so its error is about a third of what its last refining did."""
    coarse, fine = (stepped(*data, run.y[:, 0], run.t_final, k) for k in (steps // 4, steps))
    assert np.abs(run.y[:, -1] - fine).max() <= np.abs(coarse - fine).max() < 0.2


@both_ways
def test_two_masses_come_to_rest(explicit):
    run = simulate(relays(*masses(chain(2), 0.1), explicit=explicit), [1, 2, 0, 0], 100)
    assert (run.status, run.events[-1].time) == ("finished", pytest.approx(17.72, abs=0.01))
    assert run.y[:2, -1] == pytest.approx([-0.062241, -0.081883], abs=1e-6)
    assert not run.y[2:, -1].any()


@both_ways
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_chain_of_masses_comes_to_rest(n, explicit):
    rng = np.random.default_rng(n)
    data, x0 = masses(chain(n), rng.uniform(0.1, 0.3, n)), [*rng.uniform(-1, 1, n), *[0] * n]
    run = simulate(relays(*data, explicit=explicit), x0, 15)
    assert (run.status, run.y[n:, -1].any()) == ("finished", False)
    assert_is_the_limit_of_stepping(run, data, 8000)


@both_ways
def test_more_contacts_than_masses(explicit):
    data = masses(chain(2), [0.1, 0.15, 0.08], [[1, 0], [0, 1], [1, -1]])
    run = simulate(relays(*data, explicit=explicit), [0.7, -0.5, 0, 0], 9)
    assert (run.status, run.y[2:, -1].any()) == ("finished", False)
    assert_is_the_limit_of_stepping(run, data, 2000)


@both_ways
def test_stuck_contacts_let_go_one_by_one(explicit):
    # x[2] = t pushes the two others at t/2 and t, against a friction of 1.
    A = [[0, 0, 0.5], [0, 0, 1], [0, 0, 0]]
    plant = relays(A, np.eye(3, 2), np.eye(2, 3), explicit=explicit, b=np.eye(3)[2])
    run = simulate(plant, [0, 0, 0], 4)
    assert (times(run).tolist(), run.y[:, -1].tolist()) == ([1, 2], [1, 4.5, 4])


@pytest.mark.parametrize("seed", range(12))
def test_coupled_relays_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    k = 2 + seed % 2
    A, H = rng.standard_normal((k + 2, k + 2)), rng.standard_normal((k, k + 2))
    A, B, x0 = A - A.T, H.T * rng.uniform(0.3, 1, k), 2 * rng.standard_normal(k + 2)
    plain = simulate(relays(A, B, H), x0, 4)
    assert plain.success
    assert_is_the_limit_of_stepping(plain, (A, B, H), 1000)
    units, shift = 10 ** rng.uniform(-1, 1, k + 2), 100 * rng.standard_normal(k + 2)
    A, B, H = units[:, None] * A / units, units[:, None] * B, H / units
    moved = simulate(relays(A, B, H, H @ shift, True, -A @ shift), units * x0 + shift, 4)
    assert moved.t == pytest.approx(plain.t, abs=1e-8)


@both_ways
def test_motion_along_two_surfaces_that_is_not_unique_stops(explicit):
    # Every mode pushes at the line x = y = 0, but they mix to any speed along it.
    plant = relays(np.zeros((3, 3)), np.eye(3, 2), np.eye(2, 3), explicit=explicit)
    modes = {
        name: Mode(
            System(m.system.A, m.system.b + np.eye(3)[2] * np.prod(name)), m.region, m.transitions
        )
        for name, m in plant.modes.items()
    }
    run = simulate(SwitchedSystem(modes), [1, 2, 0], 3)
    assert (run.status, run.t_final) == ("sliding", 2)
    assert "x[0] = 0" in run.message
    assert "x[1] = 0" in run.message


def test_no_rest_at_a_corner_with_a_sector_missing():
    run = simulate(quadrants({"-+": (1, -1), "--": (1, 1), "++": (-1, -1)}), [-2, 1], 3)
    assert (run.success, run.t_final) == (False, 2)


@both_ways
def test_rest_at_a_corner_that_only_one_surface_leads_to(explicit):
    velocities = {"++": (-0.5, -2), "-+": (-0.1, -0.1), "--": (2, 0.5), "+-": (0.1, 2)}
    run = simulate(quadrants(velocities, explicit), [-1, 1], 100)
    assert (run.status, run.y[:, -1].tolist()) == ("finished", [0, 0])


def test_no_rest_at_the_centre_of_a_vortex_that_leads_out():
    run = simulate(
        quadrants({"++": (-1, 2), "-+": (-2, -1), "--": (1, -2), "+-": (2, 1)}), [0, 0], 1
    )
    assert (run.status, run.t_final) == ("sliding", 0)
