"""The picture of a bracket: how near all trajectories come to each face, over time."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, as_number
from ..algebra.form import Form
from ..errors import InputError
from ..model.faces import Faces
from ..model.hull import Hull
from ..model.region import faces_of
from ..model.system import dynamics_of
from ..results.bracket import Bracket, ends_of
from ..results.problem import Problem
from ..worst_case.result import WorstExit
from .canvas import Axes, check_kind, legend, read_indices, stacked_axes
from .profiles import face_profiles

_MOST_PANELS = 4
# Of a region with more faces than this, only the first are looked at.
_MOST_FACES = 64


def bracket(
    result: Bracket,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    faces: Sequence[int] | None = None,
    t_end: float | None = None,
) -> Axes | Sequence[Axes]:
    """Each face's envelope over time, with its limit, the bracket and the witness.

    For a face c'x <= d, the envelope is the greatest c'x(t) over all starts and inputs. Opposite
    faces share a panel, where the two envelopes enclose every trajectory. The curves are floats.

    Parameters
    ----------
    result : Bracket
        From `earliest_exit_time`, `worst_exit_time`, `settling_time` or `step_settling_time`.
    ax : Axes, or one for each panel, optional
        A single Axes gets the panel that matters most.
    faces : list of int, optional
        Indices into the region's faces. By default, those that the witness comes nearest to at
        its end, in up to four panels.
    t_end : float, optional
        Where the picture ends. By default that is somewhat past the bracket.

    Returns
    -------
    Axes, or the list that was given
        Of new axes, the top one. `ax.figure.axes` has them all.
    """
    check_kind(result, "result", Bracket)
    ends = ends_of(result)
    problem, exact = ends.problem, faces_of(ends.problem.region)
    if isinstance(result, WorstExit) and not isinstance(problem.initial, Hull):
        problem = replace(problem, initial=problem.overlap)
    given = None if faces is None else read_indices(faces, "faces", len(exact), what="faces")
    shown = given or list(range(min(len(exact), _MOST_FACES)))
    if not shown:
        raise InputError("The region has no face, so there is nothing to draw.")
    end = _end_of(result, problem) if t_end is None else as_number(t_end, "t_end")
    if end <= 0:
        raise InputError(f"t_end is {end}; the picture starts at 0, so give a time above that.")
    times, envelope, witness = face_profiles(problem, shown, end, ends.start, ends.input)
    forms = [exact.form(index) for index in shown]
    panels = _panels(forms)
    if given is None:
        nearness = _nearness(result, times, envelope, witness)
        panels = sorted(panels, key=lambda panel: -nearness[panel].max())[:_MOST_PANELS]
    axes = stacked_axes(ax, len(panels))
    for panel, place in zip(panels, axes, strict=False):
        output = _output(forms[panel[0]])
        limits, curves = [], []
        for k in panel:
            scale = _scale(output, forms[k])
            limits.append(-forms[k].c * scale)
            curves.append(envelope[k] * scale + limits[-1])
        path = None if witness is None else witness[panel[-1]] * scale + limits[-1]
        _draw(place, result, times, limits, curves, path)
        name = str(output)
        place.set_ylabel(name if len(name) <= 24 else f"face {shown[panel[0]]}")
    axes[0].set_title(str(result).splitlines()[0].split(": ", 1)[-1], fontsize="medium", wrap=True)
    axes[-1].set(xlabel="t", xlim=(0, end))
    legend(axes[0])
    return axes[0] if ax is None else ax


def _draw(
    ax: Axes,
    result: Bracket,
    times: Array,
    limits: list[float],
    curves: list[Array],
    path: Array | None,
) -> None:
    if len(curves) == 2:
        ax.fill_between(times, curves[0], curves[1], color="C0", alpha=0.2, linewidth=0)
    for k, (limit, curve) in enumerate(zip(limits, curves, strict=True)):
        ax.plot(times, curve, "C0", linewidth=1, label=None if k else "envelope")
        ax.axhline(limit, color="k", linestyle="--", linewidth=1, label=None if k else "limit")
    if path is not None:
        ax.plot(times, path, "C1", linewidth=1.2, label="witness")
    if result.lower < times[-1] and (result.upper < math.inf or result.lower):
        ax.axvspan(result.lower, min(result.upper, times[-1]), color="C3", alpha=0.25)
        ax.axvline(result.lower, color="C3", linewidth=1, label="bracket")


def _nearness(result: Bracket, times: Array, envelope: Array, witness: Array | None) -> Array:
    """For each face, how near the witness is to it at its end; or else the envelope at any time."""
    values = envelope if witness is None else witness
    scales = np.maximum(np.abs(np.nan_to_num(values)).max(axis=1), np.finfo(float).tiny)
    if witness is None:
        return np.nan_to_num(values, nan=-np.inf).max(axis=1) / scales
    return values[:, min(int(times.searchsorted(result.lower)), len(times) - 1)] / scales


def _end_of(result: Bracket, problem: Problem) -> float:
    """Half as long again as the bracket; or else the horizon, or some time constants."""
    last = next((end for end in (result.upper, result.lower) if 0 < end < math.inf), math.inf)
    if min(last, problem.t_max) < math.inf:
        return min(1.5 * last, problem.t_max) or 1.0
    return 5 / (abs(dynamics_of(problem.system).rightmost.real) or 1.0)


def _panels(forms: list[Form]) -> list[list[int]]:
    """The positions of the faces, with each pair of opposite ones together."""
    pairs = Faces(forms[0].dim, forms).groups.opposite
    alone = sorted(set(range(len(forms))) - {k for pair in pairs for k in pair})
    return [*map(list, pairs), *([k] for k in alone)]


def _output(face: Form) -> Form:
    """A face less its constant. One that is a lower limit reads better with its sign changed."""
    output = face - (face.row or face.matrix).exact.entries()[-1]
    return -output if face.is_affine and np.all(face.b <= 0) else output


def _scale(output: Form, face: Form) -> float:
    """The factor that turns a face, less its constant, into the output of its panel."""
    if not face.is_affine or not face.b.any():
        return 1.0
    k = np.argmax(np.abs(face.b))
    return float(output.b[k] / face.b[k])
