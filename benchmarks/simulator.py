"""`simulate` beside SciPy's DOP853, and how its cost grows with the number of events.

Times include building the plant and its tables. Errors are those of the event times, relative,
against the same switches replayed in 200 bits. They cover a case's own horizon, since over the
longer one that is timed a chaotic system loses every digit by either method.
"""

import json
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx
from scipy.integrate import solve_ivp

import picos_exit as px

PUBLISHED = (
    "relay_gmd_3rd_order",
    "relay_gmd_6th_order_hysteresis",
    "chua",
    "filtered_oscillator",
    "buck_hysteretic_dcm",
)
RTOL, ATOL = 1e-10, 1e-12

# A case has a "name", "x0", "mode0", "t_end" and "modes". A mode has a "name", the flow "A" and
# "b", the region "H" and "h", and "transitions" that each give a "row" and a "target".
Case = dict[str, Any]


def rows(reference: Path | None, size: int) -> Iterator[dict]:
    """One row for each system, one for their geometric mean, and one for each length of run."""
    if reference is None:
        cases = [_lag_relay(3, 0.0), _lag_relay(6, 0.05), _lag_relay(1, 0.5)]
    else:
        published = json.loads((reference / "switched.json").read_text())
        cases = [case for case in published if case["name"] in PUBLISHED]
    speedups = []
    for case in cases:
        row = _compare(case, stretch=min(size, 10), repeats=5 if size >= 10 else 1)
        speedups.append(row["speedup"])
        yield row
    yield {"case": "geometric mean", "speedup": statistics.geometric_mean(speedups)}
    for exponent in range(2, 7 if size >= 10 else 4):
        yield _growth(10**exponent)


def _compare(case: Case, stretch: int, repeats: int) -> dict:
    t_end = stretch * case["t_end"]
    ours, theirs = [], []
    for _ in range(repeats):  # in turn, so that a busy machine slows both
        seconds, run = _timed(lambda: _simulate(case, t_end))
        ours.append(seconds / len(run.events))
        seconds, times = _timed(lambda: _integrate(case, t_end))
        theirs.append(seconds / len(times))
    exact = _replay(case, run)
    return {
        "case": case["name"],
        "states": len(case["x0"]),
        "events": len(run.events),
        "us_per_event": 1e6 * min(ours),
        "dop853_events": len(times),
        "dop853_us_per_event": 1e6 * min(theirs),
        "speedup": min(theirs) / min(ours),
        "error": _error([event.time for event in run.events], exact),
        "dop853_error": _error(times, exact),
    }


def _growth(events: int) -> dict:
    case = _lag_relay(3, 0.0)

    def run() -> px.Run:
        return px.simulate(_plant(case), case["x0"], 1e9, mode=case["mode0"], max_events=events)

    seconds, result = _timed(run)
    tracemalloc.start()  # in a run of its own, since tracing is slow
    try:
        run()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    count = len(result.events)
    return {
        "case": f"growth of {case['name']}",
        "states": len(case["x0"]),
        "events": count,
        "us_per_event": 1e6 * seconds / count,
        "peak_bytes_per_event": peak / count,
    }


def _lag_relay(order: int, hysteresis: float) -> Case:
    """A relay around `order` equal lags in series."""
    A = np.eye(order, k=-1) - np.eye(order)
    B, C = np.eye(order)[0], np.eye(order)[-1]
    modes = [
        {
            "name": name,
            "A": A.tolist(),
            "b": (sign * B).tolist(),
            "H": [(sign * C).tolist()],
            "h": [hysteresis],
            "transitions": [{"row": 0, "target": other}],
        }
        for name, sign, other in (("high", 1, "low"), ("low", -1, "high"))
    ]
    start = {"x0": [-0.25] * order, "mode0": "high", "t_end": 15 * order}
    return {"name": f"relay_lag_{order}", "modes": modes, **start}


def _plant(case: Case) -> px.SwitchedSystem:
    return px.SwitchedSystem(
        {
            mode["name"]: px.Mode(
                px.AffineSystem(mode["A"], mode["b"]),
                px.Region.polytope(mode["H"], mode["h"]),
                [px.Transition(jump["row"], jump["target"]) for jump in mode["transitions"]],
            )
            for mode in case["modes"]
        }
    )


def _simulate(case: Case, t_end: float) -> px.Run:
    run = px.simulate(_plant(case), case["x0"], t_end, mode=case["mode0"])
    if not run.success or not run.events:
        raise RuntimeError(f"{case['name']}: {run!r}. {run.message}")
    return run


def _integrate(case: Case, t_end: float) -> list[float]:
    """The event times by the usual loop around `solve_ivp`."""

    def face(row: np.ndarray, limit: float) -> Callable:
        def event(_: float, x: np.ndarray) -> float:
            return row.dot(x) - limit

        vars(event).update(terminal=True, direction=1)
        return event

    def prepare(mode: dict) -> tuple[Callable, list[Callable], dict[int, str]]:
        A, b = np.array(mode["A"]), np.array(mode["b"])
        targets = {jump["row"]: jump["target"] for jump in mode["transitions"]}
        return lambda _, x: A.dot(x) + b, list(map(face, np.array(mode["H"]), mode["h"])), targets

    modes = {mode["name"]: prepare(mode) for mode in case["modes"]}
    name, now, x, times = case["mode0"], 0.0, case["x0"], []
    while True:
        field, faces, targets = modes[name]
        result = solve_ivp(field, (now, t_end), x, "DOP853", events=faces, rtol=RTOL, atol=ATOL)
        if result.status != 1:
            return times
        now, x = result.t[-1], result.y[:, -1]
        name = targets[next(row for row, hits in enumerate(result.t_events) if len(hits))]
        times.append(now)


def _replay(case: Case, run: px.Run) -> list[float]:
    """The times of the run's switches within the case's horizon, by Newton's method in 200 bits."""
    modes = {mode["name"]: mode for mode in case["modes"]}
    times = []
    with ctx.workprec(200):
        now, z = arb(0), arb_mat([[value] for value in (*case["x0"], 1)])
        for event in (event for event in run.events if event.time <= case["t_end"]):
            mode = modes[event.source]
            row = next(j["row"] for j in mode["transitions"] if j["target"] == event.target)
            face = arb_mat([[*mode["H"][row], -mode["h"][row]]])
            top = np.column_stack([mode["A"], mode["b"]]).tolist()
            field, stay = arb_mat([*top, [0] * z.nrows()]), event.time - now
            for _ in range(4):
                end = (field * stay).exp() * z
                stay = (stay - (face * end)[0, 0] / (face * field * end)[0, 0]).mid()
            now, z = (now + stay).mid(), ((field * stay).exp() * z).mid()
            times.append(float(now))
    return times


def _error(times: list[float], exact: list[float]) -> float:
    if len(times) < len(exact):
        return float("inf")
    return float(np.abs(np.divide(times[: len(exact)], exact) - 1).max())


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result
