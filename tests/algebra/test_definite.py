import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from picos_exit.algebra.definite import semidefinite
from picos_exit.algebra.exact import rational


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("bits", [0, 40, 70, 400])
def test_inertia_is_found_however_small_the_last_eigenvalue(seed, bits):
    """By Sylvester's law, C'DC has the signs of D."""
    rng = np.random.default_rng(seed)
    n = 1 + seed % 6
    C = rational(rng.standard_normal((n, n)) * 10 ** rng.uniform(-30, 30, n))
    for sign in (1, 0, -1):
        D = rational(np.eye(n))
        D[0, 0] = fmpq(sign, 3 * 2**bits)
        holds, slack = semidefinite(C.transpose() * D * C)
        assert holds == (sign >= 0)
        assert slack >= 0 if holds else slack <= 0


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[0, 0], [0, 0]], True),
        ([[0, 0], [0, 1]], True),
        ([[0, fmpq(1, 10**400)], [fmpq(1, 10**400), 1]], False),
        ([[1, 10**400], [10**400, 1]], False),
        ([[1, 1], [1, 1]], True),
    ],
)
def test_zero_rows_and_extreme_entries(rows, expected):
    assert semidefinite(fmpq_mat(rows))[0] == expected
