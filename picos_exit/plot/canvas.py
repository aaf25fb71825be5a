"""Axes, and a plane of the state space to draw on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.arrays import Array
from ..algebra.lazy import cached_property
from ..algebra.quadfn import QuadFn
from ..errors import InputError, InputTypeError, MissingExtraError
from ..model.region import Region

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

_PIXELS = 400


def new_axes(ax: Any, columns: int = 1, rows: int = 1) -> Any:
    """`ax` itself, or new axes side by side or stacked over one axis of time."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib. Run `pip install matplotlib` (the 'plot' extra of picos_exit)."
        ) from error
    size = (7.5, max(4.6, 1 + 1.4 * rows)) if columns == 1 else (5 * columns, 4)
    return pyplot.subplots(rows, columns, sharex=rows > 1, figsize=size, layout="constrained")[1]


def stacked_axes(ax: Any, count: int) -> list[Any]:
    """New axes for `count` panels, or the one or the `count` that were given, as a list."""
    axes = list(np.ravel(new_axes(ax, rows=count)))
    if len(axes) not in (1, count):
        raise InputError(f"ax must be one Axes, or one for each of the {count} panels.")
    return axes


def legend(ax: Any) -> None:
    """A legend beside the axes, where it hides nothing."""
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0, frameon=False)


def check_kind(value: Any, name: str, *kinds: type) -> None:
    """Raises unless `value` is the kind of result that the picture is of."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputTypeError(f"{name} must be of type {wanted}, not {type(value).__name__}.")


def read_indices(
    indices: Sequence[int | str],
    name: str,
    dim: int,
    count: int | None = None,
    what: str = "states",
    names: Sequence[str] = (),
) -> list[int]:
    """Distinct indices below `dim`, `count` of them if that is given, or `names` for them."""
    given = [indices] if isinstance(indices, str) or not np.ndim(indices) else list(indices)
    listed: list[Any] = [names.index(i) if i in names else i for i in given]
    valid = all(isinstance(i, int | np.integer) and 0 <= i < dim for i in listed)
    if not (listed and valid) or len(set(listed)) != (count or len(listed)):
        raise InputError(
            f"{name} must be {count or 'some'} different indices below the number of {what}, "
            f"{dim}, not {indices!r}."
        )
    return listed


def read_pair(coordinates: Sequence[int | str], dim: int, names: Sequence[str] = ()) -> list[int]:
    """The two coordinates of a planar picture."""
    if dim < 2:
        raise InputError("A planar picture needs two coordinates, and this system has one state.")
    return read_indices(coordinates, "coordinates", dim, count=2, names=names)


@dataclass(frozen=True)
class Window:
    """A rectangle in the plane of two coordinates, with the others held as in `through`."""

    pair: list[int]
    through: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, pair: list[int], through: Array, points: Array, pad: float) -> "Window":
        """The window that shows planar `points`, of shape (k, 2), with a margin."""
        low, high = points.min(axis=0), points.max(axis=0)
        size = np.where(high > low, high - low, np.max(high - low) or np.abs(high).max() or 1.0)
        return cls(pair, through, low - pad * size, high + pad * size)

    def mesh(self, count: int) -> tuple[Array, Array, Array]:
        """A grid's two coordinates, each (count, count), and its states, (count^2, n)."""
        x, y = np.meshgrid(*np.linspace(self.low, self.high, count).T)
        states = np.tile(self.through, (x.size, 1))
        states[:, self.pair] = np.column_stack([x.ravel(), y.ravel()])
        return x, y, states

    def curve(self, ax: Any, function: QuadFn, label: str, color: str, style: str = "-") -> None:
        """Draws the set where `function` is zero."""
        x, y, states = self._fine
        values = function(states).reshape(x.shape)
        if values.min() < 0 < values.max():
            ax.contour(x, y, values, [0], colors=color, linestyles=style, linewidths=1.5)
        else:
            label += " (not in view)"
        ax.plot([], [], style, color=color, label=label)

    def shows(self, function: QuadFn) -> bool:
        """Whether the set where `function` is zero crosses the window."""
        values = function(self.mesh(80)[2])
        return bool(values.min() < 0 < values.max())

    def depth(self, region: Region) -> Array:
        """A number for each pixel, which is negative in the region and about -1 at its deepest."""
        x, _, states = self._fine
        values: Array = np.full(len(states), -1.0)
        for face in region.faces:
            own = face(states)
            values = np.maximum(values, own / (np.ptp(own) or abs(own[0]) or 1.0))
        return values.reshape(x.shape)

    def shade(self, ax: Any, depth: Array, color: str, label: str | None = None) -> None:
        """Shades where `depth` is negative."""
        if depth.min() < 0:
            ax.contourf(*self._fine[:2], depth, [-2, 0], colors=color, alpha=0.13)
            ax.fill([], [], color=color, alpha=0.13, linewidth=0, label=label)

    def outline(self, ax: Any, depth: Array, color: str) -> None:
        """Draws where `depth` changes sign."""
        if depth.min() < 0 < depth.max():
            ax.contour(*self._fine[:2], depth, [0], colors=color, linewidths=0.9)

    def label(self, ax: Any, title: str, names: Sequence[str] = ()) -> None:
        """Sets the limits, and names the axes and the slice."""
        names = names or [f"x{i}" for i in range(len(self.through))]
        held = [f"{names[i]} = {v:.3g}" for i, v in enumerate(self.through) if i not in self.pair]
        if held:
            title += "\nslice at " + ", ".join(held[:4]) + (", ..." if len(held) > 4 else "")
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        ax.set(xlabel=names[self.pair[0]], ylabel=names[self.pair[1]], title=title.strip())

    @cached_property
    def _fine(self) -> tuple[Array, Array, Array]:
        return self.mesh(_PIXELS)
