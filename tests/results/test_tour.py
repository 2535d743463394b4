"""The notebook runs, and its results show."""

import os

import nbformat
from nbclient import NotebookClient
from places import ROOT


def test_the_tour_is_stored_clean_and_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell for cell in cells if cell.outputs or cell.execution_count] == []

    NotebookClient(notebook, timeout=120).execute()
    shown = {cell.source.splitlines()[-1]: cell.outputs for cell in cells}
    (table,), (plot,) = shown["result"], shown["result.plot()"]
    assert ">Chrome</th>" in table.data["text/html"]
    assert "Chrome" in table.data["text/plain"]
    assert "image/png" in plot.data
