"""The eigenvalue that decides stability, settled exactly where floats leave doubt."""

import numpy as np
import scipy.linalg
from flint import fmpz_poly

from ..algebra.arrays import Array
from ..algebra.exact import precision, rational

# Floats are trusted if their error estimate is this small beside the real part in question.
_TRUST = 1e-7
_ACCURACY_BITS = 50


def rightmost_eigenvalue(A: Array) -> complex:
    """An eigenvalue of largest real part. That part has the right sign, and is 0 only if it is."""
    balanced = scipy.linalg.lapack.dgebal(A, scale=True, permute=True)[0]
    values, left, right = scipy.linalg.eig(balanced, left=True)
    with np.errstate(all="ignore"):
        overlaps = np.abs(np.einsum("ij,ij->j", left.conj(), right))
        errors = len(A) * np.finfo(float).eps * np.linalg.norm(balanced, 1) / overlaps
    best = complex(values[np.argmax(values.real)])
    if np.max(values.real + errors) - best.real < _TRUST * abs(best.real):
        return best
    return _from_characteristic_polynomial(A)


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
