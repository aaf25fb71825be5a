"""Exit times in high precision, from mpmath alone, to hold accepted claims against."""

from fractions import Fraction

import mpmath
import numpy as np
import scipy.linalg


def exact_faces(region):
    """The matrix of each face, as an array of fractions."""
    return [
        np.array([[Fraction(int(v.p), int(v.q)) for v in row] for row in face.exact.tolist()])
        for face in region.faces
    ]


def is_inside(faces, x):
    h = np.array([*map(Fraction, x), Fraction(1)])
    return all(h @ M @ h <= 0 for M in faces)


def times_outside(system, region, x0, end, count=4000):
    """Times up to `end` at which the trajectory is surely outside: the first, and the last found.

    Floats scan, and 60 digits confirm. So an excursion may be missed, but none is made up.
    """
    n, faces = system.dim, exact_faces(region)
    x0 = [Fraction(v) for v in x0]
    shift = np.eye(n + 1, dtype=int).astype(object)
    shift[:n, n] = x0  # measured from the start, floats lose nothing to a far origin
    faces = [shift.T @ M @ shift for M in faces]
    field = np.zeros((n + 1, n + 1), dtype=object)
    field[:n] = np.vectorize(Fraction, otypes=[object])(np.column_stack([system.A, system.b]))
    field = field @ shift
    states, step = np.eye(n + 1)[:, n:], scipy.linalg.expm(field.astype(float) * end / count)
    with np.errstate(all="ignore"):
        while states.shape[1] <= count:
            states, step = np.hstack([states, step @ states]), step @ step
        states = states[:, : count + 1]
        heights = [np.einsum("ik,ij,jk->k", states, M.astype(float), states) for M in faces]
    suspects = np.flatnonzero(np.max(heights, axis=0, initial=-1.0) > 0)

    def is_outside(time):
        h = mpmath.expm(precise(field) * time)[:, n]
        return any((h.T * precise(M) * h)[0] > 0 for M in faces)

    with mpmath.workdps(60):
        # An exit exactly at a time of the grid is a suspect that is not yet outside.
        times = [end * k / count for k in suspects]
        ends = (next(filter(is_outside, near), None) for near in (times[:2], times[::-1][:2]))
        return [time for time in dict.fromkeys(ends) if time is not None], end / count


def precise(matrix):
    rows = [
        [mpmath.mpf(Fraction(v).numerator) / Fraction(v).denominator for v in r] for r in matrix
    ]
    return mpmath.matrix(rows)


def stays_until(system, region, x0, end):
    """Whether the scan finds the trajectory in the region up to `end`."""
    return not times_outside(system, region, x0, end)[0]
