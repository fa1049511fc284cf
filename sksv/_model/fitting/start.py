"""Starting values, from the log squared returns and their spectrum."""

import math

import numpy as np
from scipy import fft

from sksv._core.grid import Dynamics
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.fitting.offset_design import typical_size
from sksv._model.fitting.priors import CLOSED_PRIOR, SURPRISE_PRIOR
from sksv._model.fitting.space import Space, Values
from sksv._model.offset.terms import CLOSED
from sksv._utils.typing import Floats

_PHIS = np.tanh(np.concatenate([np.linspace(-2.5, -0.5, 5), np.linspace(0.25, 3.75, 15)]))
_RATIOS = np.geomspace(0.004, 30.0, 22)  # the variance of g over that of the noise
# A constant inside the log tames returns near zero, and flattens the response to g a little.
_FLOOR = 0.15
_RESPONSE = 0.68
_FADING = 0.9 ** np.arange(30)


def first_guess(y: Floats, space: Space) -> Values:
    """Return a start that depends on the standardised returns and the terms alone."""
    design = space.design
    distribution = space.family.start.copy()
    if design is None:
        return Values(guess_dynamics(y), 0.0, np.empty(0), distribution)
    seen = ~np.isnan(y)
    terms = np.zeros(len(design.names))
    recipe = design.terms.recipe
    if recipe.long_memory:
        terms[0] = 0.7
    if recipe.surprise:
        terms[recipe.n_levels] = SURPRISE_PRIOR.centre
    if recipe.closed:
        terms[design.names.index(CLOSED)] = CLOSED_PRIOR.centre
    if recipe.measures or recipe.market or not design.constant[design.n_learned :].all():
        # A ridge regression of what the level leaves of the log squared returns.
        u = LocationScale(0.0, design.offsets(terms)).standardise(np.where(seen, y, 0.0))
        signal = np.log(u**2 + _FLOOR * typical_size(u) ** 2) / _RESPONSE
        centred = (design.columns - design.means[:, None]) * seen
        products = np.einsum("it,jt->ij", centred, centred) + design.redundancy_penalty
        ridge = np.where(np.arange(terms.size) < design.n_learned, 50.0, 2.0)
        if recipe.surprise:
            ridge[recipe.n_levels] = 500.0  # it has a firm prior
        products += np.diag(ridge)
        terms += np.linalg.solve(products, np.einsum("it,t->i", centred, signal))
        terms = terms.clip(design.lower, design.upper)
    u = LocationScale(0.0, design.offsets(terms)).standardise(y)
    scale = typical_size(u[seen])
    distribution[0] += math.log(scale)
    if space.prior is not None:
        rho = guess_rho(u / scale) if space.leverage else 0.0
        return Values(Dynamics(0.95, 0.17, rho), 0.0, terms, distribution)
    return Values(guess_dynamics(u / scale), 0.0, terms, distribution)


def guess_dynamics(y: Floats) -> Dynamics:
    """Maximise Whittle's likelihood of an AR(1) plus noise on a coarse grid.

    The returns are standardised and demeaned.
    """
    seen = ~np.isnan(y)
    signal = np.log(np.where(seen, y, 0.0) ** 2 + _FLOOR)
    signal = np.where(seen, signal - signal[seen].mean(), 0.0)
    length = fft.next_fast_len(y.size, real=True)
    power = np.abs(fft.rfft(signal, length)[1:]) ** 2 / y.size
    half = np.geomspace(1, power.size / 2 + 1, 20).astype(int) - 1
    edges = np.unique(np.concatenate([half, power.size - half[::3]]))
    counts = np.diff(edges)
    sums = np.add.reduceat(power, edges[:-1])
    cosines = np.cos(np.pi * (edges[1:] + edges[:-1] + 1) / length)
    phi = _PHIS[:, None, None]
    shapes = 1 + _RATIOS[:, None] * ((1 - phi**2) / (1 + phi**2 - 2 * phi * cosines))
    noise = (sums / shapes).sum(axis=2) / power.size + 1e-12
    misfit = (np.log(shapes) * counts).sum(axis=2) + power.size * np.log(noise)
    misfit[_PHIS < 0] += 3.0  # negative persistence needs some evidence
    i, j = np.unravel_index(misfit.argmin(), misfit.shape)
    spread = math.sqrt(_RATIOS[j] * noise[i, j]) / (_RESPONSE * seen.mean())
    return Dynamics(_PHIS[i], min(max(spread, 0.2), 6.0) * math.sqrt(1 - _PHIS[i] ** 2))


def guess_rho(u: Floats) -> float:
    """Scale the correlation of a return with the sizes of those after it. Few rows give about 0."""
    tame = np.tanh(np.nan_to_num(u) / 2)
    returns, sizes = ((x - x.mean()) / (x.std() + 1e-12) for x in (tame, np.abs(tame)))
    earlier = np.convolve(returns, _FADING)[: u.size - 1]
    return math.tanh(1.9 * (earlier * sizes[1:]).sum() / (u.size + 500))
