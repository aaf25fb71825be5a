"""What is studied: systems, regions and sets of starts."""

from .hull import Hull
from .region import Region
from .system import AffineSystem

__all__ = ["AffineSystem", "Hull", "Region"]
