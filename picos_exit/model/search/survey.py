"""Where a convex region lies and what shape it has, in floats.

Newton's method on the barrier -sum(log(-E_i)) does not depend on coordinates or on the scale of a
face, so it serves thin, rotated and badly scaled regions alike.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...algebra.arrays import Array
from ...algebra.exact import rational, translation
from ...algebra.form import Form
from ...errors import InputError
from ..region import Region, faces_of

Kind = Literal["solid", "flat", "empty"]

# Directions weaker than this, after scaling, are taken to be free.
_RANK_RTOL = 1e-13
_NEWTON_STEPS = 120
_TIGHTENINGS = 50
_RESTARTS = 4
_MAX_DECADES = 150


@dataclass(frozen=True)
class FloatFaces:
    """The functions values[i] + slopes[i] @ x + |roots[i] @ x|^2. Flat ones have no root."""

    values: Array
    slopes: Array
    roots: dict[int, Array]

    @classmethod
    def of(cls, faces: Sequence[Form], dim: int) -> "FloatFaces":
        """The nearest floats to convex `faces`."""
        return cls(
            np.array([face.c for face in faces]),
            np.array([2 * face.b for face in faces]).reshape(len(faces), dim),
            {i: _root(face.Q) for i, face in enumerate(faces) if not face.is_affine},
        )

    @classmethod
    def about(cls, faces: Sequence[Form], point: Array) -> "FloatFaces":
        """The faces as functions of x - point. They are moved exactly, so nothing cancels."""
        shift = translation(rational(point))
        return cls.of([face.compose(shift) for face in faces], len(point))

    def __call__(self, x: Array) -> Array:
        """The value of every face at x."""
        values = self.values + self.slopes @ x
        for i, root in self.roots.items():
            values[i] += np.sum((root @ x) ** 2)
        return values

    def gradients(self, x: Array) -> Array:
        """The gradient of every face at x, as rows."""
        rows = self.slopes.copy()
        for i, root in self.roots.items():
            rows[i] += 2 * (root @ x) @ root
        return rows

    def barrier_root(self, x: Array) -> Array:
        """J such that J'J is the Hessian of the barrier at an interior point x."""
        slack = -self(x)
        curved = (np.sqrt(2 / slack[i]) * root for i, root in self.roots.items())
        return np.vstack([self.gradients(x) / slack[:, None], *curved])

    def along(self, axes: Array) -> "FloatFaces":
        """The faces as functions of z, where x = axes @ z."""
        return FloatFaces(
            self.values, self.slopes @ axes, {i: r @ axes for i, r in self.roots.items()}
        )

    def shifted(self, shifts: Array) -> "FloatFaces":
        """The faces E_i - shifts[i], which bound a larger region."""
        return replace(self, values=self.values - shifts)


@dataclass(frozen=True)
class Survey:
    """A region's `kind`, a point in its middle, and its shape there.

    The points x with |root @ (x - center)| <= 1 lie in a solid region. If it is `bounded`, that
    ellipsoid covers it when enlarged by the number of faces. A flat region is thickened first.
    """

    kind: Kind
    bounded: bool
    center: Array
    root: Array

    @property
    def axes(self) -> Array:
        """For a bounded region, T such that center + Tz with |z| <= 1 is that ellipsoid."""
        scale = 1 / np.linalg.norm(self.root, axis=0)
        triangle = np.linalg.qr(self.root * scale, mode="r")
        return scale[:, None] * np.linalg.inv(triangle)

    @property
    def axis_ends(self) -> Array:
        """For a bounded region, the ends of that ellipsoid's axes, of shape (2n, n)."""
        axes = self.axes.T
        return self.center + np.vstack([axes, -axes])


def survey(region: Region) -> Survey:
    """Where a region lies. It is found once for each region."""
    faces = faces_of(region)
    if "survey" not in faces.hints:
        faces.hints["survey"] = _survey_within_floats(
            faces.needed, faces.dim, bool(faces.groups.pinched)
        )
    return faces.hints["survey"]


def faces_about(region: Region, point: Array) -> FloatFaces:
    """The faces that matter, as functions of x - point."""
    return FloatFaces.about(faces_of(region).needed, point)


def _survey_within_floats(functions: Sequence[Form], dim: int, flat: bool) -> Survey:
    """Surveys the region where convex `functions`, none of them constant, are all <= 0.

    `flat` says that it is known to have no interior, which saves looking for one.
    """
    if not functions:
        return Survey("solid", False, np.zeros(dim), np.zeros((0, dim)))
    failure = contextlib.suppress(FloatingPointError, np.linalg.LinAlgError)
    with failure, np.errstate(all="raise", under="ignore"):
        found = _survey(functions, dim, flat)
        steepness = np.abs(found.root).max(axis=0)
        if np.all(np.abs(np.log10(steepness[steepness != 0])) < _MAX_DECADES):
            return found
    raise InputError(
        f"The region's size along some state is outside 1e-{_MAX_DECADES} to 1e{_MAX_DECADES}, so "
        "floats cannot hold its square. Choose other units, or remove a negligible coefficient."
    )


def _survey(functions: Sequence[Form], dim: int, flat: bool) -> Survey:
    faces = FloatFaces.of(functions, dim)
    units = _units(faces)
    point = _guess(faces, units)
    # Floats resolve the region only near the point that the faces are expanded about, so the
    # answer is taken as a new guess until it lies close to the old one.
    for restart in range(_RESTARTS):
        faces = FloatFaces.about(functions, point)
        reach, rises = _reach(faces, units, point)
        kind, x = _enter(faces, rises, reach, flat)
        if kind != "solid":
            faces = faces.shifted(np.maximum(faces(x), 0) + rises)
        middle, bounded = _center(faces, x)
        if not bounded:
            middle, _ = _center(faces, x, reach)
        root, x = faces.barrier_root(middle), middle if kind == "solid" else x
        point = point + x
        if np.linalg.norm(root @ x) < (1e3 if kind == "solid" else 1e-3):
            break
        if kind == "empty" and (restart or not faces.roots):  # a far curved face may have cancelled
            break
    return Survey(kind, bounded, point, root)


def _root(Q: Array) -> Array:
    """F with F'F = Q, and with no more rows than the rank."""
    scale = np.sqrt(np.diag(Q))
    inverse = 1 / np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(Q * np.outer(inverse, inverse))
    kept = values > len(Q) * np.finfo(float).eps * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale


def _units(faces: FloatFaces) -> Array:
    """A scale for each coordinate under which the faces' coefficients are of one size."""
    curved = np.array(list(faces.roots), dtype=int)
    flat = np.delete(faces.slopes, curved, axis=0)
    rows = np.abs(np.vstack([flat, *(np.linalg.norm(r, axis=0) for r in faces.roots.values())]))
    # Least squares on the logarithms comes first, because it does not depend on the given units.
    heights = np.abs(faces.values)
    tied = np.column_stack([rows, [*np.delete(heights, curved), *np.sqrt(heights[curved])]])
    used = (tied > 0) / np.sqrt(np.count_nonzero(tied, axis=1))[:, None]
    logs = np.log(np.where(tied > 0, tied, 1.0))
    centred = logs.sum(axis=0) - (logs * used).sum(axis=1) @ used
    fitted = np.linalg.lstsq(np.diag(np.count_nonzero(tied, axis=0)) - used.T @ used, centred)[0]
    units = np.exp(fitted[-1] - fitted[:-1])
    for _ in range(4):
        scaled = rows * units
        sizes = np.linalg.norm(scaled / scaled.max(axis=1, keepdims=True), axis=0)
        units /= np.where(sizes > 0, sizes, 1.0)
    return units


def _guess(faces: FloatFaces, units: Array) -> Array:
    """The least-squares point of the flat faces and of the curved ones' centres."""
    rows, targets = [], []
    for i, (value, slope) in enumerate(zip(faces.values, faces.slopes * units, strict=True)):
        row, target = slope[None], np.array([-value])
        if i in faces.roots:
            row = faces.roots[i] * units
            # A paraboloid has no centre along its axis, where rounding would put one far away.
            target = np.linalg.lstsq(row.T, -slope / 2, rcond=1e-6)[0]
        rows.append(row / np.linalg.norm(row))
        targets.append(target / np.linalg.norm(row))
    return units * np.linalg.lstsq(np.vstack(rows), np.concatenate(targets))[0]


def _reach(faces: FloatFaces, units: Array, point: Array) -> tuple[Array, Array]:
    """How far, along each coordinate, the faces lie; and how much each rises over that way."""
    slopes = np.linalg.norm(faces.slopes * units, axis=1)
    bends = np.zeros(len(slopes))
    for i, root in faces.roots.items():
        bends[i] = np.linalg.norm(root * units) ** 2
    heights = np.abs(faces.values)
    rates = slopes + np.sqrt(bends * heights)
    distances = heights / np.where(rates > 0, rates, 1.0)
    # The median, since a redundant face may lie any distance away.
    length = float(np.median(distances[distances > 0])) if distances.any() else 0.0
    length = float(distances[faces.values > 0].max(initial=length))
    length = max(length, 1e-6 * float(np.linalg.norm(point / units))) or 1.0
    return length * units, length * slopes + length**2 * bends


def _enter(faces: FloatFaces, rises: Array, reach: Array, flat: bool) -> tuple[Kind, Array]:
    """Looks for an interior point by centring in a larger region, and shrinking that to fit."""
    x = np.zeros(len(reach))
    if np.all(faces.values < 0) and not flat:
        return "solid", x
    shifts = np.where(faces.values < 0, 0.0, 2 * faces.values + rises)
    if _center(faces.shifted(shifts), x)[1]:
        return _tighten(faces, shifts, 1e-9 * rises if flat else None, None)
    # An unbounded region needs a pull toward the start, which may keep a far one out of reach.
    verdicts = []
    for slackening in (1.0, 1e3, 1e6):
        verdicts.append(_tighten(faces, shifts, 1e-9 * rises if flat else None, slackening * reach))
        if verdicts[-1][0] == ("flat" if flat else "solid"):
            return verdicts[-1]
    return verdicts[0]


def _tighten(
    faces: FloatFaces, shifts: Array, enough: Array | None, reach: Array | None
) -> tuple[Kind, Array]:
    """Shrinks the shifts. In a region known to be flat, values up to `enough` end the search."""
    x, proof = np.zeros(faces.slopes.shape[1]), 0.0
    for _ in range(_TIGHTENINGS):
        if np.all(faces(x) < (0 if enough is None else enough)):
            break
        # The faces still to be met outweigh the rest, so that each round gains a fixed share.
        weights = np.where(shifts > 0, 4 * len(shifts) / np.count_nonzero(shifts), 1.0)
        x, _ = _center(faces.shifted(shifts), x, reach, weights)
        slack = shifts - faces(x)
        # At the centre this mix of the faces is least, and in the region it is never positive.
        proof = float(np.average(faces(x) / slack, weights=weights))
        noise = np.abs(faces.values) + np.abs(faces.slopes) @ np.abs(x) + shifts
        if proof > 1e9 or np.any(slack < _RANK_RTOL * noise):
            break
        shifts = np.maximum(shifts - 0.8 * slack, 0.0)
    if np.all(faces(x) < 0) and enough is None:
        return "solid", x
    return ("empty" if proof > 1e3 else "flat"), x


def _center(
    faces: FloatFaces, x: Array, reach: Array | None = None, weights: Array | None = None
) -> tuple[Array, bool]:
    """Minimises the barrier, plus |x / reach|^2 / 2 if given. Says whether there was a minimum."""
    pull = np.zeros((0, len(x))) if reach is None else np.diag(1 / reach)
    counts = np.ones(len(faces.values)) if weights is None else weights
    scales = np.sqrt(np.repeat(counts[list(faces.roots)], [len(r) for r in faces.roots.values()]))
    scales, unmoved = np.append(np.sqrt(counts), scales)[:, None], np.zeros(len(scales))

    def barrier(y: Array) -> float:
        values = faces(y)
        if values.max() >= 0:
            return np.inf
        return float(np.sum((pull @ y) ** 2) / 2 - counts @ np.log(-values))

    best_rank = 0
    for _ in range(_NEWTON_STEPS):
        root = np.vstack([scales * faces.barrier_root(x), pull])
        target = np.concatenate([np.sqrt(counts), unmoved, pull @ x])
        norms = np.linalg.norm(root, axis=0)
        if not norms.all():
            break
        step, _, rank, _ = np.linalg.lstsq(root / norms, -target, rcond=_RANK_RTOL)
        # Losing rank means running off. Lacking it at first may only mean a start close to a face.
        if rank < best_rank and reach is None:
            break
        best_rank, settled = int(rank), bool(rank == len(x) or reach is not None)
        step /= norms
        # In an unbounded region this, the Newton decrement, is never below 1.
        decrement = np.linalg.norm(root @ step)
        if decrement < 1e-3:
            return x, settled
        here = barrier(x)
        length = next((t for t in 0.5 ** np.arange(12) if barrier(x + t * step) < here), 0.0)
        if not length:
            return x, bool(settled and decrement < 0.5)
        x = x + length * step
    return x, False
