"""A reactor's balances and its operation, in words."""

import re
from collections.abc import Iterator, Mapping

from sympy import Expr

from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.printing import operand, unscaled, written
from chemkin_pymc.study.chemistry.scheme import Knots, Scheme
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.keys.wording import listed


def kind_of(scheme: Scheme) -> str:
    if scheme.tanks:
        return "a stirred tank in flow" if scheme.tanks == 1 else f"{scheme.tanks} stirred tanks in series"
    return "a plug-flow tube" if scheme.flow else "a fed batch" if scheme.feeds else "a batch"


def balances(scheme: Scheme, units: Units) -> Iterator[str]:
    turnover = "time" if scheme.tanks == 1 else f"(time / {scheme.tanks})"
    for name in scheme.species:
        changes = [step.products.get(name, 0) - step.reactants.get(name, 0) for step in scheme.steps]
        terms = [
            f"{'-' if change < 0 else '+'} {'' if abs(change) == 1 else f'{abs(change):g} '}r{index}"
            for index, change in enumerate(changes, 1)
            if change
        ]
        total = re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms))
        parts = [total if scheme.volume == 1 and not scheme.feeds else f"V * ({total})"] if terms else []
        parts += [f"feed {index}" for index, feed in enumerate(scheme.feeds, 1) if name in feed.amounts]
        if scheme.tanks:
            yield f"0 = {' + '.join([f'({name} entering - {name}) / {turnover}', *parts])}".replace("+ -", "- ")
        else:
            yield f"d({name})/dt = {' + '.join(parts) or '0'}"
    yield from _heat_balance(scheme, units, turnover)


def _heat_balance(scheme: Scheme, units: Units, turnover: str) -> Iterator[str]:
    given = [(index, step.enthalpy) for index, step in enumerate(scheme.steps, 1) if step.enthalpy is not None]
    power = f"{units.heat}/{units.rate_time or 'time'}"
    if given:
        terms = " + ".join(f"{operand(-enthalpy)} * r{index}" for index, enthalpy in given)
        yield f"heat_flow = V * ({terms}), in {power}"
    if (heat := scheme.heat) is None:
        return
    sources = "heat_flow" if given else "0"
    if heat.jacket:
        yield f"heat_removal = {operand(unscaled(heat.transfer, units.rate_scale))} * (T - T_jacket), in {power}"
        sources += " - heat_removal"
    capacity = operand(heat.capacity)
    for index in (index for index, feed in enumerate(scheme.feeds, 1) if feed.volume != 0):
        sources += f" + {capacity} * (volume flow of feed {index}) * (T_feed{index} - T)"
    if scheme.tanks:
        yield f"0 = {capacity} * V * (T entering - T) / {turnover} + {sources}"
    else:
        yield f"{capacity} * V * dT/dt = {sources}"
    yield f"T is in kelvin, and the capacity, {capacity}, in {units.heat}/(volume K)."


def operation(scheme: Scheme, units: Units) -> Iterator[str]:
    def temperature(kelvin: Expr) -> str:
        return f"{operand(kelvin - number(units.kelvin_offset))} {units.temperature}"

    def time(value: Expr) -> str:
        return f"{operand(value)} {units.time}".strip()

    def profile(knots: Knots) -> str:
        if len(knots) == 1:
            return temperature(knots[0][1])
        points = listed((f"{temperature(kelvin)} at {time(when)}" for when, kelvin in knots), 20)
        return f"{points}; linear between, and flat outside"

    start = "At the inlet" if scheme.flow else "At time 0"
    if scheme.flow:
        yield f"{kind_of(scheme).capitalize()}, at steady state; time is the whole residence time"
    if scheme.tanks:
        yield "Of several steady states, it is the one reached from start-up, full of the inlet's mixture"
    yield f"{start}: {', '.join([f'V = {written(scheme.volume)}', *_amounts(scheme.initial)])}; any other species is 0"
    if scheme.temperature:
        yield f"T = {profile(scheme.temperature)}" + bool(scheme.heat) * f" {start.lower()}"
    if scheme.heat:
        yield f"T_jacket = {profile(scheme.heat.jacket)}" if scheme.heat.jacket else "Adiabatic: there is no jacket"
    if scheme.reference_temperature is not None:
        yield f"T_ref = {temperature(scheme.reference_temperature)}"
    if scheme.delay != 0:
        yield f"Nothing reacts before {time(scheme.delay)}"
    for index, feed in enumerate(scheme.feeds, 1):
        pace = "all at once" if feed.duration == 0 else f"evenly over {time(feed.duration)}"
        added = ", ".join([*_amounts(feed.amounts), f"volume {written(feed.volume)}"])
        if scheme.heat and feed.volume != 0:
            added += f", at {temperature(scheme.temperature[0][1] if feed.temperature is None else feed.temperature)}"
        yield f"Feed {index}: {added}; at {time(feed.start)}, {pace}"
    for log in scheme.logs:
        yield f"A run with a log of {log.setting} follows it. Other runs, and new batches, follow the lines above."


def _amounts(amounts: Mapping[str, Expr]) -> list[str]:
    return [f"{name} = {written(amount)}" for name, amount in amounts.items()]
