"""All that comes before the first iteration: the modes, whether to temper, the emulator and the first tuning."""

from collections.abc import Callable

import numpy as np

from chemkin_pymc.arrays import Arrays, nest
from chemkin_pymc.sampling.initialisation.exploration import LEAST_SWAP_RATE, explore
from chemkin_pymc.sampling.initialisation.importance import batch_tuning
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.samplers.choice import SWEEPS, jumps_between_modes
from chemkin_pymc.sampling.samplers.ladder import ladder_tuning

AUTOMATIC_TEMPERATURES = 3
"""Few, as jumps already join the modes that were found, and each costs as much as the exact chain."""


def first_tuning(
    posterior: Posterior,
    modes: Modes,
    sampler: str,
    temperatures: int | None,
    rng: np.random.Generator,
    note: Callable[[str], None],
) -> tuple[Arrays, Arrays]:
    """The tuning that warm-up starts from, and a record of the emulator's design if one was built."""
    kind, matter = SWEEPS[sampler], modes.mattering
    tuning = kind.initial_tuning(posterior, modes)
    # Every rung would factorise a large covariance of its own, and the collapsed moves jump between modes unaided.
    jumps_suffice = (posterior.is_large or bool(posterior.banded)) and jumps_between_modes(sampler)
    if matter > 1 and temperatures is None and sampler != "nuts" and not jumps_suffice:
        temperatures = AUTOMATIC_TEMPERATURES
        note(f"The start found {matter} modes that matter, so tempering is on, with {temperatures} temperatures.")
    elif matter > 1 and not temperatures and not jumps_between_modes(sampler):
        note(f"The start found {matter} modes that matter. This sampler cannot move between them; the default can.")
    if not temperatures:
        batch = batch_tuning(posterior, modes, rng) if sampler == "default" else None
        return tuning if batch is None else tuning | nest("batch", batch.to_arrays()), {}
    if not posterior.priors.kinetic_count:
        return ladder_tuning(kind, posterior, modes, temperatures, None), {}
    found = explore(posterior, modes, rng)
    usable = found.swap_rate >= LEAST_SWAP_RATE
    if not usable:
        note(
            f"The emulator validates poorly (it would swap with the exact chain at a rate of {found.swap_rate:.2f}), "
            "so the ladder uses exact solves."
        )
    record = {"design": found.design, "from_prior": found.from_prior, "rmse": found.rmse, "used": usable}
    return ladder_tuning(kind, posterior, modes, temperatures, found.emulator if usable else None), record
