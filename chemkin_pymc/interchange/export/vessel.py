"""What is done to the mixture: its volume, its temperature or heat balance, and its feeds."""

from collections.abc import Callable, Mapping
from functools import cached_property

import sympy
from sympy import Expr, Piecewise, S, Symbol

from chemkin_pymc.findings import note
from chemkin_pymc.interchange.export.exported import Event, Exported
from chemkin_pymc.interchange.model import Reaction
from chemkin_pymc.study import Scheme
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Feed, Heat
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.reactors.building import profile, volume_added


class Vessel:
    """A heat balance is one on the heat content, capacity * V * T, which feeds add to as they do to an amount."""

    def __init__(self, model: Exported, scheme: Scheme) -> None:
        self._model, self._scheme = model, scheme
        volume = scheme.volume + sum(volume_added(feed) for feed in scheme.feeds if feed.volume != 0)
        self.volume = model.spelling[symbols.VOLUME] = model.define("reactor", volume, volume.has(TIME))
        model.compartments.append(self.volume.name)
        if scheme.heat:
            self._content = model.define("heat_content", scheme.heat.capacity * scheme.volume * self._first_kelvin)
            model.spelling[symbols.TEMPERATURE] = self.kelvin

    @property
    def _first_kelvin(self) -> Expr:
        return self._scheme.temperature[0][1]

    @cached_property
    def kelvin(self) -> Symbol:
        heat = self._scheme.heat
        kelvin = self._content / (heat.capacity * self.volume) if heat else profile(self._scheme.temperature)
        return self._model.define("temperature_K", kelvin, varies=bool(heat) or kelvin.has(TIME))

    def add_heat(self, heats_given: list[Expr]) -> None:
        """From each reaction that has an enthalpy."""
        model, flow = self._model, S.Zero
        if heats_given:
            flow = model.spelling[symbols.HEAT_FLOW] = model.define("heat_flow", sympy.Add(*heats_given), varies=True)
        if self._scheme.heat:
            model.rate_rules[self._content.name] = flow - self._heat_removal(self._scheme.heat)

    def _heat_removal(self, heat: Heat) -> Expr:
        removal = heat.transfer * (self.kelvin - profile(heat.jacket)) if heat.jacket else S.Zero
        self._model.spelling[symbols.HEAT_REMOVAL] = symbol = self._model.define("heat_removal", removal, varies=True)
        return symbol

    def add_feed(self, feed: Feed, name: str, species: Mapping[str, str], value: Callable[[Expr], float]) -> None:
        """`species` gives their identifiers, and `value` a constant's number."""
        model, added = self._model, {species[each]: amount for each, amount in feed.amounts.items()}
        if self._scheme.heat and feed.volume != 0:
            kelvin = self._first_kelvin if feed.temperature is None else feed.temperature
            added[self._content.name] = self._scheme.heat.capacity * feed.volume * kelvin
        if feed.start == feed.duration == 0:
            model.initial |= {target: model.initial[target] + amount for target, amount in added.items()}
            return
        for target, amount in added.items() if feed.duration != 0 else ():
            if target in model.rate_rules:
                model.rate_rules[target] += amount * _pace(feed)
            else:
                identifier = model.identifiers.new(f"{name}_{target}")
                model.reactions.append(Reaction(identifier, {}, {target: 1}, amount * _pace(feed), False))
        if added and value(feed.duration) == 0:
            changes = {target: Symbol(target) + amount for target, amount in added.items()}
            trigger = sympy.And(sympy.GreaterThan(TIME, feed.start), feed.duration <= 0)
            model.events[identifier := model.identifiers.new(name)] = Event(trigger, changes)
            model.findings.append(note("bolus", f"The bolus {identifier} is an event, which `import` does not read."))


def _pace(feed: Feed) -> Expr:
    """The share of a feed that enters per unit of time."""
    before = [sympy.StrictLessThan(TIME, time) for time in (feed.start, feed.start + feed.duration)]
    return Piecewise((0, before[0]), (1 / feed.duration, before[1]), (0, True), evaluate=False)
