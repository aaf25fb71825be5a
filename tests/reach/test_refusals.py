"""Bad input gets a clear error."""

import math

import control
import numpy as np
import pytest
import scipy.signal

import picos_exit as px
from picos_exit.errors import InputError, InputTypeError, NotStableError

box = px.Region.box
SYSTEM, REGION = px.AffineSystem(-np.eye(2)), box([-1, -1], [1, 1])
x, y = px.QuadFn.coordinates(2)


@pytest.mark.parametrize("function", [px.earliest_exit_time, px.settling_time])
@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"system": px.AffineSystem([[0, 1], [0, -1]])}, NotStableError, "t_max"),
        ({"system": px.UncertainSystem([SYSTEM, SYSTEM])}, InputError, "exit_bound.*Program"),
        (
            {"system": px.UncertainSystem(SYSTEM, np.eye(2), px.Region([x <= y]))},
            InputError,
            "inputs is unbounded",
        ),
        ({"system": -np.eye(2)}, InputTypeError, "AffineSystem"),
        ({"initial": None}, InputError, "needs the starts"),
        ({"initial": [0, 0, 0]}, InputError, "initial"),
        ({"initial": box([0, 0], [1, math.inf])}, InputError, "initial is unbounded"),
        ({"initial": px.Region([x + y <= 1, x - y <= 1])}, InputError, "initial is unbounded"),
        ({"initial": px.Region([x * x <= y])}, InputError, "initial is unbounded"),
        ({"initial": px.Region([x + y <= -1, x >= 0, y >= 0])}, InputError, "initial is empty"),
        ({"initial": px.Region([x * x + y * y <= -1])}, InputError, "initial is empty"),
        (
            {"initial": px.Region([x * x + y * y <= 1, x + y >= 1.9])},
            InputError,
            "initial is empty",
        ),
        ({"region": px.Region([x + y <= -1, x >= 0, y >= 0])}, InputError, "region is empty"),
        ({"system": px.AffineSystem(-1e308 * np.eye(2))}, InputError, "other units"),
        (
            {"system": px.AffineSystem(-1e200 * np.eye(2)), "initial": box([0, 0], [1e200, 0])},
            InputError,
            "other units",
        ),
        ({"rtol": 0}, InputError, "rtol"),
        ({"progress": True}, InputTypeError, "progress"),
    ],
)
def test_bad_problems(function, changes, error, words):
    with pytest.raises(error, match=words):
        function(**{"system": SYSTEM, "region": REGION, "initial": [0, 0], **changes})


@pytest.mark.parametrize("region", [REGION, px.Region([x * x + y * y <= 1])])
def test_starts_outside_are_for_settling_time(region):
    with pytest.raises(InputError, match="settling_time"):
        px.earliest_exit_time(SYSTEM, region, box([2, 0], [3, 0]))


@pytest.mark.parametrize("t_max", [-1, math.nan])
def test_bad_horizons(t_max):
    with pytest.raises(InputError, match="t_max"):
        px.earliest_exit_time(SYSTEM, REGION, [0, 0], t_max=t_max)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (control.tf([1, 0], [1, 1, 1]), InputError, "final value 0"),
        (control.tf([0], [1, 1]), InputError, "final value 0"),
        (control.tf([1, 0], [3, 1]), InputError, "final value 0"),  # no float is 1/3
        (scipy.signal.lti([0, 0], [-0.1, -0.3], 1), InputError, "final value 0"),
        (scipy.signal.lti([], [-0.3, 0.1j, -0.1j], 1), NotStableError, "no final value"),
        (scipy.signal.lti([1, 2], [-1], 1), InputError, "improper"),
        *((control.tf([1], [k, 1, 5 * k, 5]), NotStableError, "no final") for k in range(3, 12)),
        (control.tf([1], [1, 0]), NotStableError, "no final value"),
        (control.ss([[1]], [[1]], [[1]], 0), NotStableError, "no final value"),
        (control.tf([1], [1, -0.5], dt=0.1), InputError, "discrete"),
        (scipy.signal.dlti([1], [1, -0.5]), InputError, "discrete"),
        (control.tf([1, 0, 1], [1, 1]), InputError, "improper"),
        (control.ss(-np.eye(2), np.eye(2), [[1, 1]], 0), InputError, "one input and one output"),
        (scipy.signal.lti([[1, 1], [1, 2]], [1, 3]), InputError, "one input and one output"),
        (scipy.signal.lti([], [-1 + 1j], 1), InputError, "conjugate"),
        (SYSTEM, InputTypeError, "give settling_time"),
        (control.tf([2, -1.4], np.poly([0.7 + 1e-15, -1.3])), NotStableError, "minreal"),
        (([1], [1, 1]), InputTypeError, "control.tf"),
    ],
)
def test_bad_models(model, error, words):
    with pytest.raises(error, match=words):
        px.step_settling_time(model)


@pytest.mark.parametrize("band", [0, 1, 2])
def test_bad_band(band):
    with pytest.raises(InputError, match="0.02 for 2%"):
        px.step_settling_time(control.tf([1], [1, 1]), band)
