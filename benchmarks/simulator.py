"""`simulate` beside heyoka and SciPy's DOP853, and how its cost grows with the number of events.

Our times include building the plant and its tables. Compiling is left out on both sides. The rows
for heyoka need that package and Numba, and are left out without them.

Errors are those of the event times, relative, against the same switches replayed in 200 bits. They
cover a case's own horizon, since over the longer one that is timed a chaotic system loses every
digit by any method.
"""

import json
import statistics
import tracemalloc
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx
from scipy.integrate import solve_ivp

import picos_exit as px

from .harness import Row, timed

PUBLISHED = (
    "relay_gmd_3rd_order",
    "relay_gmd_6th_order_hysteresis",
    "chua",
    "filtered_oscillator",
    "buck_hysteretic_dcm",
)
RTOL, ATOL = 1e-10, 1e-12
LONG_RUN = 50_000  # events, at size 10

# A case has a "name", "x0", "mode0", "t_end" and "modes". A mode has a "name", the flow "A" and
# "b", the region "H" and "h", and "transitions" that each give a "row" and a "target".
Case = dict[str, Any]
# Gives the times of the events up to a time.
Rival = Callable[[float], list[float]]


def rows(reference: Path | None, size: int) -> Iterator[Row]:
    """For each rival, a row for each system and their geometric mean. Then the growth of cost."""
    if reference is None:
        cases = [_lag_relay(3, 0.0), _lag_relay(6, 0.05), _lag_relay(1, 0.5)]
    else:
        published = json.loads((reference / "switched.json").read_text())
        cases = [case for case in published if case["name"] in PUBLISHED]
    repeats, share = (5, 1.0) if size >= 10 else (1, size**2 / 100)
    yield from _with_mean(
        _compare(case, "DOP853", _dop853(case), min(size, 10) * case["t_end"], False, repeats)
        for case in cases
    )
    if find_spec("heyoka") and find_spec("numba"):
        yield from _with_mean(_beside_heyoka(case, share * LONG_RUN, repeats) for case in cases)
        yield _beside_heyoka(_stiff_relay(), share * 200, repeats)
    for exponent in range(2, 7 if size >= 10 else 4):
        yield _growth(10**exponent)


def _with_mean(measured: Iterator[Row]) -> Iterator[Row]:
    speedups = []
    for row in measured:
        speedups.append(row["speedup"])
        yield row
    mean = statistics.geometric_mean(speedups)
    yield {"case": "geometric mean", "beside": row["beside"], "speedup": mean}


def _beside_heyoka(case: Case, events: float, repeats: int) -> Row:
    """A comparison over a horizon with at least that many events."""
    limit = max(events, 2)
    trial = px.simulate(_plant(case), case["x0"], 1e9, mode=case["mode0"], max_events=limit)
    return _compare(case, "heyoka", _heyoka(case), 1.02 * trial.t_final, None, repeats)


def _compare(
    case: Case, name: str, rival: Rival, t_end: float, fast: bool | None, repeats: int
) -> Row:
    ours, theirs = [], []
    for _ in range(repeats):  # in turn, so that a busy machine slows both
        run, seconds = timed(_simulate, case, t_end, fast)
        ours.append(seconds / len(run.events))
        times, seconds = timed(rival, t_end)
        theirs.append(seconds / len(times))
    exact = _replay(case, run)
    return {
        "case": case["name"],
        "beside": name,
        "states": len(case["x0"]),
        "events": len(run.events),
        "us_per_event": 1e6 * min(ours),
        "their_events": len(times),
        "their_us_per_event": 1e6 * min(theirs),
        "speedup": min(theirs) / min(ours),
        "error": _error(run.t[1:], exact),
        "their_error": _error(times, exact),
    }


def _growth(events: int) -> Row:
    case = _lag_relay(3, 0.0)

    def run() -> px.Run:
        return px.simulate(_plant(case), case["x0"], 1e9, mode=case["mode0"], max_events=events)

    run()  # loads the compiled loop, if this many events call for it
    result, seconds = timed(run)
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


def _stiff_relay() -> Case:
    """A relay around three lags, whose output is measured through a filter with a pole at -1e5."""
    case = _lag_relay(4, 0.0)
    for mode in case["modes"]:
        mode["A"][3] = [0, 0, 1e5, -1e5]
    return case | {"name": "relay_stiff_filter"}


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


def _simulate(case: Case, t_end: float, fast: bool | None) -> px.Run:
    run = px.simulate(_plant(case), case["x0"], t_end, mode=case["mode0"], fast=fast)
    if not run.success or not run.events:
        raise RuntimeError(f"{case['name']}: {run!r}. {run.message}")
    return run


def _dop853(case: Case) -> Rival:
    """The usual loop around `solve_ivp`."""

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

    def integrate(t_end: float) -> list[float]:
        name, now, x, times = case["mode0"], 0.0, case["x0"], []
        while True:
            field, faces, targets = modes[name]
            result = solve_ivp(field, (now, t_end), x, "DOP853", events=faces, rtol=RTOL, atol=ATOL)
            if result.status != 1:
                return times
            now, x = result.t[-1], result.y[:, -1]
            name = targets[next(row for row, hits in enumerate(result.t_events) if len(hits))]
            times.append(now)

    return integrate


def _heyoka(case: Case) -> Rival:
    """One compiled integrator, with a terminal event for each surface.

    The entries that differ between modes are its parameters, which a callback sets at each switch.
    """
    import heyoka as hy

    fields = np.array([np.column_stack([mode["A"], mode["b"]]) for mode in case["modes"]])
    varies = np.ptp(fields, axis=0) > 0
    parameters = {
        mode["name"]: field[varies] for mode, field in zip(case["modes"], fields, strict=True)
    }
    x = [hy.expression(f"x{i}") for i in range(len(case["x0"]))]

    def affine(weights: list[Any]) -> Any:
        pairs = zip(weights, [*x, hy.expression(1.0)], strict=True)
        return hy.sum([w * v for w, v in pairs if isinstance(w, hy.expression) or w])

    entries = fields[0].astype(object)
    entries[varies] = [hy.par[k] for k in range(varies.sum())]
    # For each surface: the mode that follows, given the mode and the direction of crossing.
    surfaces: dict[tuple[float, ...], dict[tuple[str, int], str]] = {}
    for mode in case["modes"]:
        for jump in mode["transitions"]:
            face = np.append(mode["H"][jump["row"]], -mode["h"][jump["row"]])
            sign = int(np.sign(face[np.flatnonzero(face)[0]]))
            surfaces.setdefault(tuple((sign * face).tolist()), {})[mode["name"], sign] = jump[
                "target"
            ]
    visited: list[str] = []
    times: list[float] = []

    def switch(targets: dict[tuple[str, int], str]) -> Callable:
        def callback(integrator: Any, direction: int) -> bool:
            target = targets.get((visited[-1], direction))
            if target is not None:
                integrator.pars[:] = parameters[target]
                visited.append(target)
                times.append(integrator.time)
            return True

        return callback

    events = [hy.t_event(affine(list(f)), callback=switch(t)) for f, t in surfaces.items()]
    system = [(v, affine(list(row))) for v, row in zip(x, entries, strict=True)]
    integrator = hy.taylor_adaptive(system, np.array(case["x0"], dtype=float), t_events=events)

    def integrate(t_end: float) -> list[float]:
        visited[:], times[:] = [case["mode0"]], []
        integrator.time, integrator.state[:] = 0.0, case["x0"]
        integrator.pars[:] = parameters[case["mode0"]]
        integrator.reset_cooldowns()
        integrator.propagate_until(t_end)
        return times

    return integrate


def _replay(case: Case, run: px.Run) -> list[float]:
    """The times of the run's switches within the case's horizon, by Newton's method in 200 bits."""
    modes = {mode["name"]: mode for mode in case["modes"]}
    times = []
    with ctx.workprec(200):
        now, z = arb(0), arb_mat([[value] for value in (*case["x0"], 1)])
        for event in takewhile(lambda event: event.time <= case["t_end"], run.events):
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


def _error(times: list[float] | np.ndarray, exact: list[float]) -> float:
    if len(times) < len(exact):
        return float("inf")
    return float(np.abs(np.divide(times[: len(exact)], exact) - 1).max())
