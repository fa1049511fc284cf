"""Each asset's regressors on the rows to come."""

from collections.abc import Mapping
from typing import Any

from sksv._input.future import read_future
from sksv._input.values import is_frame
from sksv._multi.joint_run import JointRun
from sksv._typing import Floats


def read_futures(run: JointRun, future: Any, count: int) -> list[Floats]:
    """Read each member's regressors: its own from (asset, field) columns, or else shared ones."""
    keys = (
        list(future.columns)
        if is_frame(future)
        else list(future)
        if isinstance(future, Mapping)
        else []
    )
    out = []
    for i in run.members:
        columns, own = run.models[i]._columns(), future
        if keys and all(isinstance(key, tuple) for key in keys):
            label_of = dict(
                zip(
                    run.layout.fields[i],
                    (run.layout.labels[j] for j in run.layout.places[i]),
                    strict=True,
                )
            )
            if absent := [label_of[key] for key in columns.regressors if label_of[key] not in keys]:
                raise ValueError(f"future lacks the regressors {absent}. Add a column for each.")
            own = {key: future[label_of[key]] for key in columns.regressors}
        out.append(read_future(own, columns, count, run.series.dates))
    return out
