import re
from pathlib import Path

from chemkin_pymc.study import load_study
from chemkin_pymc.study.keys.values import Section

DOCS = Path(__file__).parents[2] / "docs" / "reference"
MANUAL = "".join(
    (DOCS / f"{page}.md").read_text(encoding="utf-8") for page in ("study-format", "statistics", "reactors")
)


def test_the_manual_s_example_loads_without_warnings(tmp_path):
    for language, name in (("toml", "study.toml"), ("csv", "data.csv")):
        (tmp_path / name).write_text(re.search(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1])
    study = load_study(tmp_path / "study.toml", scenario="wide")
    assert study.scheme.settings == ("hold_temperature", "feed_time")
    assert (study.warnings, study.notes) == ((), ())


def test_the_manual_names_every_key():
    def sections(parent):
        return [each for child in parent.__subclasses__() for each in (child, *sections(child))]

    keys = {key for section in sections(Section) for key in section.model_fields}
    assert not [key for key in keys if not re.search(rf"`\[*{key}[`\].]|\b{key} = ", MANUAL)]
