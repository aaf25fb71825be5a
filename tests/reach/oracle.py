"""Random problems, and answers to them that share no code with the product."""

import itertools
from dataclasses import dataclass

import mpmath
import numpy as np
import scipy.linalg
import scipy.spatial

import picos_exit as px

KINDS = ("point", "box", "flat box", "polytope", "ellipsoid", "hull", "mixed hull")


@dataclass
class Known:
    """A set as the product takes it, and as `corners` and `balls`, which are centres with axes."""

    given: object
    corners: np.ndarray
    balls: tuple = ()

    def support(self, directions):
        values = [(directions @ self.corners.T).max(axis=-1, initial=-np.inf)]
        values += [directions @ c + np.linalg.norm(directions @ F, axis=-1) for c, F in self.balls]
        return np.max(values, axis=0)

    def extremes(self, rng, count):
        units = rng.normal(size=(count, self.corners.shape[1]))
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        points = np.vstack([self.corners, *(c + units @ F.T for c, F in self.balls)])
        return points[rng.integers(len(points), size=count)]


def random_set(rng, kind, centre, radius):
    n = len(centre)
    if kind == "point":
        return Known(px.Hull([centre]), centre[None])
    if "box" in kind:
        half = radius * rng.uniform(0.3, 1, n) * (np.arange(n) > 0 if kind == "flat box" else 1)
        corners = np.array(list(itertools.product(*zip(centre - half, centre + half, strict=True))))
        return Known(px.Region.box(centre - half, centre + half), corners)
    if kind == "ellipsoid":
        F = radius * np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.2, 1, n)
        P = np.linalg.inv(F @ F.T)
        return Known(px.Region.ellipsoid(centre, (P + P.T) / 2), np.empty((0, n)), ((centre, F),))
    points = centre + radius * rng.uniform(-1, 1, (n + 3, n))
    if kind == "polytope":
        equations = scipy.spatial.ConvexHull(points).equations
        return Known(px.Region.polytope(equations[:, :-1], -equations[:, -1]), points)
    if kind == "hull":
        return Known(px.Hull(points), points)
    ball = random_set(rng, "ellipsoid", points[0], radius / 2)
    return Known(px.Hull([*points[1:], ball.given]), points[1:], ball.balls)


@dataclass
class Case:
    """x' = Ax + b + Bu, from `starts`, against Hx <= h."""

    A: np.ndarray
    b: np.ndarray
    starts: Known
    H: np.ndarray
    h: np.ndarray
    B: np.ndarray
    inputs: Known | None = None
    constant: bool = False

    def arguments(self):
        system = px.AffineSystem(self.A, self.b)
        if self.inputs:
            system = px.UncertainSystem(system, self.B, self.inputs.given, constant=self.constant)
        return system, px.Region.polytope(self.H, self.h), self.starts.given

    def step(self, duration):
        """The matrix that takes (x, 1, u) to x after `duration`."""
        n = len(self.A)
        field = np.zeros((n + 1 + self.B.shape[1],) * 2)
        field[:n] = np.column_stack([self.A, self.b, self.B])
        return scipy.linalg.expm(field * duration)[:n]

    def reached(self, until, count=3000):
        """Times, and the most that some start and some input held between them give each face."""
        n, step = len(self.A), self.step(until / count)
        rows = [self.H]
        for _ in range(count):
            rows.append(rows[-1] @ step[:, :n])
        rows = np.array(rows)
        drift, push = rows[:-1] @ step[:, n], rows[:-1] @ step[:, n + 1 :]
        heights = self.starts.support(rows) - self.h
        heights[1:] += np.cumsum(drift, axis=0)
        if self.inputs and self.constant:
            heights[1:] += self.inputs.support(np.cumsum(push, axis=0))
        elif self.inputs:
            heights[1:] += np.cumsum(self.inputs.support(push), axis=0)
        return np.linspace(0, until, count + 1), heights

    def driven(self, rng, until, count=400, runs=30):
        """Times, and states of shape (times, runs, n), under inputs that jump between extremes."""
        step, x = self.step(until / count), self.starts.extremes(rng, runs)
        u = self.inputs.extremes(rng, runs) if self.inputs else np.zeros((runs, 0))
        states = [x]
        for _ in range(count):
            states.append(np.column_stack([states[-1], np.ones(runs), u]) @ step.T)
            if self.inputs and not self.constant:
                u = np.where(rng.random((runs, 1)) < 0.05, self.inputs.extremes(rng, runs), u)
        return np.linspace(0, until, count + 1), np.array(states)

    def replay(self, result, time):
        """The state at `time` from a result's start, under its input."""
        x, (times, values) = np.array(result.start), result.input or ([0.0], np.zeros((1, 0)))
        for begin, end, u in zip(times, [*times[1:], time], values, strict=True):
            x = self.step(min(end, time) - min(begin, time)) @ np.concatenate([x, [1.0], u])
        return x


def random_case(rng, starts, inputs=None, constant=False, stable=True):
    """A problem whose starts are in the region, and tend to swing out of it."""
    n = int(rng.integers(2, 5))
    A = rng.normal(size=(n, n))
    if rng.random() < 0.25:  # one eigenvalue, and one eigenvector
        A = np.triu(A, 1)
    if stable:
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.1, 0.5)) * np.eye(n)
    rest = rng.normal(size=n)
    known = random_set(rng, starts, rest + 2 * rng.normal(size=n), 0.4)
    H = rng.normal(size=(int(rng.integers(1, 6)), n))
    h = np.maximum(known.support(H), H @ rest + 0.5) + rng.uniform(0.01, 0.3, len(H))
    B = rng.normal(size=(n, 2 if inputs else 0))
    pushes = inputs and random_set(rng, inputs, 0.03 * rng.normal(size=2), 0.1)
    return Case(A, -A @ rest, known, H, h, B, pushes, constant)


def precise_state(A, b, start, time):
    """x(time), to about 50 digits."""
    with mpmath.workdps(80):
        field = mpmath.matrix(np.vstack([np.column_stack([A, b]), np.zeros(len(b) + 1)]).tolist())
        return (mpmath.expm(field * mpmath.mpf(time)) * mpmath.matrix([*start, 1]))[: len(b)]
