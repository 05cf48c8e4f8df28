"""Naming the run that a table holds, from its sheet, its file or the heading over it."""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations, groupby
from pathlib import PurePosixPath

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys.wording import listed, toml
from chemkin_pymc.study.tables.grid import Row, label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import MEAN_WORDS, name_of
from chemkin_pymc.study.tables.layout.labels import labelled_values
from chemkin_pymc.study.tables.layout.sections import rough_time
from chemkin_pymc.study.tables.values.quantities import holds_quantity
from chemkin_pymc.study.tables.wanted import Wanted

_DERIVED = re.compile(
    rf"(?<![a-z])(?:{MEAN_WORDS}|means|averages|summary|overview|raw|corrected|normali[sz]ed|processed|copy|kopie|old"
    r"|backup|template|example|calibration|plot|chart|graph|fit(?:ted)?|model|simulated|predicted|all|combined|sd"
    r"|rsd)(?![a-z])|\(\d\)$",
    re.IGNORECASE,
)


def derived_word(title: str) -> str:
    """The word, if any, that marks a table as another form of the data, and not as a run of its own."""
    return match[0].lower() if (match := _DERIVED.search(title)) else ""


def responses_named(title: str, rows: Sequence[Row], wanted: Wanted) -> set[str]:
    texts = {cell for row in rows[:200] for cell in row.cells if isinstance(cell, str) and not holds_quantity(cell)}
    texts |= {label(cell) for row in rows[:1] for cell in row.cells}
    return {found[0] for text in (title, *texts) if (found := name_of(text, wanted.measured, wanted))}


def responses_of(body: Body, wanted: Wanted) -> set[str]:
    return {name for name in wanted.measured if name in body.columns} or responses_named("", body.rows, wanted)


def give_titles(bodies: Sequence[Body], wanted: Wanted, findings: list[Finding]) -> None:
    """Tables that hold different responses, or that go on from one another, get the same title."""
    grids = [list(group) for _, group in groupby(bodies, lambda body: id(body.grid))]
    outer = _titles_of_grids(grids, wanted)
    inner = [_titles_within(group, wanted, findings) for group in grids]
    is_unique = len({title for titles in inner for title in titles}) == sum(len(set(titles)) for titles in inner)
    for group, grid_title, titles in zip(grids, outer, inner, strict=True):
        for body, title in zip(group, titles, strict=True):
            needs_grid = len(set(outer)) > 1 and not (is_unique and title)
            body.title = " ".join(filter(None, [grid_title * needs_grid, title])) or grid_title
    titled = dict.fromkeys(body.title for body in bodies if not any(name in body.columns for name in wanted.runs))
    if (derived := [title for title in titled if derived_word(title)]) and len(derived) < len(titled):
        text = f"Read as runs, though they may only repeat or sum up others: {listed(derived)}."
        findings.append(
            warning("summary-as-run", text, remedy=f"To leave them out, set exclude = {toml(derived)} under [data].")
        )


def _are_disjoint(responses: Iterable[set[str]]) -> bool:
    sets = list(responses)
    return len(sets) > 1 and all(sets) and not any(first & second for first, second in combinations(sets, 2))


def _titles_of_grids(grids: Sequence[Sequence[Body]], wanted: Wanted) -> list[str]:
    by_file = [list(group) for _, group in groupby(grids, lambda bodies: bodies[0].grid.file)]

    def responses(groups: Iterable[Sequence[Body]]) -> set[str]:
        return {name for bodies in groups for body in bodies for name in responses_of(body, wanted)}

    stems = [re.sub(r"\.\w{2,4}$", "", group[0][0].grid.file) for group in by_file]
    if len({PurePosixPath(stem).name for stem in stems}) == 1 and len(stems) > 1:
        stems = [
            str(PurePosixPath(stem).parent) if "/" in stem else group[0][0].grid.file
            for stem, group in zip(stems, by_file, strict=True)
        ]
    if _are_disjoint(map(responses, by_file)):
        stems = [""] * len(stems)
    titles = []
    for stem, group in zip(stems, by_file, strict=True):
        are_runs = not _are_disjoint(responses([bodies]) for bodies in group)
        for bodies in group:
            sheet = bodies[0].grid.sheet if are_runs and (len(group) > 1 or len(by_file) == 1) else ""
            titles.append(" ".join(filter(None, [stem if len(by_file) > 1 or not bodies[0].grid.sheet else "", sheet])))
    return titles


def _titles_within(bodies: Sequence[Body], wanted: Wanted, findings: list[Finding]) -> list[str]:
    """For the tables of one grid. They are "" if the tables are all of one run."""
    if len(bodies) == 1 or _are_disjoint(responses_of(body, wanted) for body in bodies):
        return [""] * len(bodies)
    headings = [_heading(body, wanted) for body in bodies]
    # The position of the table that each goes on from, or its own.
    firsts: list[int] = []
    for position, body in enumerate(bodies):
        before = next((other for other in reversed(range(position)) if bodies[other].lane == body.lane), None)
        first = position
        if before is not None:
            has_other_responses = not responses_of(body, wanted) & responses_of(bodies[before], wanted)
            heading = headings[position]
            is_new_page = heading in ("", headings[firsts[before]]) or re.search(r"(?i)page|\bcont(?!rol)", heading)
            if has_other_responses or (is_new_page and _is_later(body, bodies[before], wanted)):
                first = firsts[before]
        firsts.append(first)
    starts = sorted(set(firsts))
    if len(starts) == 1:
        return [""] * len(bodies)
    lanes = ["" if body.lane.startswith("table ") else body.lane for body in bodies]
    both = [f"{heading} {lane}".strip() for heading, lane in zip(headings, lanes, strict=True)]
    for titles in (lanes, headings, both):
        if all(titles[start] for start in starts) and len({titles[start] for start in starts}) == len(starts):
            return [titles[first] for first in firsts]
    if not any(name in bodies[0].columns for name in wanted.runs):
        text = f"its {len(starts)} tables have no names of their own, and are read as runs 1 to {len(starts)}."
        remedy = "To confirm that, write each run's name over its table."
        findings.append(warning("untitled-tables", text, bodies[0].grid.source, remedy))
    return [str(starts.index(first) + 1) for first in firsts]


def _heading(body: Body, wanted: Wanted) -> str:
    """A labelled run, or else the nearest title above, or else the settings above."""
    if stated := labelled_values(body.above, wanted.runs, wanted):
        return " / ".join(label(values[-1].cell) for values in stated.values())
    lone = [row for row in body.above if len(row.filled) == 1]
    titles = [row for row in lone if not re.match(r"[^,(\d]*[=:]", label(row[row.filled[0]]).rstrip(":"))]
    if titles:
        return label(titles[-1][titles[-1].filled[0]]).strip("#: ")
    settings = labelled_values(body.above, wanted.settings, wanted)
    return ", ".join(f"{name} = {label(values[-1].cell)}" for name, values in settings.items())


def _is_later(body: Body, before: Body, wanted: Wanted) -> bool:
    first, last = (
        rough_time(each.rows[end][each.columns.get(wanted.time, -1)]) for each, end in ((body, 0), (before, -1))
    )
    return first is not None and last is not None and first >= last
