"""The statistical model of a study with no data. Default priors are scaled to data, so only what is stated holds."""

from dataclasses import replace

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.statistics.discrepancy import Discrepancy, DiscrepancyKeys
from chemkin_pymc.study.statistics.noise import Noise, NoiseKeys

NO_NOISE = 1e-15
"""The s.d. that stands for none, since a normal cannot be a point."""


def stated_noise(noise: Noise, keys: NoiseKeys) -> Noise:
    if noise.covariance is None and "responses" not in keys.model_fields_set:
        noise = replace(noise, responses="independent")
    if noise.rho is None and noise.white_share is None:
        noise = replace(noise, times="independent")
    if keys.relative is not True:
        noise = replace(noise, relative={name: share or 0.0 for name, share in noise.relative.items()})
    if noise.sd is None and noise.covariance is None:
        noise = replace(noise, sd=NO_NOISE, has_floor=False)
    return replace(noise, outliers=False)


def stated_discrepancy(discrepancy: Discrepancy, keys: DiscrepancyKeys) -> Discrepancy:
    if not keys.enabled or not keys.model_fields_set:
        return replace(discrepancy, enabled=False)
    if discrepancy.sd is None and discrepancy.covariance is None:
        raise InputError("discrepancy: with no data, nothing gives it a size. State sd, or remove the section.")
    if keys.scale == "extent":
        raise InputError('discrepancy.scale: "extent" is worked out from data, and there are none. Use "constant".')
    return replace(discrepancy, scale="constant")
