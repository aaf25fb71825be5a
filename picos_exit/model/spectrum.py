"""The eigenvalue that decides stability, with the sign of its real part proved."""

import numpy as np
from flint import fmpz_poly

from ..algebra.arrays import Array
from ..algebra.exact import precision, rational

_EPS = float(np.finfo(float).eps)
# Up to this many states, exact roots are also used where floats give fewer than seven digits.
_QUICK_ROOTS = 100
_ACCURACY_BITS = 50


def rightmost_eigenvalue(A: Array) -> complex:
    """An eigenvalue of largest real part. That part has the right sign, and is 0 only if it is."""
    import scipy.linalg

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
    return _from_characteristic_polynomial(A)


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
                found = (complex(0 if r.real.contains(0) else r.real, r.imag) for r in roots)
                return max(found, key=lambda root: (root.real, root.imag))
        bits *= 2
