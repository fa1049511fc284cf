"""The pages of the manual run, show their real output, and name everything public."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import sksv

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
OTHER_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.(\d+))?(?:e([-+]\d+))?")

run = runpy.run_path(ROOT / "docs/refresh.py")["run"]


def name_of(page):
    return page.name


def assert_same_output(printed, shown):
    """The words must be equal. Versions of the dependencies may move the numbers a little."""
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split()
    for found, expected in zip(NUMBER.finditer(printed), NUMBER.finditer(shown), strict=True):
        decimals, exponent = expected.groups()
        last_digit = 10.0 ** (int(exponent or 0) - len(decimals)) if decimals else 0
        values = [float(match[0].replace(",", "")) for match in (found, expected)]
        assert values[0] == pytest.approx(values[1], rel=1e-3, abs=1.5 * last_digit)


@pytest.mark.parametrize("page", TUTORIALS, ids=name_of)
def test_a_tutorial_shows_what_its_code_gives(page):
    """If the change is meant, run docs/refresh.py, and read the page again."""
    examples = list(run(page.read_text()))
    assert any(example.printed for example in examples)
    for shown, printed, figure in examples:
        assert_same_output(printed, shown["output"] or "")
        assert (figure is None) == (shown["picture"] is None)


@pytest.mark.parametrize("shown", ["VaR 0.0215 of 12", "VaR 0.0213 of 13", "ES 0.0213 of 12", ""])
def test_stale_output_is_noticed(shown):
    assert_same_output("VaR 0.0213 of 12", "VaR  0.0214 of 12")
    with pytest.raises(AssertionError):
        assert_same_output("VaR 0.0213 of 12", shown)


@pytest.mark.parametrize("page", OTHER_PAGES, ids=name_of)
def test_the_code_of_a_page_runs(page):
    text = page.read_text()
    assert len(list(run(text))) == text.count("```python")


@pytest.mark.parametrize("name", ["risk.md", "backtests.md"])
def test_the_pages_on_arrays_run_on_pandas_input_too(name, monkeypatch):
    make = sksv.datasets.make_skewed

    def dated(size, **options):
        return pd.Series(make(size, **options), pd.bdate_range("2010", periods=size))

    monkeypatch.setattr(sksv.datasets, "make_skewed", dated)
    test_the_code_of_a_page_runs(ROOT / "docs" / name)


@pytest.mark.parametrize("page", TUTORIALS + OTHER_PAGES, ids=name_of)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_everything_public():
    listed = re.findall(r"^ +(sksv\.[\w.]+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    modules = [sksv.adapters, sksv.datasets, sksv.exceptions, sksv.plot]
    public = {f"{module.__name__}.{name}" for module in (sksv, *modules) for name in module.__all__}
    assert set(listed) == public - {module.__name__ for module in modules}
