"""Which sheets of a workbook hold the samples."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import combinations

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys.wording import listed, located, suggestion, toml
from chemkin_pymc.study.tables.files.sources import Sheet
from chemkin_pymc.study.tables.grid import Grid
from chemkin_pymc.study.tables.layout.headers import find_header
from chemkin_pymc.study.tables.layout.sections import with_tags_lifted
from chemkin_pymc.study.tables.layout.times_across import with_times_down
from chemkin_pymc.study.tables.layout.titles import derived_word, responses_named
from chemkin_pymc.study.tables.values.quantities import holds_quantity
from chemkin_pymc.study.tables.wanted import Wanted

type Score = tuple[bool, bool, bool, int]
"""Whether a sheet has numbers, responses and times, and how many of the study's names."""


def sheets_named(sheets: Sequence[Sheet], names: Sequence[str]) -> list[Sheet]:
    """By title, by position from 1, or by a pattern with * and ?."""
    found: list[Sheet] = []
    for name in names:
        wanted = name.strip().casefold()
        matches = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]
        matches = matches or [sheet for position, sheet in enumerate(sheets, 1) if name == str(position)]
        matches = matches or [
            sheet for sheet in sheets if sheet.visible and fnmatchcase(sheet.title.casefold(), wanted)
        ]
        if not matches:
            raise InputError(f"it has no sheet '{name}'.{suggestion(name, [sheet.title for sheet in sheets])}")
        found += matches
    return list(dict.fromkeys(found))


def choose_sheets(
    sheets: Sequence[Sheet], names: Sequence[str], wanted: Wanted, findings: list[Finding]
) -> list[Sheet]:
    """Of one file: those that the study names, or else those whose headers fit it best."""
    file = sheets[0].label.file if sheets else ""
    if sheets and not sheets[0].title:
        if names:
            findings.append(note("idle-key", f"{file} is not a workbook, so data.sheet has no effect."))
        return list(sheets)
    with located(file):
        chosen = sheets_named(sheets, names)
        if not chosen and not any(sheet.visible for sheet in sheets):
            raise InputError('it has no visible sheet. Name one under [data], with sheet = "...".')
    scores = _scores([sheet for sheet in sheets if sheet.visible or sheet in chosen], chosen, wanted)
    with located(file):
        chosen = chosen or _best(scores, wanted)
    others = [sheet for sheet in scores if sheet not in chosen]
    titles = listed(sheet.title for sheet in chosen)
    read = f"Read the sheet{'s' * (len(chosen) > 1)} {titles}"
    if rivals := [sheet for sheet in others if all(scores[sheet][:3]) and not derived_word(sheet.title)]:
        every = [sheet.title for sheet in sheets if sheet in chosen or sheet in rivals]
        text = f"{read}. Not read, though they seem to hold samples too: {listed(sheet.title for sheet in rivals)}."
        remedy = (
            f"To read all, set sheet = {toml(every)} under [data]. To leave their runs out on the record, "
            f"also list them under exclude."
        )
        findings.append(warning("sheets-not-read", text, file, remedy))
    elif len(sheets) > 1:
        rest = listed(sheet.title + ("" if sheet.visible else " (hidden)") for sheet in sheets if sheet not in chosen)
        findings.append(note("sheets-read", f"{read} for samples" + (f", and not {rest}." if rest else "."), file))
    return chosen


def _scores(sheets: Sequence[Sheet], chosen: Sequence[Sheet], wanted: Wanted) -> dict[Sheet, Score]:
    scores = {}
    for sheet in sheets:
        try:
            rows = with_times_down(with_tags_lifted(Grid("", sheet.head), wanted), wanted, []).rows
        except InputError:
            if not chosen or sheet in chosen:
                raise
            continue  # The study has said that it does not need this sheet.
        (has_time, names, _), position = find_header(rows, wanted)
        has_numbers = any(holds_quantity(cell) for row in rows[position + 1 :] for cell in row.cells)
        scores[sheet] = (has_numbers, bool(responses_named(sheet.title, rows, wanted)), has_time, names)
    return scores


def _best(scores: dict[Sheet, Score], wanted: Wanted) -> list[Sheet]:
    if max(scores.values())[2] is False and any(score[0] and score[2] for score in scores.values()):
        # A table of times whose columns are headed by runs, beside a sheet that only mentions the response.
        timed = {sheet: score for sheet, score in scores.items() if score[2]}
        if not any(score[3] for sheet, score in scores.items() if score[1]):
            scores = timed
    top = max(scores.values())
    best = [sheet for sheet, score in scores.items() if score == top]
    if not top[0] or not any(top[1:3]):
        return best[:1]
    # A sheet for each response: take in those that bring one that is still missing.
    named = {
        sheet: responses_named(sheet.title, sheet.head, wanted)
        for sheet, score in scores.items()
        if score[:3] == top[:3]
    }
    have = set().union(*(named[sheet] for sheet in best))
    best = [sheet for sheet in named if sheet in best or (named[sheet] and not named[sheet] & have)]
    words = {sheet: derived_word(sheet.title) for sheet in best}
    if (not wanted.measured and len(best) > 1) or any(
        words[first] != words[second] for first, second in combinations(best, 2)
    ):
        plain = [sheet.title for sheet in best if not words[sheet]] or [best[0].title]
        raise InputError(
            f"several sheets could hold the table: {listed(sheet.title for sheet in best)}. Some may repeat the "
            f"others. Under [data], name those to read, as in sheet = {toml(plain if len(plain) > 1 else plain[0])}."
        )
    return best
