"""Which columns a study may ask of its data. They are found before the data are read, to match headers to them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.building import read_equations
from chemkin_pymc.study.chemistry.expressions import parse_expression
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import read_units
from chemkin_pymc.study.tables.headers import Wanted


def wanted_columns(variants: Sequence[StudyKeys]) -> Wanted:
    """For a study, which comes first, and its scenarios."""
    options = variants[0].data
    responses = [name for keys in variants for name in keys.responses]
    if clash := {"time", options.time, options.run or "run"} & set(responses):
        raise InputError(f"responses.{clash.pop()}: this is the name of the time or run column. Rename the response.")
    names, times, temperatures = list(responses), [], []
    for keys in variants:
        knots = keys.reactor.temperature or []
        names += [*keys.factors, *_names_in_expressions(keys)]
        names += [item.detection_limit_column for item in keys.responses.values() if item.detection_limit_column]
        names += [item.sd_column for item in keys.responses.values() if item.sd_column]
        feed_times = [value for feed in keys.feeds for value in (feed.start, feed.duration)]
        times += _bare_names(keys, [keys.reactor.delay, *feed_times, *(time for time, _ in knots)])
        temperatures += _bare_names(keys, [keys.reactor.reference_temperature, *(value for _, value in knots)])
    return Wanted(
        time=options.time,
        run=options.run or "run",
        names=[name for name in dict.fromkeys(names) if name not in ("time", options.time)],
        units=read_units(**dict(variants[0].units)),
        measured=responses,
        times=times,
        temperatures=temperatures,
        labels=[name for name in (options.response, options.value) if name is not None],
    )


def _bare_names(keys: StudyKeys, values: Sequence[float | str | None]) -> list[str]:
    """The values that are one name, so that such a column must have the unit of the place where it stands."""
    texts = [value.strip(" `") for value in values if isinstance(value, str)]
    return [str(keys.definitions.get(text, text)).strip(" `") for text in texts]


def _names_in_expressions(keys: StudyKeys) -> list[str]:
    known = {*read_equations(keys)[1], *keys.parameters, *keys.definitions, *keys.factors}

    def names(value: object) -> Iterator[str]:
        if isinstance(value, str):
            with suppress(InputError):  # Reported, with its key, when the scheme is built.
                yield from parse_expression(value, known).names()
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from names(item)

    values = [
        keys.definitions,
        dict(keys.reactor),
        [dict(feed) for feed in keys.feeds],
        [{**dict(reaction), "equation": None} for reaction in keys.reactions],
        [response.expression for response in keys.responses.values()],
    ]
    return [name for name in names(values) if name not in keys.parameters and name not in keys.definitions]
