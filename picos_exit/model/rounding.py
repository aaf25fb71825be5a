"""Whether points are beyond a region by more than rounding. No proof rests on the answer."""

from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import Matrix, fraction, lift, rational, translation
from ..algebra.form import Form
from .faces import Faces

_EPS = float(np.finfo(float).eps)
# How many roundings a point may have met and still count as on a face.
_ROUNDING = 256 * _EPS
# A curved face's own size may explain this many times as much, but no more: its centre can be
# any distance away.
_MOST_FROM_CURVATURE = 16
_UNDERFLOW = 1e-280


def beyond(faces: Faces, points: Array, *, mixed: bool = False) -> Array:
    """For points of shape (k, n) and each face, whether the point is past it by more than rounding.

    With `mixed`, a small coordinate may be the rounding of a larger one, as after a rotation.
    """
    if "rounding" not in faces.hints:
        faces.hints["rounding"] = _Judge(faces)
    with np.errstate(over="ignore", invalid="ignore"):
        return faces.hints["rounding"](points, mixed)


class _Judge:
    """The faces in floats, for many points at once. Exact arithmetic settles what floats cannot."""

    def __init__(self, faces: Faces) -> None:
        self._faces, self._curved = faces, {}
        if faces.given_as_rows and faces.rows is not None:
            H, h = faces.rows
            largest = np.abs(h)
            np.maximum.at(largest, H.rows, np.abs(H.values))
            shifts = -np.frexp(largest)[1]  # so that no row is lost to underflow
            H, self._limits = (
                replace(H, values=np.ldexp(H.values, shifts[H.rows])),
                np.ldexp(h, shifts),
            )
            self._normals = H.dense("H") if np.prod(H.shape) < 1e6 else H.csr()
        else:
            table = np.zeros((len(faces), faces.dim + 1))
            for i, form in enumerate(map(_within_floats, faces.forms)):
                if form.row is None:
                    self._curved[i] = _CurvedFace.of(form)
                else:
                    table[i] = form.row.floats
            self._normals, self._limits = table[:, :-1], -table[:, -1]
        self._widths = np.inf if faces.limits is None else faces.limits[1] - faces.limits[0]

    def __call__(self, points: Array, mixed: bool) -> Array:
        sizes = np.abs(points)
        if mixed:
            sizes = sizes + np.minimum(self._widths, sizes.max(axis=1, keepdims=True))
        values = (self._normals @ points.T).T - self._limits
        noise = (abs(self._normals) @ sizes.T).T + np.abs(self._limits)
        result = values > _ROUNDING * noise
        for i, face in self._curved.items():
            result[:, i] = face.beyond(points, sizes)
        unread = ~np.isfinite(noise) | (
            (noise < _UNDERFLOW) & (points != 0).any(axis=1, keepdims=True)
        )
        unread[:, list(self._curved)] = False
        for k in np.flatnonzero(unread.any(axis=1)):
            exact = [value > 0 for value in self._faces.values(rational(points[k]))]
            result[k] = np.where(unread[k], exact, result[k])
        return result


@dataclass(frozen=True)
class _CurvedFace:
    """A face about the origin and about its centre: either can drown a point's value."""

    form: Form
    center: Array
    centred: Form

    @classmethod
    def of(cls, form: Form) -> "_CurvedFace":
        scale = np.sqrt(np.diag(form.Q))
        inverse = 1 / np.where(scale > 0, scale, np.inf)
        bends = inverse[:, None] * form.Q * inverse
        with np.errstate(over="ignore", invalid="ignore"):
            center = -inverse * np.linalg.lstsq(bends, inverse * form.b, rcond=1e-13)[0]
            if not np.isfinite(center @ np.abs(form.Q) @ center):
                center = np.zeros(form.dim)
        return cls(form, center, form.compose(translation(rational(center))))

    def beyond(self, points: Array, sizes: Array) -> Array:
        steps = points - self.center
        first, second = _expand(self.form, points), _expand(self.centred, steps)
        better = second[1] < first[1]
        values, terms = (np.where(better, second[k], first[k]) for k in (0, 1))
        slopes = np.abs(np.where(better[:, None], second[2], first[2]))
        own = np.einsum("ij,ij->i", slopes, sizes)
        most = _MOST_FROM_CURVATURE * slopes.sum(axis=1) * sizes.max(axis=1)
        allowed = _ROUNDING * np.fmin(own + 2 * second[1], most)
        error = (2 * self.form.dim + 8) * _EPS * terms + _UNDERFLOW
        # A step against the gradient gets inside, unless the face bends away first.
        bend = np.einsum("ij,ij->i", sizes @ np.abs(self.form.Q), sizes)
        reaches = (values + error < _ROUNDING * own / 2) & (8 * _ROUNDING * bend < own)
        result, finite = values - error > allowed, np.isfinite(allowed + error + bend)
        for k in np.flatnonzero(~(finite & (result | reaches | (values < -error)))):
            limit = fraction(allowed[k]) if finite[k] else 0
            result[k] = not self._is_near(points[k], sizes[k], limit)
        return result

    def _is_near(self, point: Array, sizes: Array, allowed: fmpq) -> bool:
        """Whether the face is at most `allowed` here, and a point within rounding is inside it."""
        h, matrix = lift(rational(point)), self.form.matrix.exact
        value = self.form.value(h)
        if not 0 < value <= allowed:
            return bool(value <= 0)
        slopes = (2 * matrix * h).entries()[:-1]
        by_size = [
            fraction(s) * ((g > 0) - (g < 0)) for g, s in zip(slopes, sizes.tolist(), strict=True)
        ]
        by_bend = [g / matrix[i, i] if matrix[i, i] else 0 for i, g in enumerate(slopes)]
        farthest = fraction(_MOST_FROM_CURVATURE * _ROUNDING * float(sizes.max()))
        for direction in filter(any, (by_size, by_bend, slopes)):
            d = fmpq_mat([[*direction, 0]]).transpose()
            fall, bend = 2 * (d.transpose() * matrix * h)[0, 0], self.form.value(d)
            step = farthest / max(map(abs, direction))
            step = min(step, fall / (2 * bend)) if bend else step
            if self.form.value(h - d * step) <= 0:
                return True
        return False


def _expand(form: Form, steps: Array) -> tuple[Array, Array, Array]:
    """The values at `steps`, the size of the terms that they sum, and the gradients."""
    bent, sizes = steps @ form.Q, np.abs(steps)
    values = np.einsum("ij,ij->i", bent + 2 * form.b, steps) + form.c
    terms = np.einsum("ij,ij->i", sizes @ np.abs(form.Q) + 2 * np.abs(form.b), sizes) + abs(form.c)
    return values, terms, 2 * (bent + form.b)


def _within_floats(form: Form) -> Form:
    """The same face, rescaled if floats would lose its coefficients."""
    matrix = form.row or form.matrix
    largest = max(map(abs, matrix.exact.entries())) or fmpq(1)
    if fmpq(1, 10**100) < largest < 10**100:
        return form
    scaled = Matrix(matrix.exact / largest)
    return Form.of_row(scaled) if form.row else Form.of_matrix(scaled)
