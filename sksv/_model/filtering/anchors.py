"""A row's distribution from its sums on few paths, and those of the anchors on the same paths.

Sums are origins by paths. The first anchor is the ordinary one.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sksv._model.filtering.tabulated import SCORES, sample_quantiles
from sksv._utils.typing import Floats

# Differences between distributions are smoothed over this distance in normal scores. Further out
# than the paths reach, they grow in proportion to the quantiles.
_SMOOTHING = 0.6
_WITHIN_REACH = SCORES[np.abs(SCORES) <= 4.0]
_RIDGE = 1e-5


class _Standard(NamedTuple):
    """Each origin's sums, less their mean and over their deviation."""

    sums: Floats
    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, sums: Floats, weights: Floats) -> Self:
        means = (sums @ weights)[:, None]
        deviations = np.sqrt((sums - means) ** 2 @ weights)[:, None]
        return cls((sums - means) / deviations, means, deviations)

    def scaled(self, tables: Floats) -> Floats:
        return (tables - self.means) / self.deviations

    def unscaled(self, tables: Floats) -> Floats:
        return self.means + self.deviations * np.maximum.accumulate(tables, axis=1)


def anchor_tables(sums: Floats, weights: Floats, of_ordinary: Floats) -> Floats:
    """Return the anchors' tables, given the ordinary one's from more paths than these."""
    standard = _Standard.of(sums, weights)
    levels = special.ndtr(_WITHIN_REACH)
    quantiles = np.array([sample_quantiles(own, weights, levels) for own in standard.sums])
    table = standard.scaled(of_ordinary)[0]
    smoother = _smoother(quantiles[0], _WITHIN_REACH, np.ones(levels.size), table)
    return standard.unscaled(table + (quantiles - quantiles[0]) @ smoother)


class Blend:
    """A row's sums are close to a weighted mean of the anchors', and then so is its table."""

    def __init__(self, sums: Floats, weights: Floats, tables: Floats) -> None:
        standard = _Standard.of(sums, weights)
        self._weights = weights
        self._anchors = standard.sums
        self._tables = standard.scaled(tables)
        ordinary = standard.sums[0]
        # The last term takes up a change of scale, which standard tables do not have.
        self._terms = np.vstack([standard.sums[1:] - ordinary, ordinary])
        self._emphasis = np.sqrt(weights) / np.sqrt(weights).sum()  # on the tails
        weighted = self._terms * self._emphasis
        products = weighted @ self._terms.T + _RIDGE * np.eye(len(sums))
        self._solver = np.linalg.solve(products, weighted).T
        ranks = np.argsort(ordinary)
        scores = np.empty(ordinary.size)
        scores[ranks] = special.ndtri(weights[ranks].cumsum() - weights[ranks] / 2)
        spacings = weights * np.exp(scores.clip(-4, 4) ** 2 / 2)
        self._smoother = _smoother(ordinary, scores, spacings, self._tables[0])

    def tables(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Return some rows' tables, and their distances from the blend and the nearest anchor."""
        standard = _Standard.of(sums, self._weights)
        differences = standard.sums - self._anchors[0]
        shares = differences @ self._solver
        residuals = differences - shares @ self._terms
        tables = self._tables[0] + shares[:, :-1] @ (self._tables[1:] - self._tables[0])
        tables += residuals @ self._smoother
        correlations = (standard.sums * self._weights) @ self._anchors.T
        from_nearest = np.sqrt(2 * np.abs(1 - correlations.max(axis=1)))
        return standard.unscaled(tables), np.sqrt(residuals**2 @ self._emphasis), from_nearest


def _smoother(values: Floats, scores: Floats, spacings: Floats, table: Floats) -> Floats:
    """Return what turns differences at some values, with these scores, into those of a table."""
    distances = np.subtract.outer(scores, SCORES.clip(-3.5, 3.5)) / _SMOOTHING
    kernel = spacings[:, None] * np.exp(-(distances**2) / 2)
    return kernel / kernel.sum(axis=0) * np.outer(1 / np.hypot(values, 1), np.hypot(table, 1))
