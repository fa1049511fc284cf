"""A first estimate of a moving mean, and its terms in the coordinates that the optimiser moves.

The fit starts from the residuals of that estimate. They also fix what stands in for a missing lag,
and the offset's terms, so that each row's location is linear in the coordinates.
"""

import math

import numpy as np
from scipy import ndimage

from sksv._model.fitting.offset_design import typical_size
from sksv._model.mean.equation import MeanEquation, MeanTerms, Usual
from sksv._utils.typing import Floats

_ROWS_A_TERM = 5
_NEARBY = 41  # rows, from which a row's weight comes
_BLOCK = 256
_SQUARE_OVER_SIZE = 1.7  # a residual's mean square, over its mean size squared
_COLLINEAR = 1e-11


class MeanDesign:
    """A coordinate is a coefficient's distance from the first estimate, over its unit."""

    def __init__(self, first: MeanEquation, timeline: Floats, rows: slice) -> None:
        self.first = first
        self.names = first.terms.labels
        self.residuals, columns, _ = _columns(first, timeline)
        residuals = self.residuals[rows, 0]
        seen = ~np.isnan(residuals)
        self.scale = typical_size(residuals[seen])
        columns = np.where(seen, columns[:, rows], 0.0)
        sizes = np.append(1.0, np.sqrt((columns[1:] ** 2).sum(axis=1) / seen.sum()))
        self.units = self.scale / sizes[1:]
        self.columns = columns / sizes[:, None]  # the constant's comes first
        self.averages = self.columns.sum(axis=1) / seen.sum()
        weights = _weights(residuals) ** 2
        # The information on these columns, over that on a plain constant.
        self.shape = _products(self.columns * weights, self.columns) / weights.sum()
        pull = np.einsum("t,t,t", weights, np.nan_to_num(residuals), self.columns[0])
        self._pull_of_constant = pull / math.sqrt(_SQUARE_OVER_SIZE * weights.sum())

    @property
    def need_of_constant(self) -> float:
        """By how many standard errors a further constant would differ from 0."""
        explained = self.shape[0, 1:] @ np.linalg.solve(self.shape[1:, 1:], self.shape[1:, 0])
        unexplained = self.shape[0, 0] - explained
        return abs(self._pull_of_constant) / math.sqrt(unexplained) if unexplained > 1e-6 else 0.0

    def equation(self, constant: float, coordinates: Floats) -> MeanEquation:
        """Return the equation at a point, with this constant in the units of X."""
        first = self.first.coefficients
        steps = (coordinates * self.units).tolist()
        moved = {
            name: first[name] + x for name, x in zip(self.first.terms.names, steps, strict=True)
        }
        return self.first.with_coefficients(constant, moved)

    def coordinates(self, coefficients: dict[str, float]) -> Floats:
        """Undo ``equation``. A term that is not given stays at its first estimate."""
        pairs = self.first.coefficients.items()
        return np.array([coefficients.get(name, x) - x for name, x in pairs]) / self.units


def first_estimate(terms: MeanTerms, timeline: Floats, has_constant: bool) -> MeanEquation:
    """Regress, with less weight on wild stretches and on outliers."""
    y = timeline[:, 0]
    seen = ~np.isnan(y)
    _check_length(terms, int(seen.sum()))
    start = dict.fromkeys(terms.names, 0.0)
    equation = MeanEquation(terms, 0.0, start, Usual.of(terms, timeline))
    used = slice(0 if has_constant else 1, None)
    # The stand-ins for missing lags are rough at first, and need another round.
    for round_ in range(2 if seen.all() else 3):
        residuals, columns, widening = _columns(equation, timeline)
        weights: Floats = np.ones(y.size)
        if round_:
            weights = _weights(residuals[:, 0])
            weights /= np.sqrt(1 + (weights * np.nan_to_num(residuals[:, 0])) ** 2 / 10)
        design = (columns[used] * weights)[:, seen]
        solved = np.zeros(len(columns))
        names = ("the constant", *map(repr, terms.names))[used]
        solved[used] = _solve(design, (y / widening * weights)[seen], names)
        coefficients = dict(zip(terms.names, solved[1:].tolist(), strict=True))
        equation = equation.with_coefficients(float(solved[0]), coefficients)
        if round_ == 0:  # the residuals' size is known only now
            _check_left(equation, timeline)
            equation = equation.learned_on(timeline)
    return equation


def _columns(equation: MeanEquation, timeline: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the residuals' timeline, a row for the constant and each term, and each row's scale.

    That is the factor by which missing lags widen a row's distribution. The others are divided by
    it.
    """
    terms = equation.terms
    lags = np.empty((len(timeline), terms.order))
    residuals, location_scale, _ = equation.residuals(timeline, kept=lags)
    chosen = lags[:, np.array(terms.lags, dtype=int) - 1]
    regressors = equation.filled(terms.regressors_of(timeline))
    columns = np.vstack([np.ones(len(timeline)), chosen.T, regressors.T])
    widening = location_scale.scale
    return residuals, columns / widening, widening


def _weights(residuals: Floats) -> Floats:
    """Return 1 over the size of each row's neighbours, and 0 where it is missing."""
    seen = ~np.isnan(residuals)
    sizes = np.abs(np.nan_to_num(residuals))
    counts = ndimage.uniform_filter1d(seen.astype(float), _NEARBY)
    nearby = ndimage.uniform_filter1d(sizes, _NEARBY) / np.maximum(counts, 1e-9)
    return seen / np.maximum(nearby, 0.1 * sizes[seen].mean())


def _products(first: Floats, second: Floats) -> Floats:
    """Multiply a few rows of time at once, which keeps BLAS from starting threads."""
    blocks = (slice(start, start + _BLOCK) for start in range(0, first.shape[1], _BLOCK))
    return np.sum([first[:, rows] @ second[:, rows].T for rows in blocks], axis=0)


def _solve(design: Floats, y: Floats, names: tuple[str, ...]) -> Floats:
    products = _products(design, design)
    sizes = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    if values[0] < _COLLINEAR:
        tied = [names[i] for i in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3).tolist()]
        raise ValueError(
            f"The mean's terms {', '.join(tied)} are constant or collinear, so their effects "
            "cannot be told apart. Leave one out of mean_regressors or lags: of a full set of "
            "dummies, any one."
        )
    return vectors @ (vectors.T @ (np.einsum("it,t->i", design, y) / sizes) / values) / sizes


def _check_length(terms: MeanTerms, n_returns: int) -> None:
    needed = max(_ROWS_A_TERM * (len(terms.names) + 1), 2 * terms.order)
    if n_returns < needed:
        raise ValueError(
            f"X has {n_returns:,} values, and a mean with {len(terms.names)} terms and lags up to "
            f"{terms.order} needs at least {needed:,}. Use fewer or shorter lags, or more rows."
        )


def _check_left(equation: MeanEquation, timeline: Floats) -> None:
    residuals = equation.residuals(timeline)[0][:, 0]
    sizes = np.abs(residuals[~np.isnan(residuals)])
    if np.quantile(sizes, 0.75) <= 1e-9 * math.sqrt(np.nanmean(timeline[:, 0] ** 2)):
        raise ValueError(
            "The mean's terms explain X exactly, so it has no volatility. Check that no column of "
            "mean_regressors is made from the same row of X."
        )
