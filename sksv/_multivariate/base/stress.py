"""A stress test: the returns that it gives, and the part of them that a model can speak for."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from sksv._data.containers import is_from
from sksv._multivariate.base.rows import Members
from sksv._utils import arguments
from sksv._utils.findings import name_assets
from sksv._utils.typing import Floats, Ints

# No distribution reaches further, in training deviations. A percentage taken for a fraction does.
_FARTHEST = 100.0
_MILD = 4.0  # forecast deviations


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


class Stress(NamedTuple):
    """``mild + shift`` is the shock. ``mild`` has NaN for the members that are free.

    Far out, a fitted model says only which of its tails happens to be the heaviest. It might put a
    crash of the index down to the index's own noise. So others follow ``shift`` by their betas.
    """

    mild: Floats
    shift: Floats  # of every member
    per_covariance: Floats  # any variable shifts by its covariances with the known ones times this

    @classmethod
    def split(cls, given: Floats, centres: Floats, covariance: Floats) -> Self:
        """Take a shock apart, under the next row's centres and covariance."""
        known = np.flatnonzero(~np.isnan(given))
        gaps = (given - centres)[known]
        solved = linalg.cho_solve(linalg.cho_factor(covariance[np.ix_(known, known)]), gaps)
        # Each further asset adds 1 to the squared distance of an ordinary row.
        limit = _MILD**2 + known.size - 1
        beyond = 1 - math.sqrt(limit / max(gaps @ solved, limit))
        shift = covariance[:, known] @ (beyond * solved)
        return cls(given - shift, shift, beyond * solved)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.mild))
