"""A question about exit times whose parts have been checked against each other, exactly."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from flint import fmpq

from ..algebra.arrays import as_number
from ..algebra.exact import Matrix, rational
from ..algebra.lazy import cached_property
from ..errors import InputError, NotStableError, TooLargeError
from ..model.hull import Hull, as_initial, points_of, regions_of
from ..model.projection import moved_into
from ..model.region import Region, as_region, faces_of
from ..model.system import AffineSystem, as_system, dynamics_of
from ..model.uncertain import UncertainSystem

Case = Literal["inside", "outside"]

# The most members of a hull, or faces that are no rows of floats: a file lists those one by one.
MAX_LISTED = 20_000
# Beyond the tip of a thin wedge, a point within rounding of each face can be far from the region.
_MOST_MOVED = 2.0**-30


@dataclass(frozen=True)
class Problem:
    """When, up to `t_max`, do the trajectories from `initial` leave `region`?

    `system` is always one affine system. If the user's was uncertain, that is `uncertainty`.
    """

    system: AffineSystem
    region: Region
    initial: Region | Hull | None
    t_max: float = math.inf
    uncertainty: UncertainSystem | None = None

    @classmethod
    def read(cls, system: Any, region: Any, initial: Any, t_max: Any = None) -> "Problem":
        """The problem that a user's arguments describe. It costs no more than reading them."""
        uncertainty = system if isinstance(system, UncertainSystem) else None
        system = as_system(system) if uncertainty is None else uncertainty.system
        horizon = read_horizon(t_max)
        region, initial = as_region(region, "region", system.dim), as_initial(initial, system.dim)
        return cls(system, region, initial, horizon, uncertainty)

    def check_size(
        self, function: str, states: int, faces: int, remedy: str = "", inputs: float = math.inf
    ) -> None:
        """Refuses more states, inputs, or faces and points in one set, than `function` serves."""
        if self.system.dim > states:
            raise TooLargeError(
                f"system has {self.system.dim} states, and {function} is limited to {states}. "
                + (remedy or "Reduce the model, or use earliest_exit_time with t_max.")
            )
        if self.inputs is not None and self.inputs.dim > inputs:
            raise TooLargeError(
                f"system has {self.inputs.dim:,} inputs, and {function} is limited to {inputs}. "
                "Merge those that enter alike, or use earliest_exit_time or settling_time."
            )
        for name, given in (
            ("region", self.region),
            ("initial", self.initial),
            ("inputs", self.inputs),
        ):
            count = _size(given)
            limit = faces if count <= MAX_LISTED or _is_rows(given) else min(faces, MAX_LISTED)
            if count > limit:
                raise TooLargeError(
                    f"{name} has {count:,} faces or points, and {function} is limited to "
                    f"{limit:,}. Remove those that are redundant."
                )

    def check_stable(self, remedy: str) -> None:
        """Refuses an A that is not strictly stable. `remedy` names the way on."""
        if not self.system.is_stable:
            text = dynamics_of(self.system).rightmost_text
            raise NotStableError(
                f"A is not strictly stable: it has the eigenvalue {text}. {remedy}"
            )

    def check_equilibrium(self, remedy: str) -> None:
        """Refuses an equilibrium on the boundary of the region. `remedy` names the way on."""
        if max(self.heights.values(), default=-1) == 0:
            face = next(i for i, height in self.heights.items() if not height)
            raise InputError(
                f"The equilibrium lies on the boundary of region, on face {face}, which "
                "trajectories may approach for ever. Move that face outward to take the "
                f"equilibrium in, or inward to leave it out. {remedy}"
            )

    def with_start_inside(self) -> "Problem":
        """The same problem, but a single start that only rounding puts outside is moved in."""
        hull = self.initial
        if not isinstance(hull, Hull) or len(hull.members) > 1 or regions_of(hull):
            return self
        (point,) = points_of(hull)
        if point in self.region or not self.region.contains(point):
            return self
        moved = moved_into(faces_of(self.region), rational(point))
        if moved is None or not Matrix(moved).is_floats:
            return self
        (inside,) = Matrix(moved).floats.T
        if abs(inside - point).max() > _MOST_MOVED * abs(point).max():
            return self
        return replace(self, initial=Hull([inside]))

    @property
    def inputs(self) -> Region | Hull | None:
        """The set that the input lies in, if the system has one."""
        return None if self.uncertainty is None else self.uncertainty.inputs

    @property
    def case(self) -> Case:
        """Where the equilibrium lies, decided exactly."""
        return "inside" if max(self.heights.values(), default=-1) < 0 else "outside"

    @cached_property
    def overlap(self) -> Region:
        """The region, cut down by `initial` if that is a region too. Its faces come first."""
        return self.initial & self.region if isinstance(self.initial, Region) else self.region

    @cached_property
    def heights(self) -> dict[int, fmpq]:
        """The exact value at the equilibrium of each face that is not constant."""
        faces = faces_of(self.region)
        values = faces.values(dynamics_of(self.system).equilibrium)
        return {i: values[i] for i, form in enumerate(faces.forms) if form.degree > 0}


def read_horizon(t_max: Any) -> float:
    """`t_max` as a time, which is inf for None."""
    horizon = math.inf if t_max is None else as_number(t_max, "t_max", infinite=True)
    if horizon < 0:
        raise InputError(f"t_max is {horizon}; time runs forward from 0, so give t_max >= 0.")
    return horizon


def _size(given: Region | Hull | None) -> int:
    if isinstance(given, Hull):
        return len(given.members) + sum(map(_size, regions_of(given)))
    return 0 if given is None else len(faces_of(given))


def _is_rows(given: Region | Hull | None) -> bool:
    return isinstance(given, Region) and bool(faces_of(given).rows)
