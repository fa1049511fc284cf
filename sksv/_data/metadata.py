"""What scikit-learn expects an estimator to say about its input."""

from typing import Any

import numpy as np

from sksv._data.table import InputTable


def column_attributes(table: InputTable) -> dict[str, Any]:
    """Return the fitted attributes in which scikit-learn expects to find the columns."""
    width = table.matrix.shape[1]
    if table.has_steps:
        width += 1
    return attributes_of(len(table.columns) or width, table.columns)


def attributes_of(width: int, labels: tuple[Any, ...]) -> dict[str, Any]:
    """Do as ``column_attributes``, given the number of columns and any labels."""
    attributes: dict[str, Any] = {"n_features_in_": width}
    if labels and all(isinstance(label, str) for label in labels):
        attributes["feature_names_in_"] = np.array(labels, dtype=object)
    return attributes


def series_tags(tags: Any) -> Any:
    """Tell scikit-learn what ``read_table`` accepts."""
    tags.input_tags.allow_nan = True
    tags.input_tags.one_d_array = True
    return tags
