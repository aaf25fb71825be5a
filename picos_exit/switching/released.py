"""Keeps the names that pickles of release 668a2cc refer to."""

from .. import pickling
from .modes import Mode, Transition

pickling.keep_path("switching.plant", Mode=Mode, Transition=Transition)
