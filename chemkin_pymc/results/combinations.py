"""The sums, ratios and products that the data fix, where they do not fix the parameters in them."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats

LOOSE = 0.1
"""A parameter is not fixed if its logarithm's s.d. exceeds this."""
GAIN = 3.0
"""A combination is worth naming if it varies this many times less than any part of it."""
MOST_PARAMETERS, MOST_NAMED = 30, 6


class Combination(NamedTuple):
    formula: str
    draws: Floats

    def __str__(self) -> str:
        low, median, high = np.quantile(self.draws, [0.05, 0.5, 0.95])
        return f"{self.formula} = {median:.3g} ({low:.3g} to {high:.3g})"


def fixed_combinations(names: Sequence[str], draws: Floats) -> list[Combination]:
    """Of the positive parameters in `draws` (draw, parameter). Each is the best of its members, and holds no other."""
    positive = np.flatnonzero((draws > 0).all(axis=0))
    loose = positive[np.log(draws[:, positive]).std(axis=0) > LOOSE][:MOST_PARAMETERS]
    names, draws = [names[index] for index in loose], draws[:, loose]
    if len(names) < 2:
        return []
    covariances = np.cov(draws, rowvar=False), np.cov(np.log(draws), rowvar=False)
    found: dict[frozenset[int], Combination] = {}
    for members in (list(each) for size in (2, 3) for each in combinations(range(len(names)), size)):
        if len(found) < MOST_NAMED and not any(earlier <= set(members) for earlier in found):
            gain, weights, in_logs = max(_candidates(*(each[np.ix_(members, members)] for each in covariances)))
            if gain > GAIN:
                own = draws[:, members]
                values = np.exp(np.log(own) @ weights) if in_logs else own @ weights
                found[frozenset(members)] = Combination(_formula([names[i] for i in members], weights, in_logs), values)
    return list(found.values())


def _candidates(natural: Floats, of_logs: Floats) -> Iterator[tuple[float, tuple[int, ...], bool]]:
    """A step that uses two molecules puts a 2 in a sum."""
    sums = [(natural, each, False) for each in product((1, 2), repeat=len(natural)) if 1 in each]
    products = [(of_logs, (1, *each), True) for each in product((1, -1), repeat=len(natural) - 1)]
    for covariance, weights, in_logs in sums + products:
        least = np.min(np.square(weights) * covariance.diagonal())
        yield float(np.sqrt(least / max(float(np.array(weights) @ covariance @ weights), 1e-300))), weights, in_logs


def _formula(names: Sequence[str], weights: Sequence[int], in_logs: bool) -> str:
    pairs = list(zip(weights, names, strict=True))
    if not in_logs:
        return " + ".join(name if weight == 1 else f"{weight} {name}" for weight, name in pairs)
    above = " ".join(name for weight, name in pairs if weight > 0)
    return above + "".join(f" / {name}" for weight, name in pairs if weight < 0)
