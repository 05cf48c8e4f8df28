"""The manual's examples and links.

A fenced block marked `sh run` or `python run` is executed. A page's blocks run in order, in a copy of the folder that
the README's leave behind. Shell lines must be `chemkin-pymc` commands.
"""

import inspect
import re
import shlex
import shutil
from contextlib import chdir
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import chemkin_pymc as ck
from chemkin_pymc.cli import _app, main

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
RELEASED = sorted((ROOT / "tests" / "released").glob("*.md"))
"""The examples of the first release's pages, word for word. They are never edited."""
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return [(info.split()[0], code) for info, code in FENCE.findall(read(page)) if info.endswith(" run")]


def execute(page, folder, after_command=lambda: None):
    names = {"__name__": "example"}
    with chdir(folder):
        for language, code in examples(page):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
                continue
            for words in filter(
                None, (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines())
            ):
                assert words[0] == "chemkin-pymc" and main(words[1:]) == 0, words
                after_command()


@pytest.fixture(scope="module")
def after_readme(tmp_path_factory):
    """With the study in format 1, as the first release had it, since that fits several times faster."""
    folder = tmp_path_factory.mktemp("readme")
    study = folder / "consecutive/study.toml"
    execute(README, folder, lambda: study.write_text(read(study).replace("format = 2", "format = 1"), "utf-8"))
    return folder


def test_the_readme_shows_the_study_that_it_runs(after_readme):
    assert ("toml", read(ck.example("consecutive"))) in FENCE.findall(read(README))
    assert "The intervals hold left-out runs" in read(after_readme / "results/report.html")


@pytest.mark.slow
def test_the_examples_run_in_format_2(tmp_path):
    folder = tmp_path / "readme"
    folder.mkdir()
    execute(README, folder)
    for page in filter(examples, MANUAL):
        execute(page, shutil.copytree(folder, tmp_path / page.stem))


@pytest.mark.parametrize("page", [page for page in MANUAL if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, after_readme, tmp_path):
    execute(page, shutil.copytree(after_readme, tmp_path / "work"))


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: page.name)
def test_the_releases_examples_run_unchanged(page, after_readme, tmp_path):
    """Where today's page still starts with them, the tests above have run them."""
    today, released = next(each for each in (README, *MANUAL) if each.name == page.name), examples(page)
    assert released
    if examples(today)[: len(released)] != released:
        execute(page, tmp_path if today == README else shutil.copytree(after_readme, tmp_path / "work"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [README, ROOT / "models/README.md", *MANUAL], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    prose, broken = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page))), []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in MANUAL if f"({page.relative_to(ROOT).as_posix()})" not in read(README)] == []


def test_every_command_option_and_public_name_is_described():
    commands, python = (read(ROOT / "docs" / "reference" / name) for name in ("commands.md", "python.md"))
    for name, command in typer.main.get_command(_app).commands.items():
        options = [option for parameter in command.params for option in parameter.secondary_opts or parameter.opts]
        assert [word for word in [f"`{name}", *options] if word[0] in "`-" and word not in commands] == []
    assert [name for name in [*ck.__all__, *ck.plots.__all__] if f"`{name}" not in python] == []


@pytest.mark.parametrize("name", [*ck.__all__, *(f"plots.{name}" for name in ck.plots.__all__)])
def test_a_public_name_has_a_docstring_with_every_argument_and_an_example(name):
    public = attrgetter(name)(ck)
    text = inspect.getdoc(public)
    if inspect.ismodule(public) or (inspect.isclass(public) and issubclass(public, Exception)):
        assert text
        return
    arguments = set(inspect.signature(public).parameters) - {"_"}
    assert {each for each in arguments if not re.search(rf"^ +\**{each}:", text, re.MULTILINE)} == set()
    assert ">>>" in text
