"""On random problems, no trajectory is on the wrong side of a bracket, and each witness replays."""

import math
import pickle

import numpy as np
import pytest

import picos_exit as px
from tests.reach.oracle import KINDS, random_case

INPUTS = [(None, False), ("box", False), ("polytope", False), ("ellipsoid", False)]
INPUTS += [("mixed hull", False), ("flat box", True), ("ellipsoid", True), ("polytope", True)]
SEEDS = range(len(KINDS) * len(INPUTS))


def case_for(seed, stable=True):
    rng = np.random.default_rng(seed)
    return rng, random_case(rng, KINDS[seed % len(KINDS)], *INPUTS[seed % len(INPUTS)], stable)


def check_witness(case, result, time):
    assert np.max(case.H @ case.replay(result, time) - case.h) > -1e-12
    directions = np.random.default_rng(0).normal(size=(200, len(case.A)))
    assert np.all(directions @ result.start <= case.starts.support(directions) + 1e-9)
    if case.inputs:
        pushed = (directions[:, :2] @ result.input.values.T).max(axis=1)
        assert np.all(pushed <= case.inputs.support(directions[:, :2]) + 1e-9)
        assert len(result.input.times) == 1 or not case.constant


@pytest.mark.parametrize("seed", SEEDS)
def test_earliest_exit(seed):
    t_max = 6.0 if seed % 3 == 0 else None
    rng, case = case_for(seed, stable=t_max is None)
    first = px.earliest_exit_time(*case.arguments(), t_max=t_max)
    assert first.converged
    until = min(first.lower, 80)
    assert case.reached(until)[1].max() <= 1e-10
    assert np.max(case.driven(rng, until)[1] @ case.H.T - case.h) <= 1e-10
    if first.status == "exit":
        check_witness(case, first, first.upper)
    copy = pickle.loads(pickle.dumps(first))
    assert (copy.lower, copy.upper, copy.status) == (first.lower, first.upper, first.status)


@pytest.mark.parametrize("seed", SEEDS)
def test_settling(seed):
    rng, case = case_for(seed + len(SEEDS))
    case.h = case.H @ np.linalg.solve(case.A, -case.b) + rng.uniform(0.3, 1.5, len(case.h))
    last = px.settling_time(*case.arguments())
    assert last.converged
    if last.lower == math.inf:
        assert case.reached(150)[1][-1].max() > 0
        check_witness(case, last, last.period)
    else:
        times, heights = case.reached(2 * last.upper + 30)
        assert heights[times >= last.upper].max() <= 1e-10
        times, states = case.driven(rng, 2 * last.upper + 5)
        assert np.max(states[times >= last.upper] @ case.H.T - case.h) <= 1e-10
        if last.upper:
            check_witness(case, last, last.lower)
    copy = pickle.loads(pickle.dumps(last))
    assert (copy.lower, copy.upper) == (last.lower, last.upper)


@pytest.mark.parametrize("seed", range(14))
def test_curved_faces(seed):
    rng = np.random.default_rng(seed)
    kind, inputs = KINDS[seed % len(KINDS)], "box" if seed >= 10 else None
    case = random_case(rng, kind, inputs)
    n, rest = len(case.A), np.linalg.solve(case.A, -case.b)
    F = rng.normal(size=(n - seed % 2, n))  # an ellipsoid or a cylinder
    system, _, initial = case.arguments()

    def radii(states):
        return np.linalg.norm((states - rest) @ F.T, axis=-1)

    def within(radius):
        ball = px.QuadFn(np.eye(len(F)), c=-(radius**2))
        return px.Region([ball.compose(F, -F @ rest)])

    radius = 1.2 * radii(case.starts.extremes(rng, 500)).max()
    first = px.earliest_exit_time(system, within(radius), initial)
    assert (
        radii(case.driven(rng, min(first.lower, 50))[1]).max() <= radius * (1 + 1e-10)
        or not first.lower
    )
    if first.status == "exit":
        assert radii(case.replay(first, first.upper)) >= radius
    last = px.settling_time(system, within(radius / 3), initial)
    if last.upper < math.inf:
        times, states = case.driven(rng, 2 * last.upper + 1)
        assert radii(states[times >= last.upper]).max() <= radius / 3
    if 0 < last.lower < math.inf:
        assert radii(case.replay(last, last.lower)) >= radius / 3
    if kind in ("point", "hull", "box", "flat box", "ellipsoid") and not inputs:
        assert first.converged
        assert last.converged
