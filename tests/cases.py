"""Reference problems, and ways to disguise them, that several test modules share."""

import json
from pathlib import Path

import numpy as np

import picos_exit as px

DATA = Path(__file__).parent / "data"
PLANAR = json.loads((DATA / "planar.json").read_text())
FAMILY = json.loads((DATA / "random_family.json").read_text())
SAVED_FILES = sorted(DATA.glob("*_v[12]_*.json"))


def disguise(rng, A, lower, upper):
    """x' = Ax in a box, rotated, in other units and with the equilibrium moved.

    Returns the system, the region and the factor by which exit times are multiplied.
    """
    n = len(A)
    rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
    units, time = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-3, 6)
    back = rotation.T / units
    A = (units[:, None] * rotation) @ np.asarray(A) @ back / time
    rest = 100 * units * rng.standard_normal(n)
    H = np.vstack([back, -back])
    h = np.concatenate([upper, np.negative(lower)]) + H @ rest
    return px.AffineSystem(A, -A @ rest), px.Region.polytope(H, h), time
