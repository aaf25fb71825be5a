"""A question about exit times whose parts have been checked against each other."""

from dataclasses import dataclass
from typing import Any, Literal

from flint import fmpq_mat

from ..algebra.exact import Matrix
from ..algebra.lazy import cached_property
from ..errors import InputError, TooLargeError
from ..model import AffineSystem, Hull, Region
from ..model.hull import as_initial
from ..model.region import as_region
from ..model.system import as_system

Case = Literal["inside", "outside"]

# The exact arithmetic grows like the fifth power of the number of states.
MAX_STATES = 200


@dataclass(frozen=True)
class Problem:
    """When do trajectories of `system` that start in both `initial` and `region` leave `region`?"""

    system: AffineSystem
    region: Region
    initial: Region | Hull | None

    @classmethod
    def read(cls, system: Any, region: Any, initial: Any) -> "Problem":
        """The problem that a user's arguments describe. This is quick; `check` does the rest."""
        system = as_system(system)
        if system.dim > MAX_STATES:
            raise TooLargeError(
                f"system has {system.dim} states, and proofs are limited to {MAX_STATES}. Reduce "
                "the model first."
            )
        return cls(system, as_region(region, "region", system.dim), as_initial(initial, system.dim))

    def check(self) -> None:
        """Refuses a problem for which there is no bound to be had."""
        self.system._check_stable()
        kind = "solid" if max(self._heights, default=-1) < 0 else self.region._survey.kind
        if kind == "empty":
            raise InputError("region is empty: its faces contradict each other. Check their signs.")
        if kind == "flat":
            raise InputError(
                "region is flat: it has no interior, or is too thin for floats to find one. Widen "
                "it, or write the system in coordinates of the flat set."
            )
        if max(self._heights, default=-1) == 0:
            raise InputError(
                "The equilibrium lies on the boundary of region, where trajectories may approach "
                "a face for ever. Move that face, or use exit_time with t_max."
            )
        if isinstance(self.initial, Hull):
            misses = self.initial._misses(self.region)
        else:
            misses = self.initial is not None and self.overlap._survey.kind == "empty"
        if misses:
            raise InputError("initial has no point in region; give starts that lie in the region.")

    @property
    def case(self) -> Case:
        """Where the equilibrium lies, decided exactly."""
        return "inside" if max(self._heights, default=-1) < 0 else "outside"

    @cached_property
    def overlap(self) -> Region:
        """The region, cut down by `initial` if that is a region too."""
        return self.initial & self.region if isinstance(self.initial, Region) else self.region

    @cached_property
    def _heights(self) -> list[Any]:
        """The exact values at the equilibrium of the faces that are not constant."""
        point = fmpq_mat(self.system.dim + 1, 1, [*self.system._equilibrium.entries(), 1])
        values = zip(self.region.faces, self.region._values(Matrix(point)), strict=True)
        return [value for face, value in values if face._degree > 0]
