"""What an exact check found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


class Summary:
    """Base of results whose `str` is also what a prompt or a notebook shows."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True)
class Check:
    """One inequality of a proof.

    `holds` is decided exactly. `slack` is a float for information only: how far the inequality is
    from failing, relative to its own size, and negative where it is violated.
    """

    name: str
    holds: bool
    slack: float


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
