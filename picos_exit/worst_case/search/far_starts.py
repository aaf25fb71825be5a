"""Directions along which exits may come as late as one likes."""

from collections.abc import Iterator

import numpy as np
import scipy

from ...algebra.arrays import Array
from ...model.search.survey import faces_about, survey
from ...results.problem import Problem


def far_directions(problem: Problem) -> Iterator[Array]:
    """Directions whose parts along the eigenvectors are worth trying."""
    layout, rest = survey(problem.overlap), np.asarray(problem.system.equilibrium)
    yield layout.center - rest
    # Where an eigenvalue is repeated the direction matters: take one that leaves all faces behind.
    slopes = faces_about(problem.overlap, layout.center).slopes
    units = 1 / np.where(slopes.any(axis=0), np.linalg.norm(slopes, axis=0), 1.0)
    rows = slopes[slopes.any(axis=1)] * units
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    if count := len(rows):
        answer = scipy.optimize.linprog(
            np.append(np.zeros(len(units)), -np.ones(count)),
            A_ub=np.hstack([rows, np.eye(count)]),
            b_ub=np.zeros(count),
            bounds=[(None, None)] * len(units) + [(0, 1)] * count,
        )
        if answer.status == 0:
            yield units * answer.x[: len(units)]
    yield units * np.random.default_rng(0).standard_normal(len(units))
