"""Terms with their coefficients, and a law by which the measures go on in a simulation."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sksv._core.terms import MEANS, RATES, response, walk_terms
from sksv._offset.terms import Recipe, Terms
from sksv._typing import Floats

_RESIDUALS = 512
# Simulated measures must revert: shocks to them lose at least this share each step.
_REVERSION = 0.002
_NO_PICKS = np.empty((0, 0), np.int64)


class Offset:
    """A fitted offset. ``saved`` holds its constants as plain values: see ``describe``."""

    def __init__(self, saved: dict[str, Any], coef: Floats) -> None:
        self.saved = saved
        self.terms = Terms(
            Recipe(*saved["recipe"]), saved["centre"], saved["typical"], saved["gauges"]
        )
        self.coef = self.terms.padded(coef)
        self.n_regressors = len(self.terms.recipe.regressors)

    @property
    def is_known(self) -> bool:
        """Whether the offsets of all the rows to come are known, given their regressors."""
        return not self.coef[: self.coef.size - self.n_regressors].any()

    @cached_property
    def usual(self) -> float:
        """The offset of a row with average terms."""
        return float(self.known(self.saved["regressor_means"][None])[0])

    def run(self, timeline: Floats, memory: Floats) -> Floats:
        """Move ``memory`` over the rows in place, and return their offsets."""
        return self.terms.run(timeline, self.coef, memory)

    def known(self, regressors: Floats) -> Floats:
        """Return the regressors' part of each row's offset."""
        return np.einsum("tj,j->t", regressors, self.coef[self.coef.size - self.n_regressors :])

    def learned(self, memory: Floats) -> float:
        """Return the part of the next row's offset that the past has set."""
        return float(memory[MEANS - 1 :] @ self.coef[: self.coef.size - self.n_regressors])

    def walk(
        self,
        u: Floats,
        future: Floats,
        mean: float,
        memory: Floats,
        uniforms: Callable[[int, int], Floats],
    ) -> Floats:
        """Turn ``eps * exp(g / 2)``, days by paths, into returns in place. Return the scales."""
        saved, scales = self.saved, np.empty(u.shape)
        picks = (
            (uniforms(*u.shape) * (_RESIDUALS - 1e-9)).astype(np.int64)
            if len(saved["laws"])
            else _NO_PICKS
        )
        constants = saved["centre"], saved["typical"], self.coef, mean, saved["unit"]
        walk_terms(
            u,
            self.known(future),
            *constants,
            saved["laws"],
            saved["residuals"],
            picks,
            memory,
            scales,
        )
        return scales


def describe(terms: Terms, coef: Floats, timeline: Floats, mean: float) -> dict[str, Any]:
    """Return an offset's constants as plain values. The measures' laws come from the rows."""
    count = len(terms.scalings)
    regressors = timeline[~np.isnan(timeline[:, 0]), 1 + count :]
    saved = {
        "centre": terms.centre,
        "typical": terms.typical,
        "gauges": terms.scalings,
        "recipe": tuple(terms.recipe),
        "regressor_means": regressors.mean(axis=0),
        "unit": 1.0,
        "laws": np.empty((0, 7)),
        "residuals": np.empty((0, 0)),
    }
    if count:
        saved.update(_measure_laws(Offset(saved, coef), timeline, mean))
    return saved


def _measure_laws(offset: Offset, timeline: Floats, mean: float) -> dict[str, Any]:
    """Regress each measure on its own means, and on the day's return less its offset.

    That return does not depend on the offset, so no loop runs through it, and a path is
    stationary whenever each measure reverts.
    """
    terms, count = offset.terms, len(offset.terms.scalings)
    u = (timeline[:, 0] - mean) * np.exp(-offset.run(timeline, terms.start()) / 2)
    unit = float(1.5 * np.median(np.abs(u[np.abs(u) > 0])))
    shared = np.column_stack(
        [np.ones(u.size), *response(u / unit), offset.known(timeline[:, 1 + count :])]
    )
    means, laws = terms.memories(timeline)[:, MEANS:], []
    residuals = terms.standardised(timeline)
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
    return {"unit": unit, "laws": np.array(laws), "residuals": _thinned(residuals)}


def _reverting_law(design: Floats, x: Floats) -> Floats:
    def solve(columns: Floats, target: Floats) -> Floats:
        products = np.einsum("ti,tj->ij", columns, columns) + 1e-6 * np.eye(columns.shape[1])
        return np.linalg.solve(products, np.einsum("ti,t->i", columns, target))

    own, rates = solve(design, x)[:3], np.array(RATES)
    while (
        np.abs(np.linalg.eigvals(np.diag(1 - rates) + np.outer(rates, own))).max() > 1 - _REVERSION
    ):
        own = 0.998 * own
    return np.append(own, solve(design[:, 3:], x - np.einsum("tj,j->t", design[:, :3], own)))


def _thinned(residuals: Floats) -> Floats:
    """Keep a fixed number of centred residuals, from the same rows where measures share rows."""
    whole = residuals[~np.isnan(residuals).any(axis=1)]
    ranks = (np.arange(_RESIDUALS) + 0.5) / _RESIDUALS
    if len(whole) >= 50:
        kept = whole[np.argsort(whole[:, 0], kind="stable")[(ranks * len(whole)).astype(int)]]
    else:
        kept = np.random.default_rng(0).permuted(np.nanquantile(residuals, ranks, axis=0), axis=0)
    return np.ascontiguousarray(kept - kept.mean(axis=0))
