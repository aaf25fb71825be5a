"""The names in this part that pickles of release 668a2cc refer to."""

from ..pickling import keep_path
from .entry import Program
from .form import Form, form_of
from .quadfn import QuadFn, function_of
from .sdp import Lmi


class _ReleasedLmi:
    def __new__(cls, constraint: str, name: str, function: QuadFn) -> Lmi:  # type: ignore[misc]
        return Lmi(constraint, name, form_of(function))


keep_path("algebra.quadfn", from_terms=lambda dim, terms: function_of(Form(dim, terms)))
keep_path("algebra.solution", Lmi=_ReleasedLmi)
keep_path("algebra.program", Program=Program)
