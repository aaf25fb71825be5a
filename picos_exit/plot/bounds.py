"""Pictures of an `ExitBound`: its certificate, and its values beside the true exit times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import QuadFn
from ..algebra.arrays import Array, as_vector
from ..algebra.quadfn import function_of
from ..bounds.bound import ExitBound, certificate_of
from ..errors import InputError
from ..flow import exit_time
from ..model import Hull, Region
from ..model.hull import points_of, regions_of
from ..model.search.hulls import lowest_point
from ..model.search.survey import survey
from ..results.proved import problem_of
from ..switching import Mode, SwitchedSystem, simulate
from .canvas import Window, check_kind, legend, new_axes, read_pair

_ANGLES = np.linspace(0, 2 * np.pi, 65)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def certificate(
    bound: ExitBound,
    x0: ArrayLike | None = None,
    *,
    ax: Any = None,
    coordinates: Sequence[int] = (0, 1),
    through: ArrayLike | None = None,
) -> Any:
    """The region, the starts' enclosure, the sets V = 1, V = r and W = 0, and the equilibrium.

    With `x0`, of shape (n,), its trajectory is drawn up to the time `bound(x0)`, and its exit is
    marked. Above two states the sets are sliced along two `coordinates`, through the point
    `through` (by default `x0`, or a point in the region); points and paths are projected.
    """
    check_kind(bound, "bound", ExitBound)
    system, region = problem_of(bound).system, bound.region
    start = None if x0 is None else as_vector(x0, "x0", system.dim)
    pair, anchor = _plane(bound, coordinates, start if through is None else through)
    rest, path = np.asarray(system.equilibrium)[pair], np.empty((0, 2))
    if start is not None:
        time = bound(start)
        run = simulate(SwitchedSystem({0: Mode(system)}), start, time)
        times = np.union1d(np.linspace(0, time, 1000), time * np.geomspace(1e-6, 1, 500))
        path = run.sol(times)[pair].T
    starts = _outline(bound.initial, pair)
    shown = [_extent(bound, pair, anchor), rest[None], path, starts]
    shown += [_ellipse(enclosure, pair, anchor) for enclosure in _enclosures(bound)]
    window = Window.around(pair, anchor, np.vstack(shown), pad=0.1)
    # Take in the level set V = 1 too, unless the region would then be lost in it.
    level = _ellipse(bound.V - 1, pair, anchor)
    if len(level) and np.all(np.ptp(level, axis=0) < 3 * (window.high - window.low)):
        window = Window.around(pair, anchor, np.vstack([*shown, level]), pad=0.06)

    ax = new_axes(ax)
    window.fill(ax, region, "0.25", "region")
    if len(starts):
        marker = "x" if not np.ptp(starts, axis=0).any() else None
        ax.plot(*starts.T, ":", color="C2", marker=marker, label="initial")
    for enclosure in _enclosures(bound):
        window.curve(ax, enclosure, "enclosure", "C2", "-.")
    window.curve(ax, bound.V - 1, "V = 1", "C0")
    window.curve(ax, bound.V - bound.r, "V = r", "C1")
    if bound.W is not None and bound.W.Q.any():
        window.curve(ax, bound.W, "W = 0", "C4", "--")
    ax.plot(*rest, "k+", markersize=10, label="equilibrium")
    if start is not None:
        ax.plot(*path.T, "k-o", linewidth=1, markevery=[0], markersize=4, label="trajectory")
        hit = exit_time(system, region, start, bound=bound)
        if hit.status == "exit" and hit.state is not None:
            ax.plot(*hit.state[pair], "C3o", label=f"exit, t = {hit.time:.3g}")
        ax.plot(*path[-1], "C3s", markerfacecolor="none", label=f"bound, t = {time:.3g}")
    window.label(ax, f"{bound.method} bound, worst case ≈ {bound.worst_case:.3g}")
    legend(ax)
    return ax


def bound_map(
    bound: ExitBound,
    *,
    ax: Any = None,
    coordinates: Sequence[int] = (0, 1),
    through: ArrayLike | None = None,
    resolution: int = 30,
) -> Any:
    """The bound over the region, beside the true exit time, on a pair of axes.

    The starts form a grid of `resolution` squared. Those that never leave are grey. `coordinates`
    and `through` choose the slice, as in `certificate`.
    """
    check_kind(bound, "bound", ExitBound)
    if ax is not None and np.shape(ax) != (2,):
        raise InputError("ax must be a pair of axes, as from plt.subplots(1, 2).")
    pair, anchor = _plane(bound, coordinates, through)
    extent = _extent(bound, pair, anchor)
    x, y, states = Window.around(pair, anchor, extent, pad=-0.5 / resolution).mesh(resolution)
    inside = bound.region.contains(states)
    if not inside.any():
        raise InputError("The slice misses the region; pass a point of the region as through.")
    values = np.full((2, len(states)), np.nan)
    values[0, inside] = bound(states[inside])
    values[1, inside] = [
        exit_time(problem_of(bound).system, bound.region, start, bound=bound).time
        for start in states[inside]
    ]

    axes = new_axes(ax, columns=2)
    titles = ["proved bound", "true exit time" + " (grey: never)" * bool(np.isinf(values).any())]
    for panel, times, title in zip(axes, values.reshape(2, *x.shape), titles, strict=True):
        panel.pcolormesh(x, y, np.where(np.isinf(times), 0.3, np.nan), cmap="Greys", vmin=0, vmax=1)
        mesh = panel.pcolormesh(x, y, np.ma.masked_invalid(times), vmin=0)
        panel.figure.colorbar(mesh, ax=panel, label="time")
        Window.around(pair, anchor, extent, pad=0.03).label(panel, title)
    return axes


def _enclosures(bound: ExitBound) -> list[QuadFn]:
    """The ellipsoids that the proof puts around the starts, if it needs any."""
    claim = certificate_of(bound).claim
    cells = () if claim.cover.weights is None else claim.cover.cells(claim.problem)
    return [function_of(face) for (face,) in cells]


def _plane(bound: ExitBound, coordinates: Sequence[int], through: Any) -> tuple[list[int], Array]:
    dim = problem_of(bound).system.dim
    pair = read_pair(coordinates, dim)
    if through is None:
        inside = bound.case == "inside"
        through = problem_of(bound).system.equilibrium if inside else survey(bound.region).center
    return pair, as_vector(through, "through", dim)


def _restrict(function: QuadFn, pair: list[int], anchor: Array) -> QuadFn:
    columns = np.eye(len(anchor))[:, pair]
    return function.compose(columns, anchor - columns @ anchor[pair])


def _extent(bound: ExitBound, pair: list[int], anchor: Array) -> Array:
    """Planar points that span the region's slice, or the part of interest if it is unbounded."""
    faces = (_restrict(face, pair, anchor) for face in bound.region.faces)
    section = Region([face for face in faces if face.Q.any() or face.b.any()], dim=2)
    if not (survey(section).bounded and survey(section).kind == "solid"):
        # The region has no size of its own, so borrow the certificate's, and take in the starts.
        reach = 2 * np.linalg.norm(certificate_of(bound).claim.coordinates.axes[pair], axis=1)
        near = np.vstack([anchor[pair], survey(section).center, _outline(bound.initial, pair)])
        corners = np.array([near.min(axis=0) - reach, near.max(axis=0) + reach])
        section &= Region.box(*corners)
        if survey(section).kind != "solid":
            return corners
    return np.array([lowest_point(section, normal) for normal in _CIRCLE[::16]])


def _outline(initial: Region | Hull | None, pair: list[int]) -> Array:
    """The edge of the projection of a bounded set of starts."""
    hull = Hull([initial]) if isinstance(initial, Region) else initial
    if hull is None or not all(survey(member).bounded for member in regions_of(hull)):
        return np.empty((0, 2))
    spans = [points_of(hull), *(survey(member).axis_ends for member in regions_of(hull))]
    units = np.ptp(np.vstack(spans)[:, pair], axis=0)
    edge = []
    for normal in (_CIRCLE / np.where(units > 0, units, 1.0)) @ np.eye(hull.dim)[pair]:
        points = np.vstack([points_of(hull), *(lowest_point(m, normal) for m in regions_of(hull))])
        edge.append(points[np.argmin(points @ normal), pair])
    return np.array(edge)


def _ellipse(function: QuadFn, pair: list[int], anchor: Array) -> Array:
    """Points of the slice of {function = 0}, if that is an ellipse."""
    f = _restrict(function, pair, anchor)
    try:
        root = np.linalg.inv(np.linalg.cholesky(f.Q))
    except np.linalg.LinAlgError:
        return np.empty((0, 2))
    center = -root.T @ root @ f.b
    return center + np.sqrt(max(-f(center), 0.0)) * _CIRCLE @ root
