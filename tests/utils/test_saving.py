"""Pickles, and objects saved in earlier formats."""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from saved_objects import (
    inputs,
    inputs_of_format_4,
    results,
    results_of_format_3,
    results_of_format_5,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksv import (
    SV0,
    AutoSV,
    LogReturns,
    MissingDataSplit,
    OHLCReturns,
    SVsp,
    SVspCV,
    SVt,
    compare,
    with_steps,
)
from sksv.adapters import Garch, SVCovariance

SAVED = Path(__file__).parents[1] / "saved"


def test_pickles_name_nothing_private_and_open_in_a_new_process(base, tmp_path):
    cv = MissingDataSplit(1, random_state=0)
    models = [SV0(), SVt(leverage=True), SVsp(), SVspCV([2**14], cv=cv)]
    models = [
        model.fit(base)
        for model in [*models, make_pipeline(FunctionTransformer(with_steps), SV0())]
    ]
    distribution = models[2].innovation_
    assert pickle.loads(pickle.dumps(distribution)).cdf(0.01) == pytest.approx(
        distribution.cdf(0.01), rel=1e-12
    )
    auto = AutoSV().fit(base)
    frame = pd.DataFrame({"a": base, "b": base[::-1]})
    assert pickle.loads(pickle.dumps(auto.innovation_)).ppf(0.01) == auto.innovation_.ppf(0.01)
    others = [
        distribution,
        distribution.dist,
        SVt,
        models[0].summary(),
        auto,
        auto.innovation_,
        OHLCReturns(),
    ]
    others += [
        Garch().fit(base),
        SVCovariance(SV0()).fit(frame),
        compare([SV0()], base[:1500], base[1500:]),
    ]
    saved = pickle.dumps([*models, LogReturns(), models[0].stream(), *others], protocol=2)
    names = {argument for code, argument, _ in pickletools.genops(saved) if code.name == "GLOBAL"}
    assert {name.split()[0] for name in names if "sksv" in name} == {"sksv"}
    assert not [key for model in models[:4] for key in model.__getstate__() if key.startswith("_")]
    joblib.dump((models, base), tmp_path / "models")
    code = "import joblib, sys; ms, y = joblib.load(sys.argv[1]); print([m.score(y) for m in ms])"
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "models"], capture_output=True, check=True
    )
    assert json.loads(run.stdout) == [model.score(base) for model in models]


@pytest.mark.parametrize("name", ["SV0", "SVt", "SVsp", "SVspCV"])
def test_models_of_format_1_open_whole(name):
    expected = json.loads((SAVED / "format1.json").read_text())
    model = pickle.loads((SAVED / f"format1_{name}.pkl").read_bytes())
    y = np.array(expected["returns"])
    assert model.score(y) == pytest.approx(expected[name]["score"], abs=1e-3)
    assert model.value_at_risk(y)[-1] == pytest.approx(expected[name]["value_at_risk"], rel=1e-4)
    assert model.std_errors_ == pytest.approx(expected[name]["std_errors"], rel=1e-2)
    assert model.get_params().keys() == type(model)().get_params().keys()
    assert model.fit(y).converged_


def test_a_stream_and_a_transformer_of_format_1_open():
    expected = json.loads((SAVED / "format1.json").read_text())
    stream, transformer = (
        pickle.loads((SAVED / f"format1_{n}.pkl").read_bytes()) for n in ("Stream", "LogReturns")
    )
    assert stream.update(0.01) == pytest.approx(expected["Stream"], abs=1e-5)
    assert transformer.n_features_in_ == 1 and transformer.transform([1, np.e])[
        1, 0
    ] == pytest.approx(1)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format2_*.pkl")), ids=lambda path: path.stem)
def test_objects_of_format_2_open_whole(path):
    expected = json.loads((SAVED / "format2.json").read_text())
    name = path.stem.split("_")[1]
    saved = pickle.loads(path.read_bytes())
    found = results(name, saved, inputs(expected["columns"])[300:])
    # Simulated figures and standard errors may move a little. The first figure is exact.
    assert list(found) == pytest.approx(expected[name], rel=1e-2, nan_ok=True)
    assert next(iter(found)) == pytest.approx(expected[name][0], rel=1e-6)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format3_*.pkl")), ids=lambda path: path.stem)
def test_objects_of_format_3_open_whole(path):
    expected = json.loads((SAVED / "format3.json").read_text())
    name = path.stem.split("_")[1]
    saved = pickle.loads(path.read_bytes())
    found = list(results_of_format_3(name, saved, inputs(expected["columns"])[300:]))
    assert found == pytest.approx(expected[name], rel=1e-2, nan_ok=True)
    assert found[0] == pytest.approx(expected[name][0], rel=1e-6)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format4_*.pkl")), ids=lambda path: path.stem)
def test_objects_of_format_4_open_whole(path):
    name = path.stem.split("_")[1]
    expected = json.loads((SAVED / "format4.json").read_text())[name]
    later = inputs_of_format_4(json.loads((SAVED / "format3.json").read_text())["columns"])[300:]
    found = list(results_of_format_3(name, pickle.loads(path.read_bytes()), later))
    assert found == pytest.approx(expected, rel=1e-2, nan_ok=True)
    assert found[:2] == pytest.approx(expected[:2], rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("name", ["SVt", "SVsp", "Garch"])
def test_edited_models_of_format_5_keep_their_fit_and_its_arguments(name):
    expected = json.loads((SAVED / "format5.json").read_text())[name]
    X = inputs(json.loads((SAVED / "format3.json").read_text())["columns"])
    saved = pickle.loads((SAVED / f"format5_{name}.pkl").read_bytes())
    found = results_of_format_5(name, saved, X)
    assert found == pytest.approx(expected, rel=1e-2, nan_ok=True)
    assert found[:2] == pytest.approx(expected[:2], rel=1e-6)
    assert "by hand" in saved.summary().notes[-1]


def test_a_model_of_format_1_can_resume():
    model = pickle.loads((SAVED / "format1_SVt.pkl").read_bytes())
    y = np.array(json.loads((SAVED / "format1.json").read_text())["returns"])
    assert not model.resume and model.coef_ == {} and "Log-likelihood" in str(model.summary())
    assert model.set_params(resume=True).predict([0.01]) == model.predict([0.01], history=y)


def test_a_newer_format_is_refused(base):
    state = {**SV0().fit(base).__getstate__(), "format_version": 99}
    with pytest.raises(ValueError, match="Upgrade sksv"):
        SV0().__setstate__(state)


def test_given_parameters_of_format_2_keep_the_grid_of_their_arguments(base):
    model = SV0.from_params(0.97, 0.2, 0.01, n_states=9, bound=2.0)
    state = {**model.__getstate__(), "format_version": 2}
    state["constants"] = {
        name: state["constants"][name] for name in ("columns", "offset", "aliases")
    }
    old = SV0()
    old.__setstate__(state)
    assert old.set_params(n_states=5).score(base) == model.score(base)
