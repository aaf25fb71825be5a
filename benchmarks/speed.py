"""Ratios of time, measured in one run on one thread with the proof included, and growth."""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import picos_exit as px

from . import family
from .harness import Row, Table, command_line, measure_bound, peak_mb, timed


def _target(work: str, value: float, target: float, **details: float) -> Row:
    met = value <= target
    return {"work": work, "value": value, "target": f"<= {target:g}", "met": met, **details}


def _seconds(index: int, case: str, n: int, seed: int) -> float:
    """From arrays to a proved bound."""
    A = family.problem(index, case, n, seed)[0].A
    lower, upper, _ = family.box(case, n)
    return timed(lambda: px.exit_bound(px.AffineSystem(A), px.Region.box(lower, upper)))[1]


def targets(size: int, seed: int) -> Iterator[Row]:
    """The growth of `exit_bound` with n, the cost of calling a bound, and memory."""
    _seconds(0, "inside", 2, seed)  # loads the solver
    pairs = [[_seconds(k, "inside", n, seed) for n in (10, 20)] for k in range(-(-size // 2))]
    small, large = np.median(pairs, axis=0)
    yield _target("Case I, n = 20 over n = 10", large / small, 15, seconds=large, beside=small)

    bound = px.exit_bound(*family.problem(0, "inside", seed=seed))
    X = np.random.default_rng(seed).uniform(*family.box("inside", 10)[:2], (1_000_000, 10))
    Q = bound.V.Q
    runs = [
        (timed(bound, X)[1], timed(lambda: np.einsum("ij,ij->i", X @ Q, X))[1]) for _ in range(5)
    ]
    mine, other = np.median(runs, axis=0)
    yield _target("bound(X) over NumPy", mine / other, 4, seconds=mine, beside=other)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        yield _target("peak MB at n = 10", fresh.submit(_peak_memory, seed).result(), 300)


def _peak_memory(seed: int) -> float:
    """Of a new process, the interpreter and the imports included. It is NaN off Linux."""
    for case in family.CASES:
        px.exit_bound(*family.problem(0, case, seed=seed))
    return peak_mb()


def growth(size: int, seed: int) -> Iterator[Row]:
    """Time against the number of states, and against the number of faces at n = 10."""
    full = size >= 10
    for case in family.CASES:
        for n in (2, 5, 10, 15, 20, 25, 30) if full else (2, 5):
            _, figures = measure_bound(*family.problem(0, case, n, seed))
            yield {"grows": "states", "count": n, "case": case, "method": "logarithmic"} | figures
        for n in (10, 30, 50, 100) if full else (2, 5):
            _, figures = measure_bound(*family.problem(0, case, n, seed), method="closed_form")
            yield {"grows": "states", "count": n, "case": case, "method": "closed_form"} | figures
        for count in (30, 50, 100, 200) if full else (30,):
            system, box = family.problem(0, case, seed=seed)
            lower, upper, _ = family.box(case, 10)
            H = np.random.default_rng(seed).standard_normal((count - 20, 10))
            cuts = px.Region.polytope(H, H @ (lower + upper) / 2 + 2 * np.linalg.norm(H, axis=1))
            _, figures = measure_bound(system, box & cuts)
            yield {
                "grows": "faces",
                "count": count,
                "case": case,
                "method": "logarithmic",
            } | figures


def draw(table: Table) -> None:
    """The growth, on logarithmic axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for ax, grows in zip(figure.subplots(1, 2), ("states", "faces"), strict=True):
        rows = [row for row in table.rows if row["grows"] == grows]
        for line in dict.fromkeys((row["case"], row["method"]) for row in rows):
            points = [(r["count"], r["seconds"]) for r in rows if (r["case"], r["method"]) == line]
            ax.loglog(*np.transpose(points), "o-", label=", ".join(line))
        ax.set(xlabel=grows, ylabel="seconds, proof included")
        ax.legend()
    figure.savefig(table.path.with_suffix(".png"))


def main() -> int:
    """Runs the parts asked for. A missed target is shown, and is no failure: machines differ."""
    parser = command_line(__doc__, 10, "matrices for each ratio; below 10, growth is cut short")
    # Only here, so that their imports stay out of the figures for memory in a new process.
    from . import brackets, exit_times, orbits, programs, simulator, worst_case

    modules = (programs, exit_times, simulator, orbits, worst_case)
    others = {module.__name__.rpartition(".")[2]: module.rows for module in modules}
    names = ["targets", "growth", "brackets", *others]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    args = parser.parse_args()
    parts = {
        "targets": targets(args.size, args.seed),
        "growth": growth(args.size, args.seed),
        "brackets": brackets.rows(args.reference, args.size**2),
    } | {name: rows(args.reference, args.size) for name, rows in others.items()}
    for name in args.only:
        table = Table(args.out / f"speed-{name}.csv")
        for row in parts[name]:
            table.add(row)
        if name == "growth":
            draw(table)
    return 0


if __name__ == "__main__":
    sys.exit(main())
