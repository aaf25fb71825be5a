"""Trajectories of uncertain systems, by matrix exponentials, to hold bounds against."""

import numpy as np
import scipy.linalg

STEPS = 150


def step_matrix(A, b, duration):
    """The flow over a duration, on (x, 1)."""
    field = np.vstack([np.column_stack([A, b]), np.zeros(len(A) + 1)])
    return scipy.linalg.expm(field * duration)


def stable_matrix(rng, n):
    A = rng.standard_normal((n, n))
    return A - (np.linalg.eigvals(A).real.max() + rng.uniform(0.3, 1)) * np.eye(n)


def starts_in(rng, lower, upper, count=60):
    """Random points of a box, half of them corners."""
    shares = rng.random((count, len(lower)))
    shares[::2] = np.round(shares[::2])
    return lower + shares * (np.asarray(upper) - lower)


def check_against(bound, members, starts, rng, constant=False):
    """Drives each start among the systems (A, b) in `members`, and asserts the bound's claim.

    A start switches at random, often or seldom, or else so as to keep V as high as it can.
    Returns the latest time that a trajectory is seen to use, as a share of the worst case.
    """
    limits = bound(starts)
    assert np.all(limits <= bound.worst_case * (1 + 1e-9)) or bound.initial is not None
    duration = 1.5 * limits.max() / STEPS
    flows = np.array([step_matrix(A, b, duration)[:-1] for A, b in members])
    x, each = starts.copy(), np.arange(len(starts))
    chosen = rng.integers(len(flows), size=len(x))
    chance = np.zeros(len(x)) if constant else rng.choice([0.0, 0.05, 1.0], len(x))
    greedy, stayed, used = (each % 3 == 0) & (not constant), np.ones(len(x), bool), 0.0
    for step in range(1, STEPS + 1):
        ahead = np.einsum("mij,kj->kmi", flows, np.column_stack([x, np.ones(len(x))]))
        chosen = np.where(
            rng.random(len(x)) < chance, rng.integers(len(flows), size=len(x)), chosen
        )
        heights = bound.V(ahead.reshape(-1, x.shape[1])).reshape(len(x), -1)
        x = ahead[each, np.where(greedy, heights.argmax(axis=1), chosen)]
        inside, time = bound.region.contains(x), step * duration
        if bound.case == "inside":
            assert inside[time >= limits].all()
            used = used if inside.all() else time
        else:
            stayed &= inside
            assert not stayed[time > limits + duration].any()
            used = time if stayed.any() else used
            x[~stayed] = starts[~stayed]
    return used / limits.max()
