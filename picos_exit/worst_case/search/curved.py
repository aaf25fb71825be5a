"""Probes a hypothesis where a face or a set of starts is curved: a local search, then an SDP."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.arrays import Array
from ...algebra.lazy import cached_property
from ...algebra.search import chain
from ...algebra.search.solvers import Accuracy
from ...algebra.solution import write_values
from ...algebra.statement import sdp_of
from ...bounds.cover import Cover
from ...bounds.search.enclosures import choose_cover
from ...errors import SolverError, TooLargeError
from ...files import Document
from ...results.member import Member
from ..conditions import Condition, Exclusion, Hypothesis
from ..quadratic import Argument, Cell, halves
from .floats import FloatProblem
from .local import HullSearch, LocalSearch
from .probe import NOISE, Probe, Prober, Relaxation

_ACCURACY = Accuracy(gap=1e-2, feasibility=1e-9, iterations=50, margin=1e-8)
# Cutting the starts into cells pays only with few states. The most SDPs for one hypothesis, by n:
_MOST_CELLS = (8, 120, 250, 250)
_HALVINGS = 9
_RAYS = 400


class CurvedProber(Prober):
    """Minimises the worst violation of the conditions by SLSQP, and proves by the recipe."""

    def __init__(self, floats: FloatProblem, effort: float) -> None:
        super().__init__(floats, effort)
        self._local = LocalSearch(floats) if self.hull is None else HullSearch(floats, self.hull)
        self._last: dict[int | None, Array] = {}

    def _samples(self, hypothesis: Hypothesis) -> list[Condition]:
        return [
            Condition("region", j, t)
            for t in self.floats.times(hypothesis.time, 12)
            for j in self.floats.faces
        ]

    def _forms(self, conditions: Sequence[Condition]) -> Array:
        """A matrix M for each condition, which reads h'Mh <= 0."""
        floats = self.floats
        flows = np.array([floats.flow(condition.time) for condition in conditions])
        return flows.mT @ np.array([floats.function(c).form for c in conditions]) @ flows

    def _attempt(self, hypothesis: Hypothesis, conditions: list[Condition]) -> Relaxation | None:
        end = None if hypothesis.face is None else self._forms([hypothesis.at("beyond")])[0]
        end = None if end is None else end / np.linalg.norm(end)

        def scaled(conditions: Sequence[Condition]) -> Array:
            """The forms at unit size, less what vanishes on the face. Zero if that is all."""
            forms = self._forms(conditions)
            noise = 1e-12 * np.linalg.norm(forms, axis=(1, 2))
            if end is not None:
                forms = forms - np.einsum("kij,ij->k", forms, end)[:, None, None] * end
            norms = np.linalg.norm(forms, axis=(1, 2))
            return forms / np.where(norms > noise, norms, np.inf)[:, None, None]

        forms = scaled(conditions)
        soft = np.where(forms.any(axis=(1, 2)), 1.0, 0.0)
        soft[: len(self.at_start)] *= self._local.have_room(forms[: len(self.at_start)])
        best: tuple[float, Array] | None = None
        for seed in self._seeds(hypothesis, forms, end):
            found, steps = self._local.descend(forms, soft, end, seed)
            self.effort -= steps * (0.1 + len(forms) * len(seed) ** 2 / 3e5)
            if found is not None and (best is None or found[0] < best[0]):
                best = found
                if best[0] < -NOISE or self._is_convex(hypothesis):
                    break
        if best is None:  # no start was found even to get to the face
            return Relaxation(Probe(1.0, prove=lambda: self._prove(hypothesis, conditions)))
        margin, unknowns = best
        self._last[hypothesis.face], h = unknowns, self._local.point(unknowns)[0]

        def start() -> Member | None:
            return self._local.start(unknowns)

        def prove() -> Exclusion | None:
            count = 3 * self.floats.dim + (12 if self._is_convex(hypothesis) else 40)
            tightest = np.argsort(-(forms @ h @ h))[:count]
            return self._prove(hypothesis, [conditions[k] for k in tightest])

        def score(others: Sequence[Condition]) -> Array:
            forms = scaled(others)
            return np.where(forms.any(axis=(1, 2)), forms @ h @ h, -1.0)

        return Relaxation(Probe(margin, start, prove), h, score)

    def _is_convex(self, hypothesis: Hypothesis) -> bool:
        return (
            hypothesis.face is None or self.floats.problem.region.faces[hypothesis.face].is_affine
        )

    def _seeds(self, hypothesis: Hypothesis, forms: Array, end: Array | None) -> list[Array]:
        """The last answer, and the best of many starts that reach the face, to search from."""
        seeds = [self._last[hypothesis.face]] if hypothesis.face in self._last else []
        if end is None or self._is_convex(hypothesis) or self.hull is not None:
            return [*seeds, self._local.middle]
        dim = self.floats.dim
        stretched = np.linalg.eigh(end[:-1, :-1])[1][:, :2]
        others = np.random.default_rng(0).standard_normal((dim, _RAYS))
        rays = np.pad(np.hstack([stretched, -stretched, others]), ((0, 1), (0, 0)))
        # Along a ray from a point inside, the face at the end is a t^2 + 2 b t + c, with c < 0.
        rest = self.floats.inner
        a, b, c = -np.einsum("ik,ik->k", rays, end @ rays), -rest @ end @ rays, -rest @ end @ rest
        speeds = b + np.sqrt(np.maximum(b * b - a * c, 0.0))
        points = rest[:, None] - c * rays / np.maximum(speeds, 1e-30 * abs(c) + 1e-300)
        worst = np.max([np.einsum("ik,ik->k", points, M @ points) for M in forms], axis=0)
        chosen = dict.fromkeys([*np.argsort(worst)[[0, 3, 12]], np.argmin(worst[:4])])
        return [*seeds, *(points[:-1, k] for k in chosen)]

    @cached_property
    def _cover(self) -> Cover:
        cover = choose_cover(self.floats.problem)
        return Cover("overlap", ((),)) if cover.source == "nominal" else cover

    def _prove(self, hypothesis: Hypothesis, conditions: list[Condition]) -> Exclusion | None:
        floats = self.floats
        if hypothesis.face is not None:
            conditions = [
                *conditions,
                hypothesis.at("region"),
                hypothesis.at("beyond"),
                hypothesis.at("outward"),
            ]
        norms = np.linalg.norm(self._forms(conditions), axis=(1, 2))
        pairs = zip(conditions, norms.tolist(), strict=True)
        scales = {c: floats.function(c).scale / norm for c, norm in pairs if norm}
        directions = floats.flow(hypothesis.time)[:-1]
        argument = Argument(
            floats.problem, hypothesis, floats.coordinates, self._cover, scales, directions
        )
        whole = self._is_convex(hypothesis) or floats.dim > len(_MOST_CELLS)
        most = 1 if whole else _MOST_CELLS[floats.dim - 1]
        tree = self._grow(argument, {}, 0, iter(range(most)))
        return None if tree is None else argument.exclude(tree)

    def _grow(
        self, argument: Argument, cell: Cell, depth: int, turns: Iterator[int]
    ) -> Document | None:
        """A proof for one cell, or for its two halves. Cuts follow the state at the end."""
        dim = self.floats.dim
        if self.effort <= 0 or next(turns, None) is None:
            return None
        self.effort -= 8 + dim**2 / 4
        try:
            sdp = sdp_of(argument.program(cell))
            point = chain.solve_once(sdp, "cvxopt", _ACCURACY, {"sum": np.eye(dim + 1)})
            if point and point.values["gap"] > 0 and point.verify():
                return {"values": write_values(point)}
        except (SolverError, TooLargeError):
            pass
        if depth >= _HALVINGS * dim:
            return None
        direction, reach = depth % dim, math.sqrt(2 * len(self.floats.faces))
        level = (cell.get((direction, 1), -reach) + cell.get((direction, -1), reach)) / 2
        tree: Document = {"ruler": direction, "level": level}
        for side, half in zip(("below", "above"), halves(cell, direction, level), strict=True):
            if (branch := self._grow(argument, half, depth + 1, turns)) is None:
                return None
            tree[side] = branch
        return tree
