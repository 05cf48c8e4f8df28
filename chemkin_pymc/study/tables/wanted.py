"""Which columns a study may ask of its data. They are found before the data are read, to match headers to them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.building import read_equations
from chemkin_pymc.study.chemistry.expressions import parse_expression
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import Units, read_units
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.tables.values.clocks import names_a_column

START = "start time"
_BUILT_IN = ("volume", "temperature", "reactor.volume", "reactor.temperature")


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
    for keys in variants:
        species += read_equations(keys)[1]
        per_run, anywhere = _names_in_expressions(keys, species)
        choosers = [value.by for value in keys.definitions.values() if isinstance(value, Choice)]
        names += [*keys.factors, *anywhere, *options.at_time_zero.values()]
        names += [
            name for item in keys.responses.values() for name in (item.detection_limit_column, item.sd_column) if name
        ]
        settings += [*keys.factors, *per_run, *(name for name in anywhere if name not in (*species, *_BUILT_IN))]
        settings += [name for name in choosers if name != "run"]
        labels += choosers
        knots = keys.reactor.temperature or []
        feed_times = [value for feed in keys.feeds for value in (feed.start, feed.duration)]
        times += _bare_names(keys, [keys.reactor.delay, *feed_times, *(time for time, _ in knots)])
        temperatures += _bare_names(keys, [keys.reactor.reference_temperature, *(value for _, value in knots)])
    temperatures += [source for name, source in options.at_time_zero.items() if name in temperatures]
    start = options.start if isinstance(options.start, str) and names_a_column(options.start) else START
    not_columns = {"time", options.time, "pi", "gas_constant", *responses, *options.at_time_zero}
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
    )


def _bare_names(keys: StudyKeys, values: Sequence[float | str | None]) -> list[str]:
    """The values that are one name, so that such a column must have the unit of the place where it stands."""
    texts = [value.strip(" `") for value in values if isinstance(value, str)]
    return [str(keys.definitions.get(text, text)).strip(" `") for text in texts]


def _names_in_expressions(keys: StudyKeys, species: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names that may be columns: those in values that hold for a whole run, and those in any value."""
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

    def free(found: Iterable[str]) -> list[str]:
        return [name for name in found if name not in keys.parameters and name not in keys.definitions]

    constant = [dict(keys.reactor), [dict(feed) for feed in keys.feeds]]
    per_run = list(dict.fromkeys(names(constant)))
    for name in per_run:  # Grows as definitions are written out.
        per_run += [inner for inner in dict.fromkeys(names(keys.definitions.get(name))) if inner not in per_run]
    varying = [
        [{**dict(reaction), "equation": None} for reaction in keys.reactions],
        [response.expression for response in keys.responses.values()],
    ]
    return free(per_run), free(names([keys.definitions, *constant, *varying]))
