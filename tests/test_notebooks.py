"""Runs each notebook in a temporary folder, and leaves the executed copy there to look at."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from scripts.examples import NOTEBOOKS, README, read

LARGEST = 400_000
CLAIMS = {
    "1-quick-start": "fit.converged and ranges.found and optimum.probability > 0.9",
    "2-api-synthesis": "fit.converged and optimum.meets_specification and 'noise_sd[F]' in power.sensitive",
    "3-swapping-priors": "not result.unconverged and np.ptp(result.probability['base']) > 0.3",
    "4-comparing-schemes": "result.best == 'second order' and not result.unconverged",
    "5-plain-pymc": "all(abs(each['mean'] - 0.15) < 3 * each['sd'] < 0.03 for each in summaries.values())",
    "6-campaign": "refit.converged and 'doubt' in sheet.attrs and confirmed.agrees and not faulty.agrees",
}
"""What each notebook's text tells its reader."""


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_no_paths(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "Run make docs-outputs."
    assert cells[-1].outputs and path.stat().st_size < LARGEST
    assert not re.search(r"[\s\"'(]/(home|Users|tmp|root|usr|opt|work)/|site-packages", read(path))
    assert f"(notebooks/{path.name})" in read(README)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_bears_out_its_text(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    try:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    finally:
        nbformat.write(notebook, tmp_path / path.name)
    for cell in notebook.cells:
        if cell.cell_type == "code" and ("ck.plots." in cell.source or "az.plot_" in cell.source):
            assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1, cell.source
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
