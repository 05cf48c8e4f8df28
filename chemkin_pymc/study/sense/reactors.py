"""Heat, flow and plants that are valid, but probably not as meant."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.sense.amounts import Quantiles
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_USUAL_RISES = (0.05, 3000.0)
"""In K. Adiabatic rises that are worth a heat balance lie well inside, and a slip of a thousand outside."""
_OTHER_SIZE = 2.0


def reactor_findings(study: "Study", keys: StudyKeys, table: Table, quantiles: Quantiles) -> Iterator[Finding]:
    schemes = [study.laboratory, *filter(None, [study.plant])]
    known = known_settings(study.scheme, study.observations.settings[:1])
    known |= {symbols.parameter(name): np.array(points[1:2]) for name, points in quantiles.items()}
    found = [*_heat_keys(keys, schemes), *(each for scheme in schemes for each in _of_scheme(scheme, known))]
    yield from dict.fromkeys(found)
    for name in (name for name in keys.computed if name in table.columns):
        text = f"The data have a column {name}, but that response is only computed, so the column is not fitted."
        yield warning("unfitted-column", text, remedy=f"To fit it, set measured = true for {name} under [responses].")
    if study.plant is not None:
        yield from _sized_responses(study, study.plant, known)


def _heat_keys(keys: StudyKeys, schemes: list[Scheme]) -> Iterator[Finding]:
    is_balanced = any(scheme.heat for scheme in schemes)
    is_used = is_balanced or any(each.has(symbols.HEAT_FLOW) for each in schemes[0].responses.values())
    lacking = [each.equation.strip() for each in keys.reactions if each.enthalpy is None and each.kla is None]
    if is_used and lacking:
        text = f"No enthalpy is given for {listed(lacking)}, so no heat is counted there."
        yield warning("no-enthalpy", text, remedy="Add enthalpy, or enthalpy = 0 to confirm.")
    if not is_used and any(each.enthalpy is not None for each in keys.reactions):
        yield warning("idle-key", "enthalpy has no effect without [heat] or a response of reactor.heat_flow.")
    if not is_balanced and any(feed.temperature is not None for scheme in schemes for feed in scheme.feeds):
        yield warning("idle-key", "A feed's temperature has no effect without [heat].")


def _of_scheme(scheme: Scheme, known: dict) -> Iterator[Finding]:
    heats = (symbols.HEAT_FLOW, symbols.HEAT_REMOVAL)
    if scheme.flow and not scheme.tanks and any(formula.has(*heats) for formula in scheme.responses.values()):
        text = "In a tube, a heat flow is that at one place, as if the whole volume were as it is there."
        yield note("local-heat-flow", f"{text} It is not the tube's total duty.")
    if scheme.heat is None:
        return
    additions = [scheme.initial, *(feed.amounts for feed in scheme.feeds)]
    charge = np.max([0.0, *(evaluate(each, known, 1)[0] for amounts in additions for each in amounts.values())])
    enthalpies = [evaluate(step.enthalpy, known, 1)[0] for step in scheme.steps if step.enthalpy is not None]
    heat_capacity = scheme.heat.capacity * (scheme.volume + sum(feed.volume for feed in scheme.feeds))
    with np.errstate(all="ignore"):
        rise = charge * np.abs(enthalpies).max(initial=0.0) / evaluate(heat_capacity, known, 1)[0]
    if 0 < rise < _USUAL_RISES[0] or rise > _USUAL_RISES[1]:
        text = f"The largest charge and enthalpy would change an uncooled mixture's temperature by {rise:.2g} K."
        remedy = "Check that amounts are in mol, and that capacity is in the enthalpy's energy per the volume's unit."
        yield warning("heat-unit", text, remedy=remedy)


def _sized_responses(study: "Study", plant: Scheme, known: dict) -> Iterator[Finding]:
    """Those that differ between the reactors at equal concentrations, whose noise was learnt at the wrong size."""

    def value(scheme: Scheme, name: str) -> float:
        volume = evaluate(scheme.volume, known, 1)
        state = dict.fromkeys((symbols.VOLUME, symbols.HEAT_FLOW, symbols.HEAT_REMOVAL), volume)
        for level, species in enumerate(scheme.species, 1):
            state |= {symbols.concentration(species): np.array([level]), symbols.amount(species): level * volume}
        return abs(evaluate(scheme.responses[name], known | state, 1)[0])

    for response in study.responses if study.has_data else ():
        if response.name in study.specification and not response.log:
            small, large = np.sort([value(scheme, response.name) for scheme in (study.laboratory, plant)])
            if large > _OTHER_SIZE * small > 0:
                yield warning(
                    "sized-response",
                    f"{response.name} grows with the reactor, but its noise and discrepancy stay as in the runs.",
                    f"specification.{response.name}",
                    "Measure and limit a concentration, such as [A], a yield, or a heat flow per volume.",
                )
