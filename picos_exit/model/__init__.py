"""What is studied: systems, regions and sets of starts."""

from . import entry as entry
from . import released as released
from .hull import Hull
from .region import Region
from .system import AffineSystem
from .uncertain import UncertainSystem

__all__ = ["AffineSystem", "Hull", "Region", "UncertainSystem"]
