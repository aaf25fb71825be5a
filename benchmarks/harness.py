"""What the benchmarks share: their command line, their tables and their clock."""

import argparse
import csv
import logging
import math
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import picos_exit as px

log = logging.getLogger("benchmarks")

Row = dict[str, Any]


def command_line(description: str | None, size: int, meaning: str) -> argparse.ArgumentParser:
    """The options that every benchmark takes. This also sends progress to the terminal."""
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    log.setLevel(logging.INFO)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=_positive, default=size, help=f"{meaning} (default {size})")
    parser.add_argument("--seed", type=int, default=0, help="seed of the random matrices")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--reference", type=Path, help="folder with plants.json and switched.json")
    return parser


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


class Table:
    """A CSV file that is complete after every row, so that an interrupted run loses none."""

    def __init__(self, path: Path, show: bool = True) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.show = path, show
        self.rows: list[Row] = []

    def add(self, *rows: Row) -> None:
        """Saves the rows, and shows them."""
        self.rows += rows
        columns = dict.fromkeys(key for row in self.rows for key in row)
        draft = self.path.with_suffix(".tmp")
        with draft.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(columns))
            writer.writeheader()
            writer.writerows(self.rows)
        os.replace(draft, self.path)
        for row in rows if self.show else ():
            cells = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
            log.info("%s: %s", self.path.stem, "  ".join(cells))


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and the processor time that it took."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def measure_bound(*problem: Any, **options: Any) -> tuple[px.ExitBound, Row]:
    """A bound, and its figures. `proved` is false after a fallback."""
    with warnings.catch_warnings(action="ignore", category=px.errors.FallbackWarning):
        bound, seconds = timed(px.exit_bound, *problem, **options)
    return bound, {
        "proved": bound.method == bound.requested and bool(bound.verify()),
        "worst_case": bound.worst_case,
        "seconds": seconds,
        "iterations": bound.iterations,
    }


def peak_mb() -> float:
    """The peak memory of this process, or NaN off Linux."""
    # getrusage would count the parent's peak too, since that survives exec.
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
