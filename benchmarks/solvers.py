"""The same recipes on one solver, merged with the other solvers' runs into one table."""

import csv
import itertools
import sys
from pathlib import Path

import numpy as np

import picos_exit as px
from picos_exit.errors import SolverUnavailableError

from . import family
from .harness import Table, command_line, log, measure_bound

SOLVERS = ("cvxopt", "qics", "mosek")
AGREEMENT = 0.02
_PROBLEM = ("seed", "matrix", "case", "method")


def why_unusable(solver: str) -> str | None:
    """Why a solver cannot run here, or None if it solves a small program."""
    try:
        px.exit_bound(px.AffineSystem(-1), px.Region.box(1, 2), solver=solver)
    except SolverUnavailableError as error:
        return str(error)
    return None


def run(solver: str, size: int, seed: int, out: Path) -> None:
    """Writes one solver's rows, or the reason why it was skipped."""
    table = Table(out / f"solvers-{solver}.csv")
    if reason := why_unusable(solver):
        table.add({"skipped": reason})
        return
    px.exit_bound(*family.problem(0, "inside", 2), solver=solver)  # QICS compiles on first use
    methods = ("logarithmic", "quadratic")
    for index, case, method in itertools.product(range(size), family.CASES, methods):
        problem = family.problem(index, case, seed=seed)
        _, figures = measure_bound(*problem, method=method, solver=solver)
        table.add(dict(zip(_PROBLEM, (seed, index, case, method), strict=True)) | figures)


def merge(out: Path) -> Table:
    """One row for each solver, case and method, from the runs found in `out`."""
    runs = {}
    for solver in SOLVERS:
        if (path := out / f"solvers-{solver}.csv").exists():
            runs[solver] = list(csv.DictReader(path.read_text().splitlines()))
    baseline = {_key(row): float(row["worst_case"]) for row in runs.get("cvxopt", [])}
    table = Table(out / "solvers.csv")
    for solver, rows in runs.items():
        if "skipped" in rows[0]:
            table.add({"solver": solver, "skipped": rows[0]["skipped"]})
            continue
        for case, method in sorted({(row["case"], row["method"]) for row in rows}):
            group = [row for row in rows if (row["case"], row["method"]) == (case, method)]
            shared = [row for row in group if _key(row) in baseline]
            gaps = [abs(float(row["worst_case"]) / baseline[_key(row)] - 1) for row in shared]
            summary = {"solver": solver, "case": case, "method": method, "problems": len(group)}
            summary["share_proved"] = float(np.mean([row["proved"] == "True" for row in group]))
            for column in ("worst_case", "seconds", "iterations"):
                summary[f"median_{column}"] = float(
                    np.median([float(r[column] or "nan") for r in group])
                )
            table.add(summary | {"most_from_cvxopt": max(gaps, default=np.nan)})
    return table


def _key(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(row[column] for column in _PROBLEM)


def draw(table: Table) -> None:
    """Median time, by solver."""
    from matplotlib.figure import Figure

    rows = [row for row in table.rows if "skipped" not in row]
    figure = Figure(figsize=(7, 1 + 0.3 * len(rows)), layout="constrained")
    ax = figure.subplots()
    ax.barh(
        [f"{row['case']}, {row['method']}: {row['solver']}" for row in rows],
        [row["median_seconds"] for row in rows],
        color=[f"C{SOLVERS.index(row['solver'])}" for row in rows],
    )
    ax.set(xlabel="median seconds, proof included")
    figure.savefig(table.path.with_suffix(".png"))


def main() -> int:
    """Runs one solver. It fails if a solver's bound is far from CVXOPT's."""
    parser = command_line(__doc__, 20, "number of matrices")
    parser.add_argument("solver", choices=SOLVERS)
    parser.add_argument("--why-unusable", action="store_true", help="say only that, if it is so")
    args = parser.parse_args()
    if args.why_unusable:
        log.info("%s", why_unusable(args.solver) or "")
        return 0
    run(args.solver, args.size, args.seed, args.out)
    table = merge(args.out)
    draw(table)
    if any(row.get("most_from_cvxopt", 0) > AGREEMENT for row in table.rows):
        log.error("A solver differs from CVXOPT by more than %g%%.", 100 * AGREEMENT)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
