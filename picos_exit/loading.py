"""Opens a saved result of any kind."""

from typing import Any

from .bounds import ExitBound, storage
from .worst_case import WorstExit


def load_bound(path: storage.PathLike) -> Any:
    """The result that `save` wrote to `path`, proved again with no solver.

    Raises `CertificateError` if the file is damaged, is from a newer release, or does not prove
    what it states.
    """
    readers = {"exit_bound": ExitBound._from_document, "worst_exit": WorstExit._from_document}
    return storage.read(path, readers)
