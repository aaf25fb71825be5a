"""A step response as a problem: a system at rest, and a band about its final value."""

from typing import Any, Protocol

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from ..algebra.arrays import Array, as_matrix, as_number, as_vector
from ..algebra.exact import Matrix, fraction, rational
from ..algebra.form import Form
from ..algebra.quadfn import function_of
from ..algebra.statespace import check_continuous
from ..errors import InputError, InputTypeError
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
    if (band := as_number(band, "band")) <= 0:
        raise InputError(f"band is {band}; give a positive share of the final value, like 0.02.")
    system, C, D = _realise(model)
    start = np.zeros(system.dim)
    Problem.read(system, Region([], system.dim), start).check_stable(
        "The step response of the model has no final value."
    )
    settled = (C * dynamics_of(system).equilibrium)[0, 0]
    if not settled + D:
        raise InputError(
            "The step response has the final value 0, and a share of that is no band. Give "
            "limits of your own to settling_time."
        )
    width = fraction(band) * abs(settled + D)
    rows = ([*(sign * C).entries(), -sign * settled - width] for sign in (1, -1))
    faces = [function_of(Form.of_row(Matrix(fmpq_mat([row])))) for row in rows if any(row[:-1])]
    return Problem.read(system, Region(faces, system.dim), start)


def _realise(model: Any) -> _Realisation:
    if not any(hasattr(model, name) for name in ("A", "num", "gain")):
        raise InputTypeError(
            "model must be a transfer function or a state-space model, such as "
            f"control.tf(num, den) or scipy.signal.lti(num, den), not {type(model).__name__}."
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
        gain = fraction(as_number(model.gain, "model.gain"))
        return _companion(gain * _with_roots(model.zeros), _with_roots(model.poles))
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


def _with_roots(roots: Array) -> fmpq_poly:
    listed, product = [complex(root) for root in np.ravel(roots)], fmpq_poly([1])
    upper = [root for root in listed if root.imag > 0]
    lower = sorted((root.conjugate() for root in listed if root.imag < 0), key=abs)
    for root in listed:
        real, imaginary = map(fraction, as_vector([root.real, root.imag], "A root").tolist())
        if imaginary >= 0:
            product *= fmpq_poly(
                [real**2 + imaginary**2, -2 * real, 1] if imaginary else [-real, 1]
            )
    if len(upper) != len(lower) or not np.allclose(np.poly(upper), np.poly(lower), 1e-9, 0):
        raise InputError("The complex zeros and poles of model must come in conjugate pairs.")
    return product


def _companion(numerator: fmpq_poly, denominator: fmpq_poly) -> _Realisation:
    """The controllable form, after exact cancellation. The monic denominator is rounded."""
    if numerator.degree() > denominator.degree():
        raise InputError(
            "model is improper: it has more zeros than poles, so a step has no response."
        )
    common = numerator.gcd(denominator) * denominator.leading_coefficient()
    direct, rest = divmod(numerator // common, denominator := denominator // common)
    n = max(denominator.degree(), 1)  # a plain gain gets one state, which it does not see
    A = np.eye(n, k=1)
    A[-1] = [-float(denominator[k]) for k in range(n)]
    return AffineSystem(A, np.eye(n)[-1]), fmpq_mat([[rest[k] for k in range(n)]]), direct[0]
