"""The units in which a fit works, and the offset's terms in the optimiser's coordinates."""

import itertools
import math

import numpy as np
from scipy import fft

from sksv._model.offset.terms import Terms
from sksv._utils.typing import Floats

# At 1 the level would never revert, and simulated paths would wander off.
_MAX_LEVEL = 0.98
_LARGEST = 40.0
# Curvature given to the directions that leave the model unchanged. It moves no optimum.
_REDUNDANCY_PENALTY = 1e6
_FARTHEST_MEAN = 25.0


def typical_size(y: Floats) -> float:
    """Return about the deviation that a return would have at the average g."""
    size = np.abs(y[np.abs(y) > 0])
    return 1.89 * math.exp(np.log(np.maximum(size, 1e-8 * np.median(size))).mean())


class TermMatrix:
    """A column for each term. A coordinate is a coefficient over its entry of ``units``."""

    def __init__(
        self, terms: Terms, matrix: Floats, seen: np.ndarray, largest_surprise: float
    ) -> None:
        recipe = terms.recipe
        self.terms = terms
        self.names = recipe.names
        self.n_learned = recipe.n_learned
        spans = np.ptp(matrix[seen], axis=0)
        self.constant = spans <= 1e-12 * np.abs(matrix[seen]).max(axis=0)
        # Training rows may hold no surprise, or no closure. A prior then speaks for later rows.
        has_prior = np.isin(self.names, recipe.episodic)
        n_unseen = np.count_nonzero(self.constant & has_prior)
        self.constant &= ~has_prior
        spans[: self.n_learned] = 1.0
        spans[self.constant] = 1.0
        self.units = 1 / spans
        used = seen & ~self.constant[:, None]
        self.columns = np.ascontiguousarray(np.where(used, matrix.T * self.units[:, None], 0.0))
        self.means = self.columns.sum(axis=1) / seen.sum()
        centred = (self.columns - self.means[:, None]) * seen
        self.spreads = np.sqrt((centred**2).sum(axis=1) / seen.sum())
        self._check_centred()
        covariance = np.einsum("it,jt->ij", centred, centred) / seen.sum()
        values, vectors = np.linalg.eigh(covariance + np.diag(has_prior))
        # A full set of dummies, or a constant, changes only the scale, which eps has already.
        redundant = vectors[:, values < 1e-11]
        self.redundancy_penalty = _REDUNDANCY_PENALTY * redundant @ redundant.T
        self.n_redundant = redundant.shape[1] + int(n_unseen)
        self.lower = np.full(len(self.names), -_LARGEST)
        self.upper = np.full(len(self.names), _LARGEST)
        if recipe.long_memory:
            # Alone and negative, it only cancels g on a short series, and then forecasts badly.
            self.lower[0] = -1.0 if recipe.measures else 0.0
            self.upper[0] = _MAX_LEVEL
        self.lower[has_prior] = 0.0
        if recipe.surprise:
            self.upper[recipe.n_levels] = largest_surprise
        self.cosines, self.spectra = _cross_spectra(centred)

    def offsets(self, coordinates: Floats) -> Floats:
        """Return each row's offset, kept where no trial step of a fit can overflow."""
        return np.einsum("j,jt->t", coordinates, self.columns).clip(-200, 200)

    def coefficients(self, coordinates: Floats) -> dict[str, float]:
        """Return each term's coefficient in the units of X. A constant term has none."""
        values = np.where(self.constant, 0.0, coordinates * self.units)
        return dict(zip(self.names, values.tolist(), strict=True))

    def level_equivalents(self) -> Floats:
        """Put the measures' coefficients in the level's units, by how their slow means vary."""
        slowest = self.spreads[3 : self.terms.recipe.n_levels : 3]
        return np.append(1.0, np.repeat((slowest + 0.02) / (self.spreads[0] + 0.02), 3))

    def _check_centred(self) -> None:
        far = np.abs(self.means) > _FARTHEST_MEAN * np.maximum(self.spreads, 0.2)
        for name in np.array(self.names)[far & (np.arange(far.size) >= self.n_learned)]:
            raise ValueError(
                f"The regressor {str(name)!r} varies little around a value far from 0, so its "
                "effect cannot be told from the overall level of volatility. Subtract a typical "
                "value from it, the same one in the training data and in new data."
            )


def _cross_spectra(centred: Floats) -> tuple[Floats, Floats]:
    """Split the columns' sums of products into bands of frequency. Return each band's cosine."""
    length = fft.next_fast_len(centred.shape[1], real=True)
    waves = fft.rfft(centred, length)[:, 1:] * math.sqrt(2 / length)
    edges = np.unique(np.geomspace(1, waves.shape[1] + 1, 30).round().astype(int) - 1)
    parts = np.ascontiguousarray(waves).view(float)
    bands = [parts[:, 2 * a : 2 * b] for a, b in itertools.pairwise(edges)]
    spectra = np.array([np.einsum("it,jt->ij", band, band) for band in bands])
    return np.cos(np.pi * (edges[1:] + edges[:-1] + 1) / length), spectra
