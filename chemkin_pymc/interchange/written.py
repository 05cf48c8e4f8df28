"""What importing and exporting return."""

from dataclasses import dataclass
from pathlib import Path

from chemkin_pymc.findings import Finding, Severity, messages


@dataclass(frozen=True)
class Written:
    path: Path
    findings: tuple[Finding, ...]
    """What was assumed or left out."""

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def notes(self) -> tuple[str, ...]:
        return messages(self.findings, Severity.NOTE)

    @property
    def warnings(self) -> tuple[str, ...]:
        return messages(self.findings, Severity.WARNING, Severity.ERROR)
