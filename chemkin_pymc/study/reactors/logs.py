"""Joins a table's logs to the scheme that follows them."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN, Log, Readings, Scheme
from chemkin_pymc.study.tables.table import Table


def following_logs(scheme: Scheme, table: Table) -> tuple[Scheme, Table]:
    """The scheme with its logs, and the table with the further setting that says which run follows which."""
    names = [name for name in table.logs if name in scheme.settings]
    if not names:
        return scheme, table
    if scheme.flow:
        raise InputError(
            f"data.logged: flow is at steady state, so {names[0]} cannot follow a log. Give each steady state a run."
        )
    fed = {feed.log for feed in scheme.feeds}
    for name in names:
        _require_allowed_places(scheme, name, name in fed)
    labels = table.run_labels
    runs = [run for run in dict.fromkeys(labels) if any(run in table.logs[name] for name in names)]
    logs = tuple(
        Log(name, tuple(_readings(table.logs[name].get(run, []), name in fed) for run in runs)) for name in names
    )
    numbers = {run: float(number) for number, run in enumerate(runs, 1)}
    table = replace(table, columns=table.columns | {LOGGED_RUN: [numbers.get(run, 0.0) for run in labels]})
    return replace(scheme, logs=logs), table


def _require_allowed_places(scheme: Scheme, name: str, is_fed: bool) -> None:
    """Elsewhere the setting would stand for a total or a mean, which is not what anyone would expect."""
    for place, expression in _changing_places(scheme) if is_fed else _constant_places(scheme):
        if not expression.has(symbols.setting(name)):
            continue
        if is_fed:
            raise InputError(f"{name} is a feed's log, so it cannot stand in {place}. Use reactor.volume or a species.")
        raise InputError(
            f"{name} is logged, but {place} holds for a whole run. Give that a setting of its own. For the first value "
            f'of a column, set at_time_zero = {{ {name}0 = "{name}" }} under [data].'
        )


def _readings(corners: list[list[float]], as_shares: bool) -> Readings:
    return tuple((time, value / corners[-1][1] if as_shares else value) for time, value in corners)


def _profiles(scheme: Scheme) -> Iterator[tuple[str, Expr, bool]]:
    """Each part of the temperatures, and whether it may change during a run."""
    jacket = scheme.heat.jacket if scheme.heat else ()
    for place, knots, is_start in (
        ("reactor.temperature", scheme.temperature, scheme.heat),
        ("heat.jacket", jacket, None),
    ):
        for time, value in knots:
            words = f"a point of {place}" if len(knots) > 1 else f"{place}, the start," if is_start else place
            yield words, time, False
            yield words, value, len(knots) == 1 and not is_start


def _constant_places(scheme: Scheme) -> Iterator[tuple[str, Expr]]:
    yield from ((place, expression) for place, expression, changes in _profiles(scheme) if not changes)
    yield from ((f"reactor.initial.{name}", amount) for name, amount in scheme.initial.items())
    yield from (("reactor.volume", scheme.volume), ("reactor.delay", scheme.delay))
    if scheme.reference_temperature is not None:
        yield "reactor.reference_temperature", scheme.reference_temperature
    if scheme.heat:
        yield "heat.capacity", scheme.heat.capacity
    for feed in scheme.feeds:
        yield from (("a feed's start or duration", each) for each in (feed.start, feed.duration))
    for step in scheme.steps:
        constants = [step.activation_temperature, *step.orders.values(), step.enthalpy]
        yield from ((f"an energy or order of {step.label}", each) for each in constants if each is not None)


def _changing_places(scheme: Scheme) -> Iterator[tuple[str, Expr]]:
    yield from ((place, expression) for place, expression, changes in _profiles(scheme) if changes)
    yield from ((f"the rate of {step.label}", step.rate_factor) for step in scheme.steps)
    yield from ((f"the response {name}", formula) for name, formula in scheme.responses.items())
    yield from (("a feed's temperature", feed.temperature) for feed in scheme.feeds if feed.temperature is not None)
    if scheme.heat:
        yield "heat.transfer", scheme.heat.transfer
