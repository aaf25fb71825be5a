import numpy as np
import pytest

import picos_exit as px
from picos_exit import AffineSystem, Hull, Region
from picos_exit.algebra.statement import Statement
from picos_exit.errors import TooLargeError

x, y = px.QuadFn.coordinates(2)
STABLE = AffineSystem([[-1, 3], [0, -1]])
AROUND, BESIDE = Region.box([-1, -1], [1, 1]), Region.box([1, 1], [3, 3])
UNIT_DISC = Region.ellipsoid([0, 0], np.eye(2))
E = 2.0**-30


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((AffineSystem([[E, 1], [-1, E]]), AROUND), {}, r"eigenvalue 9.31323e-10 ± 1j"),
        ((AffineSystem([[0, 1], [0, -1]]), AROUND), {}, "not strictly stable"),
        ((STABLE, Region.box([0, -1], [1, 1])), {}, "on the boundary"),
        ((AffineSystem(-3, 1), Region.polytope([[3]], [1])), {}, "on the boundary"),
        ((STABLE, Region([x >= 1, y >= 1, x + y <= 1])), {}, "region is empty"),
        ((STABLE, UNIT_DISC & Region([x >= 2])), {}, "region is empty"),
        ((STABLE, Region([x >= 2, x <= 1])), {}, "region is empty"),
        ((STABLE, Region.box([1, 1], [1, 2])), {}, "region is flat"),
        ((STABLE, Region([x >= 1, y >= 1, x + y <= 2])), {}, "region is flat"),
        ((STABLE, Region.box(0, 1)), {}, "region has dimension 1"),
        ((STABLE, BESIDE, [1, 2, 3]), {}, "initial has 3 entries"),
        ((STABLE, BESIDE, [[1, 2], [2, 2]]), {}, "Hull"),
        ((STABLE, BESIDE, [0, 2]), {}, "initial has no point"),
        ((STABLE, BESIDE, [1 - 1e-9, 2]), {}, "initial has no point"),
        ((STABLE, BESIDE, UNIT_DISC), {}, "initial has no point"),
        ((STABLE, BESIDE, Hull([[0, 1.9], [1.9, 0]])), {}, "initial has no point"),
        ((STABLE, BESIDE, Hull([[5, 0], UNIT_DISC])), {}, "initial has no point"),
        ((STABLE, Region.ellipsoid([2, 2], np.eye(2)), Hull([[0, 2.5], [2.5, 0]])), {}, "no point"),
        ((STABLE, AROUND), {"method": "cubic"}, "method must be one of"),
        ((STABLE, AROUND), {"solver": "ecos"}, "Unknown solver"),
        ((STABLE, AROUND), {"gamma": 1.0}, "No bound exists for gamma"),
        ((STABLE, BESIDE), {"gamma": 1e3}, "No bound was found for gamma"),
        ((STABLE, AROUND), {"gamma": 0}, "positive"),
        ((STABLE, AROUND), {"gamma": np.nan}, "NaN"),
        ((STABLE, AROUND), {"gamma": "best"}, "search"),
        ((STABLE, AROUND), {"gamma": 0.5, "method": "quadratic"}, "has no gamma"),
    ],
)
def test_refusals_name_their_cause(arguments, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        px.exit_bound(*arguments, **options)
    assert isinstance(caught.value, px.PicosExitError)


def test_wrong_kinds_of_object():
    with pytest.raises(TypeError, match="system must be an AffineSystem"):
        px.exit_bound(-np.eye(2), AROUND)
    with pytest.raises(TypeError, match="region must be a Region"):
        px.exit_bound(STABLE, Hull([[0, 0]]))


def test_the_exact_equilibrium_sets_the_case():
    """1/3 is no float, so a face at its rounding is not through it."""
    assert px.exit_bound(AffineSystem(-3, 1), Region.box(0, 1 / 3)).case == "outside"
    assert px.exit_bound(AffineSystem(-3, 1), Region.box(1 / 3, 1)).case == "inside"


@pytest.mark.parametrize("n", [60, 100])
def test_a_large_sdp_is_refused_before_it_is_built(n, monkeypatch):
    monkeypatch.delattr(Statement, "quadratic")
    with pytest.raises(TooLargeError, match="closed_form"):
        px.exit_bound(AffineSystem(-np.eye(n)), Region.box(-np.ones(n), np.ones(n)))


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_a_region_whose_square_floats_cannot_hold_is_refused(size):
    with pytest.raises(ValueError, match="Choose other units"):
        px.exit_bound(STABLE, Region.box([size, size], [2 * size, 2 * size]))


def test_a_start_beside_a_thin_unbounded_strip_is_refused():
    bound = px.exit_bound(STABLE, Region.box([1, 0], [np.inf, 1e-9]))
    assert bound([1e6, 0]) >= np.log(1e6)
    with pytest.raises(ValueError, match="outside the region"):
        bound([1e6, -3e-8])


def test_a_start_that_rounding_put_beside_an_unbounded_region_is_taken():
    bound = px.exit_bound(STABLE, Region([x >= 1, y >= 0]))
    assert bound([2, -2 * np.sin(np.pi)]) >= np.log(2)


def test_too_many_inputs_are_refused():
    inputs = px.Region.box([-1] * 201, [1] * 201)
    system = px.UncertainSystem(px.AffineSystem(-1), [[1] * 201], inputs)
    with pytest.raises(px.errors.TooLargeError, match="201 inputs"):
        px.exit_bound(system, px.Region.box(1, 4))
