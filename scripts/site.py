"""Hooks for MkDocs. They bring the notebooks and the list of examples into the site, from outside `docs`."""

import json
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    pages = {"models/README.md": (ROOT / "models/README.md").read_text(encoding="utf-8")}
    pages |= {f"notebooks/{path.stem}.md": _as_markdown(path) for path in sorted(ROOT.glob("notebooks/*.ipynb"))}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text.replace("](../docs/", "](../")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = re.sub(r"\]\(\.\./(?=(\.\./)*(models|notebooks)/)", "](", markdown).replace(".ipynb)", ".md)")
    markdown = re.sub(r"^(```\w+) (?:to|from) (\S+)$", r'\1 title="\2"', markdown, flags=re.MULTILINE)
    markdown = markdown.replace("```text output\n", '```text title="Output"\n')
    return re.sub(r"^(```\w+) run$", r"\1", markdown, flags=re.MULTILINE)


def _as_markdown(notebook: Path) -> str:
    parts = []
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                parts.append(
                    f'<img alt="The figure of the code above" src="data:image/png;base64,{data["image/png"]}">'
                )
            elif "text/html" in data:
                # The theme styles only tables that have no class.
                parts.append(re.sub(r'<table[^>]*class="dataframe"[^>]*>', "<table>", data["text/html"]))
            else:
                parts.append(f"```text\n{data.get('text/plain') or ''.join(output['text']).rstrip()}\n```")
    return "\n\n".join(parts)


class ExamplesAsCode(griffe.Extension):
    """Griffe shows `>>>` lines as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
