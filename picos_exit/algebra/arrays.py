"""Turns input as people hold it into clean, read-only float arrays, or says what is wrong."""

import sys
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, InputTypeError, TooLargeError

Array = NDArray[Any]  # of float64

# Wide enough for a product of float32 matrices, far too narrow for a typing mistake.
_SYMMETRY_RTOL = 1e-6
# The most entries of a dense array that is made from sparse data: 1.2 GB, or 12,000 states.
MAX_DENSE = 150_000_000


def frozen(array: Array) -> Array:
    """A copy that cannot be written to, nor be made writable again."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def is_sparse(value: Any) -> bool:
    """Whether `value` is a sparse matrix of SciPy, told without importing that."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value)


def check_dense(shape: tuple[int, ...], name: str) -> None:
    """Refuses to make a dense array of this shape if it is too large."""
    if np.prod(shape, dtype=float) > MAX_DENSE:
        raise TooLargeError(
            f"{name} would be a dense array of shape {shape}, and that is limited to "
            f"{MAX_DENSE:,} entries. Only earliest_exit_time with t_max serves larger models."
        )


def as_array(value: Any, name: str, *, infinite: bool = False, copy: bool = True) -> Array:
    """`value` as real floats, of any shape."""
    if is_sparse(value):
        check_dense(value.shape, name)
        value = value.toarray()
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in.")
    try:
        raw = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged; give rows of equal length.") from None
    if raw.dtype.kind == "c":
        if np.any(raw.imag != 0):
            raise InputError(f"{name} is complex; give real data, such as a real canonical form.")
        raw = raw.real
    wrong_kind = InputTypeError(f"{name} must hold real numbers, not {type(value).__name__}.")
    if raw.dtype.kind not in "biufO" or value is None:
        raise wrong_kind
    try:
        array = raw.astype(np.float64, order="C", copy=copy)
    except (TypeError, ValueError, OverflowError):
        raise wrong_kind from None
    if not np.isfinite(array).all():
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        if bad.any():
            where = tuple(np.argwhere(bad)[0].tolist())
            place = f" at index {list(where)}" if where else ""
            word = "NaN" if np.isnan(array[where]) else "inf"
            word = "None" if raw[where] is None else word
            wanted = "numbers, with inf or -inf for no limit" if infinite else "finite numbers"
            raise InputError(f"{name} has {word}{place}; give {wanted}.")
    return array


def as_number(value: Any, name: str, infinite: bool = False) -> float:
    """`value` as one float."""
    array = as_array(value, name, infinite=infinite)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has shape {array.shape}.")
    return float(array.item())


def as_count(value: Any, name: str) -> int:
    """`value` as a positive integer."""
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a positive integer, not {value!r}.")
    return int(value)


def as_vector(value: Any, name: str, size: int | None = None, *, infinite: bool = False) -> Array:
    """`value` with shape (size,). A row or a column will do."""
    array = as_array(value, name, infinite=infinite)
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > 1):
        raise InputError(f"{name} must be a vector, but has shape {array.shape}.")
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} entries where the dimension needs {size}.")
    return frozen(array.reshape(-1))


def as_matrix(value: Any, name: str, shape: tuple[int | None, int | None] = (None, None)) -> Array:
    """`value` as a matrix. A vector is a row, or a column where only that fits `shape`."""
    array = as_array(value, name)
    if array.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}.")
    if array.ndim < 2:
        column = shape[0] == array.size and shape[1] in (None, 1)
        array = array.reshape((-1, 1) if column else (1, -1))
    if any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        wanted = ", ".join("any" if want is None else str(want) for want in shape)
        raise InputError(f"{name} has shape {array.shape} where the dimension needs ({wanted}).")
    return frozen(array)


def as_square(value: Any, name: str, size: int | None = None) -> Array:
    """`value` with shape (n, n), n >= 1."""
    array = as_matrix(value, name, (size, size))
    if array.shape[0] != array.shape[1] or not array.size:
        raise InputError(f"{name} must be square and not empty, but has shape {array.shape}.")
    return array


def as_symmetric(value: Any, name: str, size: int | None = None) -> Array:
    """`value` as a square matrix that is symmetric but for rounding. It is left as it is."""
    array = as_square(value, name, size)
    root = np.sqrt(np.abs(np.diag(array)))
    if np.any(np.abs(array - array.T) > _SYMMETRY_RTOL * (np.outer(root, root) + np.abs(array))):
        raise InputError(f"{name} is not symmetric; pass ({name} + {name}.T) / 2 if you mean that.")
    return array


def as_points(value: Any, name: str, dim: int) -> tuple[Array, bool]:
    """`value` with shape (k, dim), not copied, and whether it was a single point."""
    array = as_array(value, name, copy=False)
    if array.ndim == 2 and array.shape[1] == dim:
        return array, False
    if array.shape in ((dim,), (dim, 1)) or (array.ndim == 0 and dim == 1):
        return array.reshape(1, dim), True
    raise InputError(
        f"{name} has shape {array.shape} where the dimension needs ({dim},) for one point "
        f"or (k, {dim}) for k points."
    )


def at_points(function: Callable[[Array], Any], value: Any, name: str, dim: int) -> Any:
    """Applies a function of (k, dim) arrays to one point, giving a Python scalar, or to many."""
    points, single = as_points(value, name, dim)
    result = function(points)
    return result.item() if single else result
