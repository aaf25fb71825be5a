"""The published reachability specifications, proved, beside a plain unproved baseline."""

import json
import math
import statistics
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse

import picos_exit as px

from .harness import Row, Table, command_line, log, peak_mb, timed

SMALL = 300  # the most states that a run of size 1 takes
# The baseline's Taylor steps: their order, their length times the norm of A, and samples in each.
ORDER, REACH, SAMPLES = 26, 3.0, 8


@dataclass(frozen=True)
class Specification:
    """lower <= c'x <= upper is to hold up to `t_max`, for x' = Ax + Bu and boxes of x(0) and u."""

    name: str
    A: scipy.sparse.csr_array
    B: np.ndarray
    c: np.ndarray
    starts: tuple[np.ndarray, np.ndarray]
    inputs: tuple[np.ndarray, np.ndarray]
    constant: bool
    lower: float
    upper: float
    t_max: float | None

    def prove(self) -> px.EarliestExit:
        """The product's answer, from the arrays to the checked result."""
        system = px.AffineSystem(self.A)
        if self.B.size:
            inputs = px.Region.box(*self.inputs)
            system = px.UncertainSystem(system, self.B, inputs, constant=self.constant)
        H, h = np.array([self.c, -self.c]), np.array([self.upper, -self.lower])
        region = px.Region.polytope(H[np.isfinite(h)], h[np.isfinite(h)])
        return px.earliest_exit_time(system, region, px.Region.box(*self.starts), t_max=self.t_max)

    def estimate(self) -> float:
        """The first sampled time at which the support function passes a limit, or inf. No proof.

        λ = exp(A't)c is followed by Taylor steps, after a diagonal balancing. Both limits share it.
        """
        scales = np.ones(len(self.c))
        if len(scales) <= 2000:
            scales = scipy.linalg.matrix_balance(self.A.toarray(), False, separate=True)[1][0]
        M = (scipy.sparse.diags_array(1 / scales) @ self.A * scales).T.tocsr()
        steps = math.ceil(self.t_max * abs(M).sum(axis=0).max() / REACH)
        step = self.t_max / steps
        M = M.toarray() * step if M.nnz > M.shape[0] ** 2 / 8 else M * step
        shares, orders = np.linspace(0, 1, SAMPLES + 1), np.arange(ORDER + 1)
        powers = shares[:, None] ** orders / np.cumprod(np.maximum(orders, 1.0))
        (x_mid, x_half), (u_mid, u_half) = (
            ((high + low) / 2, (high - low) / 2) for low, high in (self.starts, self.inputs)
        )
        x_mid, x_half, B = x_mid / scales, x_half / scales, self.B / scales[:, None]
        terms, m = np.empty((ORDER + 1, len(scales))), B.shape[1]
        terms[0], sums = self.c * scales, np.zeros(2 * m)
        for k in range(steps):
            for order in range(ORDER):
                terms[order + 1] = M @ terms[order]
            adjoint = powers @ terms
            push = adjoint @ B
            push = np.hstack([push, np.abs(push)])
            sums = sums + np.cumsum(push[1:] + push[:-1], axis=0) * (step / SAMPLES / 2)
            middle = adjoint[1:] @ x_mid + sums[:, :m] @ u_mid
            pushed = np.abs(sums[:, :m]) if self.constant else sums[:, m:]
            half = np.abs(adjoint[1:]) @ x_half + pushed @ u_half
            if (beyond := (middle + half > self.upper) | (middle - half < self.lower)).any():
                return (k + shares[1 + beyond.argmax()]) * step
            terms[0], sums = adjoint[-1], sums[-1]
        return math.inf


def published(reference: Path, most: float = math.inf) -> Iterator[tuple[Specification, dict]]:
    """Each specification of a model with at most so many states, with its entry in the index."""
    for model in json.loads((reference / "reach" / "index.json").read_text()):
        if model["states"] > most:
            continue
        data = dict(np.load(reference / "reach" / f"{model['name']}.npz"))
        entries = data["A_val"], (data["A_row"], data["A_col"])
        A = scipy.sparse.csr_array(entries, shape=(model["states"],) * 2)
        boxes = (data["x0_lo"], data["x0_hi"]), (data["u_lo"], data["u_hi"])
        for entry in model["specs"]:
            limits = -math.inf if entry["lower"] is None else entry["lower"], entry["upper"]
            plant = A, data["B"], data["C"][entry["output"]]
            constant, t_max = entry["constant_inputs"], model["t_max"]
            yield Specification(entry["id"], *plant, *boxes, constant, *limits, t_max), entry


def chain(n: int) -> Specification:
    """A lightly damped ladder of n states, all uncertain, driven at one end and watched near it."""
    A = scipy.sparse.diags_array([1.0, -0.05, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    starts, inputs = (np.full(n, -0.01), np.full(n, 0.01)), (-np.ones(1), np.ones(1))
    B, c = np.eye(n, 1), np.eye(1, n, 10)[0]
    return Specification(f"chain of {n}", A, B, c, starts, inputs, False, -2.0, 2.0, 50.0)


def rows(reference: Path | None, size: int) -> Iterator[Row]:
    """A row for each specification, one for their mean, and one for each length of the chain."""
    chain(300).prove()  # pays for imports and tables
    ratios = []
    for specification, entry in (
        published(reference, SMALL if size == 1 else math.inf) if reference else ()
    ):
        first, seconds = timed(specification.prove)
        estimate, baseline = timed(specification.estimate)
        exit_ = entry["earliest_exit"]
        right = first.status == "horizon" if exit_ is None else abs(first.upper / exit_ - 1) < 2e-3
        if not (right and first.converged):
            raise AssertionError(f"{specification.name} should leave at {exit_}, but gave {first}")
        ratios.append(seconds / baseline)
        yield {
            "work": specification.name,
            "states": len(specification.c),
            "status": first.status,
            "lower": first.lower,
            "upper": first.upper,
            "baseline_exit": estimate,
            "seconds": seconds,
            "baseline_seconds": baseline,
            "ratio": ratios[-1],
        }
    if ratios:
        yield {
            "work": f"geometric mean of {len(ratios)}",
            "ratio": statistics.geometric_mean(ratios),
            "peak_mb": peak_mb(),  # of the whole process, so no specification took more
        }
    before = None
    for n in (300, 3_000) if size == 1 else (1_000, 10_000, 100_000):
        first, seconds = timed(chain(n).prove)
        tracemalloc.start()
        chain(n).prove()
        megabytes = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        row = {"work": f"chain of {n}", "status": first.status, "seconds": seconds, "mb": megabytes}
        if before:
            row |= {"ratio": seconds / before["seconds"], "mb_ratio": megabytes / before["mb"]}
        yield (before := row)


def main() -> None:
    """Runs the specifications and the chain, and writes reach.csv."""
    options = command_line(__doc__, 2, "1 for the small models only").parse_args()
    if options.reference is None:
        log.info("No --reference folder was given, so only the chain is run.")
    table = Table(options.out / "reach.csv")
    for row in rows(options.reference, options.size):
        table.add(row)


if __name__ == "__main__":
    main()
