"""Errors and warnings. Each error derives from `PicosExitError` and from the fitting built-in."""


class PicosExitError(Exception):
    """Base of every error that this library raises."""


class InputError(PicosExitError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(PicosExitError, TypeError):
    """An argument or an operand is the wrong kind of object."""


class NotStableError(InputError):
    """A has an eigenvalue whose real part is not negative."""


class TooLargeError(InputError):
    """The problem is past a stated size limit. Nothing was computed."""


class CertificateError(PicosExitError, ValueError):
    """A saved result is damaged, comes from a newer release, or does not prove its claim."""


class NotProvedError(PicosExitError, RuntimeError):
    """No certificate that passes the exact check was found."""


class SolverError(PicosExitError, RuntimeError):
    """The solver gave no point. The subclasses say why; this class itself means it failed."""


class InfeasibleError(SolverError):
    """No point meets the constraints. `proved` tells whether an exact check confirmed that."""

    proved = False

    def __init__(self, *args: object, proved: bool = False) -> None:
        super().__init__(*args)
        self.proved = proved


class UnboundedError(SolverError):
    """The program has a proved point, and its objective appears to improve without limit."""


class SolverUnavailableError(SolverError):
    """The solver named cannot be run here."""


class UnknownSolverError(SolverUnavailableError, ValueError):
    """The name is not that of a semidefinite solver which PICOS knows."""


class MissingSolverError(SolverUnavailableError):
    """The solver is not installed."""


class UnlicensedSolverError(SolverUnavailableError):
    """The solver is installed but has no valid licence."""


class MissingExtraError(PicosExitError, ImportError):
    """An optional dependency is not installed."""


class FallbackWarning(UserWarning):
    """The method asked for gave no proof, so a weaker proved result is returned."""
