"""A stress test: the returns that it gives, and the part of them that a model can speak for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from sksv._data.containers import is_from
from sksv._multivariate.base.rows import Members
from sksv._utils import arguments
from sksv._utils.findings import name_assets, warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats, Ints

# No distribution reaches further, in training deviations. A broken peg does, and its calm rows say
# nothing of how others follow it. So the model answers as to a mild move.
_FARTHEST = 100.0
_USUAL_DEVIATION = 0.01  # of an asset that is not pegged, as a fraction
_PERCENT = 0.15  # a deviation beyond this is in another unit
_TIED = 0.95  # a correlation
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
    deviations = np.nanstd(training, axis=0)
    usual = np.median(deviations) if np.median(deviations) > _PERCENT else _USUAL_DEVIATION
    for name, value in given.items():
        if name not in member_of:
            raise _no_member(name, members)
        member = member_of[name]
        if not math.isnan(out[member]):
            raise ValueError(f"given names {name!r} twice. Keep one of those returns.")
        out[member] = arguments.number(f"given[{name!r}]", value, -math.inf, math.inf)
        ratio = abs(out[member]) / deviations[member]
        if ratio > _FARTHEST and abs(out[member]) >= _FARTHEST * usual:
            raise ValueError(
                f"given[{name!r}] is {value:g}, which is {ratio:,.0f} times that asset's usual "
                "deviation, and beyond the model's reach. Pass it in the units of X: a fall of "
                "10% is about -0.1 in fractions."
            )
    return None if np.isnan(out).all() else out


def within_reach(given: Floats, training: Floats) -> Floats:
    """Return the shock that the other assets and the later days answer to."""
    deviations = np.nanstd(training, axis=0)
    is_break = np.abs(given) > _FARTHEST * deviations
    return np.where(is_break, np.sign(given) * _MILD * deviations, given)


def warn_if_tie_bends(given: Floats, training: Floats, names: Sequence[Any]) -> None:
    """Warn of a leveraged or inverse fund, whose tie to its index is not linear in log returns."""
    deviations = np.nanstd(training, axis=0)
    free = np.flatnonzero(np.isnan(given))
    for member in np.flatnonzero(~np.isnan(given) & (deviations < _PERCENT)).tolist():
        both = ~np.isnan(training[:, free] + training[:, [member]])
        x = np.where(both, training[:, [member]], 0.0)
        y = np.where(both, training[:, free], 0.0)
        xx, xy, yy = np.sum([x * x, x * y, y * y], axis=1)
        slopes = xy / np.maximum(xx, 1e-300)
        errors = np.expm1(slopes * given[member]) - slopes * np.expm1(given[member])
        bent = (np.abs(xy) > _TIED * np.sqrt(xx * yy)) & (np.abs(errors) > _USUAL_DEVIATION)
        if bent.any():
            warn(
                Usage.TIE_BENDS, assets=[names[i] for i in free[bent].tolist()], name=names[member]
            )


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
