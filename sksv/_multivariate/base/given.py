"""The returns that a stress test sets on its first row."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sksv._checks.asset_names import name_assets
from sksv._data.containers import is_from
from sksv._multivariate.base.rows import Members
from sksv._utils import arguments
from sksv._utils.typing import Floats

# No law reaches further, in training deviations. A percentage taken for a fraction does.
_FARTHEST = 100.0


def read_given(given: Any, members: Members, training: Floats) -> Floats | None:
    """Return each member's given return or NaN, or None if none is given.

    ``training`` has the members' training returns.
    """
    if given is None:
        return None
    if not (isinstance(given, Mapping) or (is_from("pandas", given) and given.ndim == 1)):
        raise TypeError(
            f"given must map assets to their returns, as in {{'SPY': -0.1}}; got {given!r:.60}."
        )
    member_of = {name: member for member, name in enumerate(members.names)}
    out = np.full(len(members), np.nan)
    for name, value in given.items():
        if name not in member_of:
            raise _no_member(name, members)
        member = member_of[name]
        if not math.isnan(out[member]):
            raise ValueError(f"given names {name!r} twice. Keep one of those returns.")
        out[member] = arguments.number(f"given[{name!r}]", value, -math.inf, math.inf)
        ratio = abs(out[member]) / np.nanstd(training[:, member])
        if ratio > _FARTHEST:
            raise ValueError(
                f"given[{name!r}] is {value:g}, which is {ratio:,.0f} times that asset's usual "
                "deviation, and beyond the model's reach. Pass it in the units of X: a fall of "
                "10% is about -0.1 in fractions."
            )
    return None if np.isnan(out).all() else out


def _no_member(name: Any, members: Members) -> ValueError:
    assets = members.layout.assets
    if name in assets:
        return ValueError(
            f"{name_assets([name])} is cash or could not be fitted, so nothing depends on its "
            "return. Leave it out of given."
        )
    return ValueError(f"given names {name!r}, but the assets are {list(assets)!r:.200}.")
