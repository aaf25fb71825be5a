"""The modes of a plant as exact matrices on z = (x, 1), for the simulator and the proofs alike."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat

from ..algebra.exact import rational
from ..algebra.form import form_of
from ..algebra.inequality import Inequality
from ..algebra.lazy import cached_property
from ..flow import homogeneous as hom
from .clocks import After, Every
from .modes import Mode, Transition, guard_function
from .plant import SwitchedSystem


@dataclass(frozen=True, eq=False)
class Jump:
    """A transition, with its condition as faces and its reset as a matrix.

    Its `trigger` is an index into the faces of its regime, or a clock.
    """

    trigger: int | After | Every
    target: Hashable
    when: list[fmpq_mat]
    reset: fmpq_mat | None = None
    transition: Transition | None = None


@dataclass(frozen=True, eq=False)
class Regime:
    """An affine flow, the faces that end it by turning positive, and the jumps out of it.

    The first `walls` faces are those of the mode's region. Each of the rest is a guard.
    """

    name: Hashable
    field: fmpq_mat
    faces: list[fmpq_mat]
    walls: int
    jumps: list[Jump]

    @cached_property
    def still(self) -> list[int]:
        """The guards whose value the flow cannot change, such as one on a count."""
        guards = range(self.walls, len(self.faces))
        return [k for k in guards if not hom.lie(self.faces[k], self.field)]

    @cached_property
    def timed(self) -> list[Jump]:
        """The jumps that wait for a clock."""
        return [jump for jump in self.jumps if not isinstance(jump.trigger, int)]


def regimes_of(plant: SwitchedSystem) -> dict[Hashable, Regime]:
    """The regime of each mode, by name."""
    return {name: regime_of(name, mode) for name, mode in plant.modes.items()}


def regime_of(name: Hashable, mode: Mode) -> Regime:
    """The regime of one mode. Its jumps are in the order of the mode's transitions."""
    faces = hom.faces_of(mode.region)
    walls, jumps = len(faces), []
    for transition in mode.transitions:
        trigger, reset = transition.face, None
        if isinstance(trigger, Inequality):
            form = form_of(guard_function(trigger))
            face = fmpq_mat((form.row or form.matrix).exact)
            if face not in faces:
                faces.append(face)
            trigger = faces.index(face)
        if transition.reset is not None:
            last = np.eye(mode.system.dim + 1)[-1]
            reset = rational(np.vstack([np.column_stack(transition.reset), last]))
        when = hom.faces_of(transition.when)
        jumps.append(Jump(trigger, transition.target, when, reset, transition))
    return Regime(name, hom.field_of(mode.system), faces, walls, jumps)
