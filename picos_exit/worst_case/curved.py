"""Probes an event where a face or a set of starts is curved: a local search, then an SDP."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..algebra.arrays import Array
from ..algebra.lazy import cached_property
from ..algebra.solvers import Accuracy
from ..bounds.cover import Cover
from ..bounds.storage import Document
from ..errors import SolverError, TooLargeError
from .conditions import Condition, Event, Exclusion
from .probe import NOISE, Probe, Prober, Trial
from .quadratic import Argument, Cell, halves
from .scene import Scene
from .starts import Start
from .unknowns import Mixture, Unknowns

_ACCURACY = Accuracy(gap=1e-2, feasibility=1e-9, iterations=50)
_MARGINS = (1e-8,)
# Cutting the starts into cells pays only with few states. The most SDPs for one event, by n:
_MOST_CELLS = (8, 120, 250, 250)
_HALVINGS = 9
_RAYS = 400


class CurvedProber(Prober):
    """Minimises the worst violation of the conditions by SLSQP, and proves by the recipe."""

    def __init__(self, scene: Scene, effort: float) -> None:
        super().__init__(scene, effort)
        self._unknowns = Unknowns(scene) if self.hull is None else Mixture(scene, self.hull)
        self._last: dict[int | None, Array] = {}

    def _samples(self, event: Event) -> list[Condition]:
        return [
            Condition("region", j, t)
            for t in self.scene.times(event.time, 12)
            for j in self.scene.faces
        ]

    def _forms(self, conditions: Sequence[Condition]) -> Array:
        """A matrix M for each condition, which reads h'Mh <= 0."""
        scene = self.scene
        flows = np.array([scene.flow(condition.time) for condition in conditions])
        return flows.mT @ np.array([scene.function(c).form for c in conditions]) @ flows

    def _attempt(self, event: Event, conditions: list[Condition]) -> Trial | None:
        end = None if event.face is None else self._forms([event.at("beyond")])[0]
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
        soft[: len(self.at_start)] *= self._unknowns.have_room(forms[: len(self.at_start)])
        best: tuple[float, Array] | None = None
        for seed in self._seeds(event, forms, end):
            found, steps = self._unknowns.descend(forms, soft, end, seed)
            self.effort -= steps * (0.1 + len(forms) * len(seed) ** 2 / 3e5)
            if found is not None and (best is None or found[0] < best[0]):
                best = found
                if best[0] < -NOISE or self._is_convex(event):
                    break
        if best is None:  # no start was found even to get to the face
            return Trial(Probe(1.0, prove=lambda: self._prove(event, conditions)))
        margin, unknowns = best
        self._last[event.face], h = unknowns, self._unknowns.point(unknowns)[0]

        def start() -> Start:
            return self._unknowns.start(unknowns)

        def prove() -> Exclusion | None:
            count = 3 * self.scene.dim + (12 if self._is_convex(event) else 40)
            tightest = np.argsort(-(forms @ h @ h))[:count]
            return self._prove(event, [conditions[k] for k in tightest])

        def score(others: Sequence[Condition]) -> Array:
            forms = scaled(others)
            return np.where(forms.any(axis=(1, 2)), forms @ h @ h, -1.0)

        return Trial(Probe(margin, start, prove), h, score)

    def _is_convex(self, event: Event) -> bool:
        return event.face is None or self.scene.problem.region.faces[event.face].is_affine

    def _seeds(self, event: Event, forms: Array, end: Array | None) -> list[Array]:
        """The last answer, and the best of many starts that reach the face, to search from."""
        seeds = [self._last[event.face]] if event.face in self._last else []
        if end is None or self._is_convex(event) or self.hull is not None:
            return [*seeds, self._unknowns.middle]
        dim = self.scene.dim
        stretched = np.linalg.eigh(end[:-1, :-1])[1][:, :2]
        others = np.random.default_rng(0).standard_normal((dim, _RAYS))
        rays = np.pad(np.hstack([stretched, -stretched, others]), ((0, 1), (0, 0)))
        # Along a ray from the equilibrium, the face at the end is a t^2 + 2 b t + c, with c < 0.
        rest = self.scene.rest
        a, b, c = -np.einsum("ik,ik->k", rays, end @ rays), -rest @ end @ rays, -rest @ end @ rest
        speeds = b + np.sqrt(np.maximum(b * b - a * c, 0.0))
        points = rest[:, None] - c * rays / np.maximum(speeds, 1e-30 * abs(c) + 1e-300)
        worst = np.max([np.einsum("ik,ik->k", points, M @ points) for M in forms], axis=0)
        chosen = dict.fromkeys([*np.argsort(worst)[[0, 3, 12]], np.argmin(worst[:4])])
        return [*seeds, *(points[:-1, k] for k in chosen)]

    @cached_property
    def _cover(self) -> Cover:
        cover = Cover.choose(self.scene.problem)
        return Cover("overlap", ((),)) if cover.source == "nominal" else cover

    def _prove(self, event: Event, conditions: list[Condition]) -> Exclusion | None:
        scene = self.scene
        if event.face is not None:
            conditions = [*conditions, event.at("region"), event.at("beyond"), event.at("outward")]
        norms = np.linalg.norm(self._forms(conditions), axis=(1, 2))
        pairs = zip(conditions, norms.tolist(), strict=True)
        scales = {c: scene.function(c).scale / norm for c, norm in pairs if norm}
        rulers = scene.flow(event.time)[:-1]
        argument = Argument(scene.problem, event, scene.frame, self._cover, scales, rulers)
        whole = self._is_convex(event) or scene.dim > len(_MOST_CELLS)
        most = 1 if whole else _MOST_CELLS[scene.dim - 1]
        tree = self._grow(argument, {}, 0, iter(range(most)))
        return None if tree is None else argument.exclude(tree)

    def _grow(
        self, argument: Argument, cell: Cell, depth: int, turns: Iterator[int]
    ) -> Document | None:
        """A proof for one cell, or for its two halves. Cuts follow the state at the end."""
        dim = self.scene.dim
        if self.effort <= 0 or next(turns, None) is None:
            return None
        self.effort -= 8 + dim**2 / 4
        try:
            point = argument.program(cell)._solve(
                "cvxopt", _ACCURACY, _MARGINS, {"sum": np.eye(dim + 1)}
            )
            if point.values["gap"] > 0 and point.verify():
                return {"values": {k: np.asarray(v).tolist() for k, v in point.values.items()}}
        except (SolverError, TooLargeError):
            pass
        if depth >= _HALVINGS * dim:
            return None
        ruler, reach = depth % dim, math.sqrt(2 * len(self.scene.faces))
        level = (cell.get((ruler, 1), -reach) + cell.get((ruler, -1), reach)) / 2
        tree: Document = {"ruler": ruler, "level": level}
        for side, half in zip(("below", "above"), halves(cell, ruler, level), strict=True):
            if (branch := self._grow(argument, half, depth + 1, turns)) is None:
                return None
            tree[side] = branch
        return tree
