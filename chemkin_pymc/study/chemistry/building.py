"""From a study's keys to its `Scheme`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import apply, number
from chemkin_pymc.study.chemistry.equations import Equation, parse_equations
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.scheme import Scheme, Step, Transfer
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.schema import ReactionKeys, StudyKeys
from chemkin_pymc.study.keys.wording import located, suggestion
from chemkin_pymc.study.reactors.building import build_reactor

_REVERSE_KEYS = ("k_reverse", "equilibrium_constant", "activation_energy_reverse", "orders_reverse")


def read_equations(keys: StudyKeys) -> tuple[list[Equation], tuple[str, ...]]:
    """The equations, and the species: those in equations, then any others that are charged or fed."""
    added = [*keys.reactor.initial, *(name for feed in keys.feeds for name in feed.amounts)]
    measured = [name for name, response in keys.outcomes.items() if response.expression is None]
    equations = parse_equations([reaction.equation for reaction in keys.reactions], {*added, *measured})
    reacting = [name for equation in equations for name in (*equation.reactants, *equation.products)]
    species = tuple(dict.fromkeys([*reacting, *added]))
    limits.require_at_most(len(species), limits.SPECIES, "species", "Lump or leave out minor ones.")
    return equations, species


def build_scheme(
    keys: StudyKeys, equations: Sequence[Equation], names: Names, factors: Sequence[str], logged: Collection[str]
) -> Scheme:
    """With every response, measured or not. `logged` are the settings that some run follows a log of."""
    reactor = build_reactor(keys, names, logged)
    for name in (name for amounts in (reactor.initial, *(feed.amounts for feed in reactor.feeds)) for name in amounts):
        names.require_species(name)

    steps: list[Step] = []
    for index, (reaction, equation) in enumerate(zip(keys.reactions, equations, strict=True), 1):
        with located(f"reactions[{index}] ({reaction.equation.strip()})"):
            _check_keys(reaction, equation, bool(reactor.temperature), reactor.reference_temperature is not None)
            steps.extend(_with_enthalpy(list(_steps(reaction, equation, names)), reaction, names))

    responses = {}
    for name, response in keys.outcomes.items():
        if response.expression is not None:
            responses[name] = names.varying(response.expression, f"responses.{name}.expression")
        elif name in names.species:
            responses[name] = symbols.amount(name)
        else:
            raise InputError(
                f"responses.{name}: no species has this name. Use a species' name, or give the response an "
                f"expression.{suggestion(name, names.species)}"
            )
    return Scheme(
        species=tuple(names.species),
        parameters=tuple(name for name, value in names.parameters.items() if value.is_Symbol),
        settings=tuple(dict.fromkeys([*factors, *names.settings])),
        steps=tuple(steps),
        responses=responses,
        peaks=tuple(name for name, response in keys.outcomes.items() if response.peak),
        **reactor._asdict(),
    )


def _with_enthalpy(steps: list[Step], keys: ReactionKeys, names: Names) -> list[Step]:
    """`steps` are the reaction's forward step, and its reverse if it has one."""
    if any(step.rate_factor.has(symbols.HEAT_FLOW, symbols.HEAT_REMOVAL) for step in steps):
        raise InputError("a rate cannot depend on a heat flow, which follows from the rates. Use reactor.temperature.")
    if keys.enthalpy is None:
        return steps
    names.units.require_energy()
    enthalpy = names.constant(keys.enthalpy, "enthalpy")
    return [replace(step, enthalpy=each) for step, each in zip(steps, (enthalpy, -enthalpy), strict=False)]


def _check_keys(keys: ReactionKeys, equation: Equation, has_temperature: bool, has_reference: bool) -> None:
    given = [key for key, value in keys if value is not None and key not in ("equation", "instantaneous", "enthalpy")]
    if keys.instantaneous:
        if given:
            raise InputError(f"an instantaneous step has no rate. Remove {', '.join(given)}.")
        if equation.reversible:
            raise InputError("an instantaneous step runs one way. Use ->, or give an equilibrium a large k.")
        if not any(count > equation.products.get(name, 0) for name, count in equation.reactants.items()):
            raise InputError("an instantaneous step must use up a reactant. Give this one a rate constant.")
    elif keys.kla is not None or keys.saturation is not None:
        _check_transfer(keys, equation, given)
    elif keys.rate is not None:
        if extra := [key for key in given if key not in ("rate", "activation_energy")]:
            raise InputError(f"rate is the whole rate law. Remove {', '.join(extra)}, or write them into it.")
    elif keys.k is None:
        raise InputError("it has no rate. Give k, a whole rate law as rate, or instantaneous = true.")
    elif not equation.reversible:
        if extra := [key for key in given if key in _REVERSE_KEYS]:
            raise InputError(f"{extra[0]} needs a reversible equation. Write <=>, or remove it.")
    elif (keys.k_reverse is None) == (keys.equilibrium_constant is None):
        raise InputError("a reversible reaction takes either k_reverse or equilibrium_constant. Give one of them.")
    elif keys.orders_reverse is None:
        for name in keys.orders or ():
            if name in equation.products and name not in equation.reactants:
                raise InputError(
                    f"orders is for the forward direction, and '{name}' is a product. Move it to orders_reverse, "
                    "or add orders_reverse = {} to confirm."
                )
    if any(key.startswith("activation_energy") for key in given):
        if not has_temperature:
            raise InputError('an activation energy needs a temperature. Under [reactor], add temperature = "...".')
        if not has_reference:
            raise InputError(
                "an activation energy needs the temperature at which k holds. "
                "Under [reactor], add reference_temperature, near the middle of the data's."
            )


def _check_transfer(keys: ReactionKeys, equation: Equation, given: Sequence[str]) -> None:
    if keys.kla is None or keys.saturation is None:
        raise InputError("a transfer needs both kla and saturation. Add the other.")
    if extra := [key for key in given if key not in ("kla", "saturation", "activation_energy")]:
        raise InputError(f"kla and saturation are the whole rate law. Remove {', '.join(extra)}.")
    left, right = equation.reactants, equation.products
    if list(right.values()) != [1] or list(left.values()) not in ([], [1]) or left.keys() == right.keys():
        raise InputError('a transfer dissolves one species. Write "-> H2" for a gas, or "solid -> A" for a solid.')


def _steps(keys: ReactionKeys, equation: Equation, names: Names) -> Iterator[Step]:
    left, right = equation.reactants, equation.products
    label = _label(left, right)
    if keys.instantaneous:
        yield Step(label, left, right, instantaneous=True)
        return

    def activation(key: str) -> Expr:
        if (energy := getattr(keys, key)) is None:
            return number(0)
        return names.constant(energy, key) / names.units.gas_constant

    scale, forward_activation = number(names.units.rate_scale), activation("activation_energy")
    if keys.rate is not None:
        yield Step(label, left, right, scale * names.varying(keys.rate, "rate"), forward_activation)
        return

    def rate_constant(key: str) -> Expr:
        value = names.varying(getattr(keys, key), key)
        if value.is_Number and (value < 0 or (value == 0 and key == "equilibrium_constant")):
            raise InputError(f"{key} is {float(value):g}. Give a positive value.")
        return value

    if keys.saturation is not None:
        transfer = Transfer(scale * rate_constant("kla"), rate_constant("saturation"))
        law = transfer.kla * (transfer.saturation - symbols.concentration(next(iter(right))))
        yield Step(label, left, right, law, forward_activation, transfer=transfer)
        return

    def orders(key: str, reactants: Mapping[str, float]) -> dict[str, Expr]:
        with located(key):
            given = {names.require_species(name): value for name, value in (getattr(keys, key) or {}).items()}
        return {name: names.constant(value, f"{key}.{name}") for name, value in {**reactants, **given}.items()}

    forward = rate_constant("k")
    yield Step(label, left, right, scale * forward, forward_activation, orders("orders", left))
    if equation.reversible:
        if keys.k_reverse is not None:
            reverse = rate_constant("k_reverse")
        else:
            reverse = forward * apply("reciprocal", [rate_constant("equilibrium_constant")])
        has_own = keys.activation_energy_reverse is not None
        reverse_activation = activation("activation_energy_reverse") if has_own else forward_activation
        yield Step(
            _label(right, left), right, left, scale * reverse, reverse_activation, orders("orders_reverse", right)
        )


def _label(reactants: Mapping[str, float], products: Mapping[str, float]) -> str:
    left, right = (
        " + ".join(name if count == 1 else f"{count:g} {name}" for name, count in side.items())
        for side in (reactants, products)
    )
    return f"{left} -> {right}".strip()
