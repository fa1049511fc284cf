"""Simulated returns from the two simulation designs of Langrock, Michelot, Sohn and Kneib."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, overload

import numpy as np
from scipy import stats

from sksv._core.grid import Dynamics
from sksv._model.filtering.simulation import MAX_SAMPLES, log_volatility
from sksv._utils import arguments
from sksv._utils.typing import Floats

__all__ = ["make_skewed", "make_student", "skewed_density"]

_DYNAMICS = Dynamics(phi=0.98, sigma=0.1)
_SCALE = 0.02


class _Component(NamedTuple):
    """One Student-t component of the skewed mixture. Its location is in units of ``_SCALE``."""

    weight: float
    nu: int
    location: float

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return ``size`` random draws from the component, in units of ``_SCALE``."""
        return rng.standard_t(self.nu, size) + self.location

    def weighted_density(self, x: Any) -> Floats:
        """Return the component's density at x, times its weight in the mixture."""
        return self.weight * stats.t.pdf(x, self.nu, _SCALE * self.location, _SCALE)


# The paper's shift of +0.006 is a misprint: -0.006, which is 0.3 times ``_SCALE``, gives the
# zero mean that the paper states.
_LEFT = _Component(weight=0.35, nu=6, location=-1.3)
_RIGHT = _Component(weight=0.65, nu=8, location=0.7)


@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[False] = ...
) -> Floats: ...
@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[True]
) -> tuple[Floats, Floats]: ...
@overload
def make_skewed(
    n_samples: int = ..., *, random_state: Any = ..., return_states: bool
) -> Floats | tuple[Floats, Floats]: ...
def make_skewed(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Floats | tuple[Floats, Floats]:
    """Simulate returns with skewed innovations: the first design of Langrock et al.

    A return is ``eps * exp(g / 2)``. The log-volatility g is an AR(1) with phi 0.98 and sigma 0.1,
    and the innovation eps is a mixture of two Student-t distributions, with mean zero.

    Parameters
    ----------
    n_samples : int, default=4000
        The number of returns.
    random_state : int or NumPy generator, optional
        The seed.
    return_states : bool, default=False
        Also return the log-volatility g.

    Returns
    -------
    returns : ndarray of shape (n_samples,)
    g : ndarray of shape (n_samples,)
        Only with ``return_states``.

    Examples
    --------
    >>> from sksv.datasets import make_skewed
    >>> make_skewed(500, random_state=0).shape
    (500,)
    """

    def draw(size: int, rng: np.random.Generator) -> Floats:
        left = _LEFT.draw(size, rng)
        right = _RIGHT.draw(size, rng)
        return np.where(rng.random(size) < _LEFT.weight, left, right)

    return _simulate(draw, n_samples, random_state, return_states)


@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[False] = ...
) -> Floats: ...
@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: Literal[True]
) -> tuple[Floats, Floats]: ...
@overload
def make_student(
    n_samples: int = ..., *, random_state: Any = ..., return_states: bool
) -> Floats | tuple[Floats, Floats]: ...
def make_student(
    n_samples: int = 4000, *, random_state: Any = None, return_states: bool = False
) -> Floats | tuple[Floats, Floats]:
    """Simulate returns with Student-t innovations: the second design of Langrock et al.

    The model is :class:`sksv.SVt` with phi 0.98, sigma 0.1, beta 0.02 and nu 10.

    Parameters
    ----------
    n_samples, random_state, return_states : optional
        As for :func:`~sksv.datasets.make_skewed`.

    Returns
    -------
    returns : ndarray of shape (n_samples,)
    g : ndarray of shape (n_samples,)
        Only with ``return_states``.
    """
    return _simulate(lambda n, rng: rng.standard_t(10, n), n_samples, random_state, return_states)


def skewed_density(x: Any) -> Floats:
    """Evaluate the true density of the innovations in :func:`~sksv.datasets.make_skewed`.

    Parameters
    ----------
    x : array-like
        The values of the innovation at which to evaluate the density.

    Returns
    -------
    ndarray
        The density at each value, in the shape of ``x``.
    """
    return _LEFT.weighted_density(x) + _RIGHT.weighted_density(x)


def _simulate(
    draw: Callable[[int, np.random.Generator], Floats], size: Any, seed: Any, return_states: Any
) -> Floats | tuple[Floats, Floats]:
    """Return simulated returns, or with ``return_states`` the returns and the log-volatility g.

    ``draw(size, rng)`` gives the innovations, in units of ``_SCALE``.
    """
    size = arguments.whole("n_samples", size, 1, MAX_SAMPLES)
    rng = arguments.generator(seed)
    first = rng.normal(0.0, _DYNAMICS.stationary_std)
    shocks = rng.normal(0.0, _DYNAMICS.sigma, size)
    g = log_volatility(_DYNAMICS.phi, first, shocks)
    returns = _SCALE * draw(size, rng) * np.exp(g / 2)
    return (returns, g) if arguments.flag("return_states", return_states) else returns
