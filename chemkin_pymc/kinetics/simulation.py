"""A study's responses at named parameter values, as a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.simulator import Simulator

if TYPE_CHECKING:
    import pandas as pd

    from chemkin_pymc.study import Study


def simulate(
    study: "Study",
    parameters: Mapping[str, float],
    at: Any = None,
    engine: str | None = None,
    plant: bool = False,
) -> "pd.DataFrame":
    """Solves a study's scheme at given parameter values, with no noise or discrepancy.

    Args:
        study: The study.
        parameters: A value for every estimated parameter, by name. It may also change fixed ones.
        at: The settings and times to solve for, as a data file, a DataFrame, a mapping or a list of mappings. A
            setting that is the same in every run may be left out. The default is the study's own data rows.
        engine: The ODE engine, as for `Simulator`.
        plant: Whether to solve in the reactor of `[plant]`, which needs `at`, and not in that of the runs.

    Returns:
        A table with a row for each point, in order, and a column for each response, measured or not, on its
        natural scale.

    Raises:
        InputError: If a parameter is unknown, missing or not a number, or if the solve fails. The message then names
            the run, the time and the reaction.

    Example:
        >>> import chemkin_pymc as ck
        >>> study = ck.load_study(ck.example("consecutive"))
        >>> parameters = {"k1": 0.1, "k2": 0.01, "E1": 60, "E2": 90}
        >>> simulate(study, parameters, at={"temperature": [50, 50], "time": [0, 10]}).round(3)
               A      B
        0  1.000  0.000
        1  0.368  0.597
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

    if plant and (study.plant is None or at is None):
        raise InputError("plant=True needs a study with a [plant], and the settings and times to solve for as `at`.")
    simulator, observations = Simulator(study.process if plant else study.laboratory, engine), study.observations
    points = observations if at is None else study.read_points(at, laboratory=not plant)
    schedule = simulator.schedule(points.settings, points.time)
    values = simulator.values(point, schedule)
    if values is None:
        run_names = [observations.run_names[run] for run in observations.run] if at is None else None
        raise InputError(simulator.explain_failure(point, schedule, run_names))
    return pd.DataFrame(values, columns=list(simulator.scheme.responses))


def _as_number(name: str, value: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"The parameter {name} is {value!r}. Give it a number.") from None
