"""What a check has to tell the user."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING


class Severity(StrEnum):
    """Whatever may have changed a number is at least a warning."""

    NOTE = "note"
    """Something done or assumed that leaves the answer as the user meant it."""
    WARNING = "warning"
    """The answer may not be what the user meant, or may be less sure than it looks."""
    ERROR = "error"
    """The answer cannot be relied on."""


@dataclass(frozen=True)
class Finding:
    """One thing that a check found. `str(finding)` is the whole message.

    Attributes:
        code: Names the kind of finding, such as "failed-solves". Programs select by it, never by the words.
        severity: "note", "warning" or "error".
        text: What was found, in sentences.
        place: Where: a key, a run or rows. Empty if it concerns the whole study.
        remedy: What to do about it. Empty if nothing need be done.

    Example:
        >>> [finding.code for finding in fit.findings if finding.severity != "note"]
    """

    code: str
    severity: Severity
    text: str
    place: str = ""
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.place + ': ' if self.place else ''}{self.text} {self.remedy}".rstrip()


def note(code: str, text: str, place: str = "", remedy: str = "") -> Finding:
    return Finding(code, Severity.NOTE, text, place, remedy)


def warning(code: str, text: str, place: str = "", remedy: str = "") -> Finding:
    return Finding(code, Severity.WARNING, text, place, remedy)


def messages(findings: Iterable[Finding], *severities: Severity) -> tuple[str, ...]:
    """The words of the findings that have one of these severities."""
    return tuple(str(finding) for finding in findings if finding.severity in severities)


class HasFindings:
    """Gives the words of an object's `findings`, by severity."""

    if TYPE_CHECKING:

        @property
        def findings(self) -> tuple[Finding, ...]: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """The words of the findings that leave every number as it was meant."""
        return messages(self.findings, Severity.NOTE)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The words of the findings that may have changed a number, or that point to a mistake."""
        return messages(self.findings, Severity.WARNING, Severity.ERROR)
