"""What the results that carry a proof have in common: their problem, saving and printing."""

import decimal
import math
from collections.abc import Callable
from typing import Any, ClassVar

from .. import files
from ..algebra.report import Summary
from ..files import Document, PathLike
from ..model.hull import Hull
from ..model.region import Region
from ..model.system import AffineSystem
from ..model.uncertain import UncertainSystem
from .problem import Problem
from .storage import read_problem, write_problem


class Proved(Summary):
    """Base of the results that carry a proof about a problem, and can be saved.

    A subclass names its `_KIND`, gives its `_problem`, and writes its `_content`. It hands the
    function that reads that content back, and proves it again, to `register_kind`.
    """

    _KIND: ClassVar[str]
    # Pickles of release 668a2cc look this name up, though what they find is not used.
    _from_document = None

    @property
    def system(self) -> AffineSystem | UncertainSystem:
        """The system that the proof is about."""
        return self._problem.uncertainty or self._problem.system

    @property
    def region(self) -> Region:
        """The region that is left."""
        return self._problem.region

    @property
    def initial(self) -> Region | Hull | None:
        """The set of starts, where a point is a hull of one; None stands for the whole region."""
        return self._problem.initial

    def save(self, path: PathLike) -> None:
        """Writes the problem and its certificate as JSON, bit for bit, for `load_bound`.

        Parameters
        ----------
        path : str or path
            A file in a folder that exists. An earlier one is replaced in one step.

        Raises
        ------
        TooLargeError
            If the file would pass 100 MB. Nothing is written then.
        """
        files.write(path, document_of(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return files.pickled(document_of(self))

    @property
    def _problem(self) -> Problem:
        raise NotImplementedError

    def _content(self) -> Document:
        raise NotImplementedError


def problem_of(result: Proved) -> Problem:
    """The problem that a result answers."""
    return result._problem  # noqa: SLF001


def document_of(result: Proved) -> Document:
    """All that a file holds of a result."""
    kind, content = result._KIND, result._content()  # noqa: SLF001
    return files.envelope(kind, {"problem": write_problem(problem_of(result)), **content})


def register_kind(kind: str, reader: Callable[[Problem, Document], Proved]) -> None:
    """Has `reader` open the files and the pickles of one kind. It checks the problem too."""
    files.register_reader(
        kind, lambda document: reader(read_problem(document["problem"]), document)
    )


def shown(value: float, up: bool) -> str:
    """Six digits of a bound, rounded so that what is printed is a bound too."""
    if not math.isfinite(value):
        return str(value)
    context = decimal.Context(6, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(value)):.6g}"
