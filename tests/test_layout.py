"""The layout that docs/architecture.md describes."""

import ast
import re
from dataclasses import FrozenInstanceError
from pathlib import Path

import numpy as np
import pytest

import sksv

PACKAGE = Path(sksv.__file__).parent
FLOORS = """exceptions _utils _core _model.distributions _model.offset _model.filtering _model.mean
_model.fitting _model _data _checks _univariate.fitted _univariate _preprocessing _model_selection
_multivariate.base _multivariate.copula _multivariate.factor _multivariate.portfolio _multivariate
_evaluation adapters datasets plot __init__""".split()  # noqa: SIM905
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def floor_of(module):
    """Every module has one, or this raises."""
    return next(i for i, floor in enumerate(FLOORS) if f"{module}.".startswith(f"{floor}."))


def test_imports_run_one_way():
    for path, tree in sources().items():
        nodes = list(ast.walk(tree))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        modules |= {x.name for node in nodes if isinstance(node, ast.Import) for x in node.names}
        ours = [module.removeprefix("sksv.") for module in modules if module.startswith("sksv.")]
        own = floor_of(".".join(path.with_suffix("").parts))
        assert max(map(floor_of, ours), default=0) <= own, path
        if path.parts[0] in ("_core", "_model"):
            assert not {module.split(".")[0] for module in modules} & {"sklearn", "pandas"}, path
        assert not [module for module in modules if re.match(r"sklearn.*\._", module)], path


def test_numba_is_used_through_its_public_interface():
    for path, tree in sources().items():
        code = ast.unparse(tree)
        assert not re.search(r"\bnumba\.(core\b|_[a-z])|from numba import .*\bcore\b", code), path
        assert not re.search(r"\b_nrt\b", code), path


def sources():
    return {
        path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")
    }


def private_reaches(tree):
    """Return the private attributes that a module uses on objects that it does not define."""
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    is_own = {node: ast.unparse(node.value) in ("self", "cls", "super()") for node in attributes}
    defined = {node.attr for node in attributes if is_own[node]} | NAMED_TUPLE | {"_getframe"}
    defined |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    used = {node.attr for node in attributes}
    for call in (node for node in nodes if isinstance(node, ast.Call | ast.Subscript)):
        text = ast.unparse(call)
        if re.match(r"(getattr|hasattr|vars)\((?!self)", text):
            used |= set(re.findall(r"'(_\w+)'", text))
    return {name for name in used - defined if re.match("_[a-z]", name)}


def test_tools_use_the_fitted_model_and_nothing_private():
    reaches = {str(path): private_reaches(tree) for path, tree in sources().items()}
    assert {path: names for path, names in reaches.items() if names} == {}
    for reach in ("model._fitted.training", "vars(model).get('_fitted')", "getattr(x, '_fitted')"):
        assert private_reaches(ast.parse(reach)) == {"_fitted"}


def test_a_fitted_model_is_one_immutable_object(base):
    panel = np.column_stack([base[:300], base[300:600]])
    for estimator in (
        sksv.SV0().fit(base),
        sksv.SV0.from_params(0.9, 0.2, 0.01),
        sksv.adapters.Garch().fit(base),
        sksv.MultiSV().fit(panel),
        sksv.FactorSV().fit(panel),
        sksv.LogReturns().fit(np.exp(base)),
    ):
        assert [name for name in vars(estimator) if name.startswith("_")] == ["_fitted"]
        with pytest.raises(FrozenInstanceError):
            estimator._fitted.training = None


def test_one_assignment_sets_one_thing():
    paired = [
        f"{path}:{node.lineno}"
        for path, tree in sources().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]
    assert paired == []
