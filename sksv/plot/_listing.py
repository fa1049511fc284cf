"""The steps on which each asset is listed."""

import numpy as np

from sksv._checks.assets import SILENT_ROWS
from sksv._multivariate.base.rows import PanelRows
from sksv._utils.typing import Flags


def listed(rows: PanelRows) -> Flags:
    """Flag the steps of X by members, but for long pauses, as before a listing or after its end."""
    moved = np.abs(rows.members.returns(rows.timeline)) > 0
    steps = np.arange(len(moved))[:, None]
    last_move = np.maximum.accumulate(np.where(moved, steps, -1))
    next_move = np.minimum.accumulate(np.where(moved, steps, len(moved))[::-1])[::-1]
    is_short = next_move - last_move - 1 <= SILENT_ROWS
    return (is_short & moved.any(axis=0))[rows.first :]
