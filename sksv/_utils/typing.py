"""Type aliases for arrays, and for results that are labelled when the input was."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pandas import DataFrame, Series
    from polars import DataFrame as PolarsFrame
else:  # pandas and polars are optional, and slow to import
    DataFrame = Series = PolarsFrame = Any

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

# A result is a pandas object if X was one.
ArrayOrSeries: TypeAlias = Floats | Series
ArrayOrFrame: TypeAlias = Floats | DataFrame
# What a transformer returns: an array, or a frame from the library that X came from.
Transformed: TypeAlias = ArrayOrFrame | PolarsFrame
