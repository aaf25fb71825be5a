"""The first time that one trajectory leaves a region, with proof."""

import math
import sys
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from flint import fmpq_mat

from ..algebra.arrays import Array, frozen
from ..algebra.exact import lift, round_down, round_up
from ..errors import InputError
from ..model.region import Region
from ..model.system import AffineSystem
from ..pickling import register, stored
from . import homogeneous as hom
from .scan import Scan


@dataclass(frozen=True, eq=False)
class Exit:
    """What `exit_time` found.

    Attributes
    ----------
    status : str
        "exit": the state leaves at `time`, by all of `faces`.
        "never": it is proved to stay for ever.
        "horizon": it stays until `t_max`.
        "undecided": it stays until `time`, where `faces` are too close to call.
    time : float
        inf for "never" and "horizon".
    state : array of shape (n,), or None
        The state at `time`, if that is finite.
    faces : tuple of int
        Indices into `region.faces`.
    interval : tuple of two floats
        Proved to enclose the true exit time, which counts as inf where there is no exit.
    """

    status: Literal["exit", "never", "horizon", "undecided"]
    time: float
    state: Array | None
    faces: tuple[int, ...]
    interval: tuple[float, float]

    def __post_init__(self) -> None:
        if self.state is not None:
            vars(self)["state"] = frozen(self.state)

    def __reduce__(self) -> tuple[Any, ...]:
        state = None if self.state is None else self.state.tolist()
        return stored("exit", self.status, self.time, state, self.faces, self.interval)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Exit.__init__(self, **state)  # as release 668a2cc pickled it

    def __repr__(self) -> str:
        faces = ("face " if len(self.faces) == 1 else "faces ") + ", ".join(map(str, self.faces))
        doubt = f"too close to {faces}" if self.faces else "the limit on work was reached"
        summary = {
            "exit": f"at t = {self.time:.12g} by {faces}",
            "never": "never",
            "horizon": f"none up to t = {self.interval[0]:.12g}",
            "undecided": f"undecided at t = {self.time:.12g}: {doubt}",
        }
        return f"Exit({summary[self.status]})"


def _unpickled(status: Any, time: float, state: list[float] | None, *rest: Any) -> Exit:
    return Exit(status, time, None if state is None else np.array(state), *rest)


register("exit", _unpickled)

NEVER = Exit("never", math.inf, None, (), (math.inf, math.inf))


def first_exit(system: AffineSystem, region: Region, start: fmpq_mat, horizon: float) -> Exit:
    """The first exit up to `horizon`, from a column of shape (n, 1) that is exactly in `region`.

    The status is "never" only where the state runs along every face, or there is none.
    """
    z, faces = lift(start), hom.faces_of(region)
    for index, face in enumerate(faces):
        if hom.value(face, z) > 0:
            raise InputError(f"The start is outside the region: it is beyond face {index}.")
    if not horizon >= 0:
        raise InputError(f"The horizon is {horizon}; time runs forward from 0.")
    return exit_by(Scan(hom.field_of(system), faces, z), horizon)


def exit_by(scan: Scan, horizon: float) -> Exit:
    """Takes `scan` on to `horizon`, and says what it has proved."""
    horizon = min(horizon, sys.float_info.max)
    findings = scan.run(horizon)
    low = min((finding.low for finding in findings.values()), default=None)
    if low is None and not scan.watched:
        return NEVER
    if low is None or float(low) > horizon:
        return Exit("horizon", math.inf, None, (), (horizon, math.inf))
    crossings = {i: finding for i, finding in findings.items() if finding.kind == "crossing"}
    state, earliest = np.array(scan.trajectory.state(low)), round_down(low)
    if not crossings:
        faces = tuple(index for index in findings if index >= 0)
        return Exit("undecided", float(low), state, faces, (earliest, math.inf))
    high = min(finding.high for finding in crossings.values())
    time = float((low + high) / 2)
    return Exit("exit", time, state, tuple(crossings), (earliest, round_up(high)))
