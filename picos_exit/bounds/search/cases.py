"""Tells from its equilibria which case an uncertain or unstable system can be in, and why."""

from dataclasses import replace

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import lift, rational, rounded
from ...algebra.lazy import cached_property
from ...errors import NotProvedError, NotStableError, PicosExitError
from ...model.region import faces_of
from ...model.search.products import products_for
from ...model.search.survey import survey
from ...results.problem import Case, Problem
from ..bound import WITH_A_HORIZON
from ..certificate import Certificate, Claim, Robust
from ..coordinates import Coordinates
from ..inputs import InputAxes, InputCover, oblique_regions
from ..recipes import Decay
from ..vertices import Vertex
from .attractor import attracting_ball
from .barrier import about_origin, central_path
from .closed_form import within_floats
from .enclosures import choose_cover
from .linear import LinearSearch, Velocities
from .metric import shortened


class Outlook:
    """What can be told about a problem with no SDP."""

    def __init__(self, problem: Problem) -> None:
        self.problem, regions = problem, oblique_regions(problem)
        self.inputs = InputCover(
            "faces",
            tuple(InputAxes(survey(r).center, survey(r).axes, products_for(r)) for r in regions),
        )
        self.vertices = self.inputs.vertices(problem)

    @cached_property
    def mean(self) -> Vertex:
        """A member of the system in the middle of all the others."""
        first, *others = self.vertices
        A, b = sum((v.A for v in others), first.A), sum((v.b for v in others), first.b)
        return Vertex(A / len(self.vertices), b / len(self.vertices), fmpq_mat(b.nrows(), 0))

    @cached_property
    def margin(self) -> float:
        """The least stability margin of a vertex, or of their mean."""
        uncertain = self.problem.uncertainty
        systems = (self.problem.system,) if uncertain is None else uncertain.vertices
        middle = [self.mean.nearest] if len(systems) > 1 else []
        return min(system.stability_margin for system in (*systems, *middle))

    @cached_property
    def coordinates(self) -> Coordinates:
        """Coordinates in which the unit ball lies in the region, and fills much of it."""
        layout = survey(self.problem.region)
        if layout.bounded:
            axes = shortened(layout.axes, 1e-3)
        else:
            steepness = np.linalg.norm(layout.root, axis=0)
            usual = np.median(steepness[steepness > 0]) if steepness.any() else 1.0
            axes = np.diag(np.exp2(-np.ceil(np.log2(np.where(steepness > 0, steepness, usual)))))
        return Coordinates(self.problem.system, axes, layout.center)

    @cached_property
    def linear(self) -> LinearSearch:
        """The search for a linear V."""
        cover = choose_cover(self.problem)
        cover = replace(cover, products=((),) * len(cover.products))
        plain = InputCover("faces", tuple(replace(r, products=()) for r in self.inputs.regions))
        robust = None if self.problem.uncertainty is None else Robust("outside", plain)
        return LinearSearch(Claim(self.problem, self.coordinates, Decay(0.0), cover, (), robust))

    @property
    def crossing(self) -> float | None:
        """About how long the slowest state of a bounded region takes to cross it."""
        if survey(self.problem.region).bounded:
            with within_floats():
                middle = Velocities(self.mean.pulled(self.coordinates), self.linear.claim.region)
                return float(
                    2 * np.sqrt(self.problem.system.dim) / np.linalg.norm(middle.slowest())
                )
        return None

    @cached_property
    def rest(self) -> Array | None:
        """A point of the region at which some member of the system stays, if one is found."""
        members = list(self.linear.velocities)
        if self.problem.uncertainty is not None:
            members.insert(0, Velocities(self.mean.pulled(self.coordinates), members[0].region))
        for member in members:
            if isinstance(point := member.verdict, np.ndarray):
                return self._in_x(point[: self.problem.system.dim])
        return None

    @cached_property
    def case(self) -> Case:
        """The one case that may hold. It raises if that is neither."""
        if self.rest is None:
            return "outside"
        if self.margin <= 0 or not all(map(self._is_interior, (self.mean, *self.vertices))):
            raise self.failure()
        return "inside"

    def closed_form(self, gamma: float | None) -> Certificate | None:
        """A certificate that needs no SDP, if one is found."""
        if self.case == "outside":
            return self.linear.certificate(gamma)
        return attracting_ball(self.problem, self.inputs, self.mean, self.margin, gamma)

    def failure(self, with_sdp: bool = True) -> PicosExitError:
        """The error that says why there is no bound."""
        problem, rest = self.problem, self.rest
        certain = len(self.vertices) == 1 and not self.vertices[0].B.ncols()
        if certain and rest is not None and self.margin <= 0:
            return NotStableError(
                f"The region holds an equilibrium, at {_shown(rest)}, and A is not strictly "
                f"stable: an eigenvalue has the real part {0.0 - self.margin:.6g}. So neither do "
                "all trajectories leave, nor do all settle, and no bound exists. Move a face to "
                f"leave every equilibrium out. {WITH_A_HORIZON}"
            )
        advice = "" if with_sdp else ' The default method finds more than "closed_form" does.'
        if certain:
            return NotProvedError(
                f"No bound was found: {self._why_stay()}{advice} {WITH_A_HORIZON}"
            )
        if problem.inputs is not None:
            advice += (
                " For a set of starts, ask earliest_exit_time, worst_exit_time or settling_time."
            )
        return NotProvedError(
            f"Neither case can be shown. Could not prove that all trajectories leave the region: "
            f"{self._why_stay()} Could not prove that all settle inside it: "
            f"{self._why_stray()}{advice}"
        )

    def _why_stay(self) -> str:
        if self.rest is not None:
            return f"{self._member} has an equilibrium in it, at {_shown(self.rest)}."
        if not survey(self.problem.region).bounded:
            return (
                "the region is unbounded, and a trajectory may stay in it for ever, or for longer "
                "than a quadratic V can express. Add faces that bound it."
            )
        if len(self.vertices) == 1:
            return "an equilibrium is too near the region for floats to part them. Move that face."
        if self.problem.inputs is not None:
            return "some constant input seems to have an equilibrium in it."
        return "a mixture of the systems, or switching between them, may keep the state in it."

    def _why_stray(self) -> str:
        if self.margin <= 0:
            return f"A is not strictly stable{'' if self.problem.inputs else ' all over the hull'}."
        if (stray := self._stray()) is not None:
            return (
                f"{self._member} has an equilibrium on its boundary or beyond, at {_shown(stray)}."
            )
        if self.problem.inputs is not None:
            return (
                "no ellipsoid that the input cannot push the state out of was found to fit in it. "
                "An input that varies may cause exits at any late time."
            )
        return (
            "no ellipsoid that is invariant for all the systems was found to fit in it. Switching "
            "between stable systems can be unstable."
        )

    @property
    def _member(self) -> str:
        return "a system in the hull" if self.problem.inputs is None else "a constant input"

    def _is_interior(self, vertex: Vertex) -> bool:
        point = lift(vertex.equilibrium.exact)
        return all(face.value(point) < 0 for face in faces_of(self.problem.region).needed)

    def _stray(self) -> Array | None:
        """An equilibrium of some member that is not in the region's interior, if one is found."""
        for vertex in (self.mean, *self.vertices):
            if not self._is_interior(vertex):
                return np.asarray(vertex.equilibrium)
        for member in self.linear.velocities:
            vertex, count = member.vertex, member.vertex.B.ncols()
            if not vertex.limits:
                continue
            gain, middle = rounded(-vertex.A.solve(vertex.B)), np.asarray(vertex.equilibrium)
            region = about_origin(member.region.cells[0], len(middle))
            limits = about_origin(vertex.limits, count)
            slopes = np.vstack([region.slopes, *region.roots.values()]) @ gain
            for cost in np.pad([*slopes, *-slopes], ((0, 0), (0, 1))):
                path = central_path(cost, limits, np.zeros(count), 1e-11) if cost.any() else []
                if path and region(point := middle + gain @ path[0][0]).max() > -1e-9:
                    return self._in_x(point)
        return None

    def _in_x(self, z: Array) -> Array:
        """A point for a message, with what is only rounding left out."""
        x = rounded(self.coordinates.to_x.exact * lift(rational(z))).ravel()[:-1]
        return np.where(np.abs(x) > 1e-9 * np.abs(self.coordinates.axes).max(axis=1), x, 0.0)


def _shown(point: Array) -> str:
    entries = [f"{entry:.4g}" for entry in point[:6] + 0.0] + ["..."] * (len(point) > 6)
    return f"({', '.join(entries)})"
