"""`check`: what was understood of a study, and what looks wrong in it."""

import os
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, HasFindings
from chemkin_pymc.model import Terms
from chemkin_pymc.model.process import process_findings
from chemkin_pymc.study import Study, describe, load_study


@dataclass(frozen=True, repr=False)
class Check(HasFindings):
    """What `check` found. Printing it gives the text of the command of that name.

    Example:
        >>> [finding.code for finding in check(study).findings if finding.severity == "warning"]
    """

    description: str
    """The equations, the parameters with their units, how the data were read, and every prior in force."""
    findings: tuple[Finding, ...]
    """What was left out or assumed, and what looks wrong."""

    def __repr__(self) -> str:
        remarks = [*(f"Note: {note}" for note in self.notes), *(f"Warning: {text}" for text in self.warnings)]
        return "\n".join([self.description, *remarks]).rstrip()


def as_study(study: Study | str | os.PathLike[str]) -> Study:
    if isinstance(study, Study):
        return study
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"Give a Study or the path of a study file, not a {type(study).__name__}.")
    return load_study(study)


def check(study: Study | str | os.PathLike[str], *, engine: str | None = None) -> Check:
    """Validates a study, and solves it under draws from its priors to see whether they can reach the data.

    Args:
        study: A `Study`, or the path of a study file.
        engine: The solver's engine. By default, the first that is installed.

    Returns:
        The description of the study, and the findings about it.

    Raises:
        InputError: If the study cannot be read, or its scheme cannot be solved for any draw.

    Example:
        >>> print(check("consecutive/study.toml"))
    """
    study = as_study(study)
    # Only now, so that a bad file is refused before PyMC loads.
    from chemkin_pymc.model.checks import prior_findings

    terms = Terms(study)
    priors = {name: text for name, text in terms.describe_priors().items() if name not in study.priors}
    width = max(map(len, priors), default=0)
    lines = ["Priors in force for the statistical terms", *(f"  {name:{width}}  {priors[name]}" for name in priors)]
    description = describe(study) + "\n" + "\n".join(lines) + "\n"
    return Check(
        description, (*study.findings, *terms.findings(), *process_findings(terms), *prior_findings(study, engine))
    )
