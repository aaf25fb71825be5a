"""`exit_time` and `simulate` as the number of states grows, and `exit_time` for many starts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import picos_exit as px

from .harness import Row, timed

STATES = (10, 20, 40, 60, 100, 200)


def rows(reference: Path | None, size: int) -> Iterator[Row]:
    """Seconds by the number of states, with their growth, and the gain from sharing starts."""
    for work, measure in (("exit_time", _exit_time), ("simulate", _simulate)):
        measure(20)  # to load what is imported on first use
        seconds = {n: measure(n) for n in STATES[: 1 if size == 1 else None]}
        for n, taken in seconds.items():
            yield {"work": work, "states": n, "seconds": taken, "growth": taken / seconds[10]}
    yield from _many_starts(20 if size == 1 else 2000)


def _stable_matrix(n: int) -> np.ndarray:
    A = np.random.default_rng(n).standard_normal((n, n))
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)


def _exit_time(n: int) -> float:
    """From the centre of the box [1, 3]^n."""
    system, x0 = px.AffineSystem(_stable_matrix(n)), np.full(n, 2.0)
    hit, seconds = timed(px.exit_time, system, px.Region.box(x0 - 1, x0 + 1), x0)
    assert hit.status == "exit"
    return seconds


def _simulate(n: int) -> float:
    """A hundred events of a relay."""
    B = np.ones(n)
    plant = px.SwitchedSystem.relay(_stable_matrix(n), B, B / n, hysteresis=0.02)
    run, seconds = timed(px.simulate, plant, np.zeros(n), 1e3, mode="high", max_events=100)
    assert len(run.events) == 100
    return seconds


def _many_starts(count: int) -> Iterator[Row]:
    spiral = px.AffineSystem([[-0.1, 1], [-1, -0.1]])
    offsets = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    for name, region, starts in (
        ("a box", px.Region.box([1, 1], [3, 3]), offsets + 2),
        ("a disc", px.Region.ellipsoid([2, 2], np.eye(2) / 2), offsets + 2),
        ("a box around the equilibrium", px.Region.box([-1, -1], [1, 1]), offsets),
    ):
        few = starts[: count // 10]
        alone = sum(timed(px.exit_time, spiral, region, x0)[1] for x0 in few) / len(few)
        together = timed(px.exit_time, spiral, region, starts)[1] / count
        yield {
            "work": f"many starts in {name}",
            "states": 2,
            "seconds": together,
            "gain": alone / together,
        }
