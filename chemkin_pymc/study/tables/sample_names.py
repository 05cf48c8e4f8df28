"""Sample names that hold the run, its settings and the time, as chromatography exports have them."""

import re
from collections.abc import Sequence

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.keys.wording import listed, suggestion, toml
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import RUN_WORDS
from chemkin_pymc.study.tables.layout.labels import Stated, values_in_title
from chemkin_pymc.study.tables.values.quantities import holds_quantity, is_unit, split_time
from chemkin_pymc.study.tables.wanted import Wanted

NOT_A_SAMPLE = re.compile(
    r"(?<![a-z])(?:blank|blk|std|standard|cal|calib\w*|qc|sst|wash|flush|suitability|diluent)(?![a-z])", re.IGNORECASE
)
_FIELD = re.compile(r"\{([^{}]*)\}|\*")
_NUMBER = r"-?\d+(?:[.,p]\d+)?"
_MOST_FIELDS, _LONGEST_NAME = 8, 120


def _compiled(pattern: str, wanted: Wanted) -> tuple[re.Pattern[str], list[tuple[str, str]]]:
    """The expression, and each field's name and the unit that the pattern writes after it."""
    pieces, known = _FIELD.split(pattern), [*wanted.all, "time"]
    expression, fields = re.escape(pieces[0]), []
    for name, after in zip(pieces[1::2], pieces[2::2], strict=True):
        if name and name not in known:
            raise InputError(
                f"data.sample_name: the study uses no column '{name}'. Write * for a part that is of no use."
                f"{suggestion(name, known)}"
            )
        name = wanted.time if name == "time" else name
        word = re.split(r"[_ -]", after.lstrip())[0]
        unit = word if word and is_unit(word) else ""
        if not name:
            expression += ".*?"
        elif name == wanted.time and not unit:
            expression += rf"(initial|(?:t=?)?{_NUMBER}(?: ?[^\W\d_]+(?:\d+[a-z]*)?)??)"
        elif name == wanted.time or name in wanted.names:
            expression += f"({_NUMBER})" if unit else rf"({_NUMBER}(?: ?[^\W\d_]+|%|\u00b0[CF])??)"
        else:
            expression += "(.+?)"
        expression += re.sub(r"\\?[ _-]", "[ _-]", re.escape(after))
        fields += [(name, unit)] if name else []
    if not fields or len(pieces) > 2 * _MOST_FIELDS + 1:
        raise InputError(f'data.sample_name: give 1 to {_MOST_FIELDS} fields in braces, as in "Exp{{run}}_{{time}}".')
    return re.compile(expression, re.IGNORECASE), fields


def add_from_sample_names(bodies: Sequence[Body], pattern: str, wanted: Wanted, findings: list[Finding]) -> None:
    """The names are in the column that fits best, or else are those of the sheets or files."""
    expression, fields = _compiled(pattern, wanted)
    seen, unmatched = [], []
    for body in bodies:
        columns = [body.filled_down(column) for column in range(len(body.headers))]
        titles = [
            body.title,
            body.grid.sheet,
            body.grid.file.rsplit(".", 1)[0],
            *(label(cell) for row in body.above for cell in row.cells),
        ]
        columns += [[title] * len(body.rows) for title in titles]
        fits = [
            {name: match for name in set(names) if len(name) < _LONGEST_NAME and (match := expression.fullmatch(name))}
            for names in columns
        ]
        best = max(
            range(len(columns)),
            key=lambda column: (
                column < len(body.headers) and bool(fits[column]),
                sum(name in fits[column] for name in columns[column]),
            ),
        )
        names, matches = columns[best], fits[best]
        if not matches:
            seen += [each[0] for each in columns[: len(body.headers)] if not holds_quantity(each[0])]
            names = [body.title] * len(names)
        unmatched += [name for name in names if name not in matches]
        body.rows = [row for row, name in zip(body.rows, names, strict=True) if name in matches]
        for group, (field, unit) in enumerate(fields if body.rows else (), 1):
            texts = [matches[name][group] for name in names if name in matches]
            is_number = field == wanted.time or field in wanted.names
            body.add_column(
                field, [Stated(re.sub(r"(?<=\d)[p,](?=\d)", ".", text) if is_number else text, unit) for text in texts]
            )
    if not any(body.rows for body in bodies):
        raise InputError(
            f"data.sample_name: nothing in the data fits '{pattern}'. The first row has: {listed(filter(None, seen))}."
        )
    if others := [name for name in dict.fromkeys(unmatched) if not NOT_A_SAMPLE.search(name)]:
        text = f"Left out, since their names do not fit '{pattern}': {listed(others)}."
        findings.append(
            warning("sample-name-misfit", text, remedy="If they are samples, correct the names or the pattern.")
        )
    if controls := [name for name in dict.fromkeys(unmatched) if NOT_A_SAMPLE.search(name)]:
        findings.append(note("controls-left-out", f"Left out, as blanks or standards: {listed(controls)}."))


def time_in_name(name: str) -> tuple[str, str] | None:
    """The number and unit of the one time in a name such as Exp1_T40_2min."""
    found = [
        match
        for match in re.finditer(r"(?<![\d.])(\d+(?:[.p]\d+)?) ?([a-zA-Z]+)(?![a-zA-Z\d])", name[:_LONGEST_NAME])
        if time_unit(match[2])
    ]
    return (found[0][1], found[0][2]) if len(found) == 1 else None


def suggested_pattern(name: str, wanted: Wanted) -> str | None:
    """A line for the study that would read this name, if it holds a time."""
    if not time_in_name(name):
        return None
    # Pieces and the separators between them. "Exp 1" and "10 min" are each one piece.
    pieces = re.findall(rf"(?i)((?:{RUN_WORDS})[ _-]\d+(?![^ _-])|[\d.]+ [a-z]+\b|[^ _-]+)([ _-]*)", name)
    fields = [_field_for(piece, wanted) for piece, _ in pieces]
    free = [position for position, field in enumerate(fields) if field == "*"]
    named = [position for position in free if re.match(rf"(?i)(?:{RUN_WORDS})\W?\d", pieces[position][0])]
    # The run is the piece that says so, or else all that stands before the settings and the time.
    leading = [position for count, position in enumerate(free) if position == count]
    run = "{" + wanted.runs[0] + "}"
    if named or len(leading) == 1:
        fields[(named or leading)[0]] = re.sub(
            r"(?<=[^\W\d])\d+$|(?<=[ _-])\d+$|^[\W\d]+$|^.*\D$", run, pieces[(named or leading)[0]][0]
        )
    elif leading:
        pieces, fields = pieces[leading[-1] :], [run, *fields[leading[-1] + 1 :]]
    pattern = "".join(field + separator for field, (_, separator) in zip(fields, pieces, strict=True))
    return f"sample_name = {toml(pattern)}" if "{time}" in pattern else None


def _field_for(piece: str, wanted: Wanted) -> str:
    if split_time(piece.replace("p", "."))[1] and time_in_name(piece):
        return "{time}"
    for name in values_in_title(piece, wanted.settings, wanted):
        return re.sub(r"\d+(?:[.p]\d+)?", "{" + name + "}", piece, count=1)
    return "*"
