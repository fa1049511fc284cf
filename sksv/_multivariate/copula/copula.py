"""A Student-t copula with a dynamic conditional correlation (DCC).

Its data are the pseudo-residuals z, days by assets: the normal scores (standard normal quantiles)
of the returns under their univariate forecast distributions.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from sksv._core import correlation
from sksv._model.filtering.online import FilterState
from sksv._model.filtering.simulation import EPS_SCORES, at_scores
from sksv._utils.typing import Floats

# Functions of a Student-t value x are tabulated on a grid that is even in x / (1 + |x| / SOFTNESS).
SOFTNESS = 6.0
_COARSE = EPS_SCORES[::10]
_NOTHING = np.empty((0, 0))


def student_values(nu: float, z: Floats) -> Floats:
    """Return the standard Student-t quantiles at the probabilities of the normal scores z."""
    table = np.arcsinh(-np.sign(_COARSE) * special.stdtrit(nu, special.ndtr(-np.abs(_COARSE))))
    missing = np.isnan(z)
    values = np.sinh(at_scores(table, np.where(missing, 0.0, z)))
    values[missing] = np.nan
    return values


def exact_normal_scores(nu: float, x: Floats) -> Floats:
    """Return the normal scores of the Student-t values x, exactly but slowly."""
    return -np.sign(x) * special.ndtri(special.stdtr(nu, -np.abs(x)))


def unit_diagonal(q: Floats) -> Floats:
    """Scale a covariance matrix to a correlation matrix."""
    scales = 1 / np.sqrt(q.diagonal())
    return (q + q.T) / 2 * np.outer(scales, scales)


@dataclass(frozen=True)
class Copula:
    """The parameters of a Student-t copula whose correlation R follows a DCC recursion.

    ``_core/correlation.py`` has the recursion. The pseudo-residuals z drive it, and not their
    Student-t values, which would give more weight to single assets' jumps and so understate the
    correlation on all other days.
    """

    a: float  # a and b are the DCC weights of the last outer product and of the last Q
    b: float
    c: float  # c and d are the same weights for k, the strength of the common factor
    d: float
    nu: float
    target: Floats  # the long-run correlation
    downside: float = 1.0  # the common factor's mean square on its worse side, over that on both

    @cached_property
    def direction(self) -> Floats:
        """The common factor's weights: the target's leading eigenvector."""
        return linalg.eigh(self.target, subset_by_index=[len(self.target) - 1] * 2)[1][:, 0].copy()

    def start(self, saved: FilterState | None = None) -> correlation.Recursion:
        """Return a new state of the DCC recursion: the initial one, or else the ``saved`` one."""
        size = len(self.target)
        target = np.array(self.target, order="C")
        state = correlation.Recursion(
            a=self.a,
            b=self.b,
            c=self.c,
            d=self.d,
            v=self.direction,
            target=target,
            precision=np.ascontiguousarray(np.linalg.inv(target)),
            q=target.copy() if saved is None else np.array(saved["q"]),
            k=np.ones(2) if saved is None else np.array(saved["k"]),
            r=np.empty((size, size)),
            missing=np.full(size + 1, -1),
            missing_covariance=np.empty((size, size)),
            factor=np.empty((size, size)),
            work=np.empty((2, size)),
        )
        correlation.refresh(state)
        return state

    def next_state(self, state: correlation.Recursion, z: Floats) -> correlation.Recursion:
        """Return a copy of ``state``, updated by one day's pseudo-residuals z."""
        return advance_state(copy.deepcopy(state), z[None])

    def daily_correlations(self, state: correlation.Recursion, z: Floats) -> Iterator[Floats]:
        """Yield the correlation matrix before each day of z, and update ``state`` in place.

        z has the pseudo-residuals (the returns' normal scores), days by assets.
        """
        for row in z:
            yield unit_diagonal(state.r)
            advance_state(state, row[None])

    def log_densities(self, state: correlation.Recursion, z: Floats) -> Floats:
        """Return the copula's log density on each day of z, and update ``state`` in place.

        z has the pseudo-residuals (the returns' normal scores), days by assets, with NaN if
        missing.
        """
        nu = self.nu
        x = student_values(self.nu, z)
        joint = self.log_kernels(state, z, x)
        count = np.count_nonzero(~np.isnan(x), axis=1)
        joint += special.gammaln((nu + count) / 2) - special.gammaln(nu / 2)
        marginal_constant = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)
        return (
            joint
            - count * marginal_constant
            + (nu + 1) / 2 * np.nansum(np.log1p(x**2 / nu), axis=1)
        )

    def log_kernels(self, state: correlation.Recursion, z: Floats, x: Floats) -> Floats:
        """Return the terms of each day's log density that depend on the correlation matrix.

        x holds the Student-t values of the pseudo-residuals z. ``state`` is updated in place.
        """
        out = self.distances(state, z, x)
        count = np.count_nonzero(~np.isnan(x), axis=1)
        return -out[:, 0] / 2 - (self.nu + count) / 2 * np.log1p(out[:, 1] / self.nu)

    def distances(self, state: correlation.Recursion, z: Floats, x: Floats) -> Floats:
        """Return each day's ``log det R`` and ``x' inv(R) x``, as two columns.

        R is the day's predicted correlation matrix, which the pseudo-residuals z drive. z and x are
        days by assets, and assets whose z is NaN are left out. ``state`` is updated in place.
        """
        out = np.empty((len(x), 2))
        z = np.ascontiguousarray(z)
        x = np.ascontiguousarray(x)
        seen = np.empty(x.shape[1], np.int64)
        step = 1 + 10**9 // x.shape[1] ** 3  # days per call, so that Ctrl-C gets through
        for rows in (slice(i, i + step) for i in range(0, len(x), step)):
            correlation.advance(state, z[rows], x[rows], seen, out[rows])
        return out

    def expected_correlation(self, state: correlation.Recursion, days: int) -> Floats:
        """Return the correlation matrix forecast ``days`` days beyond that of ``state``.

        The DCC matrix Q and the common factor's strength k are set to their expected values.
        """
        q = state.target + (self.a + self.b) ** days * (state.q - state.target)
        k = 1 + (self.c + self.d) ** days * (state.k - 1)
        later = state._replace(q=q, k=k, r=np.empty_like(q))
        correlation.refresh(later)
        return unit_diagonal(later.r)

    def downside_correlation(self, matrix: Floats) -> Floats:
        """Return the correlation ``matrix`` as in a falling market.

        The common factor's variance is multiplied by ``self.downside``, and the result is scaled
        back to a unit diagonal.
        """
        loadings = matrix @ self.direction
        extra = (self.downside - 1) * np.outer(loadings, loadings) / (self.direction @ loadings)
        return unit_diagonal(matrix + extra)

    def path(self, state: correlation.Recursion, size: int, rng: np.random.Generator) -> Floats:
        """Return ``size`` days of simulated pseudo-residuals (normal scores), days by assets.

        The correlation follows the DCC recursion from ``state``, which is not changed.
        """
        state = copy.deepcopy(state)
        x = self.draws((size, len(self.target)), rng)
        for row in x:
            row[:] = np.linalg.cholesky(unit_diagonal(state.r)) @ row
            advance_state(state, self.normal_scores(row[None]))
        return x

    def draws(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw multivariate Student-t vectors, along the last axis, with no correlation."""
        normals = rng.standard_normal(shape)
        return normals * np.sqrt(self.nu / rng.chisquare(self.nu, (*shape[:-1], 1)))

    def draws_given(self, matrix: Floats, z: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw ``size`` Student-t vectors with the correlation ``matrix``, conditional on z.

        z has the normal scores of the assets that are conditioned on, and NaN for the others.
        """
        known = np.flatnonzero(~np.isnan(z))
        values = student_values(self.nu, z[known])
        factors = linalg.cho_factor(matrix[np.ix_(known, known)])
        distance = self.nu + values @ linalg.cho_solve(factors, values)
        x = rng.standard_normal((size, z.size)) @ np.linalg.cholesky(matrix).T
        x *= np.sqrt(distance / rng.chisquare(self.nu + known.size, (size, 1)))
        return x + (values - x[:, known]) @ linalg.cho_solve(factors, matrix[known])

    def normal_scores(self, x: Floats) -> Floats:
        """Turn Student-t values into normal scores, in place."""
        correlation.look_up_rows(self._score_table, SOFTNESS, SOFTNESS, x.reshape(-1, 1))
        return x

    @cached_property
    def _score_table(self) -> Floats:
        soft = np.linspace(-SOFTNESS, SOFTNESS, 4001) * (1 - 1e-9)
        return exact_normal_scores(self.nu, soft / (1 - np.abs(soft) / SOFTNESS)).clip(-7, 7)[None]


def advance_state(state: correlation.Recursion, z: Floats) -> correlation.Recursion:
    """Update the DCC ``state`` in place by the pseudo-residuals z, days by assets. Return it."""
    correlation.advance(state, np.ascontiguousarray(z), _NOTHING, np.empty(0, np.int64), _NOTHING)
    return state
