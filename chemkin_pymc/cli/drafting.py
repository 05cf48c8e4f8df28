"""The command that drafts a study."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chemkin_pymc as ck
from chemkin_pymc.cli.streams import emit, remark, say
from chemkin_pymc.errors import InputError


def init(
    data: Annotated[list[Path], Argument(metavar="DATA...", help="The spreadsheet or text files of samples.")],
    reactions: Annotated[
        list[str], Option("--reaction", metavar="EQUATION", help='A step, such as "A + B -> P". Repeatable.')
    ],
    out: Annotated[Path, Option(metavar="STUDY", help="The study file to write.")] = Path("study.toml"),
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="NAME=HEADER", help="The column of a species, time or run. Repeatable."),
    ] = None,
    sheets: Annotated[list[str] | None, Option("--sheet", metavar="TITLE", help="A sheet to read. Repeatable.")] = None,
    force: Annotated[bool, Option("--force", help="Replace STUDY.")] = False,
) -> None:
    """Draft a study from data and reaction equations."""
    headers = {}
    for text in columns or []:
        name, _, header = (part.strip() for part in text.partition("="))
        if not (name and header) or name in headers:
            raise InputError(f"--column takes NAME=HEADER, once for each name; got '{text}'.")
        headers[name] = header
    draft = ck.init(data, reactions, out, columns=headers, sheet=sheets or (), force=force)
    emit(str(draft))
    remark(draft.study.notes, draft.study.warnings)
    say(f"Next: chemkin-pymc run {out} --out results")
