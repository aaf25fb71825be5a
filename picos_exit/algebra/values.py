"""The values of unknowns as users hold them: floats that remember the rationals they round."""

from typing import Any

import numpy as np
from flint import fmpq_mat

from ..pickling import register, stored
from .arrays import Array, as_square, frozen
from .exact import Matrix, as_given


class _ExactNumber(float):
    _exact: Matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("value", self._exact)


class _ExactArray(np.ndarray):
    _exact: Matrix | None = None  # a slice or a copy is only floats

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            (np.array, (np.asarray(self),)) if self._exact is None else stored("value", self._exact)
        )

    def __deepcopy__(self, memo: Any) -> Any:
        return np.array(self) if self._exact is None else as_floats(self._exact)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def as_floats(value: Matrix) -> float | Array:
    """A float for a scalar, and else a read-only array, from which `as_value` gets `value` back."""
    plain: Any = value.floats.item() if value.shape == (1, 1) else frozen(value.floats)
    if value.is_floats:
        return plain
    exact = _ExactNumber(plain) if value.shape == (1, 1) else plain.view(_ExactArray)
    exact._exact = value  # noqa: SLF001
    return exact


register("value", as_floats)


def as_value(given: Any, name: str, size: int) -> Matrix:
    """An unknown's value as an exact matrix of its own. Fractions count as what they are."""
    if isinstance(given, Matrix):
        return given
    if isinstance(given, _ExactNumber | _ExactArray) and (kept := given._exact):  # noqa: SLF001
        return kept
    given = given.tolist() if isinstance(given, fmpq_mat) else given
    floats = as_square(given, name, size)
    return Matrix(floats if np.asarray(given).dtype == float else as_given(given, floats))
