"""How the measures go on along a simulated path."""

from typing import NamedTuple

import numpy as np

from sksv._core.terms import MEANS, RATES, response
from sksv._offset.terms import Terms
from sksv._typing import Floats

N_RESIDUALS = 512
# Simulated measures must revert: shocks to them lose at least this share each step.
_REVERSION = 0.002


class MeasureLaws(NamedTuple):
    """A regression for each measure. ``_core.terms.walk_terms`` says what its terms are."""

    unit: float = 1.0  # a typical size of u
    laws: Floats = np.empty((0, 7))
    residuals: Floats = np.empty((0, 0))


def fit_measure_laws(terms: Terms, timeline: Floats, u: Floats, known: Floats) -> MeasureLaws:
    """Regress each measure on its own means, on u, and on the regressors' part of the offset.

    u is the return without its location and scale. It does not depend on the offset, so no loop
    runs through it, and a path is stationary whenever each measure reverts.
    """
    unit = float(1.5 * np.median(np.abs(u[np.abs(u) > 0])))
    shared = np.column_stack([np.ones(u.size), *response(u / unit), known])
    means = terms.memories(timeline)[:, MEANS:]
    residuals = terms.standardised(timeline)
    laws = []
    for j, x in enumerate(residuals.T):
        design = np.hstack([means[:, 3 * j : 3 * j + 3], shared])
        rows = ~np.isnan(x + u)
        if rows.sum() < 10:
            raise ValueError(
                f"The measure {terms.recipe.measures[j]!r} is hardly ever on a row that has a "
                "return. Join the columns on their dates."
            )
        laws.append(_reverting_law(design[rows], x[rows]))
        x -= np.einsum("tj,j->t", design, laws[-1])
    return MeasureLaws(unit, np.array(laws), _thinned(residuals))


def _reverting_law(design: Floats, x: Floats) -> Floats:
    """Regress, and damp the coefficients of the measure's own means until it reverts."""
    own = _least_squares(design, x)[:3]
    while _persistence(own) > 1 - _REVERSION:
        own = 0.998 * own
    rest = x - np.einsum("tj,j->t", design[:, :3], own)
    return np.append(own, _least_squares(design[:, 3:], rest))


def _persistence(own: Floats) -> float:
    """Return the share of a shock to the means that outlasts a step, in the long run."""
    rates = np.array(RATES)
    return float(np.abs(np.linalg.eigvals(np.diag(1 - rates) + np.outer(rates, own))).max())


def _least_squares(columns: Floats, target: Floats) -> Floats:
    products = np.einsum("ti,tj->ij", columns, columns) + 1e-6 * np.eye(columns.shape[1])
    return np.linalg.solve(products, np.einsum("ti,t->i", columns, target))


def _thinned(residuals: Floats) -> Floats:
    """Keep a fixed number of centred residuals, from the same rows where measures share rows."""
    whole = residuals[~np.isnan(residuals).any(axis=1)]
    ranks = (np.arange(N_RESIDUALS) + 0.5) / N_RESIDUALS
    if len(whole) >= 50:
        order = np.argsort(whole[:, 0], kind="stable")
        kept = whole[order[(ranks * len(whole)).astype(int)]]
    else:
        kept = np.random.default_rng(0).permuted(np.nanquantile(residuals, ranks, axis=0), axis=0)
    return np.ascontiguousarray(kept - kept.mean(axis=0))
