"""Each asset's regressors on the rows to come."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sksv._checks.asset_names import warn_by_asset
from sksv._data.containers import is_frame
from sksv._data.date_column import date_labels
from sksv._multivariate.base.rows import Members
from sksv._utils.findings import collected
from sksv._utils.typing import Floats


def read_futures(
    readers: Sequence[Callable[[Any], Floats]], members: Members, future: Any
) -> list[Floats]:
    """Hand each member's reader its own regressors from (asset, field) columns, or shared ones."""
    if not members.columns[0].regressors:
        return [readers[0](future)] * len(members)
    labels = _labels(future)
    by_asset = bool(labels) and all(isinstance(label, tuple) for label in labels)
    if by_asset and (dates := date_labels(future, "future")):
        future = future.set_index(dates)  # each asset's columns take the index along
    futures = []
    caught = {}
    for member, (reader, name) in enumerate(zip(readers, members.names, strict=True)):
        own = _own_columns(future, labels, members, member) if by_asset else future
        with collected() as caught[name]:
            futures.append(reader(own))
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
