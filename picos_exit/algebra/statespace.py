"""Reads the linear models of python-control and SciPy, without importing either."""

from typing import Any, Protocol

from ..errors import InputError, InputTypeError


class StateSpace(Protocol):
    """A state-space model of python-control or SciPy."""

    A: Any
    B: Any


def check_continuous(model: object, name: str = "sys", remedy: str = "") -> None:
    """Refuses a discrete-time model. SciPy's are told by their class, whatever their `dt`."""
    dt = getattr(model, "dt", None)
    if dt or any(kind.__name__ == "dlti" for kind in type(model).__mro__):
        raise InputError(
            f"{name} is a discrete-time system (dt={dt}); give the continuous-time model.{remedy}"
        )


def check_statespace(model: object, name: str = "sys", remedy: str = "") -> None:
    """Raises unless `model` is a continuous-time state-space model."""
    if not (hasattr(model, "A") and hasattr(model, "B")):
        raise InputTypeError(
            f"{name} must be a state-space model, not {type(model).__name__}. Convert a transfer "
            "function with control.ss(sys) or sys.to_ss(), which fixes what the states are."
        )
    check_continuous(model, name, remedy)
