"""What is done to the mixture, whatever reacts in it: the charge, the feeds, and the temperature or the jacket."""

from collections.abc import Sequence

from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic.timeline import Timeline, if_sudden
from chemkin_pymc.study.chemistry.scheme import Feed, Heat, Knots, Scheme

HEAT = "`heat`"
"""The heat content, which is balanced as a species is. No species can have this name.

It is the volume times the warming since the start, which feeds and instantaneous steps change linearly. It is scaled to
the size of the amounts, so that it can share their tolerances.
"""
SCALE = Symbol("scale")
"""The largest charge. The results do not depend on it, so it is in the phase and has no derivative."""
_KELVIN_A_SCALE = 10


class Vessel:
    """By species, and `HEAT` if there is a heat balance:

    charges      all that enters by TIME, which sets its scale
    additions    what enters at the break that is firing
    inflow       what enters per time
    """

    def __init__(self, scheme: Scheme, timeline: Timeline, species: Sequence[str]) -> None:
        self._timeline, names = timeline, [*species, *([HEAT] if scheme.heat else [])]
        initial = {
            name: timeline.required(value, f"the initial amount of {name}") for name, value in scheme.initial.items()
        }
        self.initial = {name: initial.get(name, S.Zero) for name in names}
        self.charges = dict(self.initial)
        charge = timeline.firing[timeline.add_break(S.Zero, "the start")]
        self.additions = {name: amount * charge for name, amount in self.initial.items()}
        self.inflow = dict.fromkeys(names, S.Zero)
        self.volume = self.first_volume = timeline.required(scheme.volume, "the volume", positive=True)
        delay = timeline.formula(scheme.delay)
        self.reacting = S.One if delay == 0 else timeline.passed[timeline.add_break(delay, "the delay")] - S.Half
        """At least 0 once the delay is over."""
        self.first_temperature = timeline.formula(scheme.temperature[0][1]) if scheme.temperature else S.NaN
        self.heat_unit = SCALE / (_KELVIN_A_SCALE * self.first_volume)
        """The heat content of a unit volume that has warmed by 1 K."""

        for number, feed in enumerate(scheme.feeds, 1):
            self._add_feed(feed, f"feed {number}")
        if self.volume != self.first_volume:
            self.volume = timeline.program.let(self.volume)
        self.temperature = self._profile(scheme.temperature, "the temperature") if scheme.temperature else S.NaN
        """As it is imposed. With a heat balance this is only the start."""
        self.inverse_reference = S.Zero
        if (reference := scheme.reference_temperature) is not None:
            self.inverse_reference = 1 / timeline.required(reference, "the reference temperature", positive=True)
        self.capacity = self.transfer = self.jacket = S.Zero
        if scheme.heat:
            self._add_jacket(scheme.heat)

    def _add_feed(self, feed: Feed, what: str) -> None:
        timeline = self._timeline
        start = timeline.required(feed.start, f"the start of {what}")
        duration = timeline.required(feed.duration, f"the duration of {what}")
        first = timeline.add_break(start, f"the start of {what}")
        end = timeline.formula(feed.start + feed.duration)
        last = first if duration == 0 else timeline.add_break(end, f"the end of {what}")
        speed, progress = timeline.ramp(first, last, start, duration)
        firing = timeline.firing[last]
        if feed.log:
            log = timeline.logs[feed.log]
            speed, progress, firing = log.speed(speed), log.value(progress), log.planned * firing
        volume = timeline.formula(feed.volume)
        self.volume += volume * progress

        added = {
            name: timeline.required(each, f"the amount of {name} in {what}") for name, each in feed.amounts.items()
        }
        for name in filter(self.charges.__contains__, added):
            self.charges[name] += added[name]
        if HEAT in self.inflow and feed.temperature is not None:
            timeline.required(feed.temperature, f"the temperature of {what} in kelvin", positive=True)
            added[HEAT] = self.heat_unit * volume * (timeline.current(feed.temperature) - self.first_temperature)
        for name in filter(self.inflow.__contains__, added):
            self.inflow[name] += added[name] * speed
            self.additions[name] += if_sudden(start, duration, added[name], 0) * firing

    def _profile(self, knots: Knots, what: str) -> Expr:
        kelvin = [self._timeline.required(value, f"{what} in kelvin", positive=True) for _, value in knots]
        if len(knots) == 1:
            return self._timeline.current(knots[0][1])
        return self._timeline.profile([time for time, _ in knots], kelvin, f"{what} profile")

    def _add_jacket(self, heat: Heat) -> None:
        """UA and the jacket's temperature may depend on the mixture, which puts its own values in."""
        timeline = self._timeline
        self.capacity = timeline.required(heat.capacity, "the heat capacity", positive=True)
        if timeline.is_constant(heat.transfer):
            timeline.required(heat.transfer, "the heat transfer coefficient")
        self.transfer = timeline.current(heat.transfer)
        if heat.jacket and all(timeline.is_constant(value) for _, value in heat.jacket):
            self.jacket = self._profile(heat.jacket, "the jacket's temperature")
        elif heat.jacket:
            self.jacket = timeline.current(heat.jacket[0][1])
