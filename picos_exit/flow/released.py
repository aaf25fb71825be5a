"""The names in this part that pickles of release 668a2cc refer to."""

from ..pickling import keep_path
from .tables import flow_of

keep_path("flow.tables", _restored=flow_of)
