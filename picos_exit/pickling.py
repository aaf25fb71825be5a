"""Pickles that outlive the layout of the package.

A pickle names one function, `picos_exit._restore`, and hands it a kind and plain data. Those of
release 668a2cc name inner modules instead, which each part's `released.py` keeps within reach.
"""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from .errors import CertificateError

# Filled while the package is imported, and constant from then on.
_BUILDERS: dict[str, Callable[..., Any]] = {}


def register(kind: str, builder: Callable[..., Any]) -> None:
    """Says how to make a `kind` of object from its data. Both are kept for good once released."""
    _BUILDERS[kind] = builder


def stored(kind: str, *data: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for an object that the builder of `kind` makes from `data`."""
    return _restore, (kind, *data)


def _restore(kind: str, *data: Any) -> Any:
    if kind not in _BUILDERS:
        raise CertificateError(f"This release knows no {kind!r} to unpickle. Upgrade picos_exit.")
    return _BUILDERS[kind](*data)


_restore.__module__ = "picos_exit"


def keep_path(module: str, **names: Any) -> None:
    """Lets released pickles find `names` in `module`, such as "flow.exit", even if it is gone."""
    path = f"picos_exit.{module}"
    try:
        found = importlib.import_module(path)
    except ModuleNotFoundError:
        found = sys.modules[path] = ModuleType(path, "Names that released pickles refer to.")
    vars(found).update(names)
