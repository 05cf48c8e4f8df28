"""What the stoichiometry alone decides: which species to track, and which steps need no integration."""

import graphlib
from collections.abc import Iterable

from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.symbolic.algebra import exact
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Scheme, Step

_GIVE_A_RATE = "Give it a large rate constant `k` in place of `instantaneous`."


def net_change(step: Step) -> dict[str, Expr]:
    """Products minus reactants, for the species that the step changes."""
    names = {**step.reactants, **step.products}
    net = {name: exact(step.products.get(name, 0) - step.reactants.get(name, 0)) for name in names}
    return {name: change for name, change in net.items() if change != 0}


def consumed(step: Step) -> list[str]:
    return [name for name, change in net_change(step).items() if change < 0]


def made(step: Step) -> list[str]:
    return [name for name, change in net_change(step).items() if change > 0]


def species_in(expressions: Iterable[Expr]) -> set[str]:
    found = {symbol for expression in expressions for symbol in expression.free_symbols}
    names = {symbol.name.partition(":")[2] for symbol in found}
    return {name for name in names if symbols.amount(name) in found or symbols.concentration(name) in found}


def drivers(step: Step) -> set[str]:
    """The species that a step's progress depends on."""
    in_formulas = species_in([step.rate_factor, step.activation_temperature, *step.orders.values()])
    return {*consumed(step), *step.orders, *in_formulas}


def needed_species(scheme: Scheme) -> tuple[str, ...]:
    """The species that the responses depend on, directly or through any step."""
    if scheme.heat or any(formula.has(symbols.HEAT_FLOW) for formula in scheme.responses.values()):
        return scheme.species
    needed = species_in(scheme.responses.values()) or set(scheme.species[:1])
    links = [(set(net_change(step)), drivers(step)) for step in scheme.steps]
    while more := {name for changed, causes in links if changed & needed for name in causes} - needed:
        needed |= more
    return tuple(name for name in scheme.species if name in needed)


def instantaneous_steps(scheme: Scheme) -> list[Step]:
    """The instantaneous steps, each after those that make its reactants. Refuses any whose outcome is undefined."""
    steps = [step for step in scheme.steps if step.instantaneous]
    consumer: dict[str, int] = {}
    for index, step in enumerate(steps):
        if not step.reactants or set(consumed(step)) != set(step.reactants):
            raise InputError(
                f"The instantaneous reaction '{step.label}' must have reactants, and use up each one. {_GIVE_A_RATE}"
            )
        for name in step.reactants:
            if consumer.setdefault(name, index) != index:
                raise InputError(
                    f"The instantaneous reactions '{steps[consumer[name]].label}' and '{step.label}' compete for "
                    f"{name}, and only their rates can say how it is shared. Give each a large rate constant `k` in "
                    "place of `instantaneous`."
                )
    suppliers = {
        index: [other for other in range(len(steps)) if set(made(steps[other])) & set(step.reactants)]
        for index, step in enumerate(steps)
    }
    try:
        return [steps[index] for index in graphlib.TopologicalSorter(suppliers).static_order()]
    except graphlib.CycleError as error:
        label = steps[error.args[1][0]].label
        raise InputError(
            f"The instantaneous reaction '{label}' is part of a cycle of instantaneous reactions, which would never "
            f"end. {_GIVE_A_RATE}"
        ) from None


def continuously_supplied(scheme: Scheme, instantaneous: list[Step]) -> list[Step]:
    """Those instantaneous steps whose reactants also arrive between additions, from a feed or another step."""
    arriving = {name for feed in scheme.feeds if feed.log or exact(feed.duration) != 0 for name in feed.amounts}
    arriving.update(scheme.initial if scheme.tanks else ())
    for step in scheme.steps:
        if not step.instantaneous:
            # A whole rate law can be negative, and then makes the step's reactants.
            arriving.update(made(step) if step.orders else net_change(step))
    supplied = []
    for step in instantaneous:
        if arriving & set(step.reactants):
            supplied.append(step)
            arriving.update(made(step))
    return supplied


def fast_first_step(scheme: Scheme) -> Step | None:
    """The fixed first-order step that may be over long before the first sample, in a plain isothermal batch.

    Its reactant takes part in nothing else, and every rate is a polynomial of degree 4 at most.
    See "Reduction" in `docs/internals/solver.md`.
    """
    if scheme.feeds or len(scheme.temperature) > 1 or exact(scheme.delay) != 0:
        return None
    if scheme.heat or scheme.tanks or scheme.logs or scheme.peaks:
        return None
    if any(formula.has(symbols.HEAT_FLOW) for formula in scheme.responses.values()):
        return None
    if not all(map(_is_plain_mass_action, scheme.steps)):
        return None

    def qualifies(step: Step) -> bool:
        if not step.rate_factor.is_Number or len(step.reactants) != 1:
            return False
        (name,) = step.reactants
        shared = any(name in {*other.products, *drivers(other)} for other in scheme.steps if other is not step)
        first_order = {key: exact(order) for key, order in step.orders.items()} == {name: 1}
        return first_order and net_change(step).get(name) == -1 and not shared

    return max(filter(qualifies, scheme.steps), key=lambda step: float(step.rate_factor), default=None)


def _is_plain_mass_action(step: Step) -> bool:
    orders = [exact(order) for order in step.orders.values()]
    factors = [step.rate_factor, step.activation_temperature]
    return (
        not step.instantaneous
        and all(order.is_Integer and order > 0 for order in orders)
        and sum(orders) <= 4
        and set(consumed(step)) <= set(step.orders)
        and not species_in(factors)
        and not any(factor.has(symbols.TIME) for factor in factors)
    )
