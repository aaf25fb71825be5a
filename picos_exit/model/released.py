"""The names in this part that pickles of release 668a2cc refer to."""

from ..pickling import keep_path
from .products import Plane

keep_path("model.implied", Plane=Plane)
