"""How finely the data were written down."""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.study import Study

MOST_DIGITS = 10


def natural_values(study: Study) -> Floats:
    """(row, response) in the data's own units, NaN unless measured."""
    values = study.observations.values
    return np.column_stack([each.from_model_scale(values[:, k]) for k, each in enumerate(study.responses)])


def last_digits(values: Floats) -> Floats:
    """The place value of each number's last digit, in a column rounded to so many decimals or significant digits."""
    sizes = np.abs(np.nan_to_num(values))
    shown = sizes > 1e-12 * sizes.max(initial=0.0)
    if not shown.any():
        return np.zeros(len(values))
    leading = 10.0 ** np.floor(np.log10(sizes[shown]) + 1e-9)
    places = leading[:, None] * 10.0 ** -np.arange(MOST_DIGITS + 1)
    multiples = sizes[shown, None] / places
    is_whole = np.abs(multiples - multiples.round()) <= 1e-12 * multiples
    digits = np.where(is_whole.any(axis=1), is_whole.argmax(axis=1), MOST_DIGITS)
    found = np.full(len(values), places[np.arange(len(digits)), digits].min())
    found[shown] = np.maximum(found[shown], leading * 10.0 ** -digits.max())
    return found


def rounding_sd(study: Study) -> Floats:
    """For each response, the least s.d. that rounding alone gives a cell, on the modelled scale."""
    natural, found = natural_values(study), np.zeros(len(study.responses))
    for column, response in enumerate(study.responses):
        if len(values := natural[study.observations.measured[:, column], column]) > 2:
            found[column] = np.min(last_digits(values) * response.model_scale_slope(values)) / np.sqrt(12)
    return found
