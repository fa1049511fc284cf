"""The examples run: those of the docstrings, the scripts and the notebook."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import sksv

ROOT = Path(__file__).parents[1]
PUBLIC = [
    getattr(module, name)
    for module in (sksv, sksv.datasets, sksv.adapters)
    for name in module.__all__
]


@pytest.mark.parametrize(
    "public", [x for x in PUBLIC if ">>>" in x.__doc__], ids=lambda x: x.__name__
)
def test_docstring_examples(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed


def test_the_race(monkeypatch, capsys):
    compare = sksv.compare  # with fewer refits, which take most of its time
    fewer = {"refit_every": 1000, "n_jobs": 1}
    monkeypatch.setattr(
        sksv, "compare", lambda *given, **options: compare(*given, **options | fewer)
    )
    runpy.run_path(ROOT / "examples/race.py")
    assert "confidence set by log_score: AutoSV" in capsys.readouterr().out


def test_the_benchmark_of_columns_reads_a_users_file(bars, tmp_path, monkeypatch, capsys):
    bars[-1200:].assign(monday=lambda X: X.index.day_of_week == 0)[::-1].to_csv(tmp_path / "my.csv")
    monkeypatch.syspath_prepend(ROOT / "examples/benchmarks")
    monkeypatch.setattr(
        sys, "argv", ["", "--file", str(tmp_path / "my.csv"), "--regressors", "monday"]
    )
    runpy.run_path(ROOT / "examples/benchmarks/columns.py", run_name="__main__")
    assert re.search(r"AutoSV \+ all +-?\d", capsys.readouterr().out)


def test_a_benchmark_says_which_peer_is_absent(monkeypatch, capsys):
    check_peer = runpy.run_path(ROOT / "examples/benchmarks/peers.py")["check_peer"]
    assert check_peer("arch") and capsys.readouterr().out == ""
    monkeypatch.setitem(sys.modules, "squeeze_kernel", None)
    assert not check_peer("squeeze-kernel")
    assert "squeeze-kernel is not installed" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command, expected",
    [
        ("quickstart.py", "Out-of-sample log score"),
        ("scale_out.py --dask --assets 2", "AMD"),
        ("paper/application.py --splits 2", "3799.9"),
        ("paper/simulation.py --runs 2", "Student-t design, 2 runs"),
    ],
)
@pytest.mark.filterwarnings("ignore:The best lambda")
def test_example_scripts(command, expected, tmp_path, monkeypatch, capsys):
    script, *options = command.split()
    arguments = [str(ROOT / "examples" / script), *options]
    if "--dask" in options:  # its workers import the main module, so that must be the script
        run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        assert run.returncode == 0 and expected in run.stdout, run.stderr
        return
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", arguments)
    with joblib.parallel_config(backend="sequential"):  # new processes would take most of the time
        runpy.run_path(arguments[0], run_name="__main__")
    plt.close("all")
    assert expected in capsys.readouterr().out


def test_the_daily_job_goes_on_from_its_state_and_survives_a_kill(tmp_path, monkeypatch, capsys):
    def run(*options):
        monkeypatch.setattr(sys, "argv", ["", *options])
        runpy.run_path(ROOT / "examples/risk_report.py", run_name="__main__")
        return capsys.readouterr().out

    def killed(state, file):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    assert "close of 2022-12-20" in run("--until", "2022-12-20")
    monkeypatch.setattr(sksv.FactorSV, "fit", lambda *_: pytest.fail("fitted again"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pickle.dump", killed)
        run()
    report = run()
    assert "close of 2022-12-28" in report and "Traffic light" in report and run() == report
    assert [path.name for path in tmp_path.iterdir()] == ["risk_state.pkl"]


def test_the_notebook_is_stored_clean_and_runs(monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    NotebookClient(notebook, timeout=300).execute()
    shown = {kind for cell in cells for output in cell.outputs for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown
