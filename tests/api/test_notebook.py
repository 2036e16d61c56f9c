"""What a notebook shows, in a real kernel."""

import base64
import re

import pytest
from truths import ROOT

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

AS_IF_LONG = "import msfem.api.progress\nmsfem.api.progress._QUIET_SECONDS = 0"


@pytest.mark.slow
def test_notebook_shows_progress_a_table_an_interval_and_a_picture():
    notebook = nbformat.read(ROOT / "examples/tortuosity.ipynb", as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(AS_IF_LONG))
    where = {"metadata": {"path": str(ROOT / "examples")}}
    nbclient.NotebookClient(notebook, timeout=600, resources=where).execute()
    *_, solving, interval, picture = (c.outputs for c in notebook.cells if c.cell_type == "code")
    bar, table = (output.data for output in solving if "data" in output)
    assert bar["text/plain"].startswith("[" + "#" * 20 + "] z in [")
    assert "<th>tortuosity</th>" in table["text/html"] and "porosity" in table["text/html"]
    ends = re.search(r"lower=(\S+), upper=(\S+)\)", interval[0].data["text/plain"]).groups()
    assert 1 < float(ends[0]) < float(ends[1]) < 1.05 * float(ends[0])
    assert base64.b64decode(picture[0].data["image/png"]).startswith(b"\x89PNG")
