"""Pictures of an `ExitBound`: its certificate, and its values beside the true exit times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_count, as_vector
from ..algebra.quadfn import QuadFn, function_of
from ..bounds.bound import ExitBound, certificate_of
from ..errors import InputError
from ..flow.entry import exit_time
from ..model.region import Region
from ..model.search.survey import survey
from ..model.system import AffineSystem
from ..results.proved import problem_of
from ..switching import Mode, SwitchedSystem, simulate
from .canvas import Axes, Window, check_kind, legend, new_axes, read_pair
from .slices import ellipse, extent, least_point, outline


def certificate(
    bound: ExitBound,
    x0: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    coordinates: Sequence[int] = (0, 1),
    through: ArrayLike | None = None,
) -> Axes:
    """The region, the starts, the level sets V = 1, V = r and W = 0, and the equilibrium.

    Parameters
    ----------
    bound : ExitBound
    x0 : array of shape (n,), optional
        A start. Its trajectory is drawn up to the time `bound(x0)`, and its exit is marked. For an
        uncertain system it is the trajectory of `system.system`.
    ax : Axes, optional
    coordinates : two indices
        Above two states the sets are sliced along these, and points and paths are projected.
    through : array of shape (n,), optional
        A point of the slice. By default, one is chosen at which the level sets are in view.

    Returns
    -------
    Axes
    """
    check_kind(bound, "bound", ExitBound)
    system, region = problem_of(bound).system, bound.region
    start = None if x0 is None else as_vector(x0, "x0", system.dim)
    pair, path = read_pair(coordinates, system.dim), np.empty((0, 2))
    if start is not None:
        time = bound(start)
        run = simulate(SwitchedSystem({0: Mode(system)}), start, time)
        times = np.union1d(np.linspace(0, time, 1000), time * np.geomspace(1e-6, 1, 500))
        path = run.sol(times)[pair].T
    rest, starts = _equilibria(system), outline(bound.initial, pair)
    levels = [(bound.V - 1, "V = 1", "C0", "-"), (bound.V - bound.r, "V = r", "C1", "-")]
    if bound.W is not None and bound.W.Q.any():
        levels.append((bound.W, "W = 0", "C4", "--"))

    anchors = (
        _anchors(bound, start) if through is None else [as_vector(through, "through", system.dim)]
    )
    points = np.vstack([rest[:, pair], path, starts])
    windows = [_window(bound, pair, anchor, points) for anchor in anchors]
    window = max(
        windows, key=lambda w: [w.shows(function) for function, *_ in levels[1:]].count(True)
    )

    ax = new_axes(ax)
    window.shade(ax, depth := window.depth(region), "0.25", "region")
    window.outline(ax, depth, "0.25")
    if len(starts):
        marker = "x" if not np.ptp(starts, axis=0).any() else None
        ax.plot(*starts.T, ":", color="C2", marker=marker, label="initial")
    for level in [*((each, "enclosure", "C2", "-.") for each in _enclosures(bound)), *levels]:
        window.curve(ax, *level)
    if len(rest):
        ax.plot(*rest[0, pair], "k+", markersize=10, label="equilibrium")
    if start is not None:
        label = "trajectory" if bound.system is system else "nominal trajectory"
        ax.plot(*path.T, "k-o", linewidth=1, markevery=[0], markersize=4, label=label)
        hit = exit_time(system, region, start, t_max=time)
        if hit.status == "exit" and hit.state is not None:
            ax.plot(*hit.state[pair], "C3o", label=f"exit, t = {hit.time:.3g}")
        ax.plot(*path[-1], "C3s", markerfacecolor="none", label=f"bound, t = {time:.3g}")
    worst = f", worst case ≈ {bound.worst_case:.3g}" if bound.worst_case < np.inf else ""
    window.label(ax, f"{bound.method} bound{worst}")
    legend(ax)
    return ax


def bound_map(
    bound: ExitBound,
    *,
    ax: Sequence[Axes] | None = None,
    coordinates: Sequence[int] = (0, 1),
    through: ArrayLike | None = None,
    resolution: int = 120,
) -> Sequence[Axes]:
    """The bound over the region, beside the true exit time, on one scale of colour.

    Parameters
    ----------
    bound : ExitBound
        Of a system with no uncertainty.
    ax : a pair of Axes, optional
    coordinates, through
        The slice, as in `certificate`. By default it passes through the middle of the region.
    resolution : int
        The starts form a grid of this many squared. Those that never leave are grey.

    Returns
    -------
    the pair of Axes
    """
    check_kind(bound, "bound", ExitBound)
    if ax is not None and np.shape(ax) != (2,):  # type: ignore[arg-type]
        raise InputError("ax must be a pair of axes, as from plt.subplots(1, 2).")
    system, resolution = bound.system, as_count(resolution, "resolution")
    if not isinstance(system, AffineSystem):
        raise InputError("A start of an uncertain system has no one exit time; use certificate.")
    pair = read_pair(coordinates, system.dim)
    anchor = _middle(bound) if through is None else as_vector(through, "through", system.dim)
    corners = extent(bound, pair, anchor)
    x, y, states = Window.around(pair, anchor, corners, pad=-0.5 / resolution).mesh(resolution)
    inside = bound.region.contains(states)
    if not inside.any():
        raise InputError("The slice misses the region; pass a point of the region as through.")
    values = np.full((2, len(states)), np.nan)
    values[0, inside] = bound(states[inside])
    hits = exit_time(system, bound.region, states[inside], bound=bound)
    values[1, inside] = [hit.time for hit in (hits if isinstance(hits, list) else [hits])]

    axes = new_axes(ax, columns=2)
    from matplotlib.colors import PowerNorm

    # A bound is often many times the truth, which a linear scale would leave in one colour.
    tops = np.where(np.isfinite(values), values, 0.0).max(axis=1)
    norm = PowerNorm(1 if tops[0] <= 3 * tops[1] else 0.5, 0, tops.max() or 1.0)
    titles = ["proved bound", "true exit time" + " (grey: never)" * bool(np.isinf(values).any())]
    for panel, times, title in zip(axes, values.reshape(2, *x.shape), titles, strict=True):
        panel.pcolormesh(x, y, np.where(np.isinf(times), 0.3, np.nan), cmap="Greys", vmin=0, vmax=1)
        mesh = panel.pcolormesh(x, y, np.ma.masked_invalid(times), norm=norm)
        Window.around(pair, anchor, corners, pad=0.03).label(panel, title)
    panel.figure.colorbar(mesh, ax=list(axes), label="time")
    return axes


def _equilibria(system: AffineSystem) -> Array:
    """The equilibrium as a row, or no row if A is singular."""
    try:
        return np.array([system.equilibrium])
    except InputError:
        return np.empty((0, system.dim))


def _middle(bound: ExitBound) -> Array:
    """The equilibrium if it is in the region, and else a point in the middle of that."""
    inside = [x for x in _equilibria(problem_of(bound).system) if x in bound.region]
    return inside[0] if inside else _tidy(survey(bound.region).center, bound.region)


def _anchors(bound: ExitBound, start: Array | None) -> list[Array]:
    """Points to slice through. V = r and W = 0 surround the places where V and W are least."""
    anchors = [_middle(bound)] if start is None else [start, _middle(bound)]
    if bound.system.dim > 2:
        functions = [bound.V] if bound.W is None else [bound.V, bound.W]
        least = (least_point(function, bound.region, anchors[-1]) for function in functions)
        anchors += [_tidy(point, bound.region) for point in least]
    return anchors


def _tidy(point: Array, region: Region) -> Array:
    """The point with 0 where it has only rounding, which would fill the title with digits."""
    if not survey(region).bounded:
        return point
    widths = np.linalg.norm(survey(region).axes, axis=1)
    return np.where(np.abs(point) < 1e-12 * widths, 0.0, point)


def _window(bound: ExitBound, pair: list[int], anchor: Array, points: Array) -> Window:
    """The view of one slice that takes in the region and `points`."""
    ellipses = (ellipse(each, pair, anchor) for each in _enclosures(bound))
    points = np.vstack([extent(bound, pair, anchor), points, *ellipses])
    window = Window.around(pair, anchor, points, pad=0.1)
    # Take in the level set V = 1 too, unless the region would then be lost in it.
    level = ellipse(bound.V - 1, pair, anchor)
    if len(level) and np.all(np.ptp(level, axis=0) < 3 * (window.high - window.low)):
        return Window.around(pair, anchor, np.vstack([points, level]), pad=0.06)
    return window


def _enclosures(bound: ExitBound) -> list[QuadFn]:
    """The ellipsoids that the proof puts around the starts, if it needs any."""
    claim = certificate_of(bound).claim
    cells = () if claim.cover.weights is None else claim.cover.cells(claim.problem)
    return [function_of(face) for (face,) in cells]
