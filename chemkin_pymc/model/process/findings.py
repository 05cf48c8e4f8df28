"""What a prediction takes on the model's word alone."""

from collections.abc import Iterator

from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.kinetics.symbolic.uniqueness import has_one_steady_state
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.effects import parameters_in
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.chemistry.printing import written
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.reactors.description import kind_of


def process_findings(terms: Terms, laboratory: bool = False) -> list[Finding]:
    """For predictions in the study's plant, if it has one and unless `laboratory`."""
    study = terms.study
    scheme = study.laboratory if laboratory else study.process
    found = [*_computed(study), *_steady_states(scheme)]
    if scheme is study.plant:
        return [
            warning("scale-up", " ".join(_carried_over(terms, scheme)), remedy="Confirm it with a batch there."),
            *found,
        ]
    if scheme.logs and not laboratory:
        text = (
            f"A new batch follows the study's plan for {listed(log.setting for log in scheme.logs)}, not a run's log."
        )
        found.append(note("planned-profile", text))
    return found


def _carried_over(terms: Terms, plant: Scheme) -> Iterator[str]:
    study = terms.study
    if not study.has_data:
        yield f"These predictions are for the plant, {_reactor(plant)}."
        return
    yield f"These predictions are for the plant, {_reactor(plant)}. The runs were made in {_reactor(study.scheme)}."
    yield (
        "Carried over on the model's word alone: that the same reactions, and no others, run at the same rates at "
        "every temperature that the plant reaches, and that it is "
        f"{'in ideal plug flow' if plant.flow and not plant.tanks else 'perfectly mixed'}."
    )
    fitted = parameters_in(study.scheme, study.scheme.expressions)
    if untested := [name for name in parameters_in(plant, plant.expressions) if name not in fitted]:
        yield f"No run bears on {listed(untested)}: only the prior does."
    if study.plant_settings:
        yield f"No run tried {listed(study.plant_settings)}."
    yield f"{'Noise and the variation between batches are' if terms.variation else 'Noise is'} as in the laboratory."
    if terms.discrepancy:
        yield "The scheme is taken to err by as much as it did there, in an unknown direction."


def _reactor(scheme: Scheme) -> str:
    heat = "at an imposed temperature" if scheme.temperature else ""
    if scheme.heat:
        heat = "cooled by a jacket" if scheme.heat.jacket else "with no cooling"
    return f"{kind_of(scheme)} of volume {written(scheme.volume)} {heat}".rstrip()


def _computed(study: Study) -> Iterator[Finding]:
    names = [each.name for each in study.outcomes[len(study.responses) :] if each.name in study.specification]
    if names and study.has_data:
        yield warning(
            "computed-response",
            f"Nothing measured {listed(names)}. The scheme alone gives that, with the doubt in its parameters but no "
            "allowance for its being wrong.",
            remedy="Leave a margin in the limit.",
        )


def _steady_states(scheme: Scheme) -> Iterator[Finding]:
    if not scheme.tanks:
        return
    text = "The steady state is the one reached from start-up, with the tanks full of the inlet's mixture."
    if not has_one_steady_state(scheme):
        cause = "With a heat balance" if scheme.heat else "With these reactions"
        yield warning(
            "steady-state", f"{text} {cause} there may be others, to which another start or an upset may lead."
        )
    else:
        yield note("steady-state", text)
