"""Table.to_frame."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from sksv import SV0, SVt, Table, compare


def test_a_frame_has_the_labels_and_the_plain_facts(base):
    race = compare([SV0(), SVt()], base[:300], base[300:400])
    frame = race.to_frame()
    assert frame.index.tolist() == ["SV0", "SVt"] and frame.index.name == "model"
    assert_array_equal(frame["qlike"], race["qlike"])
    assert frame.attrs["best"] == race.best and "models" not in frame.attrs
    assert pd.concat([frame, frame.round(2)]).to_csv().startswith("model,log_likelihood,")
    summary = race.models["SVt"].summary()
    assert summary.to_frame().attrs["p_values"] == summary.p_values


def test_a_table_of_numbers_keeps_all_its_columns_and_its_own_values():
    table = Table({"x": np.arange(3.0), "y": np.ones(3)})
    frame = table.to_frame()
    frame.iloc[0, 0] = 9.0
    assert list(frame) == ["x", "y"] and table["x"][0] == 0
