"""A study's responses at named parameter values, as a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

    from chemkin_pymc.study import Study


def simulate(
    study: "Study", parameters: Mapping[str, float], at: Any = None, engine: str | None = None
) -> "pd.DataFrame":
    """The responses, free of noise: a column for each, and a row for each data row or for each point of `at`.

    `parameters` gives every estimated parameter, and may also change fixed ones.
    """
    import pandas as pd

    if changed := {name: value for name, value in parameters.items() if name in study.fixed}:
        study = study.with_priors(changed)
    names = study.scheme.parameters
    if unknown := [name for name in parameters if name not in names and name not in changed]:
        known = ", ".join([*names, *study.fixed]) or "none"
        raise InputError(f"The study has no parameter '{unknown[0]}'. Its parameters are: {known}.")
    if missing := [name for name in names if name not in parameters]:
        raise InputError(f"No value was given for {', '.join(missing)}. Set every estimated parameter.")
    point = [_as_number(name, parameters[name]) for name in names]

    simulator, observations = Simulator(study, engine), study.observations
    points = observations if at is None else study.read_points(at)
    schedule = simulator.schedule(points.settings, points.time)
    values = simulator.values(point, schedule)
    if values is None:
        run_names = [observations.run_names[run] for run in observations.run] if at is None else None
        raise InputError(simulator.explain_failure(point, schedule, run_names))
    return pd.DataFrame(values, columns=list(study.scheme.responses))


def _as_number(name: str, value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"The parameter {name} is {value!r}. Give it a number.") from None
