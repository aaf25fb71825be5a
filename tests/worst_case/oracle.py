"""Random problems, and exit times by plain simulation that owes nothing to the product."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

import picos_exit as px

SETS = ("box", "flat box", "polytope", "ellipsoid", "points", "mixed")


@dataclass
class Drawn:
    """A set, and many of its points. About half of those are extreme."""

    given: object
    points: np.ndarray


def draw_set(rng, kind, centre, radius, count=400):
    n = len(centre)
    depths = np.where(np.arange(count) % 2, 1.0, rng.uniform(size=count))[:, None] * (1 - 1e-12)
    rays = rng.standard_normal((count, n))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if kind in ("box", "flat box"):
        half = radius * rng.uniform(0.3, 1, n) * (np.arange(n) >= (kind == "flat box" and n > 1))
        return Drawn(
            px.Region.box(centre - half, centre + half),
            centre + np.clip(3 * rays, -1, 1) * half * depths,
        )
    if kind == "polytope":
        H = np.vstack([np.eye(n), -np.ones(n), rng.standard_normal((2, n))])
        h = radius * np.linalg.norm(H, axis=1) / n**0.5
        reach = 1 / (rays @ H.T / h).max(axis=1, keepdims=True)
        return Drawn(px.Region.polytope(H, h + H @ centre), centre + rays * reach * depths)
    if kind == "ellipsoid":
        axes = radius * np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.3, 1, n)
        shape = np.linalg.inv(axes @ axes.T)
        return Drawn(
            px.Region.ellipsoid(centre, (shape + shape.T) / 2), centre + rays * depths @ axes.T
        )
    corners = centre + radius * rng.uniform(-1, 1, (rng.integers(2, 6), n))
    points = rng.dirichlet(np.full(len(corners), 0.2), count) @ corners
    if kind == "points":
        return Drawn(px.Hull(corners), points)
    other, shares = draw_set(rng, "ellipsoid", centre, radius), rng.beta(0.3, 0.3, (count, 1))
    return Drawn(px.Hull([*corners, other.given]), shares * points + (1 - shares) * other.points)


def draw_matrix(rng, n, margin):
    """A matrix whose rightmost eigenvalue has the real part -margin."""
    A = rng.standard_normal((n, n))
    A = A - A.T + 0.5 * rng.standard_normal((n, n))
    return A - (np.linalg.eigvals(A).real.max() + margin) * np.eye(n)


def draw_inputs(rng, points, count, steps, constant):
    """Inputs of shape (steps, count, m): held, bang-bang with few switches, and noisy."""
    odds = 0 if constant else rng.choice([0, 2 / steps, 10 / steps, 0.2], count)
    pieces = np.cumsum(rng.uniform(size=(steps, count)) < odds, axis=0)
    return points[rng.integers(len(points), size=(steps + 1, count))[pieces, np.arange(count)]]


@functools.lru_cache(1)
def coefficients(region):
    Q, b, c = (np.array([getattr(face, name) for face in region.faces]) for name in "Qbc")
    return Q if Q.any() else None, 2 * b, c[:, None]


def heights(region, states):
    Q, slopes, c = coefficients(region)
    bends = 0 if Q is None else np.sum(states @ Q * states, axis=2)
    return np.max(bends + slopes @ states.T + c, axis=0)


def stepper(system, step):
    """The matrices that take (x, u, 1) one step on."""
    plain = system.system if isinstance(system, px.UncertainSystem) else system
    B = system.B if plain is not system else np.zeros((plain.dim, 0))
    top = np.column_stack([plain.A, B, plain.b])
    return scipy.linalg.expm(np.pad(top, ((0, top.shape[1] - len(top)), (0, 0))) * step)[: len(top)]


def simulated_exits(system, region, starts, end, inputs=None, steps=1000):
    """For each start, the last step before it is seen outside; inf if it never is, nan if at 0.

    An excursion between two steps goes unseen. So a step counts as outside if it comes close.
    """
    flow, states, ones = stepper(system, end / steps), starts, np.ones((len(starts), 1))
    exits = np.where(heights(region, starts) <= 0, np.inf, np.nan)
    before = now = heights(region, starts)
    for k in range(steps):
        states = np.hstack([states, *([] if inputs is None else [inputs[k]]), ones]) @ flow.T
        after = heights(region, states)
        grazes = (now > before) & (now > after) & (2 * now - np.minimum(before, after) > 0)
        exits[np.isinf(exits) & grazes] = np.nan
        exits[np.isinf(exits) & (after > 0)] = k * end / steps
        before, now = now, after
    return exits


def replayed(worst, times):
    """The highest face along the witness, at increasing times."""
    switches, values = worst.input or ([0.0], np.zeros((1, 0)))
    state, now, found = np.array(worst.start), 0.0, {}
    for time in np.union1d(times, switches):
        value = values[np.searchsorted(switches, now, "right") - 1]
        state, now = stepper(worst.system, time - now) @ np.concatenate([state, value, [1.0]]), time
        found[time] = state
    return heights(worst.region, np.array([found[time] for time in times]))


def assert_witness_leaves(worst, scale=1.0):
    """It is in the region until the lower end, and outside just after."""
    assert replayed(worst, np.linspace(0, worst.lower * (1 - 1e-9), 200)).max() <= 1e-9 * scale
    assert replayed(worst, worst.lower * (1 + np.geomspace(1e-9, 1e-2, 30))).max() > -1e-13 * scale


def assert_true(worst, starts, inputs, rng):
    """The witness leaves at the lower end, and no simulated trajectory beats the upper end."""
    assert worst.verify()
    if worst.start is not None and worst.lower > 0:
        assert_witness_leaves(worst)
        near = worst.start + 10 ** rng.uniform(-3, 0, (len(starts), 1)) * (starts - worst.start)
        starts = np.vstack([starts, near])
    if worst.upper == np.inf:
        return
    end = min(max(3 * worst.upper, 0 if worst.all_leave else 20), worst.t_max or np.inf)
    signals = None
    if inputs is not None:
        signals = draw_inputs(rng, inputs, len(starts), 1000, worst.system.constant)
    exits = simulated_exits(worst.system, worst.region, starts, end, signals)
    assert exits[np.isfinite(exits)].max(initial=0.0) <= worst.upper
    assert not (worst.all_leave and end > 1.01 * worst.upper and np.isinf(exits).any())


def draw_problem(seed, curved=False, inputs=None, t_max=None, states=(2, 3, 4)):
    """A system, a region, starts and inputs. `inputs` is None, "free", "strong" or "constant"."""
    rng = np.random.default_rng(seed)
    n = states[seed % len(states)]
    margin = rng.uniform(0.05, 0.4) if t_max is None else rng.choice([-0.3, 0.0, 0.2])
    system = px.AffineSystem(draw_matrix(rng, n, margin))
    middle = rng.uniform(-0.5, 0.5, n) / n**0.5 + 2.5 * (inputs == "strong") * np.eye(n)[0]
    kind = "ellipsoid" if curved else ("box", "polytope")[seed // 6 % 2]
    region = draw_set(rng, kind, middle, 2.0)
    centre = middle + rng.uniform(0.3, 0.95) * (region.points[1] - middle)
    starts = draw_set(
        rng, "points" if curved else SETS[seed // 3 % 6], centre, rng.choice([0.1, 0.5])
    )
    values = None
    if inputs is not None:
        m = rng.integers(1, 3)
        drawn = draw_set(
            rng,
            rng.choice(["box", "polytope", "ellipsoid", "points"]),
            np.zeros(m),
            rng.choice([0.05, 0.5]),
        )
        B, values = rng.standard_normal((n, m)), drawn.points
        system = px.UncertainSystem(system, B, drawn.given, constant=inputs == "constant")
    return system, region.given, starts, values, rng
