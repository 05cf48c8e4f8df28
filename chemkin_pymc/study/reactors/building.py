"""From the keys of a reactor to its part of a `Scheme`."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.scheme import Feed, Flow, Heat, Knots
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.reactor import FeedKeys, HeatKeys, ReactorKeys
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import located


class Reactor(NamedTuple):
    """The fields are `Scheme`'s."""

    initial: Mapping[str, Expr]
    volume: Expr
    temperature: Knots
    reference_temperature: Expr | None
    delay: Expr
    feeds: tuple[Feed, ...]
    flow: Flow | None
    heat: Heat | None


def build_reactor(keys: StudyKeys, names: Names, logged: Collection[str]) -> Reactor:
    """Also gives `names` the reactor's current values. `logged` are the settings that some run follows a log of."""
    reactor, offset = keys.reactor, number(names.units.kelvin_offset)
    initial = {name: names.constant(value, f"reactor.initial.{name}") for name, value in reactor.initial.items()}
    volume = names.constant(reactor.volume, "reactor.volume")
    delay = names.constant(reactor.delay, "reactor.delay")
    knots = _knots(reactor.temperature, "reactor.temperature", names)
    reference = None
    if reactor.reference_temperature is not None:
        reference = names.constant(reactor.reference_temperature, "reactor.reference_temperature") + offset
    feeds = tuple(_feed(feed, f"feeds[{index}]", names, logged) for index, feed in enumerate(keys.feeds, 1))

    added = [volume_added(feed) for feed in feeds if feed.volume != 0]
    names.reactor["volume"] = symbols.VOLUME if any(feed.log for feed in feeds) else volume + sum(added)
    heat = None
    if keys.heat and keys.heat.enabled:
        names.reactor["temperature"] = symbols.TEMPERATURE - offset
        heat = _heat(keys.heat, knots, names)
        names.reactor["heat_removal"] = symbols.HEAT_REMOVAL / number(names.units.rate_scale)
    elif knots:
        names.reactor["temperature"] = profile(knots) - offset
    if any(reaction.enthalpy is not None for reaction in keys.reactions):
        names.reactor["heat_flow"] = symbols.HEAT_FLOW / number(names.units.rate_scale)
    built = Reactor(initial, volume, knots, reference, delay, feeds, _flow(reactor), heat)
    if built.flow:
        _require_steady(built, reactor.kind)
    return built


def _knots(points: Sequence[Sequence[float | str]] | None, where: str, names: Names) -> Knots:
    offset = number(names.units.kelvin_offset)
    return tuple((names.constant(time, where), names.constant(value, where) + offset) for time, value in points or [])


def _feed(keys: FeedKeys, where: str, names: Names, logged: Collection[str]) -> Feed:
    if not keys.amounts and keys.volume == 0:
        raise InputError(f"{where}: this feed adds nothing. Give it amounts or a volume.")
    amounts = {name: names.constant(value, f"{where}.amounts.{name}") for name, value in keys.amounts.items()}
    volume, start, duration = (
        names.constant(getattr(keys, key), f"{where}.{key}") for key in ("volume", "start", "duration")
    )
    kelvin = None
    if keys.temperature is not None:
        kelvin = names.constant(keys.temperature, f"{where}.temperature") + number(names.units.kelvin_offset)
        if volume == 0:
            raise InputError(f"{where}: a feed brings its heat with its volume. Give it one, or remove temperature.")
    logs = [name for name in logged if any(each.has(symbols.setting(name)) for each in (volume, *amounts.values()))]
    if len(logs) > 1:
        raise InputError(f"{where}: a feed can follow one log, not both {logs[0]} and {logs[1]}. Give each a feed.")
    return Feed(amounts, volume, start, duration, kelvin, next(iter(logs), None))


def volume_added(feed: Feed) -> Expr:
    return feed.volume * profile([(feed.start, sympy.S.Zero), (feed.start + feed.duration, sympy.S.One)])


def profile(knots: Sequence[tuple[Expr, Expr]]) -> Expr:
    """Linear in time between the knots and flat outside them. At a jump, the later value holds."""
    if len(knots) == 1:
        return knots[0][1]
    time = symbols.TIME
    pieces = [(knots[0][1], time < knots[0][0])]
    for (start, first), (end, last) in pairwise(knots):
        if end - start != 0:
            pieces.append((first + (last - first) * (time - start) / (end - start), time < end))
    return sympy.Piecewise(*pieces, (knots[-1][1], True), evaluate=False)


def _heat(keys: HeatKeys, start: Knots, names: Names) -> Heat:
    with located("heat"):
        names.units.require_energy()
        if keys.capacity is None:
            raise InputError("capacity is missing. Give the mixture's, in energy per volume per kelvin.")
        if not start:
            raise InputError("a heat balance needs the temperature at the start. Under [reactor], add temperature.")
        if len(start) > 1:
            raise InputError(
                "with a heat balance, reactor.temperature is only the start. Give it one value, and move the profile "
                "to jacket."
            )
        if keys.jacket is None and keys.transfer not in (None, 0):
            raise InputError("transfer needs the jacket's temperature. Add jacket.")
        if keys.jacket is not None and keys.transfer is None:
            raise InputError("a jacket needs transfer, its UA. Add it, or remove jacket for an adiabatic reactor.")
    capacity = names.constant(keys.capacity, "heat.capacity")
    transfer = number(names.units.rate_scale) * names.varying(keys.transfer or 0.0, "heat.transfer")
    if keys.jacket is None or len(keys.jacket) > 1:
        return Heat(capacity, transfer, _knots(keys.jacket, "heat.jacket", names))
    jacket = names.varying(keys.jacket[0][1], "heat.jacket") + number(names.units.kelvin_offset)
    names.shadowed.discard("temperature")  # Here a column of that name is plainly the set point.
    return Heat(capacity, transfer, ((sympy.S.Zero, jacket),))


def _flow(keys: ReactorKeys) -> Flow | None:
    if keys.kind != "cstr":
        if keys.tanks is not None:
            raise InputError(f'reactor.tanks: a {keys.kind} has no tanks in series. Set kind = "cstr", or remove it.')
        return Flow(None) if keys.kind == "pfr" else None
    tanks = 1 if keys.tanks is None else keys.tanks
    with located("reactor.tanks"):
        if tanks < 1:
            raise InputError(f"it is {tanks}. Give 1 or more.")
        limits.require_at_most(tanks, limits.TANKS, "tanks", 'So many are nearly a tube: set kind = "pfr".')
    return Flow(tanks)


def _require_steady(reactor: Reactor, kind: str) -> None:
    unsteady = {
        "[[feeds]]": (reactor.feeds, "Put all that enters in reactor.initial, which is the inlet."),
        "a delay": (reactor.delay != 0, "Remove it, or set it to 0."),
        "a temperature profile": (len(reactor.temperature) > 1, "Give one temperature."),
        "a profile of the jacket": (reactor.heat and len(reactor.heat.jacket) > 1, "Give one temperature."),
    }
    for what, (is_there, remedy) in unsteady.items():
        if is_there:
            raise InputError(f"reactor.kind: a {kind} is at steady state, so it cannot have {what}. {remedy}")
