"""A Student-t copula whose correlation moves. It sees only pseudo-residuals z, rows by assets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sksv._core import correlation
from sksv._process.simulation import SCORES, at_scores
from sksv._typing import Floats

# Student-t values x are tabulated at equal distances in x / (1 + |x| / SOFTNESS).
SOFTNESS = 6.0
_COARSE = SCORES[::10]
_NOTHING = np.empty((0, 0))


def student_values(nu: float, z: Floats) -> Floats:
    """Return the plain Student-t values at the same probabilities as the normal scores z."""
    table = np.arcsinh(-np.sign(_COARSE) * special.stdtrit(nu, special.ndtr(-np.abs(_COARSE))))
    missing = np.isnan(z)
    return np.where(missing, np.nan, np.sinh(at_scores(table, np.where(missing, 0.0, z))))


def normal_scores_of(nu: float, x: Floats) -> Floats:
    """Undo ``student_values``, exactly and slowly."""
    return -np.sign(x) * special.ndtri(special.stdtr(nu, -np.abs(x)))


def unit_diagonal(q: Floats) -> Floats:
    """Scale a covariance matrix to a correlation matrix."""
    scales = 1 / np.sqrt(q.diagonal())
    return (q + q.T) / 2 * np.outer(scales, scales)


@dataclass(frozen=True)
class Copula:
    """See ``_core/correlation.py`` for the recursion."""

    a: float
    b: float
    nu: float
    target: Floats

    def drivers(self, z: Floats) -> Floats:
        """Return what moves the correlation: the Student-t values, with unit variance."""
        return student_values(self.nu, z) * math.sqrt(1 - 2 / self.nu)

    def start(self) -> correlation.Recursion:
        size, target = len(self.target), np.array(self.target, order="C")
        scratch = np.empty((size, size)), np.empty((size, size)), np.empty((2, size))
        precision, missing = np.ascontiguousarray(np.linalg.inv(target)), np.full(size + 1, -1)
        return correlation.Recursion(
            self.a, self.b, target, precision, target.copy(), missing, *scratch
        )

    def after(self, z: Floats) -> correlation.Recursion:
        """Return the recursion after these rows."""
        return _advanced(self.start(), self.drivers(z))

    def each_row(self, z: Floats, first: int) -> Iterator[Floats]:
        """Yield the correlation of each row from ``first`` on, from the rows before it."""
        state = self.after(z[:first])
        for row in self.drivers(z[first:]):
            yield unit_diagonal(state.q)
            _advanced(state, row[None])

    def log_densities(self, z: Floats, first: int = 0, drivers: Floats | None = None) -> Floats:
        """Return the copula's log density on each row from ``first`` on."""
        nu, x = self.nu, student_values(self.nu, z[first:])
        drivers = self.drivers(z) if drivers is None else drivers
        state, out = _advanced(self.start(), drivers[:first]), np.empty((len(x), 2))
        correlation.advance(state, drivers[first:], x, np.empty(z.shape[1], np.int64), out)
        count = np.count_nonzero(~np.isnan(x), axis=1)
        one = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)
        joint = special.gammaln((nu + count) / 2) - special.gammaln(nu / 2) - out[:, 0] / 2
        joint -= (nu + count) / 2 * np.log1p(out[:, 1] / nu)
        return joint - count * one + (nu + 1) / 2 * np.nansum(np.log1p(x**2 / nu), axis=1)

    def expected(self, q: Floats, days: int) -> Floats:
        """Return the correlation so many days after the one whose Q this is."""
        return unit_diagonal(self.target + (self.a + self.b) ** days * (q - self.target))

    def path(self, state: correlation.Recursion, size: int, rng: np.random.Generator) -> Floats:
        """Simulate the normal scores of one path, along which the correlation moves."""
        x = self.draws((size, len(self.target)), rng)
        for row in x:
            row[:] = np.linalg.cholesky(unit_diagonal(state.q)) @ row
            _advanced(state, row[None] * math.sqrt(1 - 2 / self.nu))
        return self.normal_scores(x)

    def draws(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw uncorrelated Student-t vectors along the last axis, each with one common scale."""
        return rng.standard_normal(shape) * np.sqrt(
            self.nu / rng.chisquare(self.nu, (*shape[:-1], 1))
        )

    def normal_scores(self, x: Floats) -> Floats:
        """Turn Student-t values into normal scores, in place."""
        correlation.look_up_rows(self._score_table, SOFTNESS, SOFTNESS, x.reshape(-1, 1))
        return x

    @cached_property
    def _score_table(self) -> Floats:
        soft = np.linspace(-SOFTNESS, SOFTNESS, 4001) * (1 - 1e-9)
        return normal_scores_of(self.nu, soft / (1 - np.abs(soft) / SOFTNESS)).clip(-7, 7)[None]


def _advanced(state: correlation.Recursion, drivers: Floats) -> correlation.Recursion:
    correlation.advance(
        state, np.ascontiguousarray(drivers), _NOTHING, np.empty(0, np.int64), _NOTHING
    )
    return state
