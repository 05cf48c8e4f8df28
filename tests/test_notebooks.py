"""Runs each notebook in a temporary folder, and leaves the executed copy there to look at."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
CLAIMS = {
    "1-quick-start": "fit.converged and ranges.found and optimum.probability > 0.9",
    "2-api-synthesis": "fit.converged and optimum.meets_specification and 'noise_sd[F]' in power.sensitive",
    "3-swapping-priors": "not result.unconverged and np.ptp(result.probability['base']) > 0.3",
    "4-comparing-schemes": "result.best == 'second order' and not result.unconverged",
    "5-plain-pymc": "all(abs(each['mean'] - 0.15) < 3 * each['sd'] < 0.03 for each in summaries.values())",
    "6-campaign": "refit.converged and 'doubt' in sheet.attrs and confirmed.agrees and not faulty.agrees",
}
"""What each notebook's text tells its reader."""
WHOLE_JOBS = ("1-quick-start", "2-api-synthesis", "6-campaign")
"""These take a minute or more, and the manual's examples cover their ground."""


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in WHOLE_JOBS)) for path in NOTEBOOKS],
)
def test_a_notebook_runs_and_bears_out_its_text(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs before committing."
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {CLAIMS[path.stem]}"))
    try:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    finally:
        nbformat.write(notebook, tmp_path / path.name)
    for cell in notebook.cells:
        if cell.cell_type == "code" and ("ck.plots." in cell.source or "az.plot_" in cell.source):
            assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1, cell.source
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
