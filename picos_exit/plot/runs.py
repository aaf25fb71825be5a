"""Pictures of a switched run, coloured by mode."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from ..switching import Run
from .canvas import Window, check_kind, legend, new_axes, read_indices, read_pair

_STYLES = ("-", "--", ":", "-.")
_FEW_EVENTS = 200


def time_series(
    run: Run, *, ax: Any = None, states: Sequence[int] | None = None, samples: int = 4000
) -> Any:
    """The `states` (indices; by default all) against time, with a dot at each event.

    Beside the events, the exact flow is drawn at `samples` evenly spaced times.
    """
    check_kind(run, "run", Run)
    dim = run.plant.dim
    shown = read_indices(range(dim) if states is None else states, "states", dim)
    ax = new_axes(ax)
    for name, color, times, path in _by_mode(run, samples):
        ax.plot([], [], color=color, linewidth=5, label=str(name))
        for i, style in zip(shown, cycle(_STYLES)):
            ax.plot(times, path[i], style, color=color)
    for i, style in zip(shown, cycle(_STYLES)):
        ax.plot([], [], style, color="k", label=f"x{i}" if len(shown) > 1 else None)
    points = np.array([[e.time, e.state[i]] for e in run.events for i in shown]).reshape(-1, 2)
    _mark_events(ax, points, len(run.events))
    ax.set(xlabel="t", ylabel="state" if len(shown) > 1 else f"x{shown[0]}", title=_title(run))
    legend(ax)
    return ax


def phase_plane(
    run: Run, *, ax: Any = None, coordinates: Sequence[int] = (0, 1), samples: int = 4000
) -> Any:
    """The run in the plane of two `coordinates`, with its events and the regions of its modes.

    Above two states the path is projected, and the regions are sliced through the start.
    """
    check_kind(run, "run", Run)
    pair = read_pair(coordinates, run.plant.dim)
    ax, start, pieces = new_axes(ax), run.sol(0.0), list(_by_mode(run, samples))
    points = np.hstack([start[pair, None], *(path[pair] for *_, path in pieces)]).T
    window = Window.around(pair, start, points[np.isfinite(points).all(axis=1)], pad=0.1)
    for name, color, _, path in pieces:
        if name in run.plant.modes and (region := run.plant.modes[name].region) is not None:
            window.fill(ax, region, color)
        ax.plot(*path[pair], color=color, label=str(name))
    events = np.array([event.state[pair] for event in run.events]).reshape(-1, 2)
    _mark_events(ax, events, len(events))
    ax.plot(*start[pair], "ko", markerfacecolor="none", label="start")
    window.label(ax, _title(run))
    legend(ax)
    return ax


def _mark_events(ax: Any, points: Array, count: int) -> None:
    """Dots, which go small and behind the curves when there are enough to hide them."""
    size, layer = (4, 2) if count <= _FEW_EVENTS else (1, 1.5)
    ax.plot(*points.T, "k.", markersize=size, zorder=layer, label="event")


def _title(run: Run) -> str:
    return "" if run.success else f"stopped: {run.status}"


def _by_mode(run: Run, samples: int) -> Iterator[tuple[Any, str, Array, Array]]:
    """For each mode visited, its name, colour, times and states, with NaN between its stays."""
    switches = np.array([event.time for event in run.events])
    before = np.maximum(np.nextafter(switches, -np.inf), 0.0)
    times = np.unique(np.concatenate([np.linspace(0, run.t_final, samples), switches, before]))
    path, names = run.sol(times), run.mode_at(times)
    # Colours follow the plant's order, so that they agree between pictures of different runs.
    numbers = {name: k for k, name in enumerate(dict.fromkeys([*run.plant.modes, *names]))}
    labels, stays = (
        np.array([numbers[name] for name in names]),
        switches.searchsorted(times, "right"),
    )
    for name, k in numbers.items():
        if (chosen := labels == k).any():
            gaps = np.flatnonzero(np.diff(stays[chosen])) + 1
            broken = np.insert(np.vstack([times, path])[:, chosen], gaps, np.nan, axis=1)
            yield name, f"C{k % 10}", broken[0], broken[1:]
