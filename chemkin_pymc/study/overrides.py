"""Variants of a study's keys: scenarios, and priors swapped from Python."""

from collections.abc import Mapping
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import suggestion
from chemkin_pymc.study.statistics.sections import PRIOR_KEYS, RIVAL_KEYS

_REPLACED_WHOLE = ("parameters", "factors", *PRIOR_KEYS)
_SENSES = {"maximize", "minimize"}
_SHARED_BY_SCENARIOS = ("format", "data", "units", "scenarios")


def scenario_keys(keys: Mapping[str, Any], name: str) -> dict[str, Any]:
    changes = keys["scenarios"][name]
    for section in _SHARED_BY_SCENARIOS:
        if section in changes:
            raise InputError(f"a scenario cannot change {section}. Make a separate study.")
    for response in changes["responses"].values() if isinstance(changes.get("responses"), dict) else ():
        if isinstance(response, dict) and "detection_limit_column" in response:
            raise InputError("a scenario cannot change detection_limit_column. Make a separate study.")
    return overridden({key: value for key, value in keys.items() if key != "scenarios"}, changes)


def overridden(keys: Mapping[str, Any], changes: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    """Tables merge key by key. Lists, priors and factors are replaced whole; `sd` and `covariance` oust each other."""
    merged = dict(keys)
    if section in PRIOR_KEYS and RIVAL_KEYS & set(changes):
        merged = {key: value for key, value in keys.items() if key not in RIVAL_KEYS}
    if section == "objective" and _SENSES & set(changes):
        merged = {key: value for key, value in keys.items() if key not in _SENSES}
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(keys.get(key), dict) and section not in _REPLACED_WHOLE:
            value = overridden(keys[key], value, f"{section}.{key}" if section else key)
        merged[key] = value
    return merged


def prior_changes(keys: Mapping[str, Any], priors: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that set priors named as in the study (`noise.sd`) or as in the posterior (`noise_sd`, `rho`)."""
    places = {}
    for section, names in PRIOR_KEYS.items():
        for key, in_posterior in names.items():
            places[f"{section}.{key}"] = places[in_posterior] = (section, key)
    places |= {name: ("parameters", name) for name in keys.get("parameters", {})}
    changes: dict[str, Any] = {}
    for name, prior in priors.items():
        if name not in places:
            raise InputError(f"priors: the study has no parameter '{name}'.{suggestion(name, places)}")
        section, key = places[name]
        changes.setdefault(section, {})[key] = prior
    return changes
