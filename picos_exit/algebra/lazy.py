"""`cached_property` as it is from Python 3.12 on, with no lock.

That of 3.11 holds one lock for all instances. A thread that holds it and waits for FLINT's
precision would deadlock with one that holds the precision and asks for the property.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """A property that is kept once computed. Two threads may both compute it."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))
