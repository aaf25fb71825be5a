import pickle

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse

import picos_exit as px

A, b = [[-1, 3], [0, -2]], [1, 2]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "hold",
    [
        np.array,
        np.asmatrix,
        np.asfortranarray,
        pd.DataFrame,
        lambda m: np.array(m, np.float32),
        lambda m: np.array(m, np.int8),
        lambda m: np.array(m, complex),
        lambda m: scipy.sparse.csc_matrix(np.atleast_2d(m)),
        lambda m: scipy.sparse.coo_array(np.atleast_2d(m)),
    ],
)
def test_input_as_people_hold_it(hold):
    for vector in (b, [b], [[1], [2]]):
        assert px.AffineSystem(hold(A), hold(vector)) == px.AffineSystem(A, b)


def test_state_space_objects():
    B, C = [[1, 0], [0, 1]], [[1, 0]]
    for model in (control.ss(A, B, C, 0), scipy.signal.StateSpace(A, B, C, [[0, 0]])):
        assert px.AffineSystem.from_statespace(model, u=b) == px.AffineSystem(A, b)
        assert px.exit_bound(model, px.Region.box([1, 1], [2, 2])).system == px.AffineSystem(A)
    for model in (
        control.ss(A, B, C, 0, dt=True),
        scipy.signal.StateSpace(A, B, C, [[0, 0]], dt=0.1),
    ):
        with pytest.raises(ValueError, match="discrete-time"):
            px.AffineSystem.from_statespace(model)
    with pytest.raises(TypeError, match="transfer function"):
        px.AffineSystem.from_statespace(control.tf(1, [1, 1]))


def test_input_is_copied_and_read_only():
    mine = np.array(A, float)
    system = px.AffineSystem(mine, b)
    mine[0, 0] = 7
    assert system == px.AffineSystem(A, b) == pickle.loads(pickle.dumps(system))
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 7
    assert type(system.equilibrium + 1) is np.ndarray


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, np.nan], [0, 1]],), r"A has NaN at index \[0, 1\]"),
        ((A, [0, np.inf]), "b has inf"),
        (([[1j]],), "A is complex"),
        (([[1, 2]],), "A must be square"),
        (([[1, 2], [3]],), "A is ragged"),
        ((A, [1, 2, 3]), "b has 3 entries"),
        (("A",), "real numbers"),
        ((None,), "real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(px.PicosExitError, match=message):
        px.AffineSystem(*arguments)


@pytest.mark.parametrize("real", [2.0**-30, 2.0**-50, 0.0, -(2.0**-50), -(2.0**-30), -1.0])
@pytest.mark.parametrize("block", [[[0, 1], [-1, 0]], [[0, 1], [0, 0]]])
def test_stability_is_decided_exactly(real, block):
    """An integer similarity hides the eigenvalues from floats, and rounds nothing."""
    hidden = np.array([[1, 1], [1, 2]]) @ block @ np.array([[2, -1], [-1, 1]])
    system = px.AffineSystem(hidden + real * np.eye(2))
    assert system.is_stable == (real < 0)
    assert system.stability_margin == pytest.approx(-real, rel=1e-9, abs=0)


def test_a_singular_system_has_no_equilibrium():
    with pytest.raises(ValueError, match="singular"):
        px.AffineSystem([[1, 2], [2, 4]]).equilibrium
