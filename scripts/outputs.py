"""Stores the output and figures of the README, the manual and the notebooks.

`python -m scripts.outputs [FILE ...]` does so for the files named, or for all. They run in `build/outputs`.
"""

import base64
import io
import shutil
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright

from scripts.examples import MANUAL, NOTEBOOKS, README, ROOT, execute, read

WORK, IMAGES = ROOT / "build" / "outputs", ROOT / "docs" / "images"
WIDTH = 1100


def smaller(png: bytes) -> bytes:
    """With a palette, which takes about a third of the space."""
    content = io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        content, "png", optimize=True
    )
    return content.getvalue()


def screenshot(page: Path, height: int) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": WIDTH, "height": height}, offline=True)
        tab.goto(page.as_uri(), wait_until="networkidle")
        return tab.screenshot()


def figures(page: Path, folder: Path) -> dict[str, bytes]:
    if page == README:
        return {"map.png": (folder / "results/map_time_temperature.png").read_bytes()}
    if page.stem == "tutorial":
        results = folder / "mine/results"
        return {
            "tutorial-map.png": (results / "map_time_temperature.png").read_bytes(),
            "report.png": screenshot(results / "report.html", 1000),
            "explorer.png": screenshot(results / "explore.html", 1000),
        }
    return {}


def store_page(page: Path) -> None:
    folder, start = WORK / page.stem, WORK / README.stem
    shutil.rmtree(folder, ignore_errors=True)
    if page != README and start.is_dir():
        shutil.copytree(start, folder)
    folder.mkdir(parents=True, exist_ok=True)
    page.write_text(execute(page, folder), encoding="utf-8")
    for name, png in figures(page, folder).items():
        (IMAGES / name).write_bytes(smaller(png))


def store_notebook(path: Path) -> None:
    """Without what differs from machine to machine: timings, versions and the messages on standard error."""
    notebook = nbformat.read(path, as_version=4)
    WORK.mkdir(parents=True, exist_ok=True)
    NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": WORK}}).execute()
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (output["data"] for output in cell.outputs if "data" in output):
            if "image/png" in data:
                data["image/png"] = base64.b64encode(smaller(base64.b64decode(data["image/png"]))).decode()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    with_output = [page for page in (README, *MANUAL) if "```text output\n" in read(page)]
    for file in [Path(name).resolve() for name in sys.argv[1:]] or [*with_output, *NOTEBOOKS]:
        print(file.relative_to(ROOT), flush=True)
        (store_notebook if file.suffix == ".ipynb" else store_page)(file)
