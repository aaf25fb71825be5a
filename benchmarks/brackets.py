"""The three brackets for small sets of starts, step responses, and the published building."""

import json
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.signal

import picos_exit as px

from . import family
from .harness import Row, Table, command_line, timed

RADIUS, STATES = 0.05, 10
STEPS = Path(__file__).parents[1] / "tests" / "data" / "steps.json"
BRACKETS = px.earliest_exit_time, px.worst_exit_time, px.settling_time


def small_boxes(count: int, seed: int) -> Iterator[Row]:
    """Each bracket on fresh matrices of the paper's family, timed in default `exit_bound` calls."""
    lower, upper, _ = family.box("inside", STATES)
    ratios: dict[str, list[float]] = {function.__name__: [] for function in BRACKETS}
    converged = {name: 0 for name in [*ratios, "all three"]}
    for index in range(-1, count):  # the first pays for imports
        system, region = family.problem(abs(index), "inside", STATES, seed)
        centre = np.random.default_rng([seed, abs(index)]).uniform(lower + RADIUS, upper - RADIUS)
        starts = px.Region.box(centre - RADIUS, centre + RADIUS)
        with warnings.catch_warnings(action="ignore", category=px.errors.FallbackWarning):
            _, unit = timed(px.exit_bound, system, region)
            results = [timed(function, system, region, starts) for function in BRACKETS]
        for name, (result, seconds) in zip(ratios, results, strict=True) if index >= 0 else ():
            ratios[name].append(seconds / unit)
            converged[name] += result.converged
        converged["all three"] += index >= 0 and all(result.converged for result, _ in results)
    for name, each in ratios.items():
        spread = {"ratio": statistics.median(each), "worst_ratio": max(each)}
        within = sum(ratio <= 5 for ratio in each)
        yield {
            "work": name,
            "count": count,
            "converged": converged[name],
            **spread,
            "within_5": within,
        }
    yield {"work": "all three", "count": count, "converged": converged["all three"]}


def steps() -> Iterator[Row]:
    """The slowest of the step responses, at the default width and at 1e-6."""
    listed = json.loads(STEPS.read_text())
    for rtol in (1e-3, 1e-6):
        models = (scipy.signal.lti(step["num"], step["den"]) for step in listed)
        results = [timed(px.step_settling_time, model, rtol=rtol) for model in models]
        right = sum(
            last.converged and abs(last.upper / step["settling_time"] - 1) <= rtol
            for step, (last, _) in zip(listed, results, strict=True)
        )
        seconds = max(seconds for _, seconds in results)
        yield {
            "work": f"steps to {rtol:g}",
            "count": len(listed),
            "converged": right,
            "seconds": seconds,
        }


def building(reference: Path) -> Row:
    """The building with its published starts and region, for all time."""
    plants = json.loads((reference / "plants.json").read_text())
    plant = next(plant for plant in plants if plant["name"] == "building")
    system, region = px.AffineSystem(plant["A"], plant["b"]), px.Region.polytope(**plant["region"])
    starts = px.Region.box(plant["initial_box"]["lo"], plant["initial_box"]["hi"])
    first, seconds = timed(px.earliest_exit_time, system, region, starts)
    return {"work": "building", "status": first.status, "seconds": seconds}


def rows(reference: Path | None, size: int, seed: int = 2112) -> Iterator[Row]:
    """The figures for `size` matrices, for the steps, and for the building if it is at hand."""
    yield from small_boxes(size, seed)
    yield from steps()
    if reference is not None:
        yield building(reference)


def main() -> None:
    """Writes brackets.csv."""
    options = command_line(__doc__, 100, "matrices").parse_args()
    table = Table(options.out / "brackets.csv")
    for row in rows(options.reference, options.size, 2112 + options.seed):
        table.add(row)


if __name__ == "__main__":
    main()
