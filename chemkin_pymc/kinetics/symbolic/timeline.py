"""What is known of a run before it is integrated: its constants, its breaks and its logs.

A run is cut at its *breaks*: the charge, the end of the delay, each feed's start and end, and each knot of a profile.
The *phase* says which breaks have passed, so between two breaks every function here is smooth in time.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic.algebra import Program, Select, exact, magnitude, numbered, with_safe_corners
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN, Scheme
from chemkin_pymc.study.chemistry.symbols import TIME

_JUST_POSITIVE = 1e-300


class LogPiece(NamedTuple):
    """The straight piece of a log that holds now, which the driver keeps in the phase.

    A run without the log has a `planned` of 1 and no piece; a run with it has a `planned` of 0.
    """

    planned: Symbol
    intercept: Symbol
    slope: Symbol

    def value(self, planned: Expr) -> Expr:
        return self.planned * planned + self.intercept + self.slope * TIME

    def speed(self, planned: Expr) -> Expr:
        return self.planned * planned + self.slope


class Timeline:
    def __init__(self, scheme: Scheme) -> None:
        self.parameters = numbered("parameter", len(scheme.parameters))
        self.settings = numbered("setting", len(scheme.settings) + bool(scheme.tanks))
        """For stirred tanks the last is the residence time, since the integrator's time is that of the start-up."""
        self.age = self.settings[-1] if scheme.tanks else TIME
        """What a study calls time."""
        self._renamed = dict(zip(map(symbols.parameter, scheme.parameters), self.parameters, strict=True))
        self._renamed |= dict(zip(map(symbols.setting, scheme.settings), self.settings, strict=False))
        self._renamed[TIME] = self.age
        self.program = Program([*self.parameters, *self.settings])

        self.breaks: list[Symbol] = []
        self.passed: list[Symbol] = []
        self.firing: list[Symbol] = []
        self.requirements: list[tuple[Expr, str]] = []
        """What must be finite and at least 0 for a run to make sense, and what to say if it is not."""
        self.logs = {log.setting: LogPiece(*numbered(f"log{index}_", 3)) for index, log in enumerate(scheme.logs)}
        if scheme.logs:
            run, count = self.formula(symbols.setting(LOGGED_RUN)), len(scheme.logs[0].runs)
            self.requirements.append((run * (count - run), f"{LOGGED_RUN} is not between 0 and {count}"))

    def formula(self, expression: Expr) -> Expr:
        """A scheme's expression in the solver's symbols."""
        return exact(with_safe_corners(expression.xreplace(self._renamed)))

    def is_constant(self, expression: Expr) -> bool:
        """Whether it has only parameters and settings in it."""
        return self.formula(expression).free_symbols <= {*self.parameters, *self.settings}

    def current(self, expression: Expr) -> Expr:
        """The same, for a value that changes during a run: it follows the logs and the phase."""
        logged = {name: self.formula(symbols.setting(name)) for name in self.logs}
        now = {setting: self.logs[name].value(setting) for name, setting in logged.items()}
        return self.formula(expression).replace(Select, self._select_by_phase).xreplace(now)

    def _select_by_phase(self, test: Expr, chosen: Expr, other: Expr) -> Expr:
        """A formula that switches at a break follows the phase, so that it has a value on each side of that instant."""
        time = self.program.constants.get(TIME - test)
        return Select(self.passed[self.breaks.index(time)] - S.Half if time in self.breaks else test, chosen, other)

    def required(self, expression: Expr, what: str, positive: bool = False) -> Expr:
        value = self.formula(expression)
        if positive:
            self.requirements.append((value - _JUST_POSITIVE, f"{what} is not a positive number"))
        else:
            self.requirements.append((value, f"{what} is negative or not a number"))
        return value

    def add_break(self, time: Expr, what: str) -> int:
        index = len(self.breaks)
        self.requirements.append((magnitude(time), f"{what} is not a number"))
        self.breaks.append(self.program.constant(time))
        self.passed.append(Symbol(f"passed{index}"))
        self.firing.append(Symbol(f"firing{index}"))
        return index

    def ramp(self, first: int, last: int, start: Expr, duration: Expr) -> tuple[Expr, Expr]:
        """The speed and the progress of something that goes evenly from 0 to 1 between two breaks."""
        inverse = if_sudden(start, duration, 0, 1 / duration)
        speed = self.program.let((self.passed[first] - self.passed[last]) * inverse)
        return speed, self.program.let(self.passed[last] + speed * (TIME - self.program.let(start)))

    def profile(self, times: Sequence[Expr], values: Sequence[Expr], what: str) -> Expr:
        """Linear between the knots and flat outside them, with a break at each."""
        times, value = [self.formula(time) for time in times], values[0]
        breaks = [self.add_break(time, f"a time in {what}") for time in times]
        for index in range(len(times) - 1):
            duration = exact(times[index + 1] - times[index])
            self.requirements.append((duration, f"the times of {what} are out of order"))
            _, progress = self.ramp(breaks[index], breaks[index + 1], times[index], duration)
            value = self.program.let(value + (values[index + 1] - values[index]) * progress)
        return value


def if_sudden(start: Expr, duration: Expr, sudden: Expr, gradual: Expr) -> Expr:
    """A duration that rounding would spoil when added to its start counts as 0."""
    return sudden if duration == 0 else Select(1e-8 * magnitude(start) - duration, sudden, gradual)
