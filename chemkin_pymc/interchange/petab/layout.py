"""Where each measurement goes in a study's table: its response, its run and its row.

A response has one noise, and one formula in each run. So an observable with several estimated s.d.s is split into
responses, observables that share an s.d. are joined, and a condition is split into runs where a formula would differ.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chemkin_pymc.findings import Finding, note
from chemkin_pymc.interchange.formulas import CHOICE_KEY
from chemkin_pymc.interchange.names import Identifiers
from chemkin_pymc.interchange.petab.measurements import Measurement
from chemkin_pymc.interchange.petab.noise import Spread, is_shared
from chemkin_pymc.interchange.petab.tables import Tables
from chemkin_pymc.study.keys.wording import listed


class Cell(NamedTuple):
    measurement: Measurement
    spread: Spread
    run: str
    row: int


@dataclass(frozen=True)
class Layout:
    runs: dict[str, str]
    """Each run's condition."""
    rows: list[tuple[str, float]]
    """Each row's run and time, in the order in which the measurements first need them."""
    responses: dict[str, list[Cell]]


def lay_out(measurements: Sequence[Measurement], spreads: Sequence[Spread], identifiers: Identifiers) -> Layout:
    conditions = {each.condition for each in measurements}
    run_names, named = Identifiers([*conditions, CHOICE_KEY]), dict[tuple[str, int], str]()
    runs: dict[str, str] = {}
    rows: dict[tuple[str, float, int], int] = {}
    responses: dict[str, list[Cell]] = defaultdict(list)
    formulas: dict[tuple[str, str], dict[Hashable, int]] = defaultdict(dict)
    replicates: Counter[tuple[str, str, float]] = Counter()
    names = _response_names(measurements, spreads, identifiers)
    for measurement, spread, response in zip(measurements, spreads, names, strict=True):
        seen = formulas[measurement.condition, response]
        part = seen.setdefault((measurement.observable.name, measurement.overrides), len(seen) + 1)
        if (key := (measurement.condition, part)) not in named:
            wish = measurement.condition if part == 1 else f"{measurement.condition}_part_{part}"
            named[key] = wish if part == 1 and _can_name_a_run(wish) else run_names.new(wish)
        run = named[key]
        runs[run] = measurement.condition
        replicates[response, run, measurement.time] += 1
        row = rows.setdefault((run, measurement.time, replicates[response, run, measurement.time]), len(rows))
        responses[response].append(Cell(measurement, spread, run, row))
    return Layout(runs, [(run, time) for run, time, _ in rows], dict(responses))


def _can_name_a_run(condition: str) -> bool:
    """The reader of data would take 1 and 1.0 for one run."""
    return condition[0].isalpha() and condition != CHOICE_KEY


def _response_names(
    measurements: Sequence[Measurement], spreads: Sequence[Spread], identifiers: Identifiers
) -> list[str]:
    observables = [each.observable.name for each in measurements]
    if is_shared(spreads):
        return observables
    groups = [
        (spread, bool(each.observable.log_unit))
        if spread.parameters
        else (each.observable.name, spread.is_known or spread)
        for each, spread in zip(measurements, spreads, strict=True)
    ]
    members: dict[Hashable, dict[str, Spread]] = defaultdict(dict)
    for group, observable, spread in zip(groups, observables, spreads, strict=True):
        members[group][observable] = spread
    splits = Counter(observable for found in members.values() for observable in found)
    names = {}
    for key, found in members.items():
        observable, spread = next(iter(found.items()))
        if len(found) == 1 and splits[observable] == 1:
            names[key] = observable
        else:
            noise = "_".join(spread.parameters) or "fixed_noise"
            names[key] = identifiers.new(f"{observable if len(found) == 1 else 'observables'}_with_{noise}")
    return [names[group] for group in groups]


def layout_findings(layout: Layout, tables: Tables) -> Iterator[Finding]:
    parts = Counter(layout.runs.values())
    if split := [condition for condition, count in parts.items() if count > 1]:
        text = f"A response's formula differs within these conditions, so each has several runs: {listed(split)}."
        yield note("split-conditions", text, remedy="Variation between runs would take them as batches.")
    if renamed := [f"{each} is {run}" for run, each in layout.runs.items() if run != each and parts[each] == 1]:
        yield note("renamed-conditions", f"As the name of a run, {listed(renamed)}.")
    if regrouped := [name for name in layout.responses if name not in tables.observables]:
        text = f"A response has one noise, so some observables are split or joined: {listed(regrouped)}."
        yield note("regrouped-observables", text)
    measured = {cell.measurement.observable.name for cells in layout.responses.values() for cell in cells}
    idle = [name for name in tables.observables if name not in measured]
    if idle := idle + [name for name in tables.conditions if name not in parts]:
        yield note("unmeasured-left-out", f"Left out, since they have no measurements: {listed(idle)}.")
