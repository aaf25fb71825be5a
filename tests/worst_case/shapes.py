"""Small problems, and the checks that every bracket has to pass."""

import numpy as np
import pytest

import picos_exit as px
from tests.worst_case.oracle import assert_witness_leaves

JORDAN = px.AffineSystem([[-1, 3], [0, -1]])
SPIRAL = px.AffineSystem([[-0.1, 1], [-1, -0.1]])
DIAGONAL = px.AffineSystem([[-1, 0], [0, -2]])
AROUND = px.Region.box([-1.5, -0.5], [0.5, 1.5])
ASIDE = px.Region.box([-3, 1], [-1, 3])
ABOVE = px.Region.polytope([[0, -1]], [-1])


def ball(center, radius):
    return px.Region.ellipsoid(center, np.eye(len(center)) / radius**2)


def assert_attained(worst):
    """The proof holds, and the start is one of the starts and takes as long as is claimed."""
    assert worst.verify()
    assert worst.lower <= worst.upper
    assert worst.region.contains(worst.start)
    if isinstance(worst.initial, px.Region):
        assert worst.initial.contains(worst.start)
    hit = px.exit_time(worst.system, worst.region, worst.start)
    assert hit.status == "exit"
    assert hit.time == pytest.approx(worst.lower, rel=1e-12, abs=0)


def assert_sharp(worst, truth=None):
    """The bracket is attained and narrow, and holds `truth`."""
    assert_attained(worst)
    assert worst.converged
    assert worst.upper <= (1 + worst.rtol) * worst.lower
    if truth is not None:
        assert worst.lower * (1 - 1e-12) <= truth <= worst.upper


def assert_narrow(worst, truth=None):
    """The same for any witness, which is replayed by matrix exponentials."""
    assert worst.converged
    assert 0 < worst.lower <= worst.upper <= (1 + worst.rtol) * worst.lower
    assert_witness_leaves(worst, max(abs(face(worst.start)) for face in worst.region.faces))
    if truth is not None:
        assert worst.lower * (1 - 1e-12) <= truth <= worst.upper * (1 + 1e-15)


def pushed(system, B, size, constant=False):
    """A system with one input, of at most this size."""
    return px.UncertainSystem(system, B, px.Region.box(-size, size), constant=constant)
