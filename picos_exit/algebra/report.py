"""What an exact check found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import NotProvedError
from ..pickling import register, stored


class Summary:
    """Base of results whose `str` is also what a prompt or a notebook shows."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 state" and "2 states"."""
    return f"{count:,} {noun}" + "s" * (count != 1)


@dataclass(frozen=True)
class Check:
    """One inequality of a proof.

    `holds` is decided exactly. `slack` is a float for information only: how far the inequality is
    from failing, relative to its own size, and negative where it is violated.
    """

    name: str
    holds: bool
    slack: float

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Check", self.name, self.holds, self.slack)


@dataclass(frozen=True, repr=False)
class Report(Summary):
    """The checks of one proof. It is true if all of them hold, and prints one row for each."""

    checks: tuple[Check, ...]

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that do not hold."""
        return tuple(check for check in self.checks if not check.holds)

    def __bool__(self) -> bool:
        return not self.failures

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __str__(self) -> str:
        total, failed = len(self.checks), len(self.failures)
        head = f"NOT proved: {failed} of {total} fail" if failed else f"proved: all {total} hold"
        width = max((len(check.name) for check in self.checks), default=0)
        rows = (
            f"  {c.name:<{width}}  {'holds' if c.holds else 'FAILS'}  slack {c.slack:9.2e}"
            for c in self.checks
        )
        return "\n".join([head, *rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("Report", self.checks)


register("Check", Check)
register("Report", Report)


def decided(name: str, holds: bool) -> Check:
    """A check that holds or fails, with no measure of how nearly."""
    return Check(name, holds, 0.0 if holds else -1.0)


def require_proof(report: Report) -> None:
    """Raises unless `report` holds. Every proved result passes through here when it is made."""
    if not report:
        names = ", ".join(check.name for check in report.failures[:5])
        raise NotProvedError(f"The certificate fails the exact check, at: {names}.")
