"""Evaluates a proved bound in floats, quickly, and never below its exact value."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat

from ..algebra.arrays import Array
from ..algebra.exact import precision, rational, rounded, translation
from ..errors import InputError
from ..model import Region
from ..model.geometry import Faces
from .certificate import Certificate

_EPS = float(np.finfo(float).eps)
# Numbers in a chunk of work: few enough to stay in the cache.
_CHUNK = 60_000


def time_to_fall(height: float, gamma: float) -> float:
    """The time log(1 + 2γ height) / 2γ that V takes to fall by `height` to r, rounded up."""
    if not gamma or not height:
        return height
    with precision(128):
        rate = 2 * arb(gamma)
        return math.nextafter(float(((rate * height).log1p() / rate).upper()), math.inf)


@dataclass(frozen=True)
class Evaluator:
    """With h = (x - anchor, 1), h' `form` h is at least V(x) - r even as floats compute it."""

    region: Region
    anchor: Array
    form: Array
    faces: Faces
    gamma: float

    @classmethod
    def of(cls, certificate: Certificate) -> "Evaluator":
        """Rounds the certificate's V, and raises it by a bound on every rounding to come."""
        frame, region = certificate.claim.frame, certificate.claim.problem.region
        anchor = rounded(frame.origin).ravel()
        # Balls, since the exact entries run to thousands of digits.
        with precision(256):
            to_z = arb_mat(frame._to_z.exact) * arb_mat(translation(rational(anchor)).exact)
            V = arb_mat(rational(np.asarray(certificate.solution.values["V"])))
            balls = (to_z.transpose() * V * to_z).tolist()
        form = np.array([[float(ball.mid()) for ball in row] for row in balls])
        radii = np.array([[float(ball.rad()) for ball in row] for row in balls])
        # The error is below k eps |h|'|M||h|, and 2 |h_i h_j| <= h_i^2 s_j / s_i + h_j^2 s_i / s_j.
        spans = np.append(np.linalg.norm(frame.axes, axis=1), 1.0)
        error = ((2 * len(form) + 8) * _EPS * np.abs(form) + 2 * radii) @ spans / spans
        error += 8 * len(form) ** 2 * math.ulp(0.0)  # underflow, in the entries and the products
        faces = Faces.about(region._sorted.singly(), anchor)
        return cls(region, anchor, form + np.diag(error), faces, certificate.claim.decay.gamma)

    def __call__(self, points: Array) -> Array:
        """The bound at starts of shape (k, n), which must lie in the region."""
        size = len(self.form)
        stacked = np.vstack([self.form, np.column_stack([self.faces.slopes, self.faces.values])])
        step = max(min(_CHUNK // len(stacked), len(points)), 1)
        lifted, heights = np.ones((size, step)), np.empty(len(points))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(points), step):
                chunk = points[start : start + step]
                h = lifted[:, : len(chunk)]
                np.subtract(chunk.T, self.anchor[:, None], out=h[:-1])
                product = stacked @ h
                np.einsum("ij,ij->j", product[:size], h, out=heights[start : start + step])
                for i, root in self.faces.roots.items():
                    product[size + i] += np.square(root @ h[:-1]).sum(axis=0)
                if product[size:].max(initial=0.0) > 0:
                    self._refuse_outsiders(chunk, product[size:].max(axis=0) > 0, start)
            heights[~np.isfinite(heights)] = np.inf
            np.maximum(heights, 0.0, out=heights)
            if self.gamma:
                heights *= 2 * self.gamma
                np.log1p(heights, out=heights)
                heights *= (1 + 16 * _EPS) / (2 * self.gamma)
        return heights

    def _refuse_outsiders(self, points: Array, suspects: Array, first: int) -> None:
        for k, face in np.argwhere(self.region._strays(points[suspects]))[:1]:
            index = np.flatnonzero(suspects)[k]
            raise InputError(
                f"x0 lies outside the region: start {first + index}, {points[index]}, is beyond "
                f"face {face}. The bound speaks only of starts in the region."
            )
