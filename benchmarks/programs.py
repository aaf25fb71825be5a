"""The speed of `Program` and of `exit_bound`, proof included, beside CVXPY with Clarabel."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import picos_exit as px

from . import family
from .harness import Row, measure_bound, peak_mb, timed


def squared_gain(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> float:
    """The square of the L2 gain, written as a user would."""
    p = px.Program(len(A), inputs=B.shape[1])
    V, g = p.quadratic("V", center=np.zeros(len(A))), p.scalar("g")
    output = px.QuadFn(np.eye(len(C))).compose(C)
    p.require(V >= 0)
    p.require(V.lie(A, B=B) + output <= g * sum(u * u for u in p.inputs))
    p.minimize(g)
    solution = p.solve()
    assert solution.verify()
    return solution.value


def plant(index: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A dense stable plant with two inputs and two outputs."""
    rng = np.random.default_rng([n, index])
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    return A, rng.standard_normal((n, 2)), rng.standard_normal((2, n))


def polygon_bound(sides: int) -> px.ExitBound:
    """For a spiral in an irregular polygon about its equilibrium, with no two faces opposite."""
    shifts = np.random.default_rng(sides).uniform(0, 0.5, sides)
    angles = 2 * np.pi * (np.arange(sides) + shifts) / sides
    H = np.column_stack([np.cos(angles), np.sin(angles)])
    region = px.Region.polytope(H, 1 + H @ [0.3, 0.1])
    return px.exit_bound(px.AffineSystem([[-0.2, 2], [-1, -0.3]]), region)


def _box_bound(A: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> px.ExitBound:
    return px.exit_bound(px.AffineSystem(A), px.Region.box(lower, upper))


def _large_box(n: int) -> Row:
    return measure_bound(*family.problem(0, "inside", n))[1] | {"MB": peak_mb()}


def _ratio(work: str, first: Callable, second: Callable, cases: list[tuple]) -> Row:
    """The ratio of the median times. The two take turns, after a run each to warm up.

    `no_number` counts the calls that gave NaN, as the baseline does when its solver fails.
    """
    first(*cases[0]), second(*cases[0])
    runs = [(timed(first, *case), timed(second, *case)) for case in cases]
    times = np.median([[seconds for _, seconds in pair] for pair in runs], axis=0)
    numbers = [value for pair in runs for value, _ in pair if isinstance(value, float)]
    ratio = {"work": work, "value": times[0] / times[1], "seconds": times[0], "beside": times[1]}
    return ratio | {"cases": len(cases), "no_number": int(np.isnan(numbers).sum())}


def rows(reference: Path | None, size: int) -> Iterator[Row]:
    """Ratios of time over `size` problems or so. Below 10, the largest problems are left out."""
    from . import baseline  # only here, so that CVXPY stays out of the memory figure

    for n in (10, 20, 30) if size >= 10 else (4,):
        plants = [
            plant(k, n) for k in range(max(size * 10 // n // (n // 10 or 1), 1 + (size > 1) * 2))
        ]
        yield _ratio(f"L2 gain over CVXPY, n = {n}", squared_gain, baseline.squared_gain, plants)
    for case, count in (("inside", size), ("outside", 5 * size - 4)):
        n = 10 if size > 1 else 2
        boxes = [(family.problem(k, case, n)[0].A, *family.box(case, n)[:2]) for k in range(count)]
        yield _ratio(f"CVXPY over exit_bound, {case}", baseline.printed_bound, _box_bound, boxes)
    few = 60 if size >= 10 else 5
    work, repeats = f"exit_bound, {10 * few} sides over {few}", [()] * min(size, 3)
    yield _ratio(work, lambda: polygon_bound(10 * few), lambda: polygon_bound(few), repeats)
    n = 50 if size >= 10 else 3
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        figures = fresh.submit(_large_box, n).result()
    yield {"work": f"peak MB for a box of {n} states, inside", "value": figures.pop("MB")} | figures
