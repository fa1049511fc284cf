"""A cheap approximation to the Fisher information, for Newton steps and degrees of freedom.

To first order each return measures g with white noise. Whittle's formula for that linear
model gives the block of phi, sigma and rho, and that of the offset's terms. The distribution's
block is the outer product of the rows' scores, except that g mostly absorbs a change of scale.
"""

import numpy as np

from sksv._core.grid import Dynamics
from sksv._model.distributions.base import Member
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

# Frequencies crowd toward 0 and pi, where a persistent g has its spectrum.
_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, np.pi / 2, 24)])
_LOWER_HALF = np.cos((_EDGES[1:] + _EDGES[:-1]) / 2)
_COSINES = np.concatenate([_LOWER_HALF, -_LOWER_HALF])
_SHARES = np.tile(np.diff(_EDGES) / np.pi, 2)


def matrix(
    space: Space, dynamics: Dynamics, member: Member, products: Floats, n_rows: int
) -> Floats:
    """Return the information on all coordinates.

    ``products`` is the outer product of the rows' scores by g, the mean and the distribution's
    parameters.
    """
    precision = max(products[0, 0] / n_rows, 1e-9)
    size = space.lower.size
    mean = 2 + space.leverage  # the place after the dynamics
    distribution = slice(space.n_own, size)
    jacobian = member.jacobian
    out = np.zeros((size, size))
    out[:mean, :mean] = _dynamics_block(dynamics, precision, n_rows, space.leverage)
    level = _level_information(dynamics, precision, n_rows)
    like_scale = products[0, 1:] / products[0, 0]
    # The scale has only the information that the level of g has.
    block = products[1:, 1:] - like_scale[:, None] * like_scale * products[0, 0]
    # With leverage, the mean moves that level too.
    like_scale[0] += _drift_by_mean(dynamics, products[1, 1] / n_rows, n_rows)
    block += like_scale[:, None] * like_scale * level
    own = slice(1, 1 + len(jacobian))
    out[distribution, distribution] = jacobian.T @ block[own, own] @ jacobian
    if space.fit_mean:
        out[mean, mean] = block[0, 0]
        out[mean, distribution] = out[distribution, mean] = block[0, own] @ jacobian
    if space.mean_design is not None:
        places = slice(mean, space.slopes.stop)
        shape = space.mean_design.shape[1 - space.fit_mean :]
        out[places, places] = block[0, 0] * shape[:, 1 - space.fit_mean :]
        out[places, distribution] = np.outer(shape[:, 0], block[0, own] @ jacobian)
        out[distribution, places] = out[places, distribution].T
    if space.design is not None:
        design = space.design
        terms = space.terms
        phi = dynamics.phi
        spectrum = dynamics.shock**2 / (1 + phi**2 - 2 * phi * design.cosines) + 1 / precision
        out[terms, terms] = np.einsum("f,fij->ij", 1 / spectrum, design.spectra)
        out[terms, terms] += level * design.means[:, None] * design.means
        out[terms, distribution] = level * design.means[:, None] * (like_scale[own] @ jacobian)
        out[distribution, terms] = out[terms, distribution].T
        if space.mean_design is not None:
            out[terms, places] = np.outer(level * design.means * like_scale[0], shape[:, 0])
            out[places, terms] = out[terms, places].T
        elif space.fit_mean:
            out[terms, mean] = out[mean, terms] = level * design.means * like_scale[0]
    return out


def _dynamics_block(dynamics: Dynamics, precision: float, n_rows: int, leverage: bool) -> Floats:
    """Return the information on the coordinates of phi, sigma and rho.

    ``precision`` is the information that an average row holds on its g.
    """
    phi, sigma, rho = dynamics
    gain = 1 / (1 + phi**2 - 2 * phi * _COSINES)
    signal = dynamics.shock**2 * gain
    weight = 1 / (signal + 1 / precision)
    by_phi = 2 * (_COSINES - phi) * gain * (1 - phi**2)
    variance = np.array([by_phi, np.full(gain.size, 2.0), np.full(gain.size, -2 * rho)])
    variance *= signal * weight
    block = (variance * _SHARES) @ variance.T / 2
    if not leverage:
        return n_rows * block[:2, :2]
    # With leverage, past returns also move the mean of g.
    lag = gain**0.5 * (1 - phi**2) * rho
    level = np.array([by_phi / 2 * rho, np.full(gain.size, rho), np.full(gain.size, 1 - rho**2)])
    shares = sigma**2 * gain * weight * _SHARES
    mean = (level * shares) @ level.T
    mean[0, 0] = lag**2 @ shares
    return n_rows * (block + mean)


def _level_information(dynamics: Dynamics, precision: float, n_rows: int) -> float:
    """Return the information on a constant that is added to every g."""
    phi = dynamics.phi
    prior = ((n_rows - 2) * (1 - phi) ** 2 + 2 * (1 - phi)) / dynamics.shock**2
    return 1 / (1 / prior + 1 / (precision * n_rows))


def _drift_by_mean(dynamics: Dynamics, precision: float, n_rows: int) -> float:
    """Return how far the level of g moves with the mean, which lowers each row's normal score.

    ``precision`` is the information that an average row holds on the mean.
    """
    phi, sigma, rho = dynamics
    return -sigma * rho * precision**0.5 / (1 - phi + 1 / n_rows)
