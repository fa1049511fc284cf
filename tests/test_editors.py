"""What an editor, a type checker or a notebook shows."""

import ast
import gc
import inspect
import re
import textwrap
import weakref
from collections import defaultdict
from pathlib import Path

import pytest
from sklearn.pipeline import make_pipeline

import sksv
from sksv._model.fitting import uncertainty

PACKAGE = Path(sksv.__file__).parent
PUBLIC = [getattr(module, name) for module in (sksv, sksv.adapters) for name in module.__all__]
CLASSES = [x for x in PUBLIC if inspect.isclass(x)]
# Entries that mean one thing wherever they stand.
SHARED = """n_states bound leverage fit_mean n_init max_iter tol warm_start n_basis order knots
penalty n_jobs ax y phi sigma rho mean phi_ rho_ innovation_ std_errors_ converged_ n_iter_ zeros_
weights_ knots_ lam_ edf_ cumulative zeros
measures market lags mean_regressors mean_coef mean_coef_
regressors long_memory future coef coef_ reference window""".split()  # noqa: SIM905


def docstrings():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                yield node, ast.get_docstring(node)


def described(text):
    """Return the names that head the entries of a docstring."""
    heads = re.findall(r"^\w[\w, ]*(?= :)|^\*+\w+", text, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def test_each_public_class_has_a_file_that_an_editor_finds():
    for kind in CLASSES:
        assert f"class {kind.__name__}(" in inspect.getsource(kind)
    assert len({inspect.getsourcefile(kind) for kind in CLASSES}) == len(CLASSES)
    assert inspect.getsource(sksv.with_steps).startswith("def with_steps")


def test_docstrings_describe_every_argument_in_the_source_itself():
    for node, text in docstrings():
        assert not re.search(r"^ *{\w+}$", text, re.MULTILINE)
        if "Parameters\n---" in text:
            function = node
            if isinstance(node, ast.ClassDef):
                function = next(
                    (x for x in node.body if getattr(x, "name", "") == "__init__"), None
                )
            names = (
                {x.arg for x in ast.walk(function.args) if isinstance(x, ast.arg)}
                if function
                else set()
            )
            assert names - {"self", "cls"} <= described(text), node.name


def test_docstrings_describe_every_public_argument():
    """The reference is made from them, also where a signature is inherited."""
    functions = [getattr(m, name) for m in (sksv.datasets, sksv.plot) for name in m.__all__]
    methods = [
        method
        for kind in CLASSES
        for name, method in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_") and str(getattr(method, "__module__", "")).startswith("sksv")
    ]
    # Users get these from a model or a tool, and do not make them.
    made_for_users = (sksv.Stream, sksv.PanelStream, sksv.Comparison)
    for item in [*filter(callable, PUBLIC), *functions, *methods]:
        if item not in made_for_users:
            names = set(inspect.signature(item).parameters)
            assert names - {"self"} <= described(inspect.getdoc(item)), item.__qualname__


def test_shared_paragraphs_are_equal():
    seen = defaultdict(set)
    for _, text in docstrings():
        for head, name, body in re.findall(
            r"^((\w+)[\w, ]* : .*)\n((?: +.*\n?)+)", text, re.MULTILINE
        ):
            if name in SHARED:
                seen[head].add(textwrap.dedent(body).strip())
    assert {head.split()[0].strip(",") for head in seen} == set(SHARED)
    assert {head: texts for head, texts in seen.items() if len(texts) > 1} == {}


def test_showing_a_model_computes_no_standard_errors(base, monkeypatch):
    model = sksv.SVt().fit(base)
    monkeypatch.setattr(uncertainty, "standard_errors", lambda *_: pytest.fail("computed"))
    assert {"phi_", "summary", "innovation_"} <= set(dir(model))
    assert "SVt" in model._repr_html_() and "SVt" in make_pipeline(model)._repr_html_()


def test_standard_errors_keep_no_model_alive(base):
    model = sksv.SV0().fit(base)
    assert model.std_errors_["phi"] > 0
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None
