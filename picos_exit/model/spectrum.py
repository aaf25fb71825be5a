"""The eigenvalue that decides stability, with the sign of its real part proved."""

import math

import numpy as np
import scipy
from flint import arb, fmpz_poly

from ..algebra.arrays import Array
from ..algebra.exact import precision, rational
from ..errors import TooLargeError

_EPS = float(np.finfo(float).eps)
# Up to this many states, exact roots are also used where floats give fewer than seven digits.
_QUICK_ROOTS = 100
_ACCURACY_BITS = 50
# The most work for exact roots, as n^3 times the bits that the entries span: some ten seconds.
_MOST_WORK = 3e9


def rightmost_eigenvalue(A: Array) -> complex:
    """An eigenvalue of largest real part. That part has the right sign, and is 0 only if it is."""
    # Balancing scales by powers of two, which is exact unless an entry underflows.
    balanced, _, _, scales, _ = scipy.linalg.lapack.dgebal(A, scale=True)
    with np.errstate(all="ignore"):
        if not np.array_equal(balanced * (scales[:, None] / scales), A):
            balanced = A
        values, radii = _discs(balanced)
    best = int(np.argmax(values.real))
    left, right = values.real - radii, values.real + radii
    # Discs that no other disc meets hold as many eigenvalues as there are of them.
    order = np.argsort(-right)
    reach = np.minimum.accumulate(left[order])
    apart = reach > np.append(right[order][1:], -np.inf)
    sure = np.isfinite(radii).all() and (right.max() < 0 or np.any(apart & (reach > 0)))
    sharp = right.max() - values[best].real < 1e-7 * abs(values[best].real)
    if sure and (sharp or len(A) > _QUICK_ROOTS):
        return complex(values[best])
    # Cascades of equal lags defeat floats, but their eigenvalues are those of their blocks.
    count, labels = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")
    if count == 1:
        return complex(A[0, 0]) if len(A) == 1 else _from_characteristic_polynomial(A)
    blocks = (A[np.ix_(labels == k, labels == k)] for k in range(count))
    return max(map(rightmost_eigenvalue, blocks), key=lambda root: (root.real, root.imag))


def _discs(A: Array) -> tuple[Array, Array]:
    """Centres and radii of Gershgorin's discs of V⁻¹AV, for V the eigenvectors that floats find.

    With R = AV - VΛ and W near V⁻¹, that matrix is Λ + (I - E)⁻¹WR, where E = I - WV. Every
    product counts with a bound on its rounding, and the last factor 2 covers the rest.
    """
    values, V = np.linalg.eig(A)
    try:
        W = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        return values, np.full(len(A), np.inf)
    rounding, tiny, sums = 2 * (len(A) + 4) * _EPS, len(A) ** 2 * 1e-300, np.abs(V).sum(axis=1)
    residual = np.abs(A @ V - V * values).sum(axis=1)
    residual += rounding * (np.abs(A) @ sums + np.abs(V) @ np.abs(values)) + tiny
    rows = np.abs(W) @ residual + tiny
    defect = np.abs(np.eye(len(A)) - W @ V).sum(axis=1) + rounding * (np.abs(W) @ sums + 1)
    if not defect.max() < 0.5:
        return values, np.full(len(A), np.inf)
    return values, 2 * (rows + 2 * defect * rows.max())


def _from_characteristic_polynomial(A: Array) -> complex:
    bits = 53 + np.ptp(np.frexp(A[A != 0])[1])
    if len(A) ** 3 * float(bits) > _MOST_WORK:
        raise TooLargeError(
            f"Floats cannot tell whether A is stable, and its {len(A)} coupled states are too many "
            "to settle that exactly. Reduce the model, or ask a question with t_max."
        )
    polynomial = rational(A).charpoly().numer()
    # Roots on the imaginary axis are among those that p(s) shares with p(-s).
    mirrored = polynomial.gcd(polynomial(fmpz_poly([0, -1])))
    rest = polynomial // mirrored
    bits = 64
    while True:
        with precision(bits):
            roots = [root for root, _ in rest.complex_roots()]
            if all(root.real.rel_accuracy_bits() >= _ACCURACY_BITS for root in roots):
                roots += [root for root, _ in mirrored.complex_roots()]
                found = (complex(_with_sign(r.real), r.imag) for r in roots)
                return max(found, key=lambda root: (root.real, root.imag))
        bits *= 2


def _with_sign(value: arb) -> float:
    """The nearest float that has the same sign."""
    return 0.0 if value.contains(0) else float(value) or math.ulp(0.0) * (1 if value > 0 else -1)
