"""`[plant]`: the reactor in which to predict, where that is not the one in which the runs were made."""

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.reactor import HeatKeys, changed
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import listed, located


def plant_keys(keys: StudyKeys) -> StudyKeys | None:
    """The study's keys with the plant's in force, if it has a plant."""
    if (plant := keys.plant) is None:
        return None
    with located("plant"):
        if not plant.model_fields_set:
            raise InputError("it changes nothing. Give it a reactor, feeds, heat or definitions, or remove it.")
        if "reference_temperature" in plant.reactor.model_fields_set:
            raise InputError("reference_temperature belongs to the rate constants. Give it under [reactor] alone.")
        reactor = changed(keys.reactor, plant.reactor)
        if reactor.kind != keys.reactor.kind:
            reactor = reactor.model_copy(update={"tanks": plant.reactor.tanks})
        merged = keys.model_copy(
            update={
                "reactor": reactor,
                "feeds": keys.feeds if plant.feeds is None else plant.feeds,
                "heat": changed(keys.heat or HeatKeys(), plant.heat) if plant.heat else keys.heat,
                "definitions": keys.definitions | plant.definitions,
            }
        )
        if reactor.volume != keys.reactor.volume:
            _require_restated(keys, merged)
    return merged


def _require_restated(keys: StudyKeys, merged: StudyKeys) -> None:
    """A flask's charge in a plant's volume would give numbers that look right."""
    assert keys.plant is not None
    plant, is_cooled = keys.plant, merged.heat and merged.heat.enabled and merged.heat.transfer
    inherited = {
        "reactor.initial": keys.reactor.initial and "initial" not in plant.reactor.model_fields_set,
        "feeds": keys.feeds and plant.feeds is None,
        "heat.transfer": is_cooled and (plant.heat is None or plant.heat.transfer is None),
    }
    if missing := [key for key, is_inherited in inherited.items() if is_inherited]:
        raise InputError(
            f"it has its own volume, but would keep the laboratory's {listed(missing)}, which do not grow with it. "
            "State them for the plant too."
        )
