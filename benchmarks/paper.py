"""Berger and Rabi's experiment: random matrices at n = 10, both boxes, every model."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.stats

import picos_exit as px

from . import family, paper_figures
from .harness import Row, Table, command_line, log, measure_bound, timed

MODELS = {
    "earlier": {"method": "lyapunov"},
    "quadratic, as printed": {"method": "quadratic", "strengthen": False},
    "logarithmic, as printed": {"method": "logarithmic", "strengthen": False},
    "quadratic": {"method": "quadratic"},
    "logarithmic": {"method": "logarithmic"},
    "closed form": {"method": "closed_form"},
}


def experiment(index: int, case: str, seed: int) -> list[Row]:
    """One row for each model, on one matrix and one box."""
    system, region = family.problem(index, case, seed=seed)
    x0 = family.box(case, system.dim)[2]
    hit = px.exit_time(system, region, x0)
    worst, seconds = timed(px.worst_exit_time, system, region)
    shared = {
        "matrix": index,
        "case": case,
        "condition": np.linalg.cond(system.A),
        "exit_time": 0.0 if hit.status == "never" else hit.time,  # the paper's convention
        "latest_lower": worst.lower,
        "latest_upper": worst.upper,
        "latest_converged": worst.converged,
        "latest_seconds": seconds,
    }
    rows = []
    for model, options in MODELS.items():
        # Drawn afresh, so that no model is timed with another's cached work.
        bound, figures = measure_bound(*family.problem(index, case, seed=seed), **options)
        rows.append(shared | {"model": model, "at_x0": bound(x0)} | figures)
    return [row | {"earlier_at_x0": rows[0]["at_x0"]} for row in rows]


def summarise(rows: list[Row]) -> Row:
    """The figures behind the paper's claims, for one case and one model."""
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    bounds, times = column["at_x0"], column["exit_time"]
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = column["earlier_at_x0"] / bounds
    varies = len(set(gain.tolist())) > 2
    return {
        "case": rows[0]["case"],
        "model": rows[0]["model"],
        "matrices": len(rows),
        "proved": int(column["proved"].sum()),
        "too_low": int(np.sum((bounds < times) | (column["worst_case"] < column["latest_lower"]))),
        "least_gain": gain.min(),
        "median_gain": np.median(gain),
        "most_gain": gain.max(),
        "gain_rank_correlation": scipy.stats.spearmanr(column["condition"], gain)[0]
        if varies
        else "",
        "never_leave": int(np.sum(times == 0)),
        "median_over_exit_time": np.median((bounds / np.where(times, times, np.nan))[times > 0])
        if times.any()
        else "",
        "median_over_latest": np.median(column["worst_case"] / column["latest_upper"]),
        "median_seconds": np.median(column["seconds"]),
        "latest_converged": int(column["latest_converged"].sum()),
        "latest_median_seconds": np.median(column["latest_seconds"]),
    }


def main() -> int:
    """Runs the experiment. It fails if a problem raises, falls back, or gets too low a bound."""
    parser = command_line(__doc__, 100, "number of matrices")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    args = parser.parse_args()
    problems = [(index, case, args.seed) for index in range(args.size) for case in family.CASES]
    table, finished = Table(args.out / "paper.csv", show=False), []

    def record(index: int, rows: list[Row] | Exception) -> None:
        finished.append(index)
        failed = isinstance(rows, Exception)
        if not failed:
            table.add(*rows)
        state = repr(rows) if failed else "done"
        log.info(
            "%d of %d: matrix %d, %s: %s", len(finished), len(problems), *problems[index][:2], state
        )

    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        results = px.solve_many(problems, experiment, executor=pool, progress=record)
    groups = {
        (case, model): [row for row in table.rows if (row["case"], row["model"]) == (case, model)]
        for case in family.CASES
        for model in MODELS
    }
    summary = Table(args.out / "paper-summary.csv")
    summary.add(*(summarise(rows) for rows in groups.values() if rows))
    paper_figures.draw(groups, args.out)
    errors = any(isinstance(result, Exception) for result in results)
    return int(errors or any(r["too_low"] or r["proved"] < r["matrices"] for r in summary.rows))


if __name__ == "__main__":
    sys.exit(main())
