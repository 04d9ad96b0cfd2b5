"""The tutorial notebooks run from top to bottom, and their committed outputs are clean."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def own_kernel(folder):
    """A kernel of this interpreter, whatever others are installed."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    # Without this, a backend chosen for other tests would stop figures from being shown.
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    spec = {"argv": command, "env": env, "display_name": "Python 3", "language": "python"}
    (folder / "own").mkdir()
    (folder / "own" / "kernel.json").write_text(json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(folder)])
    return AsyncKernelManager(kernel_name="own", kernel_spec_manager=specs)


def figures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.notebook
@each_notebook
def test_it_runs(path, tmp_path, tmp_path_factory):
    notebook = nbformat.read(path, as_version=4)
    committed, kernel = figures(notebook), own_kernel(tmp_path_factory.mktemp("kernels"))
    client = NotebookClient(notebook, km=kernel, timeout=900)
    client.execute(cwd=str(tmp_path), cleanup_kc=True)
    assert figures(notebook) == committed


@each_notebook
def test_its_committed_outputs_are_whole_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert figures(notebook) > 0
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        words = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not re.search(r"/(tmp|home|Users)/|site-packages|Compiling", words)


@each_notebook
def test_it_uses_only_the_public_interface(path):
    cells = nbformat.read(path, as_version=4).cells
    source = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    assert not re.search(r"(from|import) bayestars\.|\._[a-z]", source)
