"""Text settings. The model sees one setting for each value, which is 1 where that applies and else 0."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.keys.wording import suggestion
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.headers import folded
from chemkin_pymc.study.tables.runs import filled_within_runs
from chemkin_pymc.study.tables.table import Table


def text_settings(definitions: Iterable[object]) -> dict[str, list[str]]:
    """The values of each column by which a definition chooses."""
    levels: dict[str, list[str]] = {}
    for choice in (value for value in definitions if isinstance(value, Choice)):
        if set(levels.setdefault(choice.by, list(choice.values))) != set(choice.values):
            raise InputError(f"definitions: those that choose by {choice.by} must all list the same values of it.")
    return levels


def level_named(text: str, name: str, levels: Sequence[str]) -> str:
    for normal in (str, folded):
        for level in levels:
            if normal(level) == normal(text):
                return level
    raise InputError(
        f"{name} is '{text}', for which [definitions] has no entry. Add one, or correct it.{suggestion(text, levels)}"
    )


def with_indicators(table: Table, settings: Mapping[str, Sequence[str]]) -> Table:
    columns = dict(table.columns)
    for name, levels in settings.items():
        if name in table.columns:
            texts = [label(cell) for cell in filled_within_runs(table, name)]
        elif name == "run" and table.runs:
            texts = table.runs
        else:
            raise InputError(
                f"{table.source} has no column '{name}', by which a definition chooses. Add it."
                f"{suggestion(name, table.columns)}"
            )
        found = {}
        for text in dict.fromkeys(texts):
            try:
                found[text] = level_named(text, name, levels)
            except InputError as error:
                raise InputError(f"{table.place(texts.index(text))}: {error}") from None
        columns |= {Choice.indicator(name, level): [float(found[text] == level) for text in texts] for level in levels}
    return replace(table, columns=columns)


def with_numeric_levels(
    values: Mapping[str, Any], texts: Mapping[str, Sequence[str]], settings: Collection[str]
) -> dict[str, Any]:
    """As `with_indicators`, for one set of values. Only indicators that are among the `settings` are added."""
    found = dict(values)
    for name, levels in texts.items():
        chosen = [key.partition("=")[2] for key in found if key.startswith(f"{name}=") and found[key] == 1]
        for text in [label(found.pop(name))] if name in found else chosen:
            level = level_named(text, name, levels)
            found.pop(Choice.indicator(name, text), None)
            indicators = {Choice.indicator(name, each): float(each == level) for each in levels}
            found |= {key: value for key, value in indicators.items() if key in settings}
    return found
