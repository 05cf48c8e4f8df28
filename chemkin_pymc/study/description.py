"""What was understood of a study, in words."""

from chemkin_pymc.study.study import Study


def describe(study: Study) -> str:
    steps = [step.label for step in study.scheme.steps]
    return "\n".join([study.title, *steps, *(f"{name} ~ {prior}" for name, prior in study.priors.items())])
