"""A step response as a problem: a system at rest, and a band about its final value."""

import math
from itertools import zip_longest
from typing import Any, Protocol

import numpy as np
import scipy
from flint import fmpq, fmpq_mat, fmpq_poly

from ..algebra.arrays import Array, as_matrix, as_number, as_vector
from ..algebra.exact import Matrix, fraction, rational
from ..algebra.form import Form
from ..algebra.quadfn import function_of
from ..algebra.statespace import check_continuous
from ..errors import InputError, InputTypeError, NotStableError
from ..model.region import Region
from ..model.system import AffineSystem, dynamics_of
from ..results.problem import Problem


class TransferFunction(Protocol):
    """A transfer function of python-control or SciPy, by coefficients or by zeros and poles."""

    dt: Any


# x' = Ax + b under a unit step, and the C and D of its output.
_Realisation = tuple[AffineSystem, fmpq_mat, fmpq]


def step_problem(model: Any, band: float) -> Problem:
    """The problem whose settling time is that of the model's step response."""
    if not 0 < (band := as_number(band, "band")) < 1:
        raise InputError(f"band is {band:g}; give a fraction of the final value, like 0.02 for 2%.")
    system, C, D = _realise(model)
    if not system.is_stable:
        raise _unstable(system)
    settled = (C * dynamics_of(system).equilibrium)[0, 0]
    if not settled + D:
        raise InputError(
            "The step response has the final value 0, and a fraction of that is no band. Give "
            "limits of your own to settling_time."
        )
    width = fraction(band) * abs(settled + D)
    rows = ([*(sign * C).entries(), -sign * settled - width] for sign in (1, -1))
    faces = [function_of(Form.of_row(Matrix(fmpq_mat([row])))) for row in rows if any(row[:-1])]
    return Problem.read(system, Region(faces, system.dim), np.zeros(system.dim))


def _unstable(system: AffineSystem) -> NotStableError:
    text = dynamics_of(system).rightmost_text
    return NotStableError(
        f"model is not strictly stable: it has a pole near {text}, so its step response has no "
        "final value. If a zero cancels that pole but for rounding, as in L / (1 + L), use "
        "control.feedback or control.minreal."
    )


def _realise(model: Any) -> _Realisation:
    if not any(hasattr(model, name) for name in ("D", "num", "gain")):
        raise InputTypeError(
            "model must be a transfer function or a state-space model, such as "
            f"control.tf(num, den) or scipy.signal.lti(num, den), not {type(model).__name__}. "
            "For an AffineSystem, give settling_time the band as a region."
        )
    check_continuous(model, "model")
    counts = [
        getattr(model, "n" + key, None) or getattr(model, key, 1) for key in ("inputs", "outputs")
    ]
    if counts != [1, 1]:
        raise InputError(
            f"model must have one input and one output, but has {counts[0]} and {counts[1]}. Pick "
            "one of each, as in model[0, 0]."
        )
    if hasattr(model, "gain"):
        return _cascade(model.zeros, model.poles, fraction(as_number(model.gain, "model.gain")))
    if hasattr(model, "num"):
        return _companion(*(_polynomial(np.ravel(each)) for each in (model.num, model.den)))
    D = fraction(as_number(np.ravel(model.D)[0], "model.D"))
    if not np.size(model.A):
        return _companion(fmpq_poly([D]), fmpq_poly([1]))
    system = AffineSystem.from_statespace(model, [1.0])
    C = rational(as_matrix(model.C, "model.C", (1, system.dim)))
    if system.is_stable:
        return system, C, D
    # C (sI - A)^-1 B = det(sI - A + BC) / det(sI - A) - 1, in which a pole may cancel.
    A = rational(system.A)
    poles = A.charpoly()
    return _companion((A - rational(system.b) * C).charpoly() + (D - 1) * poles, poles)


def _polynomial(coefficients: Array) -> fmpq_poly:
    return fmpq_poly(
        [*map(fraction, as_vector(coefficients, "A coefficient of model").tolist())][::-1]
    )


def _factors(roots: Array) -> list[tuple[complex, fmpq_poly]]:
    """Each real root, and the upper one of each complex pair, with its real monic polynomial."""
    listed = np.ravel(roots).astype(complex)
    as_vector(np.append(listed.real, listed.imag), "A zero or pole of model")
    upper, lower = listed[listed.imag > 0], listed[listed.imag < 0].conj()
    if len(upper) != len(lower) or not np.allclose(np.poly(upper), np.poly(lower), 1e-9, 0):
        raise InputError("The complex zeros and poles of model must come in conjugate pairs.")
    factors = []
    for root in listed[listed.imag >= 0].tolist():
        line = fmpq_poly([-fraction(root.real), 1])
        factors.append((root, line**2 + fraction(root.imag) ** 2 if root.imag else line))
    return factors


def _cascade(zeros: Array, poles: Array, gain: fmpq) -> _Realisation:
    """A chain with a link for each pole, which it holds exactly.

    The rounded coefficients of their product may have quite other roots.
    """
    numerator = math.prod((factor for _, factor in _factors(zeros)), start=fmpq_poly([gain]))
    denominator, links = fmpq_poly([1]), []
    for pole, factor in _factors(poles):
        if numerator % factor == 0:
            numerator //= factor
        else:
            denominator *= factor
            turning = [[pole.real, pole.imag], [-pole.imag, pole.real]]
            links.append((turning if pole.imag else [[pole.real]], abs(pole) or 1.0))
    if not links:
        return _companion(numerator, denominator)
    # The first state of each link drives the last of the next.
    A = scipy.linalg.block_diag(*(block for block, _ in links))
    ends = np.cumsum([0, *(len(block) for block, _ in links)])
    A[ends[2:] - 1, ends[:-2]] = [rate for _, rate in links[1:]]
    b = links[0][1] * np.eye(len(A))[ends[1] - 1]
    return _realisation(AffineSystem(A, b), numerator, denominator)


def _companion(numerator: fmpq_poly, denominator: fmpq_poly) -> _Realisation:
    """The controllable form, after exact cancellation. The monic denominator is rounded."""
    common = numerator.gcd(denominator) * denominator.leading_coefficient()
    numerator, denominator = numerator // common, denominator // common
    if not denominator.degree():  # a plain gain gets one state, which it does not see
        numerator, denominator = numerator * fmpq_poly([1, 1]), fmpq_poly([1, 1])
    floats, n = np.array([*map(float, denominator.coeffs())]), denominator.degree()
    A, held = np.eye(n, k=1), _polynomial(floats[::-1])
    A[-1] = -floats[:-1]
    system = AffineSystem(A, np.eye(n)[-1])
    if held != denominator and not _is_hurwitz(denominator):  # rounding might make it stable
        raise _unstable(system)
    return _realisation(system, numerator, held)


def _realisation(system: AffineSystem, numerator: fmpq_poly, poles: fmpq_poly) -> _Realisation:
    """The output that gives a controllable system the transfer function numerator / poles."""
    n, A = system.dim, rational(system.A)
    if numerator.degree() > n:
        raise InputError(
            "model is improper: it has more zeros than poles, so a step has no response."
        )
    # The transfer function is D + Cb / s + CAb / s² + ...
    series, columns = numerator.left_shift(n) // poles, [rational(system.b)]
    while len(columns) < n:
        columns.append(A * columns[-1])
    markov = fmpq_mat([[series[n - 1 - k]] for k in range(n)])
    return system, fmpq_mat([c.entries() for c in columns]).solve(markov).transpose(), series[n]


def _is_hurwitz(monic: fmpq_poly) -> bool:
    """Whether every root has a negative real part, by Routh's table."""
    upper, lower = monic.coeffs()[::-2], monic.coeffs()[-2::-2]
    while lower and lower[0] > 0:
        pairs = zip_longest(upper[1:], lower[1:], fillvalue=0)
        upper, lower = lower, [a - upper[0] / lower[0] * b for a, b in pairs]
    return not lower
