"""The manual's examples and links. Each page runs in a copy of the folder that the README's examples leave."""

import inspect
import re
import shutil
from functools import partial
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import chemkin_pymc as ck
from chemkin_pymc.cli import _app, main
from chemkin_pymc.cli.streams import NOT_CONVERGED
from chemkin_pymc.report import trust
from scripts.examples import FENCE, MANUAL, README, ROOT, as_written, examples, execute, read

RELEASED = sorted((ROOT / "tests" / "released").glob("*.md"))
"""The examples of the first release's pages, word for word. They are never edited."""
SHORT = {"draws": 100, "chains": 1, "cores": 1}


def in_format_1(arguments):
    """As the first release had its studies. That fits several times faster."""
    if arguments[0] in ("run", "fit"):
        study = Path(arguments[1])
        study.write_text(read(study).replace("format = 2", "format = 1"), "utf-8")
        arguments = [*arguments, "--cores", "1"]
    return arguments


def briefly(arguments):
    """A short fit stands in for a page's own fit or run, as the README's is run whole."""
    if arguments[0] not in ("run", "fit"):
        return as_written(arguments)
    options = [f"--{name}={value}" for name, value in SHORT.items()]
    assert main(["fit", *in_format_1(arguments)[1:], *options]) == NOT_CONVERGED


@pytest.fixture(scope="module")
def after_readme(tmp_path_factory):
    folder = tmp_path_factory.mktemp("readme")
    execute(README, folder, lambda arguments: as_written(in_format_1(arguments)))
    return folder


@pytest.fixture
def run_briefly(after_readme, tmp_path, monkeypatch):
    monkeypatch.setattr(ck, "fit", partial(ck.fit, **SHORT))
    return lambda page: execute(page, shutil.copytree(after_readme, tmp_path / "work"), briefly)


def outputs(text):
    return [code for info, code in FENCE.findall(text) if info == "text output"]


def test_the_readme_shows_the_study_that_it_runs(after_readme):
    assert ("toml from consecutive/study.toml", read(ck.example("consecutive"))) in FENCE.findall(read(README))
    assert "The intervals hold left-out runs" in read(after_readme / "results/report.html")


@pytest.mark.slow
def test_the_examples_run_as_they_stand(tmp_path):
    folder = tmp_path / "readme"
    folder.mkdir()
    execute(README, folder)
    for page in filter(examples, MANUAL):
        execute(page, shutil.copytree(folder, tmp_path / page.stem))


@pytest.mark.filterwarnings("ignore::chemkin_pymc.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in MANUAL if examples(page)], ids=lambda page: page.name)
def test_examples_run_and_have_their_output_stored(page, run_briefly):
    assert all(map(str.strip, outputs(run_briefly(page)))), "An example printed nothing."
    assert all(outputs(read(page))), "Run make docs-outputs."


@pytest.mark.filterwarnings("ignore::chemkin_pymc.ConvergenceWarning")
@pytest.mark.parametrize("page", RELEASED, ids=lambda page: page.name)
def test_the_releases_examples_run_unchanged(page, run_briefly, tmp_path):
    """Where today's page still starts with them, the tests above have run them."""
    today, released = next(each for each in (README, *MANUAL) if each.name == page.name), examples(page)
    assert released
    if examples(today)[: len(released)] != released:
        execute(page, tmp_path) if today == README else run_briefly(page)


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


def test_the_readme_and_the_contents_list_every_page():
    contents = ROOT / "docs/index.md"
    names = [page.relative_to(contents.parent).as_posix() for page in MANUAL if page != contents]
    assert [name for name in names if f"({name})" not in read(contents)] == []
    assert [page.name for page in MANUAL if f"({page.relative_to(ROOT).as_posix()})" not in read(README)] == []


def test_every_command_option_and_public_name_is_described():
    commands, python = (read(ROOT / "docs" / "reference" / name) for name in ("commands.md", "python.md"))
    for name, command in typer.main.get_command(_app).commands.items():
        options = [option for parameter in command.params for option in parameter.secondary_opts or parameter.opts]
        assert [word for word in [f"`{name}", *options] if word[0] in "`-" and word not in commands] == []
    assert [name for name in [*ck.__all__, *ck.plots.__all__] if f"`{name}" not in python] == []
    in_api = re.findall(r"^::: .*?\.((?:plots\.)?\w+)$", read(ROOT / "docs/reference/api.md"), re.MULTILINE)
    assert set(in_api) == {*ck.__all__, *(f"plots.{name}" for name in ck.plots.__all__)} - {"plots"}


def test_every_caution_has_a_remedy():
    in_points = re.findall(r'Point\("(?:care|stop)", "[\w-]+", "([^"]+)"', inspect.getsource(trust))
    headings = {*in_points, *trust._HEADINGS.values()} - {trust._HEADINGS["left-out-held"]}
    page = read(ROOT / "docs/how-to/cautions.md")
    assert in_points and [heading for heading in headings if heading not in page] == []


def test_the_map_from_the_paper_names_code_that_exists():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", read(ROOT / "docs/internals/paper.md"))
    assert (
        paths
        and [path for path in paths if not any((ROOT / top / path).exists() for top in ("chemkin_pymc", "."))] == []
    )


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
