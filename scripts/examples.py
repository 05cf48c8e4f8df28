"""Runs a page's code blocks. `docs/internals/architecture.md` says what the words after a block's language mean."""

import io
import re
import shlex
from collections.abc import Callable
from contextlib import chdir, redirect_stdout
from pathlib import Path

from chemkin_pymc.cli import main

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page: Path) -> str:
    return page.read_text(encoding="utf-8")


def examples(page: Path) -> list[tuple[str, str]]:
    """The language and code of each block that is run."""
    return [(info.split()[0], code) for info, code in FENCE.findall(read(page)) if info.endswith(" run")]


def as_written(arguments: list[str]) -> None:
    if code := main(arguments):
        raise RuntimeError(f"chemkin-pymc {shlex.join(arguments)} exited with {code}.")


def execute(page: Path, folder: Path, command: Callable[[list[str]], None] = as_written) -> str:
    """Runs the page in the folder, and returns its text with today's output in it."""
    names, output = {"__name__": "example"}, io.StringIO()

    def afresh() -> redirect_stdout[io.StringIO]:
        output.seek(0)
        output.truncate()
        return redirect_stdout(output)

    def refreshed(block: re.Match[str]) -> str:
        info, code = block.groups()
        match info.split():
            case ["python", "run"]:
                with afresh():
                    exec(compile(code, page.name, "exec"), names)
            case ["sh", "run"]:
                for line in code.replace("\\\n", "").splitlines():
                    program, *arguments = shlex.split(line, comments=True)
                    if program != "chemkin-pymc":
                        raise ValueError(f"{page.name} runs {program}. Only chemkin-pymc can be run.")
                    with afresh():
                        command(arguments)
            case ["diff", "to", file]:
                _apply(code, Path(file))
            case [_, "to", file]:
                Path(file).write_text(code, encoding="utf-8")
            case [_, "from", file]:
                code = read(Path(file))
            case ["text", "output"]:
                code = output.getvalue()
        return f"```{info}\n{code}```"

    with chdir(folder):
        return FENCE.sub(refreshed, read(page))


def _apply(diff: str, file: Path) -> None:
    text = read(file)
    for change in diff.split("\n\n"):
        old, new = ("".join(f"{line[1:]}\n" for line in change.splitlines() if line[0] != sign) for sign in "+-")
        if text.count(old) != 1:
            raise ValueError(f"{file} does not hold these lines once:\n{old}")
        text = text.replace(old, new)
    file.write_text(text, encoding="utf-8")
