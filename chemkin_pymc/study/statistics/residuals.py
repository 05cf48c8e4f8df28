"""The study's choices for the two ways in which data leave the curves: noise and discrepancy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.schema import DiscrepancyKeys, NoiseKeys
from chemkin_pymc.study.keys.wording import listed, located, suggestion
from chemkin_pymc.study.statistics.priors import Prior, read_covariance_prior, read_prior

type Scalar = Prior | float
PRIOR_KEYS = {
    "noise": ("sd", "covariance", "rho", "white_share"),
    "discrepancy": ("sd", "covariance", "psi_factors", "psi_time"),
}


@dataclass(frozen=True)
class Noise:
    """A prior that is None is left to the model's scale-aware default; a number is fixed."""

    responses: Literal["correlated", "independent", "shared"]
    times: Literal["correlated", "independent"]
    time_scale: Literal["log", "linear"]
    sd: Scalar | Mapping[str, Scalar] | None
    covariance: Prior | None
    rho: Scalar | None
    white_share: Scalar | None


@dataclass(frozen=True)
class Discrepancy:
    """A prior that is None is left to the model's scale-aware default; a number is fixed."""

    enabled: bool
    time_scale: Literal["log", "linear"]
    sd: Scalar | Mapping[str, Scalar] | None
    covariance: Prior | None
    psi_factors: Scalar | None
    psi_time: Scalar | None


def read_noise(keys: NoiseKeys, responses: Sequence[str]) -> Noise:
    noise = Noise(keys.responses, keys.times, keys.time_scale, **_priors("noise", keys, responses))
    if noise.covariance is not None and noise.responses != "correlated":
        raise InputError(f'noise.covariance needs responses = "correlated". For {noise.responses} ones, give sd.')
    if isinstance(noise.sd, Mapping) and noise.responses == "shared":
        raise InputError('noise.sd: responses = "shared" has one s.d. for all. Give one prior, or use "independent".')
    return noise


def read_discrepancy(keys: DiscrepancyKeys, responses: Sequence[str]) -> Discrepancy:
    return Discrepancy(keys.enabled, keys.time_scale, **_priors("discrepancy", keys, responses))


def scalar_priors(section: str, part: Noise | Discrepancy) -> Iterator[tuple[str, Prior]]:
    """Each scalar prior that the section states, with its key."""
    for key in PRIOR_KEYS[section]:
        value = getattr(part, key)
        by_key = {f"{key}.{name}": item for name, item in value.items()} if isinstance(value, Mapping) else {key: value}
        if key != "covariance":
            yield from ((f"{section}.{name}", item) for name, item in by_key.items() if isinstance(item, Prior))


def _priors(section: str, keys: NoiseKeys | DiscrepancyKeys, responses: Sequence[str]) -> dict[str, Any]:
    if keys.sd is not None and keys.covariance is not None:
        raise InputError(f"{section}: sd and covariance are two priors for the same thing. Keep one.")
    priors: dict[str, Any] = dict.fromkeys(PRIOR_KEYS[section])
    for key in priors:
        if (value := getattr(keys, key)) is None:
            continue
        with located(f"{section}.{key}"):
            if key == "covariance":
                priors[key] = read_covariance_prior(value, responses)
            elif key == "sd" and isinstance(value, dict) and not {"dist", "between"} & set(value):
                priors[key] = _sd_by_response(value, responses)
            else:
                priors[key] = _positive(key, value)
    return priors


def _sd_by_response(keys: dict[str, Any], responses: Sequence[str]) -> dict[str, Scalar]:
    for name in keys:
        if name not in responses:
            raise InputError(f"'{name}' is not a response.{suggestion(name, [*responses, 'dist', 'between'])}")
    if missing := [name for name in responses if name not in keys]:
        raise InputError(f"no s.d. is given for {listed(missing)}. Give one for every response, or one for all.")
    by_response = {}
    for name in responses:
        with located(name):
            by_response[name] = _positive("sd", keys[name])
    return by_response


def _positive(key: str, value: Any) -> Scalar:
    prior = read_prior(value)
    if isinstance(prior, Prior):
        return prior
    if key == "white_share" and not 0 <= prior <= 1:
        raise InputError(f"a share lies between 0 and 1, got {prior:g}.")
    if key != "white_share" and prior <= 0:
        raise InputError(f"must be above 0, got {prior:g}.")
    return prior
