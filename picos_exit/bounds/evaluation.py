"""Evaluates a proved bound in floats, quickly, and never below its exact value."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb_mat

from ..algebra.arrays import Array
from ..algebra.exact import precision, rational, rounded, translation
from ..errors import InputError
from ..model.region import Region, faces_of
from ..model.rounding import beyond
from .certificate import Certificate

_EPS = float(np.finfo(float).eps)
# Numbers in a chunk of work: few enough to stay in the cache.
_CHUNK = 60_000
# Below this, 2γV has lost digits to underflow, and V itself serves as the bound.
_TINY = 1e-290


@dataclass(frozen=True)
class Evaluator:
    """With h = (x - anchor, 1), h' `form` h is at least V(x) - r even as floats compute it.

    `rows` @ h are the flat faces. They only pick out the starts that may lie outside the region.
    """

    region: Region
    anchor: Array
    form: Array
    rows: Array
    gamma: float

    @classmethod
    def of(cls, certificate: Certificate) -> "Evaluator":
        """Rounds the certificate's V, and raises it by a bound on every rounding to come."""
        coordinates, region = certificate.claim.coordinates, certificate.claim.problem.region
        anchor = rounded(coordinates.origin).ravel()
        shift = translation(rational(anchor))
        # Balls, since the exact entries run to thousands of digits.
        with precision(256):
            to_z = arb_mat(coordinates.to_z.exact) * arb_mat(shift.exact)
            V = arb_mat(certificate.form("V").matrix.exact)
            balls = (to_z.transpose() * V * to_z).tolist()
        form = np.array([[float(ball.mid()) for ball in row] for row in balls])
        radii = np.array([[float(ball.rad()) for ball in row] for row in balls])
        # The error is below k eps |h|'|M||h|, and 2 |h_i h_j| <= h_i^2 s_j / s_i + h_j^2 s_i / s_j.
        spans = np.append(np.abs(coordinates.axes).max(axis=1), 1.0)
        with np.errstate(over="ignore", invalid="ignore"):  # which then gives a bound of inf
            errors = (2 * len(form) + 8) * _EPS * np.abs(form) + 2 * radii
            error = (errors * (spans / spans[:, None])).sum(axis=1)
        error += 8 * len(form) ** 2 * math.ulp(0.0)  # underflow, in the entries and the products
        flat = (face.compose(shift).row for face in faces_of(region).needed if face.is_affine)
        rows = np.reshape([row.floats for row in flat if row], (-1, len(form)))
        return cls(region, anchor, form + np.diag(error), rows, certificate.claim.decay.gamma)

    def __call__(self, points: Array) -> Array:
        """The bound at starts of shape (k, n), which must lie in the region."""
        size, curved = len(self.form), bool(faces_of(self.region).groups.curved)
        stacked = np.vstack([self.form, self.rows])
        step = max(min(_CHUNK // len(stacked), len(points)), 1)
        lifted, heights = np.ones((size, step)), np.empty(len(points))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(points), step):
                chunk = points[start : start + step]
                h = lifted[:, : len(chunk)]
                np.subtract(chunk.T, self.anchor[:, None], out=h[:-1])
                product = stacked @ h
                np.einsum("ij,ij->j", product[:size], h, out=heights[start : start + step])
                if curved or product[size:].max(initial=0.0) > 0:
                    suspects = (product[size:] > 0).any(axis=0) | curved
                    self._refuse_outsiders(chunk, suspects, start)
            heights[~np.isfinite(heights)] = np.inf
            np.maximum(heights, 0.0, out=heights)
            if not self.gamma:
                return heights
            times = heights * 2  # the rest is in place, since new arrays cost as much as the sums
            times *= self.gamma
            tiny = times < _TINY
            np.log1p(times, out=times)
            times *= 0.5 + 8 * _EPS
            times /= self.gamma
            times += math.ulp(0.0)
            np.copyto(times, heights, where=tiny)
            return times

    def _refuse_outsiders(self, points: Array, suspects: Array, first: int) -> None:
        for k, face in np.argwhere(beyond(faces_of(self.region), points[suspects], mixed=True))[:1]:
            index = np.flatnonzero(suspects)[k]
            raise InputError(
                f"x0 lies outside the region: start {first + index}, {points[index]}, is beyond "
                f"face {face}. The bound speaks only of starts in the region."
            )
