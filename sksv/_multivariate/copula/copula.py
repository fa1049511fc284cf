"""A Student-t copula whose correlation moves. It sees only pseudo-residuals z, rows by assets."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from sksv._core import correlation
from sksv._model.filtering.online import Saved
from sksv._model.filtering.simulation import SCORES, at_scores
from sksv._utils.typing import Floats

# Student-t values x are tabulated at equal distances in x / (1 + |x| / SOFTNESS).
SOFTNESS = 6.0
_COARSE = SCORES[::10]
_NOTHING = np.empty((0, 0))


def student_values(nu: float, z: Floats) -> Floats:
    """Return the plain Student-t values at the same probabilities as the normal scores z."""
    table = np.arcsinh(-np.sign(_COARSE) * special.stdtrit(nu, special.ndtr(-np.abs(_COARSE))))
    missing = np.isnan(z)
    values = np.sinh(at_scores(table, np.where(missing, 0.0, z)))
    values[missing] = np.nan
    return values


def normal_scores_of(nu: float, x: Floats) -> Floats:
    """Undo ``student_values``, exactly and slowly."""
    return -np.sign(x) * special.ndtri(special.stdtr(nu, -np.abs(x)))


def unit_diagonal(q: Floats) -> Floats:
    """Scale a covariance matrix to a correlation matrix."""
    scales = 1 / np.sqrt(q.diagonal())
    return (q + q.T) / 2 * np.outer(scales, scales)


@dataclass(frozen=True)
class Copula:
    """See ``_core/correlation.py`` for the recursion.

    z itself drives it. Student-t values would give more weight to each asset's own jumps, and
    understate the correlation on all other days.
    """

    a: float
    b: float
    c: float
    d: float
    nu: float
    target: Floats
    downside: float = 1.0  # the common factor's variance on its worse side, over that on both

    @cached_property
    def direction(self) -> Floats:
        """The common factor's weights: the target's leading eigenvector."""
        return linalg.eigh(self.target, subset_by_index=[len(self.target) - 1] * 2)[1][:, 0].copy()

    def start(self, saved: Saved | None = None) -> correlation.Recursion:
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
            unexplained=np.empty((size, size)),
            factor=np.empty((size, size)),
            work=np.empty((2, size)),
        )
        correlation.refresh(state)
        return state

    def moved(self, state: correlation.Recursion, z: Floats) -> correlation.Recursion:
        """Return a new state, after one more row."""
        return advance_state(copy.deepcopy(state), z[None])

    def each_row(self, state: correlation.Recursion, z: Floats) -> Iterator[Floats]:
        """Move ``state`` over z, and yield the correlation before each row."""
        for row in z:
            yield unit_diagonal(state.r)
            advance_state(state, row[None])

    def log_densities(self, state: correlation.Recursion, z: Floats) -> Floats:
        """Move ``state`` over z, and return the copula's log density on each row."""
        nu = self.nu
        x = student_values(self.nu, z)
        joint = self.log_kernels(state, z, x)
        count = np.count_nonzero(~np.isnan(x), axis=1)
        joint += special.gammaln((nu + count) / 2) - special.gammaln(nu / 2)
        one = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)
        return joint - count * one + (nu + 1) / 2 * np.nansum(np.log1p(x**2 / nu), axis=1)

    def log_kernels(self, state: correlation.Recursion, z: Floats, x: Floats) -> Floats:
        """Move ``state`` over z, and return the part of each log density that R enters.

        x holds the Student-t values of z.
        """
        out = self.distances(state, z, x)
        count = np.count_nonzero(~np.isnan(x), axis=1)
        return -out[:, 0] / 2 - (self.nu + count) / 2 * np.log1p(out[:, 1] / self.nu)

    def distances(self, state: correlation.Recursion, z: Floats, x: Floats) -> Floats:
        """Move ``state`` over z, and return each row's log det R and x' inv(R) x."""
        out = np.empty((len(x), 2))
        z = np.ascontiguousarray(z)
        x = np.ascontiguousarray(x)
        seen = np.empty(x.shape[1], np.int64)
        step = 1 + 10**9 // x.shape[1] ** 3  # rows at a time, so that Ctrl-C gets through
        for rows in (slice(i, i + step) for i in range(0, len(x), step)):
            correlation.advance(state, z[rows], x[rows], seen, out[rows])
        return out

    def expected(self, state: correlation.Recursion, days: int) -> Floats:
        """Return the correlation so many days after the state's, with Q and k at their means."""
        q = state.target + (self.a + self.b) ** days * (state.q - state.target)
        k = 1 + (self.c + self.d) ** days * (state.k - 1)
        later = state._replace(q=q, k=k, r=np.empty_like(q))
        correlation.refresh(later)
        return unit_diagonal(later.r)

    def in_a_fall(self, matrix: Floats) -> Floats:
        """Return a correlation matrix as it is on the days when the common factor falls."""
        loadings = matrix @ self.direction
        extra = (self.downside - 1) * np.outer(loadings, loadings) / (self.direction @ loadings)
        return unit_diagonal(matrix + extra)

    def path(self, state: correlation.Recursion, size: int, rng: np.random.Generator) -> Floats:
        """Simulate the normal scores of one path, along which the correlation moves."""
        state = copy.deepcopy(state)
        x = self.draws((size, len(self.target)), rng)
        for row in x:
            row[:] = np.linalg.cholesky(unit_diagonal(state.r)) @ row
            advance_state(state, self.normal_scores(row[None]))
        return x

    def draws(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw uncorrelated Student-t vectors along the last axis, each with one common scale."""
        normals = rng.standard_normal(shape)
        return normals * np.sqrt(self.nu / rng.chisquare(self.nu, (*shape[:-1], 1)))

    def draws_given(self, matrix: Floats, z: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw Student-t vectors with this correlation, given the scores that are not NaN."""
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
        return normal_scores_of(self.nu, soft / (1 - np.abs(soft) / SOFTNESS)).clip(-7, 7)[None]


def advance_state(state: correlation.Recursion, z: Floats) -> correlation.Recursion:
    correlation.advance(state, np.ascontiguousarray(z), _NOTHING, np.empty(0, np.int64), _NOTHING)
    return state
