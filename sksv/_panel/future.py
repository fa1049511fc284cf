"""Each asset's regressors on the rows to come."""

from collections.abc import Mapping, Sequence
from typing import Any

from sksv._fitted.model import FittedModel
from sksv._input.date_column import date_labels
from sksv._input.values import is_frame
from sksv._panel.names import warn_by_asset
from sksv._panel.rows import Members, PanelRows
from sksv._process.run import Run
from sksv._typing import Floats
from sksv._warnings import collected


def read_futures(
    models: Sequence[FittedModel[Run]], rows: PanelRows, future: Any, count: int
) -> list[Floats]:
    """Read each member's regressors: its own from (asset, field) columns, or else shared ones."""
    labels = _labels(future)
    by_asset = bool(labels) and all(isinstance(label, tuple) for label in labels)
    if by_asset and (dates := date_labels(future, "future")):
        future = future.set_index(dates)  # each asset's columns take the index along
    futures = []
    caught = {}
    for member, (model, name) in enumerate(zip(models, rows.members.names, strict=True)):
        own = _own_columns(future, labels, rows.members, member) if by_asset else future
        with collected() as caught[name]:
            futures.append(model.future_after(rows.last, own, count))
    warn_by_asset(caught)
    return futures


def _labels(future: Any) -> list[Any]:
    if is_frame(future):
        return list(future.columns)
    return list(future) if isinstance(future, Mapping) else []


def _own_columns(future: Any, labels: list[Any], members: Members, member: int) -> dict[Any, Any]:
    layout = members.layout
    asset = members.assets[member]
    own_labels = [layout.labels[place] for place in layout.places[asset]]
    label_of = dict(zip(layout.fields[asset], own_labels, strict=True))
    regressors = members.columns[member].regressors
    if absent := [label_of[key] for key in regressors if label_of[key] not in labels]:
        raise ValueError(f"future lacks the regressors {absent}. Add a column for each.")
    return {key: future[label_of[key]] for key in regressors}
