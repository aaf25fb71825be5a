"""Opens a saved result of any kind."""

from . import files
from .algebra.solution import Solution
from .bounds.bound import ExitBound
from .results.bracket import Bracket


def load_bound(path: files.PathLike) -> ExitBound | Bracket | Solution:
    """Opens a result that `save` wrote, and proves it again with no solver.

    Parameters
    ----------
    path : str or path
        The file, of at most 100 MB.

    Returns
    -------
    ExitBound, Bracket or Solution
        Whichever kind of result was saved.

    Raises
    ------
    CertificateError
        If the file is damaged, too large or from a newer release, or does not prove what it states.
    """
    return files.read(path)
