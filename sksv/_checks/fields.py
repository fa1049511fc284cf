"""The prices of a bar, in the order in which the transformers hold them."""

from sksv._utils.typing import Floats

FIELDS = ("open", "high", "low", "close", "adjusted")
OPEN, HIGH, LOW, CLOSE, ADJUSTED = range(len(FIELDS))
# Log prices this close are one price, as after a trip through float32.
ROUNDING = 1e-6


def by_field(matrix: Floats) -> Floats:
    """Reshape bars that lie side by side to rows by assets by ``FIELDS``."""
    return matrix.reshape(len(matrix), -1, len(FIELDS))
