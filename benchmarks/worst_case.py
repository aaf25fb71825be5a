"""What `worst_exit_time` costs: beside the Case I SDP, as n grows, and on published plants."""

import json
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import picos_exit as px

from .family import CASES, problem
from .harness import peak_mb, timed


def rows(reference: Path | None, size: int) -> Iterator[dict]:
    """One row for each case. `size` is 1 for a smoke test, and 10 or more for everything.

    Times are CPU seconds. `sdp_seconds` is for the default `exit_bound` with the equilibrium
    inside, on the same matrix. `peak_mb` is for a process that solved nothing else.
    """
    full = size >= 10
    px.worst_exit_time(*problem(0, "inside", 2))  # so that no row pays for imports
    px.exit_bound(*problem(0, "inside", 2))
    for index in range(2 * size if full else size):
        _, sdp = timed(px.exit_bound, *problem(index, "inside"))
        for case in CASES:
            row = _measure("family", f"matrix {index}", *problem(index, case))
            yield row | {"sdp_seconds": sdp, "ratio_to_sdp": row["seconds"] / sdp}
    for n in (20, 30, 50) if full else ():
        for case in CASES:
            yield _alone("size", "matrix 0", *problem(0, case, n))
    if reference is None or not full:
        return
    for plant in json.loads((reference / "plants.json").read_text()):
        if plant["name"] == "building":
            system, starts = px.AffineSystem(plant["A"], plant["b"]), plant["initial_box"]
            region = px.Region.polytope(plant["region"]["H"], plant["region"]["h"])
            yield _alone(
                "building", "published", system, region, px.Region.box(starts["lo"], starts["hi"])
            )
        for case in filter(None, map(plant.get, CASES)):
            region = px.Region.box(case["lower"], case["upper"])
            row = _measure("plants", plant["name"], px.AffineSystem(plant["A"]), region)
            yield row | {"slow_exit_time": case["slow_exit_time"]}


def _measure(group: str, name: str, *question: object) -> dict:
    worst, seconds = timed(px.worst_exit_time, *question)
    found = {key: getattr(worst, key) for key in ("case", "lower", "upper", "converged", "method")}
    blank = dict.fromkeys(["sdp_seconds", "ratio_to_sdp", "peak_mb", "slow_exit_time"])
    return {
        "group": group,
        "name": name,
        "n": worst.system.dim,
        **found,
        "seconds": seconds,
        **blank,
    }


def _alone(*arguments: object) -> dict:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, *arguments).result()


def _with_memory(*arguments: object) -> dict:
    px.worst_exit_time(*problem(0, "inside", 2))  # a new process has yet to import its solvers
    return _measure(*arguments) | {"peak_mb": peak_mb()}
