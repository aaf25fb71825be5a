"""A piecewise constant input, as the witness of a bracket has one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_array, as_matrix, as_vector
from ..algebra.report import counted
from ..errors import InputError
from ..pickling import register, stored


@dataclass(frozen=True, eq=False, init=False, repr=False)
class InputSignal:
    """The input that is `values[k]` from `times[k]` until the next time. The last value stays.

    It unpacks as `times, values = signal`, and `signal(t)` is its value at a time.

    Parameters
    ----------
    times : array of shape (k,)
        When each piece begins. They start at 0 and increase.
    values : array of shape (k, m)
        The input on each piece.
    """

    times: Array
    values: Array

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        times = as_vector(times, "times")
        if not len(times) or times[0] != 0 or np.any(np.diff(times) <= 0):
            raise InputError("times must start at 0 and increase.")
        vars(self).update(times=times, values=as_matrix(values, "values", (len(times), None)))

    def __call__(self, t: ArrayLike) -> Array:
        """The input at a time, with shape (m,); or at times of shape (j,), with shape (j, m)."""
        return self.values[np.maximum(self.times.searchsorted(as_array(t, "t"), "right") - 1, 0)]

    def __iter__(self) -> Iterator[Array]:
        return iter((self.times, self.values))

    def __repr__(self) -> str:
        pieces, inputs = self.values.shape
        return f"InputSignal({counted(inputs, 'input')}, {counted(pieces, 'constant piece')})"

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("InputSignal", self.times, self.values)


register("InputSignal", InputSignal)
