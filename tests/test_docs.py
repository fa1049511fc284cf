"""Everything that a reader may copy runs."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import sksv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = [getattr(module, name) for module in (sksv, sksv.datasets) for name in module.__all__]


@pytest.mark.parametrize(
    "public", [x for x in PUBLIC if ">>>" in x.__doc__], ids=lambda x: x.__name__
)
def test_docstring_examples(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_resolve(page):
    text = page.read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    plt.close("all")
    targets = re.findall(r"\]\(([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "command, expected",
    [
        ("quickstart.py", "Out-of-sample log score"),
        ("scale_out.py --dask --assets 2", "AMD"),
        ("benchmarks/compare_with_arch.py", "GJR skew-t"),
        ("paper/application.py --splits 2", "3799.9"),
        ("paper/simulation.py --runs 2", "Student-t design, 2 runs"),
    ],
)
def test_example_scripts(command, expected, tmp_path):
    script, *options = command.split()
    arguments = [sys.executable, ROOT / "examples" / script, *options]
    run = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and expected in run.stdout, run.stderr


def test_the_notebook_is_stored_clean_and_runs(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    NotebookClient(notebook, timeout=300).execute()
    shown = {kind for cell in cells for output in cell.outputs for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown
