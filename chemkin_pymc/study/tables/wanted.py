"""Which columns a study may ask of its data. They are found before the data are read, to match headers to them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.building import read_equations
from chemkin_pymc.study.chemistry.expressions import parse_expression
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import Units, read_units
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.keys.wording import suggestion, toml
from chemkin_pymc.study.reactors.plant import plant_keys
from chemkin_pymc.study.tables.values.clocks import names_a_column

START = "start time"
_BUILT_IN = tuple(
    prefix + name for prefix in ("", "reactor.") for name in ("volume", "temperature", "heat_flow", "heat_removal")
)


@dataclass(frozen=True, eq=False)
class Wanted:
    """The columns that a study may use, by the names it gives them."""

    time: str
    runs: Sequence[str]
    """The columns that together name a run."""
    names: Sequence[str]
    """Of the columns that hold numbers, time aside. One that comes earlier wins a header that fits two."""
    units: Units
    measured: Sequence[str] = ()
    """Those of the names that are responses."""
    settings: Sequence[str] = ()
    """Those that the study cannot do without and that hold for a whole run, text included."""
    times: Sequence[str] = ()
    """Columns that hold times, besides `time`."""
    temperatures: Sequence[str] = ()
    labels: Sequence[str] = ()
    """Columns of text, besides `runs`."""
    selectors: Sequence[str] = ()
    """Those of the labels by which rows are selected."""
    required: Sequence[str] = ()
    """The responses of the study itself, without its scenarios."""
    aliases: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Other headers by which a name goes."""
    species: Sequence[str] = ()
    start: str = START
    """The column that holds each run's start, if the times are clock times."""
    logged: Sequence[str] = ()
    """Those of the names that `data.logged` says may change during a run. They are not among the settings."""
    fed: Sequence[str] = ()
    """Those of the names that stand in a feed's amounts or volume."""

    @cached_property
    def all(self) -> list[str]:
        return list(dict.fromkeys([self.time, *self.names, *self.runs, *self.labels]))

    def kind(self, name: str) -> str:
        """ "time", "temperature", or "" for a quantity whose unit the study does not state."""
        return "time" if name == self.time or name in self.times else "temperature" if name in self.temperatures else ""


def wanted_columns(variants: Sequence[StudyKeys]) -> Wanted:
    """For a study, which comes first, and its scenarios."""
    options = variants[0].data
    runs = options.run or ["run"]
    responses = list(dict.fromkeys(name for keys in variants for name in keys.responses))
    if clash := {"time", options.time, *runs} & set(responses):
        raise InputError(f"responses.{clash.pop()}: this is the name of the time or run column. Rename the response.")
    names, settings, times, temperatures, species = list(responses), [], [], [], list[str]()
    labels = [name for name in (options.response, options.value) if name is not None]
    fed = []
    for keys in variants:
        species += read_equations(keys)[1]
        per_run, anywhere = _names_in_expressions(keys, species)
        choosers = [value.by for value in keys.every_definition if isinstance(value, Choice)]
        names += [*keys.factors, *anywhere, *options.at_time_zero.values()]
        names += [
            name for item in keys.responses.values() for name in (item.detection_limit_column, item.sd_column) if name
        ]
        settings += [name for name in keys.factors if name not in plant_factors(keys)]
        settings += [*per_run, *(name for name in anywhere if name not in (*species, *_BUILT_IN))]
        settings += [name for name in choosers if name != "run"]
        labels += choosers
        fed += _names_in(keys, [[feed.amounts, feed.volume] for feed in keys.feeds], species)
        for reactor in filter(None, (keys, plant_keys(keys))):
            names += _names_in_expressions(reactor, species)[1]
            knots = [*(reactor.reactor.temperature or []), *((reactor.heat and reactor.heat.jacket) or [])]
            feed_times = [value for feed in reactor.feeds for value in (feed.start, feed.duration)]
            times += _bare_names(reactor, [reactor.reactor.delay, *feed_times, *(time for time, _ in knots)])
            others = [keys.reactor.reference_temperature, *(feed.temperature for feed in reactor.feeds)]
            temperatures += _bare_names(reactor, [*others, *(value for _, value in knots)])
        temperatures += [
            name
            for name, item in keys.responses.items()
            if _bare_names(keys, [item.expression]) == ["reactor.temperature"]
        ]
    for name in (name for name in options.logged if name not in names or name in responses):
        raise InputError(
            f"data.logged: {name} is a response, which is fitted and not followed. Remove it from one of the two."
            if name in responses
            else f"data.logged: nothing in the study uses {name}. Use it, as in temperature = {toml(name)} under "
            f"[reactor], or remove it.{suggestion(name, settings)}"
        )
    temperatures += [source for name, source in options.at_time_zero.items() if name in temperatures]
    start = options.start if isinstance(options.start, str) and names_a_column(options.start) else START
    not_columns = {"time", options.time, "pi", "gas_constant", *responses, *options.at_time_zero, *options.logged}
    return Wanted(
        time=options.time,
        runs=runs,
        names=[name for name in dict.fromkeys(names) if name not in ("time", options.time, *options.at_time_zero)],
        units=read_units(**dict(variants[0].units)),
        measured=responses,
        settings=[name for name in dict.fromkeys(settings) if name not in not_columns],
        times=times,
        temperatures=temperatures,
        labels=[*labels, *options.select, *([start] if start != START else [])],
        selectors=list(options.select),
        required=list(variants[0].responses),
        aliases=options.columns,
        species=species,
        start=start,
        logged=options.logged,
        fed=[name for name in dict.fromkeys(fed) if name not in responses],
    )


def plant_factors(keys: StudyKeys) -> list[str]:
    """The factors that the plant uses and the laboratory does not."""
    if (plant := plant_keys(keys)) is None:
        return []
    own, other = (_names_in_expressions(each, read_equations(keys)[1])[1] for each in (keys, plant))
    return [name for name in keys.factors if name in other and name not in (*own, "time", keys.data.time)]


def _bare_names(keys: StudyKeys, values: Sequence[float | str | None]) -> list[str]:
    """The values that are one name, so that such a column must have the unit of the place where it stands."""
    texts = [value.strip(" `") for value in values if isinstance(value, str)]
    return [str(keys.definitions.get(text, text)).strip(" `") for text in texts]


def _names_in_expressions(keys: StudyKeys, species: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names that may be columns: those in values that hold for a whole run, and those in any value."""
    constant = [{**dict(keys.reactor), "kind": None}, [dict(feed) for feed in keys.feeds]]
    varying = [
        dict(keys.heat) if keys.heat and keys.heat.enabled else {},
        [{**dict(reaction), "equation": None} for reaction in keys.reactions],
        [response.expression for response in keys.outcomes.values()],
    ]
    return _names_in(keys, constant, species), _names_in(keys, [keys.definitions, *constant, *varying], species)


def _names_in(keys: StudyKeys, values: object, species: Sequence[str]) -> list[str]:
    """Those that are neither parameters nor definitions, once the definitions are written out."""
    known = {*species, *keys.parameters, *keys.definitions, *keys.factors}

    def names(value: object) -> Iterator[str]:
        if isinstance(value, str):
            with suppress(InputError):  # Reported, with its key, when the scheme is built.
                yield from parse_expression(value, known).names()
        elif isinstance(value, Choice):
            yield from names(value.values)
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from names(item)

    found = list(dict.fromkeys(names(values)))
    for name in found:  # Grows as definitions are written out.
        found += [inner for inner in dict.fromkeys(names(keys.definitions.get(name))) if inner not in found]
    return [name for name in found if name not in keys.parameters and name not in keys.definitions]
