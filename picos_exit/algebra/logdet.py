"""The objective log det Q, which measures the volume of an ellipsoid."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from flint import fmpq_mat

from ..errors import InputTypeError
from ..pickling import register, stored
from .definite import semidefinite
from .form import Form


def log_determinant(function: Form, size: int) -> float:
    """log det of the leading `size` rows of a numeric Q, or -inf unless they are definite."""
    Q = fmpq_mat([row[:size] for row in function.matrix.exact.tolist()[:size]])
    if not (determinant := Q.det()) or not semidefinite(Q)[0]:
        return -math.inf
    twos = determinant.p.bit_length() - determinant.q.bit_length()
    near_one = determinant / 2**twos if twos > 0 else determinant * 2**-twos
    return math.log(float(near_one)) + twos * math.log(2)


@dataclass(frozen=True, eq=False)
class LogDet:
    """`sign` times log det Q, over the first `size` coordinates of a function with unknowns."""

    function: Form
    size: int
    sign: int = 1

    def __neg__(self) -> LogDet:
        return replace(self, sign=-self.sign)

    def __add__(self, other: object) -> NoReturn:
        raise InputTypeError(
            "logdet() serves only as the whole objective: p.maximize(V.logdet()), or "
            "p.minimize(-V.logdet())."
        )

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __ge__ = __le__ = __add__

    def __repr__(self) -> str:
        return f"{'-' * (self.sign < 0)}QuadFn({self.function}).logdet()"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("LogDet", self.function, self.size, self.sign)


register("LogDet", LogDet)
