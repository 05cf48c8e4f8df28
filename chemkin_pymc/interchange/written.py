"""What importing and exporting return."""

from dataclasses import dataclass
from pathlib import Path

from chemkin_pymc.findings import Finding, HasFindings


@dataclass(frozen=True)
class Written(HasFindings):
    path: Path
    findings: tuple[Finding, ...]
    """What was assumed or left out."""

    def __fspath__(self) -> str:
        return str(self.path)
