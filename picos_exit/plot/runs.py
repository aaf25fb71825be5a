"""Pictures of a switched run or of a periodic orbit, coloured by mode."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from ..algebra.arrays import Array, as_count
from ..switching.orbit import PeriodicOrbit
from ..switching.run import Run
from .canvas import (
    Axes,
    Window,
    check_kind,
    legend,
    new_axes,
    read_indices,
    read_pair,
    stacked_axes,
)

_STYLES = ("-", "--", ":", "-.")
# Past this many events, stays are too short to tell apart by their colours.
_FEW_EVENTS = 200
_BINS = 200
_MOST_PANELS = 8


def time_series(
    run: Run | PeriodicOrbit,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    states: Sequence[int | str] | None = None,
    samples: int = 4000,
) -> Axes | Sequence[Axes]:
    """Each state against time, on axes of its own, coloured by mode and with a dot at each event.

    With more than 200 events the curves have one colour, and a strip above them shows the share
    of time that is spent in each mode.

    Parameters
    ----------
    run : Run or PeriodicOrbit
        Of an orbit, one period is drawn.
    ax : Axes, or one for each state, optional
        A single Axes gets all the states. So does a new one if there are more than eight.
    states : list of indices or names, optional
        By default, all.
    samples : int
        Beside the events, the exact flow is drawn at this many evenly spaced times.

    Returns
    -------
    Axes, or the list that was given
        Of new axes, the top one. `ax.figure.axes` has them all.
    """
    path = _Path.of(run, samples)
    names, dim = run.plant.states, run.plant.dim
    shown = read_indices(range(dim) if states is None else states, "states", dim, names=names)
    axes = stacked_axes(ax, 1 if ax is None and len(shown) > _MOST_PANELS else len(shown))
    shared, top = len(axes) < len(shown), axes[0]
    for i, place, style in zip(shown, cycle(axes), cycle(_STYLES if shared else "-")):
        if path.is_busy:
            place.plot(path.times, path.states[i], style, color="0.25", linewidth=0.8)
        else:
            for _, color, times, values in path.by_mode():
                place.plot(times, values[i], style, color=color)
            label = "event" if i == shown[0] else None
            place.plot(path.switches, path.corners[i], "k.", markersize=4, label=label)
        if shared:
            top.plot([], [], style, color="k", label=names[i])
        place.set_ylabel("state" if shared else names[i])
    for name, color in path.colors.items():
        top.plot([], [], color=color, linewidth=5, label=str(name))
    titled = _duty_strip(top, path) if path.is_busy else top
    titled.set_title(path.title)
    axes[-1].set_xlabel("t")
    legend(top)
    return top if ax is None else ax


def phase_plane(
    run: Run | PeriodicOrbit,
    *,
    ax: Axes | None = None,
    coordinates: Sequence[int | str] = (0, 1),
    samples: int = 4000,
) -> Axes:
    """A run or an orbit in the plane of two states, with its events and the regions of its modes.

    With more than 200 events the path has one colour.

    Parameters
    ----------
    run : Run or PeriodicOrbit
    ax : Axes, optional
    coordinates : two indices or names
        Above two states the path is projected, and the regions are sliced through the start.
    samples : int
        Beside the events, the exact flow is drawn at this many evenly spaced times.

    Returns
    -------
    Axes
    """
    path = _Path.of(run, samples)
    plant, start = run.plant, path.states[:, 0]
    pair, ax = read_pair(coordinates, plant.dim, plant.states), new_axes(ax)
    points = path.states[pair].T
    window = Window.around(pair, start, points[np.isfinite(points).all(axis=1)], pad=0.1)
    regions = {name: plant.modes[name].region for name in path.colors if name in plant.modes}
    depths = {name: window.depth(region) for name, region in regions.items() if region is not None}
    # Where regions overlap their colours would blend, so that part gets one of its own.
    overlap = np.sort([*depths.values()], axis=0)[1] if len(depths) > 1 else np.ones(1)
    for name, depth in depths.items():
        window.shade(ax, np.maximum(depth, -overlap), path.colors[name], f"region of {name}")
        window.outline(ax, depth, path.colors[name])
    window.shade(ax, overlap + 1e-9, "0.2", "in several regions")
    if path.is_busy:
        ax.plot(*path.states[pair], color="0.25", linewidth=0.5, label="trajectory")
    else:
        for name, color, _, states in path.by_mode():
            ax.plot(*states[pair], color=color, label=str(name))
        ax.plot(*path.corners[pair], "k.", markersize=4, label="event")
    ax.plot(*start[pair], "ko", markerfacecolor="none", label="start")
    window.label(ax, path.title, plant.states)
    legend(ax)
    return ax


@dataclass(frozen=True)
class _Path:
    """A trajectory at enough times to draw it, those on both sides of each event included."""

    times: Array
    states: Array
    switches: Array  # the times of the events
    corners: Array  # the states before them
    modes: list[Hashable]  # of each stay
    colors: dict[Hashable, str]  # of each mode that is visited
    title: str

    @classmethod
    def of(cls, run: Run | PeriodicOrbit, samples: int) -> "_Path":
        check_kind(run, "run", Run, PeriodicOrbit)
        events, samples = list(run.events), as_count(samples, "samples")
        if isinstance(run, Run):
            end, title = run.t_final, "" if run.success else f"stopped: {run.status}"
            first = events[0].source if events else run.mode_at(0.0)
        else:
            kind = {True: "stable ", False: "unstable ", None: ""}[run.stable]
            end, title, first = run.period, f"{kind}orbit of period {run.period:.6g}", run.mode
        switches = np.array([event.time for event in events])
        before = np.maximum(np.nextafter(switches, -np.inf), 0.0)
        times = np.unique(np.concatenate([np.linspace(0, end, samples), switches, before]))
        corners = np.reshape([event.state for event in events], (-1, run.plant.dim)).T
        modes = [first, *(event.target for event in events)]
        # Colours follow the plant's order, so that they agree between pictures of different runs.
        order, visited = dict.fromkeys([*run.plant.modes, *modes]), set(modes)
        colors = {name: f"C{k % 10}" for k, name in enumerate(order) if name in visited}
        return cls(times, run.sol(times), switches, corners, modes, colors, title)

    @property
    def is_busy(self) -> bool:
        return len(self.switches) > _FEW_EVENTS

    def by_mode(self) -> Iterator[tuple[Hashable, str, Array, Array]]:
        """For each mode, its name, colour, times and states, with NaN between its stays."""
        stays = self.switches.searchsorted(self.times, "right")
        for name, color in self.colors.items():
            chosen = np.array([mode == name for mode in self.modes])[stays]
            gaps = np.flatnonzero(np.diff(stays[chosen])) + 1
            broken = np.insert(
                np.vstack([self.times, self.states])[:, chosen], gaps, np.nan, axis=1
            )
            yield name, color, broken[0], broken[1:]


def _duty_strip(ax: Any, path: _Path) -> Any:
    """Draws above `ax` the share of time in each mode, averaged over whole runs of stays."""
    strip = ax.inset_axes([0, 1.04, 1, 0.25], sharex=ax)
    edges = np.concatenate([[0.0], path.switches, path.times[-1:]])
    # A bin begins where one mode does, or the beat between bins and cycles would show.
    usual = max(path.colors, key=path.modes.count)
    entries = edges[:-1][[mode == usual for mode in path.modes]]
    nearest = entries.searchsorted(np.linspace(0, edges[-1], _BINS)).clip(max=len(entries) - 1)
    bins = np.unique([0.0, *entries[nearest], edges[-1]])
    below = np.zeros(len(bins) - 1)
    for name, color in path.colors.items():
        spent = np.cumsum([0.0, *(np.diff(edges) * [mode == name for mode in path.modes])])
        share = np.diff(np.interp(bins, edges, spent)) / np.diff(bins)
        strip.stairs(below + share, bins, baseline=below, fill=True, color=color, linewidth=0)
        below = below + share
    strip.set(ylim=(0, 1), yticks=(0, 1), ylabel="share")
    strip.tick_params(labelbottom=False)
    return strip
