"""Where a response is exactly 0 whatever the parameters: nothing charged, fed or made yet could give it."""

import numpy as np
from sympy import Expr

from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.scheme import Scheme, Step


def known_settings(scheme: Scheme, settings: np.ndarray) -> dict[Expr, np.ndarray]:
    return {symbols.setting(name): settings[:, column] for column, name in enumerate(scheme.settings)}


def structural_zeros(scheme: Scheme, settings: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(rows, responses), true where the model is certainly 0."""
    known = known_settings(scheme, settings) | {symbols.TIME: times}
    known |= _zero_where_absent(possibly_present(scheme, settings, times))
    return np.column_stack([evaluate(response, known, len(times)) == 0 for response in scheme.responses.values()])


def possibly_present(scheme: Scheme, settings: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """For each species, the rows at which some may be there. What depends on a parameter counts as possible."""
    known, size = known_settings(scheme, settings), len(times)

    def value(expression: Expr) -> np.ndarray:
        return evaluate(expression, known, size)

    # NaN, which stands for "depends on a parameter", fails every comparison: hence the negations.
    present = {name: np.zeros(size, dtype=bool) for name in scheme.species}
    for name, amount in scheme.initial.items():
        present[name] |= value(amount) != 0
    for feed in scheme.feeds:
        for name, amount in feed.amounts.items():
            present[name] |= (value(amount) != 0) & ~(times <= (0 if feed.log else value(feed.start)))
    delay = value(scheme.delay)
    _spread(scheme.steps, present, known, (times > 0) & ~(times <= delay))

    # A sample comes after a bolus at the same instant, but only instantaneous steps have had time to act on it.
    for feed in scheme.feeds:
        just_added = (times == value(feed.start)) & ~(value(feed.duration) > 0)
        for name, amount in feed.amounts.items():
            present[name] |= (value(amount) != 0) & just_added
    _spread(tuple(step for step in scheme.steps if step.instantaneous), present, known, ~(times < delay))
    return present


def _zero_where_absent(present: dict[str, np.ndarray]) -> dict[Expr, np.ndarray]:
    return {
        symbol(name): np.where(rows, np.nan, 0.0)
        for name, rows in present.items()
        for symbol in (symbols.amount, symbols.concentration)
    }


def _spread(
    steps: tuple[Step, ...], present: dict[str, np.ndarray], known: dict[Expr, np.ndarray], reacting: np.ndarray
) -> None:
    """Add to `present` whatever the steps can make, until there is nothing new."""
    size, growing = len(reacting), True
    while growing:
        growing = False
        state = known | _zero_where_absent(present)
        for step in steps:
            runs = reacting if step.instantaneous else reacting & (evaluate(step.rate_factor, state, size) != 0)
            forward = runs.copy()
            for name in step.reactants:
                forward &= present[name]
            for name, order in step.orders.items():
                forward &= present[name] | (evaluate(order, known, size) <= 0)
            made = [(name, forward) for name in step.products]
            if not step.orders and not step.instantaneous:
                # A rate law may be negative, and then makes the reactants from the products.
                backward = np.all([runs, *(present[name] for name in step.products)], axis=0)
                made += [(name, backward) for name in step.reactants]
            for name, rows in made:
                growing |= bool(np.any(rows & ~present[name]))
                present[name] |= rows
